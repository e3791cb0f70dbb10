//! The cluster as a coordinator reaches it, and the grouping of work by shard.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use metrics::{Counter, Histogram, counter, histogram};
use yoredb_common::{Error, ErrorCode, GroupId, Result, ShardId, SlotMap, Timestamp};
use yoredb_proto::{NodeService, PATIENCE, Route, ShardService, ShardStatus, Shards};

use crate::Limits;
use crate::activity::Activities;
use crate::control::{Catalog, Control, SURVEY_INTERVAL};

/// A replica whose closed time is further than this behind its shard's latest is not waited for.
const STRAGGLER_LAG: Duration = Duration::from_secs(2);
/// How long a read waits at least before it follows slots that have moved.
const FIRST_PAUSE: Duration = Duration::from_millis(5);

pub(crate) struct Cluster {
    pub(crate) control: Arc<Control>,
    pub(crate) shards: Shards,
    /// Those on one shard, and those on several.
    pub(crate) commits: [Counter; 2],
    pub(crate) commit_seconds: Histogram,
    pub(crate) activities: Arc<Activities>,
    /// The earliest commit time that any shard has reported.
    first_commit_micros: AtomicI64,
    closed_micros: AtomicI64,
    has_been_whole: AtomicBool,
}

impl Cluster {
    pub(crate) fn new(control: Arc<Control>, shards: Shards, limits: Limits) -> Self {
        Self {
            control,
            shards,
            commits: ["one", "several"].map(|shards| counter!("yoredb_commits_total", "shards" => shards)),
            commit_seconds: histogram!("yoredb_commit_duration_seconds"),
            activities: Activities::new(limits),
            first_commit_micros: AtomicI64::new(Timestamp::MAX.micros()),
            closed_micros: AtomicI64::new(Timestamp::MIN.micros()),
            has_been_whole: AtomicBool::new(false),
        }
    }

    /// The shards that own slots.
    pub(crate) fn owners(&self) -> impl Iterator<Item = &dyn ShardService> {
        self.control.shards().into_iter().map(|shard| self.shards.get(shard))
    }

    /// The way to a shard, if it is other processes.
    pub(crate) fn route(&self, shard: ShardId) -> Option<Arc<Route>> {
        Some(self.control.topology.as_ref()?.route(GroupId::Shard(shard)))
    }

    /// The ways to the shards that own slots.
    pub(crate) fn routes(&self) -> Vec<Arc<Route>> {
        self.control.shards().into_iter().filter_map(|shard| self.route(shard)).collect()
    }

    /// Makes a read by the latest slot map, and again for as long as shards say that its slots have moved. What it
    /// reads is the same wherever they are.
    pub(crate) async fn routed<T, Read: Future<Output = Result<T>>>(
        &self,
        read: impl Fn(SlotMap) -> Read,
    ) -> Result<T> {
        let mut waited = Duration::ZERO;
        loop {
            match read(self.control.slots()).await {
                Err(error) if error.code() == ErrorCode::Moved => {
                    if waited >= PATIENCE {
                        return Err(error.recoded(ErrorCode::Unavailable));
                    }
                    let pause = (waited / 4).max(FIRST_PAUSE);
                    Box::pin(tokio::time::sleep(pause)).await;
                    waited += pause;
                }
                result => return result,
            }
        }
    }

    /// What the leaders of all the shards that own slots say.
    pub(crate) async fn statuses(&self) -> Result<Vec<ShardStatus>> {
        try_join_all(self.owners().map(|shard| shard.status())).await
    }

    /// The latest erasure that has hidden anything from a read so far.
    pub(crate) async fn last_erasure(&self) -> Result<Timestamp> {
        Ok(self.statuses().await?.iter().map(|status| status.last_erasure).max().unwrap_or(Timestamp::MIN))
    }

    /// Keeps up with how the shards' replicas stand, until the future is dropped.
    pub(crate) async fn watch(&self) {
        while self.control.topology.is_some() {
            let routes = self.routes();
            join_all(routes.iter().map(|route| route.survey())).await;
            let closed = routes.iter().map(|route| self.closed_on(route)).min().unwrap_or(Timestamp::MIN);
            self.closed_micros.store(closed.micros(), Ordering::Relaxed);
            let is_served = |route: &Arc<Route>| {
                route.replicas().iter().filter_map(|peer| peer.standing()).any(|it| it.leads && it.is_ready)
            };
            let is_whole = routes.iter().all(is_served);
            let has_been_whole = self.has_been_whole.fetch_or(is_whole, Ordering::Relaxed) || is_whole;
            tokio::time::sleep(if has_been_whole { SURVEY_INTERVAL } else { SURVEY_INTERVAL / 5 }).await;
        }
    }

