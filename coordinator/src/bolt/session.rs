//! One connection, from its handshake to its end.
//!
//! Requests are answered in order. One that fails rolls the transaction back, and all after it are ignored
//! until a `RESET`. A `RESET` also cancels whatever stands before it, but for a `COMMIT` that has begun.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use yoredb_bolt::{GOODBYE, Login, RESET, Request, Response, Version};
use yoredb_common::{ErrorCode, Map};

use super::failure::{Answered, Failure};
use super::socket::{self, Inbox, Message, Outbox, SILENCE_LIMIT, is};
use super::terms::{self, Client};
use super::work::Work;
use super::{Front, map};
use crate::explicit::DRAIN_IDLE;
use crate::gate::{Pass, SPARE_TIME};
use crate::{Database, Gate};

/// Drivers and cypher-shell refuse a server whose name does not start with `Neo4j/`.
const AGENT: &str = concat!(
    "Neo4j/5.26.0 (YoreDB ",
    env!("CARGO_PKG_VERSION_MAJOR"),
    ".",
    env!("CARGO_PKG_VERSION_MINOR"),
    ")"
);
/// How long a client may take over the handshake, and over each request until it has logged on.
const GREETING_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    AwaitingHello,
    AwaitingLogon,
    Ready,
    Failed,
}

struct Session {
    front: Front,
    database: Arc<Database>,
    version: Version,
    serial: u64,
    /// The address that the connection came in at.
    local: SocketAddr,
    outbox: Outbox,
    phase: Phase,
    work: Work,
    /// Why the transaction was rolled back between two requests. The next one is told.
    lapse: Option<Failure>,
}

/// Serves one client until it goes away, which stops its statement and rolls its transaction back.
pub(super) async fn converse(
    front: Front,
    gate: Arc<Gate>,
    pass: Pass,
    socket: TcpStream,
    serial: u64,
) -> Option<()> {
    let local = socket::tune(&socket).and_then(|()| socket.local_addr()).ok()?;
    let greeting = async {
        let mut socket = gate.secure(socket).await?;
        Some((socket::shake_hands(&mut socket).await.ok()??, socket))
    };
    let (version, socket) = tokio::select! {
        greeted = timeout(if pass.is_spare { SPARE_TIME } else { GREETING_TIMEOUT }, greeting) => greeted.ok()??,
        () = front.stopping() => return None,
    };
    let (input, output) = tokio::io::split(socket);
    let mut outbox = Outbox::new(output);
    let database = match if pass.is_spare { Err(gate.refusal()) } else { front.database() } {
        Ok(database) => database.clone(),
        Err(error) => {
            outbox.push(Response::Failure(&Failure::from(error).into_metadata(version)));
            outbox.flush().await.ok()?;
            let (_inbox, reading) = Inbox::new(input, 0);
            return timeout(SPARE_TIME, reading).await.ok()?;
        }
    };
    let (inbox, reading) = Inbox::new(input, database.limits.request_bytes);
    let (work, phase) = (Work::new(database.clone()), Phase::AwaitingHello);
    let session = Session { front, database, version, serial, local, outbox, phase, work, lapse: None };
    tokio::select! {
        biased;
        gone = reading => gone,
        ended = session.run(inbox) => ended,
    }
}

impl Session {
    async fn run(mut self, mut inbox: Inbox) -> Option<()> {
        while let Some(message) = self.next(&mut inbox).await.filter(|message| !is(message, GOODBYE)) {
            let is_ignored = self.phase == Phase::Failed || (self.has_logged_on() && inbox.is_interrupted());
            if is_ignored && !is(&message, RESET) {
                self.outbox.push(Response::Ignored);
                continue;
            }
            match self.answer(message, &inbox).await {
                Ok(metadata) => self.outbox.push(Response::Success(&metadata)),
                Err(failure) => {
                    self.outbox.push(Response::Failure(&failure.into_metadata(self.version)));
                    self.work.abandon();
                    if !self.has_logged_on() {
                        break;
                    }
                    self.phase = Phase::Failed;
                }
            }
        }
        self.work.abandon();
        timeout(DRAIN_IDLE, self.outbox.flush()).await.ok()?.ok()
    }

    fn has_logged_on(&self) -> bool {
        matches!(self.phase, Phase::Ready | Phase::Failed)
    }

