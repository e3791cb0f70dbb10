//! Spreading the slots over other shards, while reads and writes go on.
//!
//! An operator logs a goal, and the control group's leader works towards it one [`Move`] at a time:
//!
//! 1. Both shards migrate through the same time, and then no further.
//! 2. The slots' embedded history and their memory are copied, at a limited rate.
//! 3. The source refuses writes to them, and what has changed meanwhile is copied too.
//! 4. The control group decides the move, which changes the slot map.
//! 5. The source gives the slots up, and then the target takes them over.
//!
//! After any failure before step 4 the move is abandoned and another begun. From step 4 on it rolls forward.

use std::time::Duration;

use fail::fail_point;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use yoredb_common::{Epoch, Error, ErrorCode, GroupId, Location, Move, Result, ShardId, Timestamp};
use yoredb_proto::{ControlService, HostService, MoveStep, Parcel, RemoteShard, Shipment, TxnId};

use crate::cluster::Cluster;
use crate::control::{Amendment, Catalog, Goal, Moving, harmless};
use crate::database::Database;

/// A move takes no more slots, vertices and edges, or time to copy its history, unless it is of a single slot.
/// The first two bound the pause at its switch, and the third how long migration is held back.
const MOST_SLOTS: usize = 64;
const MOST_OBJECTS: u64 = 40_000;
const MOST_COPYING_SECONDS: u64 = 10;
/// How long a freeze waits for commits under way. It doubles with each time that it has not been enough.
const FIRST_PATIENCE: Duration = Duration::from_millis(400);
const LONGEST_PATIENCE: Duration = Duration::from_secs(60);
/// Between two moves, for schema commands and imports to get in.
const PAUSE: Duration = Duration::from_millis(200);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// What a leader has learned from its moves so far.
struct Pace {
    most_slots: usize,
    patience: Duration,
}

impl Database {
    /// Has the slots spread evenly over all shards but the one that is `leaving`. Returns once that is logged.
    pub(crate) async fn reshape(&self, leaving: Option<ShardId>, bytes_per_second: u64) -> Result<Goal> {
        let control = &self.cluster.control;
        loop {
            // The roster loses a shard only together with a change of epoch.
            let catalog = control.tick().await.map(|_| control.catalog())?;
            let goal = self.goal(&catalog, leaving, bytes_per_second)?;
            match control.amend(catalog.epoch, Amendment::Reshape(goal.clone())).await {
                Err(error) if control.was_overtaken(catalog.epoch, &error).await? => {}
                outcome => return outcome.map(|_| goal).map_err(harmless),
            }
        }
    }

    fn goal(&self, catalog: &Catalog, leaving: Option<ShardId>, bytes_per_second: u64) -> Result<Goal> {
        let refuse = |why: String| Err(ErrorCode::ArgumentError.because(why));
        if self.host.is_some() {
            return refuse(
                "`yoredb serve` keeps its shards. Restore a backup into one with other --shards.".into(),
            );
        }
        let other = catalog.goal.as_ref().and_then(|goal| goal.leaving);
        if let Some(other) = other.filter(|other| leaving.is_some_and(|shard| shard != *other)) {
            return refuse(format!(
                "shard {other} is being drained. Wait for that, or call it off with `admin rebalance`."
            ));
        }
        let roster = self.cluster.control.roster();
        if let Some(unknown) = leaving.filter(|shard| !roster.shards().contains(shard)) {
            return Err(ErrorCode::NotFound.because(format!("there is no shard {unknown}")));
        }
        let shards: Vec<_> = roster.shards().into_iter().filter(|shard| Some(*shard) != leaving).collect();
        if shards.is_empty() {
            return refuse("that is the only shard. Start the replicas of another first.".into());
        }
        if let Some(shard) = shards.iter().find(|shard| roster.voters(GroupId::Shard(**shard)).is_none()) {
            return refuse(format!(
                "not all the replicas of shard {shard} have been started. Start them, or drain it."
            ));
        }
        Ok(Goal { shards, leaving, bytes_per_second, setback: None })
    }

