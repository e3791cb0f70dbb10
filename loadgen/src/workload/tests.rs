//! Clients and workloads against servers in memory, under a paused clock.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream, duplex};

use super::{Fault, Plan, Recorder};
use crate::append;
use crate::client::{Client, Connector, Error, Stream};

#[derive(Clone, Debug, PartialEq)]
struct Received {
    address: String,
    path: String,
    body: Value,
}

/// A server at every address but `down:80`. Each answers at once, as if no list had an element.
#[derive(Clone, Default)]
struct Servers {
    /// The error that every append ends with.
    refusal: Option<&'static str>,
    /// Whether a connection is closed after one answer, without notice.
    is_draining: bool,
    received: Arc<Mutex<Vec<Received>>>,
}

#[async_trait]
impl Connector for Servers {
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>> {
        if address == "down:80" {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        let (near, far) = duplex(1 << 16);
        tokio::spawn(self.clone().serve(address.to_owned(), BufReader::new(far)));
        Ok(Box::new(near))
    }
}

impl Servers {
    async fn serve(self, address: String, mut pipe: BufReader<DuplexStream>) -> Option<()> {
        loop {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                pipe.read_line(&mut head).await.ok().filter(|bytes| *bytes > 0)?;
            }
            let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            let mut body = vec![0; length?];
            pipe.read_exact(&mut body).await.ok()?;
            let (path, body) = (head.split(' ').nth(1)?.to_owned(), serde_json::from_slice(&body).ok()?);
            let (status, body) = self.answer(Received { address: address.clone(), path, body });
            let reply = format!("HTTP/1.1 {status} \r\ncontent-length: {}\r\n\r\n{body}", body.len());
            pipe.write_all(reply.as_bytes()).await.ok()?;
            if self.is_draining {
                return Some(());
            }
        }
    }

    fn answer(&self, request: Received) -> (u16, String) {
        let mut received = self.received.lock().unwrap();
        let query = request.body["query"].as_str().unwrap_or_default();
        let lists = vec![json!([]); query.matches("OPTIONAL MATCH").count()];
        let (status, body) = match self.refusal.filter(|_| query.contains("MERGE")) {
            Some(code) => (503, json!({"error": {"code": code, "message": ""}})),
            None if request.path == "/v1/transactions" => (200, json!({"id": received.len()})),
            None => (200, json!({"rows": [[lists]]})),
        };
        received.push(request);
        (status, body.to_string())
    }

    /// The requests of each explicit transaction, from the one that began it.
    fn transactions(&self) -> Vec<Vec<Received>> {
        let mut by_id = BTreeMap::<usize, Vec<_>>::new();
        for (place, request) in self.received.lock().unwrap().iter().enumerate() {
            if let Some(rest) = request.path.strip_prefix("/v1/transactions") {
                let id = rest.split('/').nth(1).map_or(place, |id| id.parse().unwrap());
                by_id.entry(id).or_default().push(request.clone());
            }
        }
        by_id.into_values().collect()
    }

    /// Runs `append` for a tenth of a second.
    async fn record(&self) -> Vec<append::Operation> {
        let plan = Plan {
            seed: 1,
            clients: 2,
            // Reached only if the clients spin while the clock stands still.
            operations: Some(2000),
            duration: Some(Duration::from_millis(100)),
            request_timeout: Duration::from_secs(2),
            recovery_timeout: Duration::from_secs(5),
        };
        let recorder = Recorder::through(plan, "run", Arc::new(self.clone()));
        recorder.set_urls(&["a:1", "b:1", "c:1"]).unwrap();
        let history = append::record(&recorder, 4).await.unwrap();
        assert!((8..300).contains(&history.len()), "{} operations", history.len());
        history
    }
}

#[tokio::test(start_paused = true)]
async fn a_closed_connection_is_replaced_and_a_refused_one_reported() {
    let servers = Servers { is_draining: true, ..Servers::default() };
    let mut client = Client::through("http://a:1/", Arc::new(servers.clone())).unwrap();
    for _ in 0..3 {
        assert_eq!(client.query("A").await.unwrap().single(), Some(&json!([])));
    }
    let sent = Received { address: "a:1".into(), path: "/v1/query".into(), body: json!({"query": "A"}) };
    assert_eq!(*servers.received.lock().unwrap(), vec![sent; 3]);
    let refused = Client::through("down", Arc::new(servers)).unwrap().query("A").await;
    assert!(matches!(refused, Err(Error::Unreachable { .. })));
}

#[tokio::test(start_paused = true)]
async fn a_run_is_in_exact_order_and_repeats_with_its_seed() {
    let (first, second) = (Servers::default(), Servers::default());
    let history = first.record().await;
    assert!(history.iter().all(|operation| operation.outcome.is_ok()));
    assert!(history.iter().all(|operation| operation.invoked < operation.completed));
    let times: BTreeSet<_> = history.iter().flat_map(|it| [it.invoked, it.completed]).collect();
    assert_eq!(times.len(), 2 * history.len());
    second.record().await;
    assert_eq!(*first.received.lock().unwrap(), *second.received.lock().unwrap());
}

#[tokio::test(start_paused = true)]
async fn statements_have_a_deadline_and_some_transactions_change_coordinator() {
    let servers = Servers::default();
    servers.record().await;
    let (stayed, moved): (Vec<_>, Vec<_>) = (servers.transactions().into_iter())
        .partition(|requests| requests.iter().all(|request| request.address == requests[0].address));
    assert!(!stayed.is_empty() && !moved.is_empty());
    for request in servers.received.lock().unwrap().iter().filter(|it| it.path.ends_with("/query")) {
        assert_eq!(request.body["timeoutMs"], 1800);
    }
}

#[tokio::test(start_paused = true)]
async fn a_transaction_with_a_failed_statement_is_never_committed() {
    for code in ["OutcomeUnknown", "Unavailable", "Conflict"] {
        let servers = Servers { refusal: Some(code), ..Servers::default() };
        let history = servers.record().await;
        let is_refused = |request: &Received| request.body.to_string().contains("MERGE");
        let mut abandoned = servers.transactions();
        abandoned.retain(|requests| requests.iter().any(is_refused));
        assert!(!abandoned.is_empty(), "{code}");
        assert!(abandoned.iter().flatten().all(|request| !request.path.ends_with("/commit")), "{code}");
        if code == "OutcomeUnknown" {
            let failed = history.iter().filter(|it| it.outcome == Err(Fault::Failed(code.to_owned())));
            assert_eq!(failed.count(), abandoned.len());
        }
    }
}
