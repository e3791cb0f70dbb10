//! Errors as clients get them: a status, and `{"error": {"code", "message", "retryable"}}`.

use axum::http::StatusCode;
use axum::http::header::WWW_AUTHENTICATE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;
use yoredb_common::{Error, ErrorCode};

use super::body::Reply;

pub(super) struct Failure(pub(super) Error);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct ErrorAnswer<'a> {
    error: ErrorReport<'a>,
}

#[derive(Serialize, ToSchema)]
struct ErrorReport<'a> {
    #[schema(example = "SyntaxError")]
    code: String,
    message: &'a str,
    /// True only where nothing was committed.
    retryable: bool,
    /// Where in the query the error lies, counted from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<u32>,
}

impl Failure {
    /// The body. This is where an error is handled, so it is where the operator hears of theirs.
    pub(super) fn report(&self) -> ErrorAnswer<'_> {
        let Self(error) = self;
        if self.status() == StatusCode::INTERNAL_SERVER_ERROR {
            tracing::error!(%error, "a request failed");
        }
        let (code, position) = (error.code(), error.position());
        ErrorAnswer {
            error: ErrorReport {
                code: code.to_string(),
                message: error.message(),
                retryable: code.is_retryable(),
                line: position.map(|position| position.line),
                column: position.map(|position| position.column),
            },
        }
    }

    fn status(&self) -> StatusCode {
        use ErrorCode::*;
        match self.0.code() {
            BadRequest | SyntaxError | SemanticError | ProcedureError | ParameterMissing | TypeError
            | ArgumentError | ArithmeticError | EntityNotFound | SchemaError | Unsupported | FutureTime
            | HistoryIsReadOnly | Terminated => StatusCode::BAD_REQUEST,
            Unauthenticated => StatusCode::UNAUTHORIZED,
            Forbidden => StatusCode::FORBIDDEN,
            NotFound => StatusCode::NOT_FOUND,
            Conflict | ConstraintViolation | BackfillClosed => StatusCode::CONFLICT,
            HistoryExpired => StatusCode::GONE,
            RequestTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            LimitExceeded => StatusCode::UNPROCESSABLE_ENTITY,
            Overloaded => StatusCode::TOO_MANY_REQUESTS,
            Unavailable | HistoryUnavailable | Moved => StatusCode::SERVICE_UNAVAILABLE,
            Timeout | OutcomeUnknown => StatusCode::GATEWAY_TIMEOUT,
            StorageFailure | DataCorrupt | Internal => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let challenge = [(WWW_AUTHENTICATE, r#"Basic realm="YoreDB", charset="UTF-8""#)];
        let challenge = (self.0.code() == ErrorCode::Unauthenticated).then_some(challenge);
        (self.status(), challenge, Reply(self.report())).into_response()
    }
}
