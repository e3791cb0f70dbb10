//! What a client asks. Entries that are not known here are passed over, as the protocol demands.

use std::sync::Arc;
use std::time::Duration;

use yoredb_common::{ErrorCode, Map, Result, Text, Value};

use crate::unpack::{Unpacker, malformed};

/// The whole of two messages that a server must know without waiting for their turn to be decoded.
pub const RESET: [u8; 2] = [0xb0, 0x0f];
pub const GOODBYE: [u8; 2] = [0xb0, 0x02];

#[derive(Debug, PartialEq)]
pub enum Request {
    /// `driver` is such as `neo4j-python/5.28.1`.
    Hello {
        driver: Option<Text>,
        wants_warnings: Option<bool>,
        /// Only before the versions that have `LOGON`.
        login: Option<Login>,
    },
    Logon(Option<Login>),
    Logoff,
    Goodbye,
    Reset,
    Telemetry,
    /// `address` is the one in the URI that the driver was given.
    Route {
        address: Option<Text>,
        terms: Terms,
    },
    Run {
        query: String,
        params: Map,
        terms: Terms,
    },
    Pull(Demand),
    Discard(Demand),
    Begin(Terms),
    Commit,
    Rollback,
}

/// The `basic` scheme. Any other counts as none.
#[derive(PartialEq)]
pub struct Login {
    pub user: Text,
    pub password: Text,
}

impl std::fmt::Debug for Login {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Login").field("user", &self.user).finish_non_exhaustive()
    }
}

/// What a client says of a transaction as it begins.
#[derive(Debug, Default, PartialEq)]
pub struct Terms {
    pub bookmarks: Vec<Text>,
    /// [`Duration::MAX`] where the client wants none at all.
    pub timeout: Option<Duration>,
    pub metadata: Map,
    pub is_read_only: bool,
    pub database: Option<Text>,
    pub impersonated_user: Option<Text>,
    pub wants_warnings: Option<bool>,
}

/// Some records of one result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Demand {
    /// `None` for all that are left.
    pub count: Option<u64>,
    /// `None` for the latest.
    pub result: Option<i64>,
}

impl Request {
    /// Decodes one message, into values that take about `budget_bytes` at most.
    pub fn decode(message: &[u8], budget_bytes: usize) -> Result<Self> {
        let mut input = Unpacker::new(message, budget_bytes);
        let request = match input.structure()? {
            (0x01, 1) => Entries::read(&mut input)?.into_hello()?,
            (0x02, 0) => Self::Goodbye,
            (0x0f, 0) => Self::Reset,
            (0x10, 3) => Self::Run {
                query: input.text()?.to_owned(),
                params: Entries::read(&mut input)?.0,
                terms: Entries::read(&mut input)?.into_terms()?,
            },
            (0x11, 1) => Self::Begin(Entries::read(&mut input)?.into_terms()?),
            (0x12, 0) => Self::Commit,
            (0x13, 0) => Self::Rollback,
            (0x2f, 1) => Self::Discard(Entries::read(&mut input)?.into_demand()?),
            (0x3f, 1) => Self::Pull(Entries::read(&mut input)?.into_demand()?),
            (0x54, 1) => input.value(0).map(|_| Self::Telemetry)?,
            (0x66, 3) => {
                let (address, bookmarks) = (Entries::read(&mut input)?.text("address")?, input.value(0)?);
                let mut rest = Entries::read(&mut input)?;
                rest.0.insert("bookmarks".into(), bookmarks);
                Self::Route { address, terms: rest.into_terms()? }
            }
            (0x6a, 1) => Self::Logon(Entries::read(&mut input)?.login()?),
            (0x6b, 0) => Self::Logoff,
            (tag, fields) => {
                return Err(malformed(format_args!("none has the tag {tag:#04x} and {fields} fields")));
            }
        };
        input.finish().map(|()| request)
    }

    /// As the protocol spells it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Hello { .. } => "HELLO",
            Self::Logon(_) => "LOGON",
            Self::Logoff => "LOGOFF",
            Self::Goodbye => "GOODBYE",
            Self::Reset => "RESET",
            Self::Telemetry => "TELEMETRY",
            Self::Route { .. } => "ROUTE",
            Self::Run { .. } => "RUN",
            Self::Pull(_) => "PULL",
            Self::Discard(_) => "DISCARD",
            Self::Begin(_) => "BEGIN",
            Self::Commit => "COMMIT",
            Self::Rollback => "ROLLBACK",
        }
    }
}

