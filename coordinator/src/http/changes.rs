//! The route of the change feed.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::http::Uri;
use axum::response::Response;
use percent_encoding::percent_decode_str;
use serde::Serialize;
use utoipa::ToSchema;
use yoredb_common::{ErrorCode, Result, Timestamp, Value};
use yoredb_cypher::LoggedCommit;

use super::answer::Lines;
use super::body::write;
use super::error::Failure;
use super::health::Monitor;
use crate::Database;
use crate::access::Caller;
use crate::feed::{Feed, Subscriber};
use crate::json::{Json, Time};
use crate::statement::Row;

/// How often a follower that has caught up looks for new commits, at first and once it has been idle for a while.
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

/// One line of the feed.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct FeedCommit<'a> {
    commit_time: Time,
    user: Option<&'a str>,
    #[schema(value_type = Option<Object>)]
    meta: Json<'a, Value>,
    changes: Vec<FeedChange<'a>>,
}

#[derive(Serialize, ToSchema)]
struct FeedChange<'a> {
    #[schema(value_type = String)]
    kind: Json<'a, Value>,
    #[schema(value_type = String)]
    op: Json<'a, Value>,
    #[schema(value_type = Option<Object>)]
    before: Json<'a, Value>,
    #[schema(value_type = Option<Object>)]
    after: Json<'a, Value>,
}

impl Subscriber for Lines {
    async fn deliver(&mut self, commit: &LoggedCommit, changes: &[Row]) -> Result<()> {
        let changes = changes.iter().map(|row| {
            let [kind, op, before, after] = [1, 2, 3, 4].map(|column| Json::new(&row[column], None));
            FeedChange { kind, op, before, after }
        });
        let (commit_time, user, meta) =
            (Time(commit.time), commit.user.as_deref(), Json::new(&commit.meta, None));
        let mut line = Vec::new();
        write(&mut line, "", &FeedCommit { commit_time, user, meta, changes: changes.collect() });
        line.push(b'\n');
        self.send(line).await
    }
}

/// Streams the commits after a time, one a line.
#[utoipa::path(
    get, path = "/v1/changes",
    params(
        ("since" = Option<String>, Query, description = "A commit time, or any other time. Without it, all that is kept."),
        ("follow" = Option<bool>, Query, description = "Whether to stay open for new commits."),
    ),
    responses((status = OK, description = "The commits, in order", body = FeedCommit, content_type = "application/x-ndjson"))
)]
pub(super) async fn feed(
    State(database): State<Arc<Database>>,
    Extension(monitor): Extension<Arc<Monitor>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
) -> Result<Response, Failure> {
    let (since, follows) = arguments(uri.query().unwrap_or_default())?;
    let (mut feed, present) = Feed::open(database.clone(), since).await?;
    let until = if follows { Timestamp::MAX } else { present };
    let mut run = async move |lines: &mut Lines| {
        let mut pause = SHORTEST_PAUSE;
        if follows {
            // The client learns at once that it is following.
            lines.send(Vec::new()).await?;
        }
        loop {
            if monitor.is_stopping.load(Ordering::Relaxed) {
                let message =
                    "this coordinator is stopping. Go on from the last commit, at another or later.";
                return Err(ErrorCode::Unavailable.because(message));
            }
            database.renew(&caller)?;
            let sent = lines.chunks_sent();
            match feed.advance(until, lines).await {
                Ok(true) => continue,
                Ok(false) if !follows => return lines.send(Vec::new()).await,
                Err(error) if !(follows && error.code().is_retryable()) => return Err(error),
                _ => {
                    pause =
                        if lines.chunks_sent() > sent { SHORTEST_PAUSE } else { LONGEST_PAUSE.min(pause * 2) }
                }
            }
            tokio::time::sleep(pause).await;
        }
    };
    Ok(Lines::respond(|mut lines| async move {
        let result = run(&mut lines).await;
        (lines, result.map(|()| None))
    })
    .await)
}

fn arguments(query: &str) -> Result<(Value, bool)> {
    let (mut since, mut follows) = (Value::Null, false);
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        // A `+` is left as it is, since that is what it means in a time.
        match (name, &*percent_decode_str(value).decode_utf8_lossy()) {
            ("since", time) => since = time.parse().map_or_else(|_| time.into(), Value::Integer),
            ("follow", "true" | "") => follows = true,
            ("follow", "false") => follows = false,
            _ => {
                let message =
                    format!("`{pair:.200}` means nothing here. This takes since=TIME and follow=true.");
                return Err(ErrorCode::BadRequest.because(message));
            }
        }
    }
    Ok((since, follows))
}
