//! The routes for users: an admin's for all of them, and everybody's for their own.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use yoredb_common::ErrorCode;

use super::body::{Named, Payload, Replied, Reply};
use crate::Database;
use crate::access::Caller;
use crate::control::Role;

#[derive(Serialize, ToSchema)]
pub(super) struct UserList {
    users: Vec<UserEntry>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct UserEntry {
    /// Null for the caller of a database that has no users.
    name: Option<String>,
    role: Role,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewUserBody {
    name: String,
    password: String,
    role: Role,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UserChangeBody {
    password: Option<String>,
    role: Option<Role>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PasswordBody {
    password: String,
}

fn listed(database: &Database) -> Reply<UserList> {
    let users = database.cluster.control.users();
    let users = users.all.iter().map(|user| UserEntry { name: Some(user.name.clone()), role: user.role });
    Reply(UserList { users: users.collect() })
}

/// Lists the users.
#[utoipa::path(
    get, path = "/v1/admin/users",
    responses((status = OK, description = "The users", body = UserList))
)]
pub(super) async fn list(State(database): State<Arc<Database>>) -> Replied<UserList> {
    database.users().await?;
    Ok(listed(&database))
}

/// Adds a user. The first must be an admin, and from then on every request needs a login.
#[utoipa::path(
    post, path = "/v1/admin/users",
    request_body = NewUserBody,
    responses((status = OK, description = "The users", body = UserList))
)]
pub(super) async fn add(State(database): State<Arc<Database>>, body: Payload) -> Replied<UserList> {
    let NewUserBody { name, password, role } = body.parse()?;
    database.add_user(&name, &password, role).await?;
    Ok(listed(&database))
}

/// Gives a user another password, another role, or both.
#[utoipa::path(
    post, path = "/v1/admin/users/{name}",
    params(("name" = String, Path)),
    request_body = UserChangeBody,
    responses((status = OK, description = "The users", body = UserList))
)]
pub(super) async fn alter(
    State(database): State<Arc<Database>>,
    Named(name): Named,
    body: Payload,
) -> Replied<UserList> {
    let UserChangeBody { password, role } = body.parse()?;
    database.alter_user(&name, password.as_deref(), role).await?;
    Ok(listed(&database))
}

/// Removes a user. Their commits keep their name.
#[utoipa::path(
    delete, path = "/v1/admin/users/{name}",
    params(("name" = String, Path)),
    responses((status = OK, description = "The users", body = UserList))
)]
pub(super) async fn remove(State(database): State<Arc<Database>>, Named(name): Named) -> Replied<UserList> {
    database.remove_user(&name).await?;
    Ok(listed(&database))
}

/// Says who is calling.
#[utoipa::path(
    get, path = "/v1/me",
    responses((status = OK, description = "The caller", body = UserEntry))
)]
pub(super) async fn me(Extension(caller): Extension<Caller>) -> Reply<UserEntry> {
    Reply(UserEntry { name: caller.name().map(str::to_owned), role: caller.role() })
}

/// Changes the caller's own password.
#[utoipa::path(
    post, path = "/v1/me/password",
    request_body = PasswordBody,
    responses((status = OK, description = "The caller", body = UserEntry))
)]
pub(super) async fn own_password(
    State(database): State<Arc<Database>>,
    Extension(caller): Extension<Caller>,
    body: Payload,
) -> Replied<UserEntry> {
    let PasswordBody { password } = body.parse()?;
    let nobody =
        || ErrorCode::NotFound.because("this database has no users. Add one with `yoredb admin user add`.");
    database.alter_user(caller.name().ok_or_else(nobody)?, Some(&password), None).await?;
    Ok(me(Extension(caller)).await)
}
