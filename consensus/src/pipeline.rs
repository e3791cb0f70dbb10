//! Sending appends without waiting for the replies to those before them.
//!
//! The transport may reorder them, and openraft takes a reply to vouch for every request so far that ends at
//! the same entry. Both are made up for here.

use std::collections::VecDeque;
use std::sync::Arc;

use futures_util::{Stream, StreamExt, future};
use parking_lot::Mutex;
use yoredb_common::Result;
use yoredb_proto::wire::{AppendReply, AppendRequest};

/// How many appends may be on their way to one follower. Entries that come meanwhile share the next.
const DEPTH: usize = 4;

fn end_of(request: &AppendRequest) -> u64 {
    request.previous.map_or(0, |previous| previous.index + 1) + request.entries.len() as u64
}

/// The replies in order, each with the tag of its request. The caller stops at the first failure.
pub(crate) fn pipeline<Tag, Sent: Future<Output = Result<AppendReply>>>(
    requests: impl Stream<Item = (Tag, AppendRequest)>,
    send: impl Fn(AppendRequest) -> Sent + Copy,
) -> impl Stream<Item = (Tag, Result<AppendReply>)> {
    let ends = Arc::new(Mutex::new(VecDeque::new()));
    let taken = ends.clone();
    let sending = requests.map(move |(tag, request)| {
        taken.lock().push_back(end_of(&request));
        async move { (tag, send(request.clone()).await, request) }
    });
    let replies =
        sending.buffered(DEPTH).enumerate().then(move |(number, (tag, reply, request))| async move {
            // It has overtaken the one before, which has now arrived.
            let came_early = number > 0 && reply.as_ref().is_ok_and(|reply| reply.conflict);
            (tag, if came_early { send(request).await } else { reply })
        });
    // A success is left out if a later request ends where it does. openraft would count that one as answered,
    // and might confirm a leader that has been deposed between the two.
    replies.filter(move |(_, reply)| {
        let mut ends = ends.lock();
        let is_repeated = ends.pop_front() == ends.front().copied();
        future::ready(!(is_repeated && *reply == Ok(AppendReply::default())))
    })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::stream;
    use yoredb_common::ErrorCode;
    use yoredb_proto::wire::LogId;

    use super::*;

    /// Appends of these many entries, tagged with their numbers.
    fn appends(lengths: &[usize]) -> impl Stream<Item = (usize, AppendRequest)> {
        let mut index = 0;
        stream::iter(lengths.iter().map(move |length| {
            let previous = Some(LogId { term: 1, index });
            index += *length as u64;
            AppendRequest { previous, entries: vec![Default::default(); *length], ..Default::default() }
        }))
        .enumerate()
    }

    #[tokio::test(start_paused = true)]
    async fn a_reply_never_stands_for_a_later_request_that_was_lost() {
        let send = async |request: AppendRequest| {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if request.entries.is_empty() {
                Err(ErrorCode::Unavailable.because("lost"))
            } else {
                Ok(AppendReply::default())
            }
        };
        let replies: Vec<_> =
            pipeline(appends(&[2, 3, 0]), send).map(|(tag, reply)| (tag, reply.is_ok())).collect().await;
        assert_eq!(replies, [(0, true), (2, false)]);
    }

    #[tokio::test(start_paused = true)]
    async fn appends_travel_together_and_one_that_overtakes_is_sent_again() {
        let (held, began) = (&Mutex::new(1), tokio::time::Instant::now());
        let send = async |request: AppendRequest| {
            tokio::time::sleep(Duration::from_secs(request.entries.len() as u64)).await;
            let mut held = held.lock();
            let conflict = end_of(&request) - request.entries.len() as u64 > *held;
            *held = if conflict { *held } else { end_of(&request) };
            Ok(AppendReply { conflict, higher_vote: None })
        };
        let replies: Vec<_> = pipeline(appends(&[1, 4, 2]), send).collect().await;
        assert_eq!(replies, [0, 1, 2].map(|tag| (tag, Ok(AppendReply::default()))));
        assert_eq!((*held.lock(), began.elapsed().as_secs()), (8, 6));
    }
}
