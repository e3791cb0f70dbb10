//! The users, as the control group keeps them. Either there are none, or one at least is an admin.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use yoredb_common::codec::{Codec, Decoder, Encoder, unknown_tag};
use yoredb_common::{ErrorCode, Result, stored_as};

/// Each may do all that those before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Reader,
    Writer,
    Admin,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Reader => "reader",
            Self::Writer => "writer",
            Self::Admin => "admin",
        }
    }
}

impl Codec for Role {
    fn encode(&self, out: &mut Encoder) {
        out.byte(match self {
            Self::Reader => 0,
            Self::Writer => 1,
            Self::Admin => 2,
        });
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        match input.byte()? {
            0 => Ok(Self::Reader),
            1 => Ok(Self::Writer),
            2 => Ok(Self::Admin),
            tag => Err(unknown_tag("role", tag)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct User {
    pub(crate) name: String,
    pub(crate) role: Role,
    /// In the PHC string format, which names its algorithm and its costs.
    pub(crate) password_hash: String,
}
stored_as!(User { name, role, password_hash });

#[derive(Clone, Debug, Default)]
pub(crate) struct Users {
    /// Counts the changes.
    pub(crate) edition: u64,
    /// By name.
    pub(crate) all: Vec<Arc<User>>,
}
stored_as!(Users { edition, all });

/// Makes `name` stand for `user`, or for nobody, provided that nothing has changed since `edition`. So a copy that
/// comes late cannot bring back a password.
#[derive(Clone, Debug)]
pub(crate) struct UserChange {
    pub(crate) edition: u64,
    pub(crate) name: String,
    pub(crate) user: Option<Arc<User>>,
}
stored_as!(UserChange { edition, name, user });

impl Users {
    pub(crate) fn get(&self, name: &str) -> Option<&Arc<User>> {
        self.all.binary_search_by(|user| user.name.as_str().cmp(name)).ok().map(|place| &self.all[place])
    }

    pub(super) fn after(&self, UserChange { edition, name, user }: UserChange) -> Result<Self> {
        if self.get(&name) == user.as_ref() {
            return Ok(self.clone());
        }
        if edition != self.edition {
            return Err(ErrorCode::Conflict.because("the users were changed at the same time; try again"));
        }
        let mut all: Vec<_> =
            self.all.iter().filter(|other| other.name != name).cloned().chain(user).collect();
        all.sort_by(|one, other| one.name.cmp(&other.name));
        if !all.iter().any(|user| user.role == Role::Admin) {
            return Err(ErrorCode::ConstraintViolation
                .because("that would leave the database with no admin. Make a user an admin first."));
        }
        Ok(Self { edition: edition + 1, all })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn change(edition: u64, hash: &str) -> UserChange {
        let user = User { name: "a".into(), role: Role::Admin, password_hash: hash.into() };
        UserChange { edition, name: "a".into(), user: Some(Arc::new(user)) }
    }

    #[test]
    fn a_change_that_comes_again_succeeds_and_one_that_comes_late_undoes_nothing() {
        let users = Users::default().after(change(0, "old")).unwrap().after(change(0, "old")).unwrap();
        let users = users.after(change(1, "new")).unwrap();
        assert_eq!(users.after(change(0, "old")).unwrap_err().code(), ErrorCode::Conflict);
        assert_eq!(users.to_bytes(), b"\x02\x01\x01a\x02\x03new");
    }
}