    /// The next request, or `None` if the connection should be closed.
    async fn next(&mut self, inbox: &mut Inbox) -> Option<Message> {
        if !inbox.is_empty() && !self.outbox.is_full() {
            return inbox.next().await;
        }
        let since = Instant::now();
        loop {
            let (expiry, has_logged_on) = (self.work.expiry(since), self.has_logged_on());
            let has_work = self.work.is_open() || self.outbox.is_full();
            let receiving = async {
                self.outbox.flush().await.ok()?;
                inbox.next().await
            };
            let stopping = async {
                self.front.stopping().await;
                if has_work {
                    sleep_until(since + DRAIN_IDLE).await;
                }
            };
            tokio::select! {
                biased;
                message = receiving => return message,
                () = stopping => return None,
                () = until((!has_logged_on).then(|| since + GREETING_TIMEOUT)) => return None,
                () = until(expiry) => self.lapse = Some(self.work.expire()),
            }
        }
    }

    async fn answer(&mut self, message: Message, inbox: &Inbox) -> Answered<Map> {
        let lapse = self.lapse.take();
        let request = Request::decode(&{ message }?, self.database.limits.query_memory_bytes)?;
        if self.has_logged_on()
            && matches!(
                request,
                Request::Begin(_) | Request::Run { .. } | Request::Commit | Request::Route { .. }
            )
        {
            self.work.caller = self.database.renew(&self.work.caller)?;
        }
        match (request, lapse) {
            (request, _) if !self.has_logged_on() => {
                let answer = self.greet(request).await;
                inbox.has_logged_on.send_replace(self.has_logged_on());
                answer
            }
            (Request::Reset, _) | (Request::Rollback, Some(_)) => {
                self.work.abandon();
                self.phase = Phase::Ready;
                Ok(Map::new())
            }
            (_, Some(lapse)) => Err(lapse),
            // A client must learn how its commit ended, so nothing interrupts one.
            (Request::Commit, None) => self.outbox.during(self.work.commit()).await,
            (request, None) => tokio::select! {
                biased;
                () = inbox.interrupted() => Err(self.work.interruption()),
                answer = self.serve(request) => answer,
            },
        }
    }

    async fn log_on(&mut self, login: Option<Login>) -> Answered<()> {
        let login = login.as_ref().map(|Login { user, password }| (user.as_str(), password.as_str()));
        self.work.caller = self.database.log_in(login).await?;
        self.phase = Phase::Ready;
        Ok(())
    }

    async fn greet(&mut self, request: Request) -> Answered<Map> {
        match (self.phase, request) {
            (Phase::AwaitingHello, Request::Hello { driver, wants_warnings, login }) => {
                self.work.client = Client::new(self.version, driver.as_deref(), wants_warnings);
                self.phase = Phase::AwaitingLogon;
                if !self.version.has_logon() {
                    self.log_on(login).await?;
                }
                let hints = map([
                    ("connection.recv_timeout_seconds", (SILENCE_LIMIT.as_secs() as i64).into()),
                    // Any coordinator takes any request. Told so, a driver stops asking the one that it began
                    // with for the database's name before each session.
                    ("ssr.enabled", true.into()),
                ]);
                let id = format!("bolt-{}", self.serial);
                Ok(map([("server", AGENT.into()), ("connection_id", id.into()), ("hints", hints.into())]))
            }
            (Phase::AwaitingLogon, Request::Logon(login)) => self.log_on(login).await.map(|()| Map::new()),
            (Phase::AwaitingHello, request) => Err(out_of_turn(request.name(), "before HELLO")),
            (_, request) => Err(out_of_turn(request.name(), "before LOGON")),
        }
    }

    async fn serve(&mut self, request: Request) -> Answered<Map> {
        match request {
            Request::Run { query, params, terms } => {
                self.outbox.during(self.work.run(query, params, terms)).await
            }
            Request::Pull(demand) => self.work.pull(demand, &mut self.outbox).await,
            Request::Discard(demand) => self.outbox.during(self.work.discard(demand)).await,
            Request::Rollback => self.work.roll_back(),
            Request::Telemetry => Ok(Map::new()),
            _ if self.work.is_open() => {
                Err(out_of_turn(request.name(), "while a transaction or a result is open"))
            }
            Request::Begin(terms) => self.outbox.during(self.work.begin(terms)).await,
            Request::Route { address, terms } => {
                let name = terms::database_name(&terms)?;
                let dialled = address.map_or_else(|| self.local.to_string(), String::from);
                Ok(self.front.routing_table(&self.database, dialled, name).await)
            }
            Request::Logoff if self.version.has_logon() => {
                self.phase = Phase::AwaitingLogon;
                Ok(Map::new())
            }
            _ => Err(out_of_turn(request.name(), "on a connection that has logged on")),
        }
    }
}

pub(super) fn out_of_turn(request: &str, when: &str) -> Failure {
    ErrorCode::BadRequest.because(format!("{request} cannot be sent {when}.")).into()
}

pub(super) async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
