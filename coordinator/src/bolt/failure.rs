//! Errors under Neo4j's codes.
//!
//! Drivers run a transaction function again after any `TransientError`, so exactly the errors that are
//! retryable have that class. Where Neo4j has no code for an error, YoreDB's name stands in the same form.

use yoredb_bolt::Version;
use yoredb_common::{Error, ErrorCode, Map};

use super::map;

pub(super) type Answered<T> = Result<T, Failure>;

#[derive(Debug)]
pub(super) struct Failure {
    code: &'static str,
    message: String,
}

/// The refusals that only Bolt has.
#[derive(Clone, Copy)]
pub(super) enum Refusal {
    AccessMode,
    Bookmark,
    Database,
    Terminated,
    TimedOut,
    TransactionType,
}

impl Refusal {
    pub(super) fn because(self, message: impl Into<String>) -> Failure {
        let code = match self {
            Self::AccessMode => "Neo.ClientError.Statement.AccessMode",
            Self::Bookmark => "Neo.ClientError.Transaction.InvalidBookmark",
            Self::Database => "Neo.ClientError.Database.DatabaseNotFound",
            Self::Terminated => code_of(ErrorCode::Terminated),
            Self::TimedOut => code_of(ErrorCode::Timeout),
            Self::TransactionType => "Neo.ClientError.Transaction.ForbiddenDueToTransactionType",
        };
        Failure { code, message: message.into() }
    }
}

impl Failure {
    pub(super) fn timed_out() -> Self {
        Refusal::TimedOut.because(
            "Timeout: the transaction ran out of time, and changed nothing. Give it a longer timeout in the \
             driver; without one, each statement has --query-timeout.",
        )
    }

    pub(super) fn into_metadata(self, version: Version) -> Map {
        let Self { code, message } = self;
        if !version.has_gql_errors() {
            return map([("code", code.into()), ("message", message.into())]);
        }
        let (status, condition) = status_of(code);
        let class = match code.split('.').nth(1) {
            Some("ClientError") => "CLIENT_ERROR",
            Some("TransientError") => "TRANSIENT_ERROR",
            _ => "DATABASE_ERROR",
        };
        map([
            ("neo4j_code", code.into()),
            ("message", message.into()),
            ("gql_status", status.into()),
            ("description", format!("error: {condition}").into()),
            ("diagnostic_record", map([("_classification", class.into())]).into()),
        ])
    }
}

/// This is where an error is handled, so it is where the operator hears of theirs.
impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.code() {
            // Its own message names a field of the HTTP API.
            ErrorCode::Timeout => return Self::timed_out(),
            ErrorCode::StorageFailure | ErrorCode::DataCorrupt | ErrorCode::Internal => {
                tracing::error!(%error, "a request failed");
            }
            _ => {}
        }
        Self { code: code_of(error.code()), message: error.to_string() }
    }
}

fn code_of(code: ErrorCode) -> &'static str {
    use ErrorCode::*;
    match code {
        BadRequest | RequestTooLarge => "Neo.ClientError.Request.Invalid",
        Unauthenticated => "Neo.ClientError.Security.Unauthorized",
        Forbidden => "Neo.ClientError.Security.Forbidden",
        Terminated => "Neo.ClientError.Transaction.Terminated",
        SyntaxError => "Neo.ClientError.Statement.SyntaxError",
        SemanticError => "Neo.ClientError.Statement.SemanticError",
        ParameterMissing => "Neo.ClientError.Statement.ParameterMissing",
        ProcedureError => "Neo.ClientError.Procedure.ProcedureCallFailed",
        TypeError => "Neo.ClientError.Statement.TypeError",
        ArgumentError => "Neo.ClientError.Statement.ArgumentError",
        ArithmeticError => "Neo.ClientError.Statement.ArithmeticError",
        EntityNotFound | NotFound => "Neo.ClientError.Statement.EntityNotFound",
        SchemaError => "Neo.ClientError.Schema.SchemaError",
        Unsupported => "Neo.ClientError.Statement.UnsupportedOperationError",
        FutureTime => "Neo.ClientError.Statement.FutureTime",
        HistoryIsReadOnly => "Neo.ClientError.Statement.HistoryIsReadOnly",
        HistoryExpired => "Neo.ClientError.Statement.HistoryExpired",
        BackfillClosed => "Neo.ClientError.Statement.BackfillClosed",
        LimitExceeded => "Neo.ClientError.Statement.LimitExceeded",
        ConstraintViolation => "Neo.ClientError.Schema.ConstraintValidationFailed",
        Timeout => "Neo.ClientError.Transaction.TransactionTimedOut",
        Conflict => "Neo.TransientError.Transaction.Outdated",
        Overloaded => "Neo.TransientError.Transaction.MaximumTransactionLimitReached",
        // A routing driver also turns to another coordinator.
        Unavailable | Moved => "Neo.TransientError.General.DatabaseUnavailable",
        HistoryUnavailable => "Neo.TransientError.General.HistoryUnavailable",
        // Not Neo4j's `TransactionCommitFailed`: libraries above the drivers take that for a failure to retry.
        OutcomeUnknown => "Neo.DatabaseError.Transaction.OutcomeUnknown",
        StorageFailure | DataCorrupt => "Neo.DatabaseError.General.StorageDamageDetected",
        Internal => "Neo.DatabaseError.General.UnknownError",
    }
}

/// The GQL status that goes with a code, and its condition. Drivers show it, and go by the code.
fn status_of(code: &str) -> (&'static str, &'static str) {
    match code.rsplit('.').next().unwrap_or_default() {
        "SyntaxError" => ("42001", "syntax error or access rule violation - invalid syntax"),
        "TypeError"
        | "ArgumentError"
        | "ArithmeticError"
        | "FutureTime"
        | "HistoryExpired"
        | "ConstraintValidationFailed" => ("22000", "data exception"),
        "Outdated" | "Terminated" | "TransactionTimedOut" => ("40000", "transaction rollback"),
        "OutcomeUnknown" => ("40003", "transaction rollback - statement completion unknown"),
        _ if code.starts_with("Neo.ClientError.") => ("42000", "syntax error or access rule violation"),
        _ => ("50000", "general processing exception"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drivers_retry_only_what_has_committed_nothing() {
        use ErrorCode::*;
        for code in [Conflict, Overloaded, Unavailable, HistoryUnavailable] {
            assert!(code_of(code).starts_with("Neo.TransientError."), "{code}");
        }
        for code in [OutcomeUnknown, StorageFailure, DataCorrupt, Internal] {
            assert!(code_of(code).starts_with("Neo.DatabaseError."), "{code}");
        }
    }
}
