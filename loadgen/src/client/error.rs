//! What a request can fail with, sorted by what the caller knows afterwards.

use serde::Deserialize;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The server answered with one of the API's errors.
    #[error(transparent)]
    Server(ServerError),
    /// Nothing was sent.
    #[error("cannot reach {url}: is `yoredb serve` running? ({reason})")]
    Unreachable { url: String, reason: String },
    /// The request may have been carried out.
    #[error("lost the connection to {url} before the answer was complete ({reason})")]
    Interrupted { url: String, reason: String },
    /// The answer is not one that the API gives. The request may have been carried out.
    #[error("{url} does not answer as YoreDB does: {reason}")]
    Malformed { url: String, reason: String },
    #[error("cannot use the URL `{url}`: {reason}")]
    InvalidUrl { url: String, reason: String },
    #[error("cannot build the request: {0}")]
    InvalidRequest(String),
}

impl Error {
    pub fn server(&self) -> Option<&ServerError> {
        match self {
            Self::Server(error) => Some(error),
            _ => None,
        }
    }

    /// The API's error code, such as `Conflict`.
    pub fn code(&self) -> Option<&str> {
        self.server().map(|error| error.code.as_str())
    }

    /// Whether a write that failed with this error may have committed all the same.
    pub fn outcome_unknown(&self) -> bool {
        matches!(self, Self::Interrupted { .. } | Self::Malformed { .. })
            || self.code() == Some("OutcomeUnknown")
    }
}

#[derive(Clone, Debug, Deserialize, PartialEq, thiserror::Error)]
#[error("{code}: {message}")]
pub struct ServerError {
    /// The HTTP status. It is 200 for an error that ends a stream of rows.
    #[serde(skip)]
    pub status: u16,
    pub code: String,
    pub message: String,
    #[serde(default)]
    pub retryable: bool,
    /// The place in the query, counted from 1.
    pub line: Option<usize>,
    pub column: Option<usize>,
}

impl ServerError {
    pub(crate) fn from_body(status: u16, body: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Envelope {
            error: ServerError,
        }
        serde_json::from_slice::<Envelope>(body).ok().map(|envelope| Self { status, ..envelope.error })
    }
}
