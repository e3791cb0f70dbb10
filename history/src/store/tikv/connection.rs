//! Calls to TiKV, each under a deadline, with backoff and reconnection.
//!
//! The client waits for PD without limit, gives up on a busy store, and keeps asking a dead one. So every
//! attempt is cut off, and the usual cure for a failed one is a new client, which has forgotten all routes.
//! The old client stays in use until a new one has connected: its routes may still work while PD is down.

use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use crate::store::meter::{Meter, Operation};
use futures_util::FutureExt;
use futures_util::future::select_ok;
use parking_lot::RwLock;
use tikv_client::{Backoff, Config, RawClient};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout};
use yoredb_common::{ErrorCode, Result, TikvAddress};

/// The most that one region may return. See [`super::MAX_SCAN_RECORDS`].
pub(super) const MAX_REPLY_BYTES: usize = 32 << 20;

const FIRST_PAUSE: Duration = Duration::from_millis(4);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
/// Calls that fail together share one attempt to connect, and none follows sooner than this.
const CONNECT_INTERVAL: Duration = Duration::from_millis(100);
/// The client's own retries follow splits and leaders. They outlive an attempt that is cut off, so are few.
const REGION_BACKOFF: Backoff = Backoff::no_jitter_backoff(2, 50, 5);

/// The PEM files for mutual TLS with PD and TiKV. They are read again for each new connection to PD.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tls {
    pub ca: PathBuf,
    pub cert: PathBuf,
    pub key: PathBuf,
}

/// How long TiKV is waited for.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    /// After this a call fails, with all its retries.
    pub call: Duration,
    /// After this one attempt is given up, and its answer ignored.
    pub attempt: Duration,
    /// How long a record outlives the one that replaces it. A scan asks its regions in any order, so one
    /// that saw neither would have to last longer than this. It must exceed every reader's `attempt`.
    pub delete_delay: Duration,
}

impl Default for Patience {
    fn default() -> Self {
        let millis = Duration::from_millis;
        Self { call: millis(3_000), attempt: millis(1_500), delete_delay: millis(2_000) }
    }
}

/// A client, numbered from 0 in the order of connecting.
#[derive(Clone)]
struct Link {
    number: u64,
    client: RawClient,
}

pub(super) struct Connection {
    pub(super) address: TikvAddress,
    pub(super) patience: Patience,
    config: Config,
    link: RwLock<Option<Link>>,
    /// Held while connecting. When the last try ended, and why it failed if it did.
    last_connect: Mutex<Option<(Instant, String)>>,
    meter: Meter,
}

impl Connection {
    pub(super) fn new(address: &TikvAddress, tls: Option<Tls>, patience: Patience) -> Result<Self> {
        let mut config = Config::default()
            .with_timeout(patience.attempt)
            .with_grpc_max_decoding_message_size(MAX_REPLY_BYTES);
        config.keyspace = address.keyspace.clone();
        if let Some(Tls { ca, cert, key }) = tls {
            for path in [&ca, &cert, &key] {
                File::open(path).map_err(|error| {
                    let path = path.display();
                    ErrorCode::StorageFailure.because(format!(
                        "{path}, a TLS file for TiKV, cannot be read: {error}. Check its path."
                    ))
                })?;
            }
            config = config.with_security(ca, cert, key);
        }
        Ok(Self {
            address: address.clone(),
            patience,
            config,
            link: RwLock::new(None),
            last_connect: Mutex::new(None),
            meter: Meter::new(),
        })
    }

    /// How often the client has been replaced.
    pub(super) fn reconnections(&self) -> u64 {
        self.link.read().as_ref().map_or(0, |link| link.number)
    }

