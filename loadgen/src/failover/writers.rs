//! Clients that write without pause and without contention, and remember what became of each write.
//!
//! A write counts up its writer's own vertex, and links it to a new one, which may be on any shard. Every
//! other write is an explicit transaction. Each request goes to the next coordinator, and is sent once.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tokio::sync::{OwnedRwLockWriteGuard, RwLock};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::Requests;
use crate::client::{self, Client, Query};
use crate::server::PATIENCE;

const PAUSE: Duration = Duration::from_millis(5);

const CONSTRAINT: &str = "CREATE CONSTRAINT IF NOT EXISTS FOR (v:Failover) REQUIRE v.key IS UNIQUE";
const OPEN: &str = "CREATE (:Failover {key: $writer, count: 0})";
const WRITER: &str = "MATCH (w:Failover {key: $writer})";
const COUNT: &str = "SET w.count = w.count + 1";
const LINK: &str = "CREATE (w)-[:WROTE]->(:Failover {key: $key, no: $no})";
const FIND: &str = "OPTIONAL MATCH (w)-[:WROTE]->(v) RETURN w.count, collect(v.no)";

pub(super) struct Writers {
    shared: Arc<Shared>,
    tasks: JoinSet<Writer>,
}

struct Shared {
    /// A request holds its coordinator's lock for reading.
    coordinators: Vec<(String, Arc<RwLock<()>>)>,
    /// How many writes of each writer have been acknowledged.
    counts: Mutex<Vec<usize>>,
    tally: Mutex<Tally>,
    is_stopped: AtomicBool,
}

#[derive(Default)]
pub(super) struct Tally {
    pub(super) requests: Requests,
    pub(super) longest_gap: Duration,
}

impl Writers {
    pub(super) async fn start(urls: Vec<String>, count: usize) -> Result<Self> {
        let shared = Arc::new(Shared {
            coordinators: urls.iter().map(|url| (url.clone(), Arc::default())).collect(),
            counts: Mutex::new(vec![0; count]),
            tally: Mutex::default(),
            is_stopped: AtomicBool::new(false),
        });
        let (run, mut tasks) = (rand::random::<u64>(), JoinSet::new());
        Client::new(&urls[0])?.query(CONSTRAINT).await?;
        for place in 0..count {
            let mut writer = Writer {
                shared: shared.clone(),
                place,
                key: format!("{run:016x}/{place}"),
                clients: urls.iter().map(|url| Client::new(url)).collect::<Result<_, _>>()?,
                turn: place,
                ledger: Ledger::default(),
            };
            writer.clients[0].query(Query::new(OPEN).param("writer", &*writer.key)).await?;
            tasks.spawn(writer.run());
        }
        Ok(Self { shared, tasks })
    }

    /// If `url` is a coordinator's, lets the requests to it end, and sends it none while the guard lives.
    pub(super) async fn withdraw(&self, url: &str) -> Option<OwnedRwLockWriteGuard<()>> {
        let (_, lock) = self.shared.coordinators.iter().find(|(own, _)| own == url)?;
        Some(lock.clone().write_owned().await)
    }

    /// Waits until every writer has had `writes` more acknowledged.
    pub(super) async fn advance(&self, writes: usize) -> Result<()> {
        let counts = || self.shared.counts.lock().unwrap().clone();
        let (before, started) = (counts(), Instant::now());
        while counts().iter().zip(&before).any(|(now, before)| *now < before + writes) {
            ensure!(
                started.elapsed() < PATIENCE,
                "writes did not resume within {PATIENCE:?}: {:?}",
                self.take_tally().requests.errors
            );
            sleep(PAUSE).await;
        }
        Ok(())
    }

    /// The requests and gaps that have ended since the last call.
    pub(super) fn take_tally(&self) -> Tally {
        std::mem::take(&mut self.shared.tally.lock().unwrap())
    }

    /// Stops, and checks what the cluster holds. Returns the number of acknowledged writes.
    pub(super) async fn finish(self) -> Result<usize> {
        self.shared.is_stopped.store(true, Ordering::Relaxed);
        let mut acknowledged = 0;
        for Writer { mut clients, key, ledger, .. } in self.tasks.join_all().await {
            let answer =
                clients[0].query(Query::new(format!("{WRITER} {FIND}")).param("writer", &*key)).await?;
            let [(count, found)]: [(usize, Vec<u64>); 1] = serde_json::from_value(answer.rows.into())?;
            ledger.check(count, &found).with_context(|| format!("the writes of {key} are wrong"))?;
            acknowledged += ledger.acknowledged.len();
        }
        Ok(acknowledged)
    }
}

