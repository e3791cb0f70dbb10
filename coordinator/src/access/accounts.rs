//! Adding, changing and removing users, and making the first one.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use yoredb_common::{Error, ErrorCode, Result};

use crate::Database;
use crate::control::{Role, User, UserChange, Users};

const FIRST_ADMIN: &str = "admin";
const NAME_BYTES: RangeInclusive<usize> = 1..=64;
const PASSWORD_CHARACTERS: RangeInclusive<usize> = 8..=1024;
const MOST_CONFLICTS: usize = 10;
const RETRY_INTERVAL: Duration = Duration::from_millis(200);

/// What a server's flags say of who may come in.
#[derive(Clone, Default)]
pub struct Admission {
    /// Whether it must not serve without users.
    pub is_exposed: bool,
    /// For the first admin.
    pub admin_password: Option<String>,
    /// Whether that is to hold even if there are users.
    pub resets_admin: bool,
}

impl Admission {
    pub fn refusal() -> Error {
        ErrorCode::ArgumentError.because(
            "this server would listen on an address other than loopback, and knows of no users. Give it \
             --admin-password-file, which makes the first if there are none, or let anybody in with --insecure.",
        )
    }
}

pub fn check_password(password: &str) -> Result<()> {
    if PASSWORD_CHARACTERS.contains(&password.chars().count()) {
        return Ok(());
    }
    let (least, most) = PASSWORD_CHARACTERS.into_inner();
    Err(ErrorCode::ArgumentError.because(format!("a password has {least} to {most} characters")))
}

fn check_name(name: &str) -> Result<()> {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.chars().all(|it| it.is_ascii_alphanumeric() || "._-@".contains(it));
    if is_plain && NAME_BYTES.contains(&name.len()) {
        return Ok(());
    }
    Err(ErrorCode::ArgumentError.because(format!(
        "a user's name is a letter or a digit, and up to {} more of those or of . _ - @",
        NAME_BYTES.end() - 1
    )))
}

fn existing<'a>(users: &'a Users, name: &str) -> Result<&'a Arc<User>> {
    users.get(name).ok_or_else(|| ErrorCode::NotFound.because(format!("there is no user `{name:.64}`")))
}

impl Database {
    /// Sees to it that there are users, if there must be. Call it before any front is opened. It waits for a quorum only
    /// if this replica knows of none, or must reset the admin.
    pub async fn admit(&self, admission: &Admission) -> Result<()> {
        let Admission { is_exposed, admin_password, resets_admin } = admission;
        let is_demanded = *is_exposed || admin_password.is_some();
        self.logins.is_demanded.store(is_demanded, Ordering::Relaxed);
        if !is_demanded || !(*resets_admin || self.cluster.control.users().all.is_empty()) {
            return Ok(());
        }
        let admin = match admin_password {
            Some(password) => Some(self.new_user(FIRST_ADMIN, password, Role::Admin).await?),
            None => None,
        };
        let decide = |users: &Users| match &admin {
            None if users.all.is_empty() => Err(Admission::refusal()),
            Some(admin) if users.all.is_empty() || *resets_admin => Ok(Some(admin.clone())),
            _ => Ok(users.get(FIRST_ADMIN).cloned()),
        };
        loop {
            match self.change_user(FIRST_ADMIN, decide).await {
                Err(error) if error.code().is_retryable() || error.code() == ErrorCode::OutcomeUnknown => {}
                outcome => return outcome,
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    pub(crate) async fn users(&self) -> Result<Arc<Users>> {
        self.cluster.control.tick().await.map(|_| self.cluster.control.users())
    }

    pub(crate) async fn add_user(&self, name: &str, password: &str, role: Role) -> Result<()> {
        let user = self.new_user(name, password, role).await?;
        let decide = |users: &Users| match users.get(name) {
            Some(_) => {
                Err(ErrorCode::ConstraintViolation.because(format!("there is a user `{name}` already")))
            }
            None => Ok(Some(user.clone())),
        };
        self.change_user(name, decide).await
    }

    pub(crate) async fn alter_user(
        &self,
        name: &str,
        password: Option<&str>,
        role: Option<Role>,
    ) -> Result<()> {
        let hash = match password {
            Some(password) => Some(self.hash(password).await?),
            None => None,
        };
        let decide = |users: &Users| {
            let old = existing(users, name)?;
            let password_hash = hash.as_ref().unwrap_or(&old.password_hash).clone();
            Ok(Some(Arc::new(User { name: name.to_owned(), role: role.unwrap_or(old.role), password_hash })))
        };
        self.change_user(name, decide).await
    }

    pub(crate) async fn remove_user(&self, name: &str) -> Result<()> {
        self.change_user(name, |users| existing(users, name).map(|_| None)).await
    }

    async fn hash(&self, password: &str) -> Result<String> {
        check_password(password)?;
        self.logins.hash(password).await
    }

    async fn new_user(&self, name: &str, password: &str, role: Role) -> Result<Arc<User>> {
        check_name(name)?;
        Ok(Arc::new(User { name: name.to_owned(), role, password_hash: self.hash(password).await? }))
    }

    /// Makes `name` stand for what `decide` makes of the latest users.
    async fn change_user(
        &self,
        name: &str,
        decide: impl Fn(&Users) -> Result<Option<Arc<User>>>,
    ) -> Result<()> {
        let mut conflicts = 0;
        loop {
            let users = self.users().await?;
            let user = decide(&users)?;
            if users.get(name) == user.as_ref() {
                return Ok(());
            }
            let role = user.as_ref().map_or("none", |user| user.role.name());
            let change = UserChange { edition: users.edition, name: name.to_owned(), user };
            match self.cluster.control.change_user(change).await {
                Err(error) if error.code() == ErrorCode::Conflict && conflicts < MOST_CONFLICTS => {
                    conflicts += 1
                }
                outcome => {
                    return outcome.inspect(|()| tracing::info!(user = name, role, "a user was changed"));
                }
            }
        }
    }
}
