//! Another node: where it is, and what it last said of itself.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use yoredb_common::{Error, ErrorCode, NodeId, Result};

use crate::wire::node_client::NodeClient;
use crate::wire::{Empty, Reply, received};
use crate::{Link, Standing};

/// A node that takes longer than this to say how it stands counts as down.
const PROBE_TIMEOUT: Duration = Duration::from_millis(1500);
/// How often a node is probed while a call to it is outstanding.
const WATCH_INTERVAL: Duration = Duration::from_millis(250);

pub struct Peer {
    pub node: NodeId,
    link: Mutex<Link>,
    seen: Mutex<Seen>,
    /// Callers share one probe.
    probing: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Seen {
    /// When the last probe ended, and whether it was answered.
    probed: Option<(Instant, bool)>,
    /// The last answer, and when it came.
    answer: Option<(Instant, Standing)>,
}

impl Peer {
    pub(crate) fn new(node: NodeId, link: Link) -> Self {
        Self { node, link: Mutex::new(link), seen: Mutex::default(), probing: tokio::sync::Mutex::default() }
    }

    pub fn link(&self) -> Link {
        self.link.lock().clone()
    }

    pub(crate) fn relink(&self, link: Link) {
        *self.link.lock() = link;
    }

    /// How it stands, if it answered the last probe.
    pub fn standing(&self) -> Option<Standing> {
        let seen = self.seen.lock();
        seen.answer.filter(|_| matches!(seen.probed, Some((_, true)))).map(|(_, standing)| standing)
    }

    /// Its last answer, however old, and when that came.
    pub fn last_answer(&self) -> Option<(Instant, Standing)> {
        self.seen.lock().answer
    }

    /// Asks how it stands, unless a probe has ended within `max_age` or ends meanwhile.
    pub async fn probe(&self, max_age: Duration) -> Option<Standing> {
        let asked = Instant::now();
        let _alone = self.probing.lock().await;
        if self.seen.lock().probed.is_none_or(|(ended, _)| ended + max_age <= asked) {
            let reply = timeout(PROBE_TIMEOUT, NodeClient::new(self.link()).probe(Empty {})).await;
            let answer = reply.ok().and_then(|reply| received(reply).ok());
            let (mut seen, now) = (self.seen.lock(), Instant::now());
            seen.probed = Some((now, answer.is_some()));
            seen.answer = answer.map(|standing| (now, standing.into())).or(seen.answer);
        }
        self.standing()
    }

    /// Makes a call, which may take up to `limit` as long as the node goes on answering probes.
    pub async fn ask<T>(&self, limit: Duration, call: impl Future<Output = Reply<T>>) -> Result<T> {
        self.ask_while(|_| true, limit, call).await
    }

    /// As [`Self::ask`], and only while the node is `fit` to answer.
    pub(crate) async fn ask_while<T>(
        &self,
        fit: impl Fn(Standing) -> bool,
        limit: Duration,
        call: impl Future<Output = Reply<T>>,
    ) -> Result<T> {
        let watching = async {
            sleep(WATCH_INTERVAL).await;
            // Boxed, because few calls last long enough to need it.
            while Box::pin(self.probe(WATCH_INTERVAL)).await.is_some_and(&fit) {
                sleep(WATCH_INTERVAL).await;
            }
        };
        tokio::select! {
            biased;
            reply = timeout(limit, call) => received(reply.map_err(|_| self.silent())?),
            () = watching => Err(self.silent()),
        }
    }

    fn silent(&self) -> Error {
        ErrorCode::Unavailable.because(format!("{} did not answer", self.link().address()))
    }
}