/// The numbers of one writer's writes that did not surely fail.
#[derive(Default)]
struct Ledger {
    acknowledged: BTreeSet<u64>,
    unknown: BTreeSet<u64>,
}

impl Ledger {
    fn check(&self, count: usize, found: &[u64]) -> Result<()> {
        let distinct: BTreeSet<u64> = found.iter().copied().collect();
        let lost = &self.acknowledged - &distinct;
        ensure!(lost.is_empty(), "{lost:?} were acknowledged, and are lost");
        let refused = &(&distinct - &self.acknowledged) - &self.unknown;
        ensure!(refused.is_empty(), "{refused:?} failed, and are there");
        ensure!(distinct.len() == found.len(), "one is there twice");
        ensure!(count == found.len(), "{count} were counted, and {} are there", found.len());
        Ok(())
    }
}

struct Writer {
    shared: Arc<Shared>,
    place: usize,
    key: String,
    /// By coordinator.
    clients: Vec<Client>,
    turn: usize,
    ledger: Ledger,
}

impl Writer {
    async fn run(mut self) -> Self {
        let (mut no, mut last_acknowledged) = (0, Instant::now());
        while !self.shared.is_stopped.load(Ordering::Relaxed) {
            no += 1;
            match self.write(no).await {
                Ok(()) => {
                    self.ledger.acknowledged.insert(no);
                    let gap = std::mem::replace(&mut last_acknowledged, Instant::now()).elapsed();
                    let longest = &mut self.shared.tally.lock().unwrap().longest_gap;
                    *longest = gap.max(*longest);
                    self.shared.counts.lock().unwrap()[self.place] += 1;
                }
                Err(error) => {
                    self.ledger.unknown.extend(error.outcome_unknown().then_some(no));
                    sleep(PAUSE).await;
                }
            }
        }
        self
    }

    async fn write(&mut self, no: u64) -> client::Result<()> {
        let (writer, key) = (self.key.clone(), format!("{}/{no}", self.key));
        let statement = |clauses: &str| {
            Query::new(format!("{WRITER} {clauses}"))
                .param("writer", &*writer)
                .param("key", &*key)
                .param("no", no)
        };
        if no.is_multiple_of(2) {
            let whole = statement(&format!("{COUNT} {LINK}"));
            return self.send(async |client| client.query(whole).await).await.map(drop);
        }
        let transaction = self.send(async |client| client.begin().await).await?;
        for step in [statement(COUNT), statement(LINK)] {
            self.send(async |client| client.query_in(&transaction, step).await).await?;
        }
        self.send(async |client| client.commit(&transaction).await).await.map(drop)
    }

    async fn send<T>(
        &mut self,
        request: impl AsyncFnOnce(&mut Client) -> client::Result<T>,
    ) -> client::Result<T> {
        // Only one coordinator is withdrawn at a time.
        let _in_use = loop {
            self.turn = (self.turn + 1) % self.clients.len();
            if let Ok(guard) = self.shared.coordinators[self.turn].1.try_read() {
                break guard;
            }
        };
        let started = Instant::now();
        let result = request(&mut self.clients[self.turn]).await;
        let requests = &mut self.shared.tally.lock().unwrap().requests;
        requests.made += 1;
        requests.slowest_seconds = requests.slowest_seconds.max(started.elapsed().as_secs_f64());
        if let Err(error) = &result {
            requests.failed += 1;
            *requests.errors.entry(error.to_string()).or_default() += 1;
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_write_of_unknown_outcome_may_go_either_way() {
        let ledger = Ledger { acknowledged: [1, 4].into(), unknown: [2].into() };
        ledger.check(2, &[4, 1]).unwrap();
        ledger.check(3, &[1, 2, 4]).unwrap();
        let wrong = |count, found: &[u64]| ledger.check(count, found).unwrap_err().to_string();
        assert!(wrong(1, &[1]).contains("lost"));
        assert!(wrong(3, &[1, 3, 4]).contains("failed"));
        assert!(wrong(3, &[1, 4, 4]).contains("twice"));
        assert!(wrong(3, &[1, 4]).contains("counted"));
    }
}
