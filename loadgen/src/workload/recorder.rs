//! Runs the clients of a workload and keeps their history.
//!
//! Requests are drawn from one seeded generator, so the seed fixes their sequence whichever client sends
//! each. An operation under way is always allowed to end: none is missing from the history.
//!
//! Every wait and every limit is on tokio's clock, so a run works the same when that is paused.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use rand::SeedableRng;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::{Operation, Outcome, Session};
use crate::client::{self, Client, Connector, Login, Tcp};

/// A generator whose sequence is the same on every platform.
pub(crate) type Rng = rand::rngs::Xoshiro256PlusPlus;

pub(crate) trait Workload: Send + Sync + 'static {
    type Request: Send + Sync;
    type Reply: Send;

    fn draw(&self, rng: &mut Rng) -> Self::Request;

    fn perform(
        &self,
        session: &mut Session,
        id: usize,
        request: &Self::Request,
    ) -> impl Future<Output = Outcome<Self::Reply>> + Send;
}

/// A run ends at whichever bound it meets first. With neither, it goes on until [`Recorder::stop`].
#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub clients: usize,
    pub operations: Option<usize>,
    pub duration: Option<Duration>,
    /// How long a client waits for one answer.
    pub request_timeout: Duration,
    /// How long a statement that the run cannot do without is tried again.
    pub recovery_timeout: Duration,
}

/// The handle on one run. Whoever injects faults keeps a clone, to follow and to steer it.
#[derive(Clone)]
pub struct Recorder(Arc<Run>);

struct Run {
    plan: Plan,
    name: String,
    connector: Arc<dyn Connector>,
    epoch: Instant,
    last_reading: Mutex<Duration>,
    urls: Mutex<Vec<String>>,
    login: Mutex<Login>,
    commits: AtomicUsize,
    stopped: AtomicBool,
}

impl Recorder {
    /// It reaches no server until [`Self::set_urls`].
    pub fn new(plan: Plan) -> Self {
        Self::through(plan, &format!("{:016x}", rand::random::<u64>()), Arc::new(Tcp))
    }

    /// Like [`Self::new`], with connections from `connector` and nothing left to chance. `name` goes into
    /// the keys of the run's data: no two runs of a workload on one cluster may share it.
    pub fn through(plan: Plan, name: &str, connector: Arc<dyn Connector>) -> Self {
        Self(Arc::new(Run {
            plan,
            name: name.to_owned(),
            connector,
            epoch: Instant::now(),
            last_reading: Mutex::default(),
            urls: Mutex::default(),
            login: Mutex::default(),
            commits: AtomicUsize::new(0),
            stopped: AtomicBool::new(false),
        }))
    }

    /// Replaces the coordinators, from each client's next request on. While there is none, requests fail.
    pub fn set_urls(&self, urls: &[impl AsRef<str>]) -> Result<()> {
        let checked = urls.iter().map(|url| Ok(Client::new(url.as_ref())?.url().to_owned()));
        *self.0.urls.lock().unwrap() = checked.collect::<Result<_>>()?;
        Ok(())
    }

    /// For the connections that are made from now on.
    pub fn set_login(&self, login: &Login) {
        *self.0.login.lock().unwrap() = login.clone();
    }

    /// Lets the operations under way end, and goes on to the final read.
    pub fn stop(&self) {
        self.0.stopped.store(true, Ordering::Relaxed);
    }

    /// How many of the workload's transactions have been given a commit time so far.
    pub fn commits(&self) -> usize {
        self.0.commits.load(Ordering::Relaxed)
    }

    /// The clock of the history. Each reading is later than the one before, so events keep their order
    /// even if they share an instant of a paused clock.
    pub fn now(&self) -> Duration {
        let mut last = self.0.last_reading.lock().unwrap();
        *last = self.0.epoch.elapsed().max(*last + Duration::from_nanos(1));
        *last
    }

    /// Sets this run's data apart from that of any other on the same cluster, whatever its seed.
    pub(crate) fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.0.plan
    }

    pub(super) fn url(&self, turn: usize) -> Option<String> {
        let urls = self.0.urls.lock().unwrap();
        turn.checked_rem(urls.len()).map(|index| urls[index].clone())
    }

    pub(super) fn url_count(&self) -> usize {
        self.0.urls.lock().unwrap().len()
    }

    pub(super) fn client(&self, url: &str) -> client::Result<Client> {
        Ok(Client::through(url, self.0.connector.clone())?.with(&self.0.login.lock().unwrap()))
    }

    pub(super) fn count_commit(&self) {
        self.0.commits.fetch_add(1, Ordering::Relaxed);
    }

    /// Returns the operations by id, which counts from 0.
    pub(crate) async fn drive<W: Workload>(&self, workload: Arc<W>) -> Vec<Operation<W::Request, W::Reply>> {
        let source = Arc::new(Source {
            recorder: self.clone(),
            started: Instant::now(),
            drawn: Mutex::new((0, Rng::seed_from_u64(self.plan().seed))),
            workload,
        });
        let clients: JoinSet<_> = (0..self.plan().clients).map(|no| source.clone().run_client(no)).collect();
        let mut operations: Vec<_> = clients.join_all().await.into_iter().flatten().collect();
        operations.sort_by_key(|operation| operation.id);
        operations
    }
}

/// Deals out numbered requests until the run ends.
struct Source<W> {
    recorder: Recorder,
    workload: Arc<W>,
    started: Instant,
    drawn: Mutex<(usize, Rng)>,
}

impl<W: Workload> Source<W> {
    fn next(&self) -> Option<(usize, W::Request)> {
        let (count, rng) = &mut *self.drawn.lock().unwrap();
        let Run { plan, stopped, .. } = &*self.recorder.0;
        if stopped.load(Ordering::Relaxed)
            || plan.operations.is_some_and(|limit| *count >= limit)
            || plan.duration.is_some_and(|limit| self.started.elapsed() >= limit)
        {
            return None;
        }
        *count += 1;
        Some((*count - 1, self.workload.draw(rng)))
    }

    async fn run_client(self: Arc<Self>, no: usize) -> Vec<Operation<W::Request, W::Reply>> {
        let (mut session, mut operations) = (Session::new(&self.recorder, no), Vec::new());
        while let Some((id, request)) = self.next() {
            let (invoked, started) = (self.recorder.now(), Instant::now());
            let outcome = self.workload.perform(&mut session, id, &request).await;
            // A paused clock moves only once everybody waits for it.
            let must_pause = outcome.is_err() || started.elapsed().is_zero();
            operations.push(Operation { id, invoked, completed: self.recorder.now(), request, outcome });
            if must_pause {
                session.back_off().await;
            }
        }
        operations
    }
}
