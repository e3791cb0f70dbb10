//! `yoredb admin user`. A new password is typed, or piped in, so that it stays out of the shell's history.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use clap::{Subcommand, ValueEnum};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use serde_json::json;
use yoredb_loadgen::client::Client;

const USERS: &str = "/v1/admin/users";

#[derive(Subcommand)]
pub(super) enum Action {
    /// Lists the users and their roles
    List,
    /// Adds a user, whose password it asks for or reads from its input. From the first on, everybody must log in
    Add {
        name: String,
        #[arg(long, env = "YOREDB_ROLE")]
        role: Role,
    },
    /// Gives a user another role
    Role { name: String, role: Role },
    /// Changes a user's password, which it asks for or reads from its input
    Password {
        /// [default: your own, which takes no role]
        name: Option<String>,
    },
    /// Removes a user
    Remove { name: String },
}

#[derive(Clone, Copy, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(super) enum Role {
    /// Reads the present and the past
    Reader,
    /// Also writes, imports and changes the schema
    Writer,
    /// Also reverts, erases, and administers the cluster and its users
    Admin,
}

#[derive(Deserialize)]
struct Users {
    users: Vec<User>,
}

#[derive(Deserialize)]
struct User {
    name: String,
    role: String,
}

impl Action {
    pub(super) async fn run(self, client: &mut Client) -> Result<String> {
        let path = |name: &str| format!("{USERS}/{}", utf8_percent_encode(name, NON_ALPHANUMERIC));
        let Users { users } = match self {
            Self::List => client.get(USERS).await?,
            Self::Add { name, role } => {
                client.post(USERS, &json!({"name": name, "password": new_password()?, "role": role})).await?
            }
            Self::Role { name, role } => client.post(&path(&name), &json!({"role": role})).await?,
            Self::Remove { name } => client.delete(&path(&name)).await?,
            Self::Password { name } => {
                let path = name.as_deref().map_or("/v1/me/password".to_owned(), path);
                client.post::<serde_json::Value>(&path, &json!({"password": new_password()?})).await?;
                return Ok("The password is changed.".to_owned());
            }
        };
        let Some(width) = users.iter().map(|user| user.name.len()).max() else {
            return Ok("There are no users, so nobody needs to log in.".to_owned());
        };
        Ok(users
            .iter()
            .map(|User { name, role }| format!("{name:width$}  {role}"))
            .collect::<Vec<_>>()
            .join("\n"))
    }
}

fn new_password() -> Result<String> {
    let unread = "cannot read the new password";
    if !io::stdin().is_terminal() {
        return io::stdin().lines().next().context("no password was piped in")?.context(unread);
    }
    let password = rpassword::prompt_password("New password: ").context(unread)?;
    ensure!(rpassword::prompt_password("Again: ").context(unread)? == password, "the two passwords differ");
    Ok(password)
}
