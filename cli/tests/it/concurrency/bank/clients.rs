//! The bank's clients: tellers who transfer in their several ways, and one who keeps looking.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::task::JoinSet;
use yoredb_loadgen::client::{Answer, Client, Query, Result};
use yoredb_loadgen::server::Server;

use super::{ACCOUNTS, Bank, Fate, LARGEST_AMOUNT, Transfer};
use crate::concurrency::statements::{commit_time, integer, is_conflict};
use crate::concurrency::wait_until;

const ACCOUNTS_OF: &str = "MATCH (a:Account {no: $from}), (b:Account {no: $to})";
const PAPERWORK: &str = "WITH a, b OPTIONAL MATCH (a)-[last:PAID]->() DELETE last
                         CREATE (a)-[:PAID {serial: $serial}]->(b),
                                (:Receipt {serial: $serial, amount: $amount})";

#[derive(Clone, Copy)]
pub enum Teller {
    /// Sends one statement, which must succeed.
    Brief,
    /// Works the balances out itself inside a transaction, and starts again on conflict.
    Careful,
    /// Gives the statement a timeout that is often too short.
    Hurried,
    /// Often hangs up before the answer.
    Rude,
}

impl Bank {
    /// Sends again a transfer that is known not to have happened.
    pub async fn repeat(&self, client: &mut Client, serial: usize) {
        self.send(client, serial, Teller::Brief, Duration::ZERO).await;
    }

    /// Makes up a transfer, between two shards if there are several, and returns its serial number.
    fn draw(&self, random: &mut StdRng) -> usize {
        let from = random.random_range(0..ACCOUNTS);
        let is_apart =
            |to: &usize| *to != from && (!self.is_sharded() || self.shards[*to] != self.shards[from]);
        let to = std::iter::repeat_with(|| random.random_range(0..ACCOUNTS)).find(is_apart).unwrap();
        let mut books = self.books();
        books
            .transfers
            .push((Transfer { from, to, amount: random.random_range(1..=LARGEST_AMOUNT) }, Fate::Unknown));
        books.transfers.len() - 1
    }

    /// Only a hurried or a rude teller runs out of `patience`.
    async fn send(&self, client: &mut Client, serial: usize, teller: Teller, patience: Duration) {
        let (transfer, floor) = {
            let books = self.books();
            (books.transfers[serial].0, books.latest)
        };
        let balances = "SET a.balance = a.balance - $amount, b.balance = b.balance + $amount";
        let whole = transfer.query(serial, &format!("{balances} {PAPERWORK}"));
        let result = match teller {
            Teller::Brief => client.query(whole).await,
            Teller::Careful => loop {
                let result = transfer.step_by_step(client, serial).await;
                if !is_conflict(&result) {
                    break result;
                }
            },
            Teller::Hurried => match client.query(whole.timeout_ms(patience.as_millis() as u64)).await {
                Err(error) if error.code() == Some("Timeout") => {
                    return self.books().transfers[serial].1 = Fate::Refused;
                }
                Err(error) if error.code() == Some("OutcomeUnknown") => return,
                result => result,
            },
            Teller::Rude => match tokio::time::timeout(patience, client.query(whole)).await {
                Ok(result) => result,
                Err(_) => return,
            },
        };
        let time = commit_time(&result.unwrap_or_else(|error| panic!("{transfer:?}: {error}")));
        let mut books = self.books();
        books.witness(floor, time);
        books.transfers[serial].1 = Fate::Committed(time);
    }
}

impl Transfer {
    fn query(self, serial: usize, rest: &str) -> Query {
        let query = Query::new(format!("{ACCOUNTS_OF} {rest}")).param("serial", serial);
        query.param("from", self.from).param("to", self.to).param("amount", self.amount)
    }

    async fn step_by_step(self, client: &mut Client, serial: usize) -> Result<Answer> {
        let txn = client.begin().await?;
        let read = client.query_in(&txn, self.query(serial, "RETURN a.balance, b.balance")).await?;
        let (payer, payee) = (integer(&read.rows[0][0]), integer(&read.rows[0][1]));
        let write = self.query(serial, &format!("SET a.balance = $payer, b.balance = $payee {PAPERWORK}"));
        client
            .query_in(&txn, write.param("payer", payer - self.amount).param("payee", payee + self.amount))
            .await?;
        client.commit(&txn).await
    }
}

/// Tasks that go on until they are stopped. Any error that one of them meets fails the test.
pub struct Clients(JoinSet<()>);

impl Clients {
    pub fn start(bank: &Bank, server: &Server, tellers: &[Teller], random: &mut StdRng) -> Self {
        let mut clients = Self(JoinSet::new());
        for teller in tellers.iter().copied() {
            let (bank, mut client, mut random) = (bank.clone(), server.client(), StdRng::from_rng(random));
            clients.add(async move {
                loop {
                    let patience = Duration::from_millis(1 << random.random_range(0..7));
                    bank.send(&mut client, bank.draw(&mut random), teller, patience).await;
                }
            });
        }
        let (bank, mut client) = (bank.clone(), server.client());
        clients.add(async move {
            loop {
                bank.look(&mut client).await;
            }
        });
        clients
    }

    pub fn add(&mut self, work: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(work);
    }

    /// Lets them work until `holds`.
    pub async fn run_until(&mut self, what: &str, holds: impl AsyncFnMut() -> bool) {
        self.run_during(wait_until(what, holds)).await;
    }

    pub async fn run_during<T>(&mut self, event: impl Future<Output = T>) -> T {
        tokio::select! {
            happened = event => happened,
            ended = self.0.join_next() => panic!("a client has stopped: {ended:?}"),
        }
    }

    /// Hangs up on all requests under way, whose fate stays unknown.
    pub async fn stop(mut self) {
        self.0.abort_all();
        while let Some(ended) = self.0.join_next().await {
            assert!(
                ended.as_ref().is_err_and(|error| error.is_cancelled()),
                "a client has stopped: {ended:?}"
            );
        }
    }
}
