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

/// A user who has logged in, or by default anybody in an open database.
#[derive(Clone, Debug, Default)]
pub(crate) struct Caller(Option<Arc<User>>);

impl Caller {
    pub(crate) fn name(&self) -> Option<&str> {
        self.0.as_ref().map(|user| user.name.as_str())
    }

    pub(crate) fn role(&self) -> Role {
        self.0.as_ref().map_or(Role::Admin, |user| user.role)
    }

    /// The same user with the role that they have among `users`, or with the least if they are gone.
    pub(crate) fn among(&self, users: &Users) -> Self {
        let demoted = |user: &User| Arc::new(User { role: Role::Reader, ..user.clone() });
        Self(self.0.as_ref().map(|then| users.get(&then.name).cloned().unwrap_or_else(|| demoted(then))))
    }

    /// What is stored with this caller's commit.
    pub(crate) fn provenance(&self, meta: Option<String>) -> Provenance {
        Provenance { user: self.name().map(str::to_owned), meta }
    }

    pub(crate) fn require(&self, role: Role, deed: &str) -> Result<()> {
        match &self.0 {
            Some(user) if user.role < role => Err(ErrorCode::Forbidden.because(format!(
                "{deed} takes the role {}, and `{}` has the role {}",
                role.name(),
                user.name,
                user.role.name()
            ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_may_run(&self, statement: &Statement) -> Result<()> {
        match statement {
            Statement::Query(plan) if plan.undoes() => self.require(Role::Admin, "reverting or erasing"),
            Statement::Query(plan) if plan.writes() => self.require(Role::Writer, "writing"),
            Statement::Query(_) => Ok(()),
            Statement::Schema(_) => self.require(Role::Writer, "changing the schema"),
        }
    }
}