/// A map in a request. Null counts as an empty one, and an entry that is null as a missing one.
struct Entries(Map);

impl Entries {
    fn read(input: &mut Unpacker<'_>) -> Result<Self> {
        Self::of(input.value(0)?, "a field")
    }

    fn of(value: Value, what: &str) -> Result<Self> {
        match value {
            Value::Null => Ok(Self(Map::new())),
            Value::Map(map) => Ok(Self(Arc::unwrap_or_clone(map))),
            _ => Err(malformed(format_args!("{what} should be a map"))),
        }
    }

    fn into_hello(mut self) -> Result<Request> {
        let driver = self.map("bolt_agent")?.text("product")?.or(self.text("user_agent")?);
        Ok(Request::Hello { driver, wants_warnings: self.wants_warnings()?, login: self.login()? })
    }

    fn login(&mut self) -> Result<Option<Login>> {
        if self.text("scheme")?.as_deref() != Some("basic") {
            return Ok(None);
        }
        Ok(self
            .text("principal")?
            .zip(self.text("credentials")?)
            .map(|(user, password)| Login { user, password }))
    }

    fn into_terms(mut self) -> Result<Terms> {
        let timeout = match self.integer("tx_timeout")? {
            None => None,
            Some(0) => Some(Duration::MAX),
            Some(millis @ 1..) => Some(Duration::from_millis(millis.unsigned_abs())),
            Some(_) => {
                return Err(ErrorCode::ArgumentError.because("a transaction's timeout cannot be negative."));
            }
        };
        let is_read_only = match self.text("mode")?.as_deref() {
            None | Some("w") => false,
            Some("r") => true,
            Some(_) => return Err(malformed("`mode` should be `r` or `w`")),
        };
        Ok(Terms {
            bookmarks: self.texts("bookmarks")?.unwrap_or_default(),
            timeout,
            metadata: self.map("tx_metadata")?.0,
            is_read_only,
            database: self.text("db")?.filter(|name| !name.is_empty()),
            impersonated_user: self.text("imp_user")?.filter(|name| !name.is_empty()),
            wants_warnings: self.wants_warnings()?,
        })
    }

    fn into_demand(mut self) -> Result<Demand> {
        let count = match self.integer("n")? {
            Some(-1) => None,
            Some(count @ 1..) => Some(count.unsigned_abs()),
            _ => return Err(malformed("`n` should be positive, or -1 for all")),
        };
        Ok(Demand { count, result: self.integer("qid")?.filter(|id| *id != -1) })
    }

    /// All of YoreDB's warnings have one severity and one category. `None` if the client names no filter.
    fn wants_warnings(&mut self) -> Result<Option<bool>> {
        let severity = self.text("notifications_minimum_severity")?;
        let disabled = self.texts("notifications_disabled_categories")?;
        let disabled = disabled.or(self.texts("notifications_disabled_classifications")?);
        let is_off =
            severity.as_deref() == Some("OFF") || disabled.iter().flatten().any(|it| it == "GENERIC");
        Ok((severity.is_some() || disabled.is_some()).then_some(!is_off))
    }

    fn map(&mut self, key: &str) -> Result<Self> {
        Self::of(self.0.remove(key).unwrap_or_default(), key)
    }

    fn integer(&mut self, key: &str) -> Result<Option<i64>> {
        self.take(key, "an integer", |value| if let Value::Integer(it) = value { Some(*it) } else { None })
    }

    fn text(&mut self, key: &str) -> Result<Option<Text>> {
        self.take(key, "a string", as_text)
    }

    fn texts(&mut self, key: &str) -> Result<Option<Vec<Text>>> {
        self.take(key, "a list of strings", |value| match value {
            Value::List(items) => items.iter().map(as_text).collect(),
            _ => None,
        })
    }

    fn take<T>(&mut self, key: &str, kind: &str, read: impl Fn(&Value) -> Option<T>) -> Result<Option<T>> {
        let value = self.0.remove(key).filter(|value| !value.is_null());
        value
            .map(|value| read(&value).ok_or_else(|| malformed(format_args!("`{key}` should be {kind}"))))
            .transpose()
    }
}

fn as_text(value: &Value) -> Option<Text> {
    if let Value::String(text) = value { Some(text.clone()) } else { None }
}
