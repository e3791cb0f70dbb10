//! Who gets in: users and their roles, web pages, TLS, other nodes, and servers that would be open to strangers.

mod certificates;
mod exposure;
mod nodes;
mod users;

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Login};

pub const PASSWORD: &str = "correct horse";
pub const WITH_ADMIN: [&str; 2] = ["--admin-password", PASSWORD];

/// Every user of these tests has the same password, and is named after their role unless it is said.
pub fn log_in(client: Client, user: &str) -> Client {
    client.with(&Login::new(user, PASSWORD))
}

pub async fn add_user(admin: &mut Client, name: &str, role: &str) {
    let user = json!({"name": name, "role": role, "password": PASSWORD});
    admin.post::<Value>("/v1/admin/users", &user).await.unwrap();
}
