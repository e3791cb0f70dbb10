//! Errors as clients get them: a status, and `{"error": {"code", "message", "retryable"}}`.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use yoredb_common::{Error, ErrorCode};

use super::body::json_response;

pub(super) struct Failure(pub(super) Error);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl Failure {
    /// The body. This is where an error is handled, so it is where the operator hears of theirs.
    pub(super) fn report(&self) -> serde_json::Value {
        let Self(error) = self;
        if self.status() == StatusCode::INTERNAL_SERVER_ERROR {
            tracing::error!(%error, "a request failed");
        }
        let mut body = json!({
            "code": error.code().to_string(),
            "message": error.message(),
            "retryable": error.code().is_retryable(),
        });
        if let Some(position) = error.position() {
            body["line"] = position.line.into();
            body["column"] = position.column.into();
        }
        json!({ "error": body })
    }

    fn status(&self) -> StatusCode {
        use ErrorCode::*;
        match self.0.code() {
            BadRequest | SyntaxError | ParameterMissing | TypeError | ArgumentError | ArithmeticError
            | EntityNotFound | SchemaError | Unsupported | FutureTime | HistoryIsReadOnly => {
                StatusCode::BAD_REQUEST
            }
            NotFound => StatusCode::NOT_FOUND,
            Conflict | ConstraintViolation | BackfillClosed => StatusCode::CONFLICT,
            RequestTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            LimitExceeded => StatusCode::UNPROCESSABLE_ENTITY,
            Overloaded => StatusCode::TOO_MANY_REQUESTS,
            Unavailable | HistoryUnavailable => StatusCode::SERVICE_UNAVAILABLE,
            Timeout | OutcomeUnknown => StatusCode::GATEWAY_TIMEOUT,
            StorageFailure | DataCorrupt | Internal => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.status(), json_response(&self.report())).into_response()
    }
}
