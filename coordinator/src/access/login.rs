//! Checking a name and a password.
//!
//! A stored hash takes tens of milliseconds to check, as it should. So a password that has passed is remembered, in
//! memory only and as a salted digest, and the slow checks run one at a time on a thread of their own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use foldhash::{HashMap, HashSet};
use parking_lot::RwLock;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;
use yoredb_common::{Error, ErrorCode, Result};

use super::Caller;
use crate::Database;
use crate::control::User;

/// How long a login waits for the slow checks in front of it.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long it waits to hear whether the users have just changed.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(2);
const MOST_FAILURES: usize = 4096;

#[derive(Default)]
pub(crate) struct Logins {
    /// Whether to demand one even while there are no users.
    pub(super) is_demanded: AtomicBool,
    /// For each name, the digest of its hash and its password.
    passed: RwLock<HashMap<String, [u8; 32]>>,
    /// The same for some that have failed, so that a client with an outdated one keeps nobody waiting.
    failed: RwLock<HashSet<[u8; 32]>>,
    hashing: Arc<Mutex<()>>,
}

impl Logins {
    fn has_passed(&self, user: &User, password: &str) -> bool {
        self.passed
            .read()
            .get(&user.name)
            .is_some_and(|passed| passed.ct_eq(&digest(&user.password_hash, password)).into())
    }

    async fn take_turn(&self) -> Result<OwnedMutexGuard<()>> {
        let turn = timeout(QUEUE_TIMEOUT, self.hashing.clone().lock_owned()).await;
        turn.map_err(|_| {
            ErrorCode::Overloaded.because("too many passwords are waiting to be checked. Try again.")
        })
    }

    pub(super) async fn hash(&self, password: &str) -> Result<String> {
        let password = password.to_owned();
        let hashing =
            move || Argon2::default().hash_password(password.as_bytes()).map(|hash| hash.to_string());
        slowly(self.take_turn().await?, hashing).await?.map_err(cannot_hash)
    }

    /// It takes as long to refuse a name as a password.
    async fn verify(&self, name: &str, user: Option<Arc<User>>, password: &str) -> Result<Option<Arc<User>>> {
        let nobody = format!("no user {name}");
        let attempt = digest(user.as_ref().map_or(&nobody, |user| &user.password_hash), password);
        let has_failed = || self.failed.read().contains(&attempt);
        if has_failed() {
            return Ok(None);
        }
        let turn = self.take_turn().await?;
        if has_failed() {
            return Ok(None);
        }
        // A client that opens many connections at once needs only the first of them checked.
        if user.as_ref().is_some_and(|user| self.has_passed(user, password)) {
            return Ok(user);
        }
        let given = password.to_owned();
        let verifying = move || {
            let stored = user.as_ref().and_then(|user| PasswordHash::new(&user.password_hash).ok());
            let matches = match stored {
                Some(stored) => Argon2::default().verify_password(given.as_bytes(), &stored).is_ok(),
                None => Argon2::default().hash_password(given.as_bytes()).is_ok_and(|_| false),
            };
            user.filter(|_| matches)
        };
        // The turn comes back, so that the next in line finds this one remembered.
        let (user, _turn) = slowly((), move || (verifying(), turn)).await?;
        if user.is_some() {
            self.passed.write().insert(name.to_owned(), attempt);
        } else {
            let mut failed = self.failed.write();
            if failed.len() == MOST_FAILURES {
                failed.clear();
            }
            failed.insert(attempt);
        }
        Ok(user)
    }
}

/// Holds `turn` until the work has ended, even if nobody waits for it any more.
async fn slowly<T: Send + 'static>(
    turn: impl Send + 'static,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(move || (work(), turn).0).await.map_err(cannot_hash)
}

fn cannot_hash(cause: impl std::fmt::Display) -> Error {
    ErrorCode::Internal.because(format!("a password could not be hashed: {cause}"))
}

/// A user's hash serves as the salt: it holds a random one, and changes with the password.
fn digest(salt: &str, password: &str) -> [u8; 32] {
    Sha256::new()
        .chain_update(salt.len().to_le_bytes())
        .chain_update(salt)
        .chain_update(password)
        .finalize()
        .into()
}

impl Database {
    pub(crate) fn demands_login(&self) -> bool {
        self.logins.is_demanded.load(Ordering::Relaxed) || !self.cluster.control.users().all.is_empty()
    }

    /// Who has this name and password. An open database takes any, or none.
    pub(crate) async fn log_in(&self, login: Option<(&str, &str)>) -> Result<Caller> {
        let Some((name, password)) = login else { return self.caller_named(None) };
        match self.cluster.control.users().get(name) {
            Some(user) if self.logins.has_passed(user, password) => Ok(Caller::User(user.clone())),
            _ if !self.demands_login() => Ok(Caller::Anybody),
            _ => Box::pin(self.log_in_slowly(name, password)).await,
        }
    }

    async fn log_in_slowly(&self, name: &str, password: &str) -> Result<Caller> {
        // Without a quorum, the users that are known here must do.
        let _ = timeout(CATCH_UP_TIMEOUT, self.cluster.control.tick()).await;
        let user = self.cluster.control.users().get(name).cloned();
        let known_name = user.as_ref().map(|_| name);
        if let Some(user) = self.logins.verify(name, user, password).await? {
            return Ok(Caller::User(user));
        }
        metrics::counter!("yoredb_login_failures_total").increment(1);
        // A name that is no user's may be a password in the wrong field.
        tracing::warn!(user = known_name, "a login failed");
        Err(ErrorCode::Unauthenticated.because("the user or the password is wrong"))
    }

    /// The caller whom another coordinator vouches for.
    pub(crate) fn caller_named(&self, name: Option<&str>) -> Result<Caller> {
        let user = name.and_then(|name| self.cluster.control.users().get(name).cloned());
        if user.is_none() && self.demands_login() {
            return Err(ErrorCode::Unauthenticated.because(
                "this database needs a user and a password. Commands take them as --user and --password.",
            ));
        }
        Ok(user.map_or(Caller::Anybody, Caller::User))
    }

    /// The same caller with the role that they have now, unless their password has gone since they logged in.
    pub(crate) fn renew(&self, caller: &Caller) -> Result<Caller> {
        let then = match caller {
            Caller::Anybody => return self.caller_named(None),
            Caller::User(user) => user,
            Caller::Owner => return Ok(Caller::Owner),
        };
        let users = self.cluster.control.users();
        let now = users.get(&then.name).filter(|now| now.password_hash == then.password_hash);
        let gone = || {
            ErrorCode::Unauthenticated
                .because("the user was removed, or given another password. Log in again.")
        };
        now.map(|user| Caller::User(user.clone())).ok_or_else(gone)
    }
}