    /// Makes a request until it succeeds or the time is up, so it must be one that may be repeated.
    pub(super) async fn call<T, Reply: Future<Output = tikv_client::Result<T>>>(
        &self,
        operation: Operation,
        request: impl Fn(RawClient) -> Reply,
    ) -> Result<T> {
        let calling = async {
            let mut cause = None;
            timeout(self.patience.call, self.retry(request, &mut cause)).await.map_err(|_| {
                ErrorCode::HistoryUnavailable.because(format!(
                    "the history in {} cannot be reached: {}. Check PD and TiKV, then try again.",
                    self.address,
                    cause.unwrap_or_else(no_answer)
                ))
            })
        };
        self.meter.measure(operation, calling).await
    }

    async fn retry<T, Reply: Future<Output = tikv_client::Result<T>>>(
        &self,
        request: impl Fn(RawClient) -> Reply,
        cause: &mut Option<String>,
    ) -> T {
        let (mut pause, mut failed) = (FIRST_PAUSE, None);
        loop {
            *cause = Some(match self.link(failed).await {
                Err(cause) => cause,
                Ok(Link { number, client }) => {
                    let began = Instant::now();
                    let outcome = timeout(self.patience.attempt, request(client)).await;
                    // A timeout lets an answer through that came while the process was stalled.
                    match outcome.ok().filter(|_| began.elapsed() <= self.patience.attempt) {
                        Some(Ok(answer)) => return answer,
                        // A store has answered, so the routes are good, or the client mends them itself.
                        Some(Err(error @ tikv_client::Error::RegionError(_))) => describe(error),
                        failure => {
                            failed = Some(number);
                            failure.and_then(Result::err).map_or_else(no_answer, describe)
                        }
                    }
                }
            });
            self.meter.errors.increment(1);
            sleep(pause.mul_f64(rand::random_range(0.5..1.0))).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// A link other than the one that has `failed`, if one can be had.
    async fn link(&self, failed: Option<u64>) -> Result<Link, String> {
        let current = || self.link.read().clone();
        let untried = || current().filter(|link| Some(link.number) != failed);
        if let Some(link) = untried() {
            return Ok(link);
        }
        let mut last_connect = self.last_connect.lock().await;
        if untried().is_none() && last_connect.as_ref().is_none_or(|(at, _)| at.elapsed() >= CONNECT_INTERVAL)
        {
            let connected = self.connect().await.map(|client| {
                let number = current().map_or(0, |old| old.number + 1);
                *self.link.write() = Some(Link { number, client });
            });
            *last_connect = Some((Instant::now(), connected.err().unwrap_or_default()));
        }
        current().ok_or_else(|| last_connect.as_ref().map_or_else(no_answer, |(_, cause)| cause.clone()))
    }

    /// Tries the endpoints side by side: given the list, the client would wait for each in turn.
    async fn connect(&self) -> Result<RawClient, String> {
        // Its type is erased, or it would nest too deeply in every future that reads history.
        let through = |endpoint| RawClient::new_with_config(vec![endpoint], self.config.clone()).boxed();
        let first = select_ok(self.address.endpoints.iter().cloned().map(through));
        let (client, _) =
            timeout(self.patience.attempt, first).await.map_err(|_| no_answer())?.map_err(describe)?;
        Ok(client.with_backoff(REGION_BACKOFF))
    }
}

fn no_answer() -> String {
    "it does not answer".to_owned()
}

fn describe(error: tikv_client::Error) -> String {
    use tikv_client::Error::{ExtractedErrors, GrpcAPI, InternalError, MultipleKeyErrors, RegionError};
    match error {
        ExtractedErrors(mut errors) | MultipleKeyErrors(mut errors) if !errors.is_empty() => {
            describe(errors.swap_remove(0))
        }
        RegionError(error) if error.server_is_busy.is_some() => "a store is too busy".to_owned(),
        RegionError(error) => format!("a region refuses requests ({})", error.message),
        GrpcAPI(status) => format!("{} ({:?})", status.message(), status.code()),
        // These begin with a place in the client's source.
        InternalError { message } => message.split_once("]: ").map_or(&*message, |(_, rest)| rest).to_owned(),
        other => other.to_string(),
    }
}
