//! The network between nodes. A request and its reply each travel by themselves, so any may overtake another.
//!
//! The sender of a lost message gets an error, either soon or after a [`SILENCE`]. It is always soon if the
//! process is gone and its machine is up. When a sender gives up, its work may be cancelled or go on.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::request::Parts;
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use parking_lot::Mutex;
use rand::{random_bool, random_range};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, sleep_until};
use tonic::Status;
use tonic::body::Body;
use yoredb_proto::Network;

use super::{Life, Machine, Moment, Party};

/// Longer than any client waits, and than a route's patience. Over TCP a failed ping ends it sooner.
const SILENCE: Duration = Duration::from_secs(12);
const REFUSAL_DELAY: Range<Duration> = Duration::from_millis(1)..Duration::from_millis(100);
const HOLD_UP: Range<Duration> = Duration::from_millis(10)..Duration::from_millis(400);
const ECHO_DELAYS: [Duration; 3] =
    [Duration::from_millis(20), Duration::from_secs(1), Duration::from_secs(10)];

/// The chances of each message's mishaps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Weather {
    pub loss: f64,
    pub delay: f64,
    pub duplication: f64,
}

/// No request gets from one machine to another.
#[derive(Clone, Copy, PartialEq)]
pub struct Cut {
    pub from: usize,
    pub to: usize,
    /// Whether no reply gets that way either.
    pub stops_replies: bool,
}

#[derive(Default)]
pub struct Wires {
    pub weather: Mutex<Weather>,
    pub cuts: Mutex<Vec<Cut>>,
    /// Machines whose traffic is held back, and until when.
    pub pauses: Mutex<Vec<(usize, Instant)>>,
}

#[derive(Clone)]
struct Call {
    sender: Life,
    address: String,
    head: Parts,
    body: Bytes,
}

#[async_trait]
impl Network for Life {
    async fn send(&self, address: &str, request: Request<Body>) -> Result<Response<Body>, Status> {
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        self.hang_if_over().await;
        let call = Call { sender: self.clone(), address: address.to_owned(), head, body };
        if random_bool(self.world.wires.weather.lock().duplication) {
            self.world.journal.count("messages duplicated", 1);
            tokio::spawn(call.clone().echo());
        }
        let (mut answer, answered) = oneshot::channel();
        tokio::spawn(async move {
            let cancelled = async {
                answer.closed().await;
                sleep(if rand::random() { Duration::ZERO } else { SILENCE }).await;
            };
            if let Some(reply) = call.make(cancelled).await {
                let _ = answer.send(reply);
            }
        });
        let reply = answered.await;
        if reply.is_err() {
            sleep(if rand::random() { SILENCE } else { random_range(REFUSAL_DELAY) }).await;
        }
        self.hang_if_over().await;
        reply.map_err(|_| Status::unavailable(format!("cannot reach {address}")))
    }
}

impl Life {
    async fn hang_if_over(&self) {
        if self.is_over() {
            std::future::pending().await
        }
    }
}

impl Call {
    async fn echo(self) {
        sleep(ECHO_DELAYS[random_range(0..ECHO_DELAYS.len())].mul_f64(rand::random())).await;
        self.make(sleep(SILENCE)).await;
    }

    /// `None` if no reply comes back.
    async fn make(&self, cancelled: impl Future<Output = ()>) -> Option<Response<Body>> {
        let (world, from) = (&self.sender.world, self.sender.machine.no);
        let host = self.address.split(':').next()?;
        let machine = world.machines.iter().find(|machine| machine.name == host)?;
        self.travel(from, machine.no, false).await?;

        let reply = match self.deliver(machine, cancelled).await {
            Some(reply) => reply,
            None if machine.is_dark.load(SeqCst) => return None,
            None => Status::unavailable(format!("{} has hung up", self.address)).into_http(),
        };
        self.travel(machine.no, from, true).await.map(|()| reply)
    }

    /// `None` unless a process sees the call through.
    async fn deliver(
        &self,
        machine: &Machine,
        cancelled: impl Future<Output = ()>,
    ) -> Option<Response<Body>> {
        let process = machine.process().filter(|_| machine.address() == self.address)?;
        let method = self.head.uri.path().rsplit('/').next()?;
        let pass = |moment| {
            self.sender.pass_call(method, moment, Party::Sender);
            process.life.pass_call(method, moment, Party::Receiver);
            (!process.life.is_over()).then_some(())
        };
        pass(Moment::Before)?;
        machine.reads.fetch_add(matches!(method, "Versions" | "Members" | "Run").into(), SeqCst);
        let answering = async {
            let request = Request::from_parts(self.head.clone(), Body::new(Full::new(self.body.clone())));
            let (head, body) = process.endpoint.answer(request).await.into_parts();
            Some(Response::from_parts(head, Body::new(body.collect().await.ok()?)))
        };
        let reply = tokio::select! {
            biased;
            () = process.life.ended() => None,
            reply = answering => reply,
            () = cancelled => None,
        }?;
        pass(Moment::After).map(|()| reply)
    }

    /// `None` if the message is lost.
    async fn travel(&self, from: usize, to: usize, is_reply: bool) -> Option<()> {
        let world = &self.sender.world;
        let (wires, mut latency) = (&world.wires, random_range(world.setup.latency.clone()));
        let weather = *wires.weather.lock();
        if random_bool(weather.delay) {
            world.journal.count("messages delayed", 1);
            latency += random_range(HOLD_UP);
        }
        let is_held = |(machine, _): &&(usize, Instant)| [from, to].contains(machine);
        let resumed = wires.pauses.lock().iter().filter(is_held).map(|(_, until)| *until).max();
        sleep_until(resumed.unwrap_or_else(Instant::now).max(Instant::now()) + latency).await;

        let stops = |cut: &Cut| (cut.from, cut.to) == (from, to) && (cut.stops_replies || !is_reply);
        let is_lost = wires.cuts.lock().iter().any(stops) || random_bool(weather.loss);
        if is_lost {
            world.journal.count("messages lost", 1);
        }
        (!is_lost).then_some(())
    }
}