    /// A leader's work: goes towards the goal, until the future is dropped.
    pub(crate) async fn reshard(&self) {
        let mut pace = Pace { most_slots: MOST_SLOTS, patience: FIRST_PATIENCE };
        while self.host.is_none() {
            sleep(PAUSE).await;
            if let Err(error) = self.cluster.take_next_step(&mut pace).await {
                tracing::warn!(%error, "moving slots failed, and will be tried again");
                sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }
}

impl Cluster {
    async fn take_next_step(&self, pace: &mut Pace) -> Result<()> {
        let catalog = self.control.catalog();
        let goal = match (catalog.moving, &catalog.goal) {
            (Some(Moving { order, is_decided: true }), _) => return self.switch(order).await,
            (Some(Moving { order, .. }), _) => {
                return self.abandon(order, "the coordinator that led it stopped").await;
            }
            (None, Some(goal)) if catalog.is_at_rest() => goal,
            _ => return Ok(()),
        };
        let next = |most| catalog.slots.next_move(&goal.shards, Epoch(catalog.epoch.0 + 1), most);
        let Some(Move { from, .. }) = next(1) else { return self.arrive(&catalog, goal).await };
        let order = next(self.slots_at_a_time(&catalog, goal, from).await?.min(pace.most_slots))
            .expect("it is the same move");
        let catalog = match self.control.amend(catalog.epoch, Amendment::BeginMove(order)).await {
            Err(error) if error.code() == ErrorCode::Conflict => return Ok(()),
            begun => begun?,
        };
        tracing::info!(epoch = order.id.0, from = %order.from, to = %order.to, "beginning a move");
        let mut transfer = Transfer {
            cluster: self,
            order,
            bytes_per_second: goal.bytes_per_second,
            parcels: 0,
            due: Instant::now(),
        };
        match transfer.run(&catalog, pace.patience).await {
            Ok(released) => {
                pace.patience = FIRST_PATIENCE;
                fail_point!("move.decide");
                self.control.amend_latest(Amendment::DecideMove { id: order.id, released }).await?;
                self.switch(order).await
            }
            Err(error) => {
                pace.learn(order, &error);
                self.abandon(order, error.message()).await.and(Err(error))
            }
        }
    }

    async fn slots_at_a_time(&self, catalog: &Catalog, goal: &Goal, source: ShardId) -> Result<usize> {
        let status = self.shards.get(source).status().await?;
        let history = match self.route(source) {
            Some(route) => RemoteShard(route).history().await.and_then(|history| history.embedded_bytes),
            None => None,
        };
        let owned = catalog.slots.slots_owned_by(source) as u64;
        let fitting = |most: u64, all: u64| most.saturating_mul(owned) / all.max(1);
        let most_bytes = goal.bytes_per_second.saturating_mul(MOST_COPYING_SECONDS);
        let slots = fitting(MOST_OBJECTS, status.vertices + status.edges)
            .min(fitting(most_bytes, history.unwrap_or(0)));
        Ok(slots.min(owned) as usize)
    }

    async fn switch(&self, order: Move) -> Result<()> {
        for shard in [order.from, order.to] {
            fail_point!(if shard == order.from { "move.give_up" } else { "move.take_over" });
            let catalog = self.control.catalog();
            // A later move's map is not this one's.
            if !catalog.moving.is_some_and(|moving| moving.order == order && moving.is_decided) {
                return Ok(());
            }
            let switch = MoveStep::Switch { slots: catalog.slots.clone(), horizon: catalog.settings.horizon };
            self.shards.get(shard).move_slots(order, switch).await?;
        }
        fail_point!("move.finish");
        self.control.amend_latest(Amendment::FinishMove(order.id)).await?;
        let slots = order.slots().count();
        tracing::info!(slots, from = %order.from, to = %order.to, "slots have moved");
        Ok(())
    }

    async fn abandon(&self, order: Move, why: &str) -> Result<()> {
        let setback = format!("moving slots from shard {} to shard {}: {why}", order.from, order.to);
        self.control.amend_latest(Amendment::AbandonMove { id: order.id, setback }).await?;
        // A shard that does not hear this finds out by itself.
        let tell = |shard| {
            timeout(PAUSE_AFTER_FAILURE, self.shards.get(shard).move_slots(order, MoveStep::Abandon {}))
        };
        let _ = tokio::join!(tell(order.from), tell(order.to));
        Ok(())
    }

    async fn arrive(&self, catalog: &Catalog, goal: &Goal) -> Result<()> {
        if goal.leaving.is_some() {
            // A transaction whose home is leaving may have committed there, and other shards must still hear of it.
            let now = TxnId(self.control.tick().await?);
            while self
                .statuses()
                .await?
                .iter()
                .any(|status| status.oldest_prepared.is_some_and(|txn| txn < now))
            {
                sleep(PAUSE / 4).await;
            }
        }
        match self.control.amend(catalog.epoch, Amendment::Arrive).await {
            Err(error) if error.code() != ErrorCode::Conflict => Err(error),
            _ => Ok(()),
        }
    }
}

impl Pace {
    fn learn(&mut self, order: Move, error: &Error) {
        match error.code() {
            ErrorCode::Timeout => self.patience = (self.patience * 2).min(LONGEST_PATIENCE),
            ErrorCode::LimitExceeded => self.most_slots = order.slots().count() / 2,
            _ => {}
        }
    }
}

/// Steps 1 to 3 of one move.
struct Transfer<'a> {
    cluster: &'a Cluster,
    order: Move,
    bytes_per_second: u64,
    /// How many parcels of facts the target has.
    parcels: u32,
    /// When the rate allows the next parcel.
    due: Instant,
}

impl Transfer<'_> {
    /// Gives the time through which both shards have migrated.
    async fn run(&mut self, catalog: &Catalog, patience: Duration) -> Result<Timestamp> {
        let (Move { from: source, to: target, .. }, location) = (self.order, &catalog.settings.history);
        self.ask_both(MoveStep::Begin { layout: catalog.layout(), location: location.clone() }).await?;
        let through = self.cluster.control.closable().await?;
        self.ask_both(MoveStep::Align { through }).await?;

        let mut next = (*location == Location::Embedded).then_some(MoveStep::ReadHistory { from: None });
        while let Some(step) = next {
            let Shipment { parcels, rest } = self.ask(source, step).await?;
            for parcel in parcels {
                self.throttle(&parcel).await;
                self.ask(target, MoveStep::AddHistory { parcel }).await?;
            }
            next = rest.map(|rest| MoveStep::ReadHistory { from: Some(rest) });
        }
        for parcel in self.ask(source, MoveStep::ReadFacts {}).await?.parcels {
            self.throttle(&parcel).await;
            self.add_facts(parcel).await?;
        }
        for parcel in
            self.ask(source, MoveStep::Freeze { patience_ms: patience.as_millis() as u64 }).await?.parcels
        {
            self.add_facts(parcel).await?;
        }
        Ok(through)
    }

    async fn ask(&self, shard: ShardId, step: MoveStep) -> Result<Shipment> {
        fail_point!(&format!("move.{}", step.name()));
        self.cluster.shards.get(shard).move_slots(self.order, step).await
    }

    async fn ask_both(&self, step: MoveStep) -> Result<()> {
        self.ask(self.order.to, step.clone()).await?;
        self.ask(self.order.from, step).await.map(drop)
    }

    async fn add_facts(&mut self, parcel: Parcel) -> Result<()> {
        self.ask(self.order.to, MoveStep::AddFacts { number: self.parcels, parcel }).await?;
        self.parcels += 1;
        Ok(())
    }

    async fn throttle(&mut self, parcel: &Parcel) {
        self.due += Duration::from_secs_f64(parcel.0.len() as f64 / self.bytes_per_second as f64);
        sleep_until(self.due).await;
    }
}
