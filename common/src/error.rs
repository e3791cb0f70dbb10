//! The one error type, whose codes are sorted by what the caller does next.

use std::fmt;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Declares the codes, and the list of them that [`ErrorCode::named`] searches.
macro_rules! codes {
    ($($(#[$doc:meta])* $code:ident),* $(,)?) => {
        /// What went wrong, as clients see it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum ErrorCode {
            $($(#[$doc])* $code),*
        }

        const ALL_CODES: &[ErrorCode] = &[$(ErrorCode::$code),*];
    };
}

codes! {
    // Fix the input.
    BadRequest,
    Unauthenticated,
    Forbidden,
    SyntaxError,
    /// A statement that is well formed asks for something that has no meaning.
    SemanticError,
    ParameterMissing,
    ProcedureError,
    TypeError,
    ArgumentError,
    ArithmeticError,
    EntityNotFound,
    SchemaError,
    Unsupported,
    FutureTime,
    HistoryIsReadOnly,
    HistoryExpired,
    NotFound,
    ConstraintViolation,
    BackfillClosed,
    /// A limit on the size of a request. Clients see `LimitExceeded`.
    RequestTooLarge,
    /// A limit on what a query may use.
    LimitExceeded,
    /// The deadline passed, and nothing was committed.
    Timeout,
    /// Somebody has ended the transaction, and nothing was committed.
    Terminated,

    // Retry: nothing was committed.
    Conflict,
    Overloaded,
    Unavailable,
    HistoryUnavailable,
    /// A shard does not own what a coordinator took it to. That asks again, and no client sees this.
    Moved,

    // Find out the outcome.
    OutcomeUnknown,

    // Stop, and call the operator.
    /// A file cannot be read or written, is in use, or belongs to another cluster or format.
    StorageFailure,
    /// Stored bytes fail their checksum or make no sense.
    DataCorrupt,
    /// An invariant of the database itself does not hold.
    Internal,
}

impl ErrorCode {
    /// The code whose variant has this name.
    pub fn named(name: &str) -> Option<Self> {
        ALL_CODES.iter().copied().find(|code| format!("{code:?}") == name)
    }

    /// Whether the same request may succeed later. True only where nothing was committed.
    pub fn is_retryable(self) -> bool {
        matches!(self, Self::Conflict | Self::Overloaded | Self::Unavailable | Self::HistoryUnavailable)
    }

    /// An error with this code.
    pub fn because(self, message: impl Into<String>) -> Error {
        Error(Box::new(Details { code: self, message: message.into(), position: None }))
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RequestTooLarge => f.write_str("LimitExceeded"),
            code => fmt::Debug::fmt(code, f),
        }
    }
}

/// A place in a query's text. Both count from 1, and columns count characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

/// A code, and a message that names the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    code: ErrorCode,
    message: String,
    position: Option<Position>,
}

impl Error {
    pub fn code(&self) -> ErrorCode {
        self.0.code
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn position(&self) -> Option<Position> {
        self.0.position
    }

    /// Places the error in the query, unless it has a place already: the innermost is the most exact.
    #[must_use]
    pub fn at(mut self, position: Position) -> Self {
        self.0.position.get_or_insert(position);
        self
    }

    /// The same message under another code.
    #[must_use]
    pub fn recoded(mut self, code: ErrorCode) -> Self {
        self.0.code = code;
        self
    }

    /// Says what was being worked on, such as a file, in front of the message.
    #[must_use]
    pub fn within(mut self, subject: impl fmt::Display) -> Self {
        self.0.message = format!("{subject}: {}", self.0.message);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.0.code, self.0.message)?;
        match self.0.position {
            Some(Position { line, column }) => write!(f, " (line {line}, column {column})"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}