    /// Gives a layout to the shards that have joined, have a leader and own nothing yet, until the future is dropped.
    pub(crate) async fn welcome_added_shards(&self) {
        while self.control.topology.is_some() {
            let (catalog, shards) = (self.control.catalog(), self.control.roster().shards());
            let added = shards.into_iter().filter(|id| !catalog.slots.shards().contains(id));
            for (id, route) in added.filter_map(|id| Some((id, self.route(id)?))) {
                route.survey().await;
                let waits = route
                    .replicas()
                    .iter()
                    .filter_map(|peer| peer.standing())
                    .any(|it| it.leads && !it.is_ready);
                if waits && let Err(error) = self.shards.get(id).fence(catalog.layout()).await {
                    tracing::debug!(shard = %id, %error, "an added shard was not told its layout");
                }
            }
            tokio::time::sleep(SURVEY_INTERVAL).await;
        }
    }

    /// A time that the shard's healthy replicas have all closed. With none up, the last that was.
    fn closed_on(&self, route: &Route) -> Timestamp {
        let mut replicas = route.replicas();
        if replicas.iter().any(|replica| replica.standing().is_some()) {
            replicas.retain(|replica| replica.standing().is_some());
        }
        let statuses: Vec<_> = replicas.iter().filter_map(|replica| replica.last_answer()?.1.shard).collect();
        self.note_first_commit(&statuses);
        let latest = statuses.iter().map(|status| status.closed).max().unwrap_or(Timestamp::MIN);
        statuses
            .iter()
            .map(|status| status.closed)
            .filter(|closed| closed.plus(STRAGGLER_LAG) >= latest)
            .min()
            .unwrap_or(latest)
    }

    /// The latest time that followers of every shard can serve, with no help from a leader or the clock.
    pub(crate) fn settled_past(&self) -> Option<Timestamp> {
        let closed = Timestamp::from_micros(self.closed_micros.load(Ordering::Relaxed));
        (closed > Timestamp::MIN).then(|| closed.previous())
    }

    /// Why requests may be stuck: a group that had no leader when last seen.
    pub(crate) fn outage(&self) -> Option<Error> {
        let control = self.control.topology.as_ref()?.route(GroupId::Control);
        [control].into_iter().chain(self.routes()).find_map(|route| route.check_led().err())
    }

    /// Puts a timeout down to an outage, if there is one.
    pub(crate) fn blame(&self, error: Error) -> Error {
        (error.code() == ErrorCode::Timeout).then(|| self.outage()).flatten().unwrap_or(error)
    }

    /// A shard that fails later does not count: every coordinator would then be taken out of service, though
    /// each can still answer for the rest of the graph.
    pub(crate) fn check_ready(&self) -> Result<()> {
        if !self.control.standing().is_ready {
            return Err(ErrorCode::Unavailable
                .because("this coordinator has no leader, or has not caught up with it"));
        }
        if self.control.topology.is_none() || self.has_been_whole.load(Ordering::Relaxed) {
            return Ok(());
        }
        Err(self.outage().unwrap_or_else(|| ErrorCode::Unavailable.because("the shards are starting")))
    }

    /// The first commit time, if it is after `instant`. Shards are asked only when it may be.
    pub(crate) async fn first_commit_after(&self, instant: Timestamp) -> Result<Option<Timestamp>> {
        if self.first_commit_micros.load(Ordering::Relaxed) <= instant.micros() {
            return Ok(None);
        }
        let statuses = self.statuses().await?;
        Ok(self.note_first_commit(&statuses).filter(|first| *first > instant))
    }

    fn note_first_commit(&self, statuses: &[ShardStatus]) -> Option<Timestamp> {
        let first = statuses.iter().filter_map(|status| status.first_commit).min()?;
        self.first_commit_micros.fetch_min(first.micros(), Ordering::Relaxed);
        Some(first)
    }

    /// Returns once no transaction from before `catalog` can commit on any shard.
    pub(crate) async fn fence(&self, catalog: &Catalog) -> Result<()> {
        let shards =
            catalog.slots.shards().iter().copied().chain(catalog.moving.map(|moving| moving.order.to));
        try_join_all(shards.map(|shard| self.shards.get(shard).fence(catalog.layout()))).await.map(drop)
    }
}

/// The answers to requests that are all under way at once, or the first error.
pub(crate) async fn together<T>(
    mut requests: impl ExactSizeIterator<Item = impl Future<Output = Result<T>>>,
) -> Result<Vec<T>> {
    // The usual case, which needs no joining.
    if requests.len() == 1
        && let Some(only) = requests.next()
    {
        return Ok(vec![only.await?]);
    }
    try_join_all(requests).await
}

/// Something for each shard that has been named, so that each gets one request for a whole batch.
#[derive(Debug)]
pub(crate) struct PerShard<T>(Vec<(ShardId, T)>);

impl<T: Default> PerShard<T> {
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn of(&mut self, shard: ShardId) -> &mut T {
        let place = self.0.binary_search_by_key(&shard, |(id, _)| *id).unwrap_or_else(|place| {
            self.0.insert(place, (shard, T::default()));
            place
        });
        &mut self.0[place].1
    }

    pub(crate) fn shards(&self) -> impl Iterator<Item = ShardId> {
        self.0.iter().map(|(shard, _)| *shard)
    }
}

impl<T> IntoIterator for PerShard<T> {
    type Item = (ShardId, T);
    type IntoIter = std::vec::IntoIter<(ShardId, T)>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
