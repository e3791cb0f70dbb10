//! What a request must show before it reaches a route: that no foreign web page has sent it, a login, and a role.
//!
//! A browser lets any page send requests to any address, with the passwords that it remembers. It names the page in
//! `Origin`, unless the page has made its own name resolve to this machine, which `Host` then shows.

use std::net::IpAddr;

use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::{HeaderMap, HeaderValue, Method};
use base64::prelude::{BASE64_STANDARD, Engine};
use yoredb_common::{ErrorCode, Result};

use crate::access::{Caller, Need};
use crate::control::Role;
use crate::{Database, Gate};

/// Whether a route is for whoever looks after the process. These show none of the data.
pub(super) fn is_probe(path: &str) -> bool {
    matches!(path, "/health/live" | "/health/ready" | "/metrics")
}

/// Any route needs a login, unless it is named here.
pub(super) fn is_public(path: &str) -> bool {
    is_probe(path) || path == "/openapi.json" || super::console::serves(path)
}

/// A statement's own needs are checked once it has been compiled.
pub(super) async fn check_role(
    database: &Database,
    caller: &Caller,
    method: &Method,
    path: &str,
) -> Result<()> {
    let need = match path {
        _ if path.starts_with("/v1/admin/") => Need(Role::Admin, "administration"),
        "/v1/backfill" if method == Method::POST => Need(Role::Writer, "importing"),
        "/v1/me/password" => Need::READING,
        _ => return Ok(()),
    };
    // This coordinator may not have heard yet of a change to the caller.
    database.users().await?;
    database.renew(caller)?.require(need)
}

pub(super) async fn identify(database: &Database, headers: &HeaderMap) -> Result<Caller> {
    let basic = |header: &HeaderValue| {
        let (scheme, token) = header.to_str().ok()?.split_once(' ')?;
        let decoded =
            BASE64_STANDARD.decode(token.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
        String::from_utf8(decoded).ok()
    };
    let login = headers.get(AUTHORIZATION).and_then(basic);
    database.log_in(login.as_deref().and_then(|login| login.split_once(':'))).await
}

/// Where a login is demanded, a page under a name of its own gains nothing, and any `Host` will do.
pub(super) fn check_site(gate: &Gate, headers: &HeaderMap, demands_login: impl Fn() -> bool) -> Result<()> {
    let text = |name| headers.get(name).map(|header| header.to_str().unwrap_or("?"));
    let is_allowed =
        |authority| gate.allowed_hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(name_in(authority)));
    let host = text(HOST);
    if let Some(host) = host
        && gate.is_local
        && !(is_fixed(name_in(host)) || is_allowed(host) || demands_login())
    {
        return Err(ErrorCode::Forbidden.because(format!(
            "this server is not known as `{host:.200}`. Use 127.0.0.1, or start it with --allow-host {:.200}.",
            name_in(host)
        )));
    }
    let Some(origin) = text(ORIGIN) else { return Ok(()) };
    match origin.split_once("://") {
        Some((_, site)) if host.is_some_and(|host| host.eq_ignore_ascii_case(site)) || is_allowed(site) => Ok(()),
        _ => Err(ErrorCode::Forbidden.because(format!(
            "a web page from `{origin:.200}` may not use this server. If that is a proxy in front of it, name its host \
             with --allow-host."
        ))),
    }
}

/// The host of `host[:port]`.
fn name_in(authority: &str) -> &str {
    match authority.strip_prefix('[') {
        Some(rest) => rest.split_once(']').map_or(authority, |(address, _)| address),
        None => authority.split_once(':').map_or(authority, |(name, _)| name),
    }
}

/// Whether no name server decides where this leads.
fn is_fixed(host: &str) -> bool {
    host.parse::<IpAddr>().is_ok() || host.eq_ignore_ascii_case("localhost")
}
