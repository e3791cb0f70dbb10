//! Getting times from a leader in another process, many to a request.
//!
//! One request is outstanding at a time, and whoever asks meanwhile is served by the next. So each caller's
//! time is issued after its call began.

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use yoredb_common::{ErrorCode, GroupId, Result, Timestamp};
use yoredb_proto::Topology;

use super::Control;

/// The most times in one request.
pub(super) const MOST_TICKS: u32 = 4096;

#[derive(Default)]
pub(super) struct Ticks {
    waiting: Mutex<Vec<oneshot::Sender<Result<Timestamp>>>>,
    asked: Notify,
}

impl Ticks {
    pub(super) async fn take(&self) -> Result<Timestamp> {
        let (sender, receiver) = oneshot::channel();
        self.waiting.lock().push(sender);
        self.asked.notify_one();
        receiver.await.unwrap_or_else(|_| Err(ErrorCode::Unavailable.because("this coordinator is stopping")))
    }

    async fn next_batch(&self) -> Vec<oneshot::Sender<Result<Timestamp>>> {
        loop {
            {
                let mut waiting = self.waiting.lock();
                waiting.retain(|caller| !caller.is_closed());
                let count = waiting.len().min(MOST_TICKS as usize);
                if count > 0 {
                    return waiting.drain(..count).collect();
                }
            }
            self.asked.notified().await;
        }
    }
}

impl Control {
    pub(super) async fn serve_ticks(&self, topology: &Topology) {
        let route = topology.route(GroupId::Control);
        loop {
            let callers = self.ticks.next_batch().await;
            let asking = async {
                let reply = route.now(callers.len() as u32).await?;
                self.catch_up(reply.revision).await.map(|()| reply.first)
            };
            let first = asking.await;
            for (number, caller) in (0..).zip(callers) {
                let _ = caller.send(first.clone().map(|first| Timestamp::from_micros(first + number)));
            }
        }
    }
}
