//! Who is calling, and what they may do.
//!
//! A database with no users is open, and every caller is an admin. From its first user on, everybody must log in. A
//! coordinator that strangers can reach demands that from the start.

mod accounts;
mod login;

use std::sync::Arc;

use yoredb_common::{ErrorCode, Provenance, Result};
use yoredb_cypher::Statement;

pub use self::accounts::{Admission, check_password};
pub(crate) use self::login::Logins;
use crate::control::{Role, User, Users};

#[derive(Clone, Debug, Default)]
pub(crate) enum Caller {
    /// Whoever calls an open database.
    #[default]
    Anybody,
    User(Arc<User>),
    /// The program that holds the database.
    Owner,
}

/// The least role that may do something, and what to call that in a refusal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Need(pub(crate) Role, pub(crate) &'static str);

impl Need {
    pub(crate) const READING: Self = Self(Role::Reader, "reading");

    pub(crate) fn of(statement: &Statement) -> Self {
        match statement {
            Statement::Query(plan) if plan.undoes() => Self(Role::Admin, "reverting or erasing"),
            Statement::Query(plan) if plan.writes() => Self(Role::Writer, "writing"),
            Statement::Query(_) => Self::READING,
            Statement::Schema(_) => Self(Role::Writer, "changing the schema"),
        }
    }
}

impl Caller {
    pub(crate) fn name(&self) -> Option<&str> {
        if let Self::User(user) = self { Some(&user.name) } else { None }
    }

    pub(crate) fn role(&self) -> Role {
        if let Self::User(user) = self { user.role } else { Role::Admin }
    }

    /// The same user with the role that they have among `users`, or with the least if they are gone.
    pub(crate) fn among(&self, users: &Users) -> Self {
        let Self::User(then) = self else { return self.clone() };
        let demoted = || Arc::new(User { role: Role::Reader, ..User::clone(then) });
        Self::User(users.get(&then.name).cloned().unwrap_or_else(demoted))
    }

    /// What is stored with this caller's commit.
    pub(crate) fn provenance(&self, meta: Option<String>) -> Provenance {
        Provenance { user: self.name().map(str::to_owned), meta }
    }

    pub(crate) fn require(&self, Need(role, deed): Need) -> Result<()> {
        match self {
            Self::User(user) if user.role < role => Err(ErrorCode::Forbidden.because(format!(
                "{deed} takes the role {}, and `{}` has the role {}",
                role.name(),
                user.name,
                user.role.name()
            ))),
            _ => Ok(()),
        }
    }
}
