//! The bank's statements: opening the accounts, the clients' requests, and the final reads.
//!
//! The set-up and the final reads can be repeated safely, so they outlast faults too. The ledger is read
//! as of the final read, so a transfer of unknown outcome that commits still later is in neither.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use rand::RngExt;
use serde_json::Value;
use tokio::task::JoinSet;

use super::{Balances, Entry, History, OPENING_BALANCE, Operation, Reply, Request, Transfer};
use crate::client::{Answer, Query, format_time, parse_time};
use crate::workload::{Fault, Outcome, Recorder, Rng, Session, Workload, decode};

/// Large enough for some transfers to be declined.
const LARGEST_AMOUNT: i64 = 50;

const CONSTRAINT: &str = "CREATE CONSTRAINT IF NOT EXISTS FOR (a:BankAccount) REQUIRE a.key IS UNIQUE";
const OPEN: &str = "UNWIND range(0, size($keys) - 1) AS no MERGE (a:BankAccount {key: $keys[no]})
                    ON CREATE SET a.run = $run, a.no = no, a.balance = $balance";
const BALANCES: &str = "MATCH (a:BankAccount {run: $run}) WHERE a.no >= $first AND a.no < $end
                        RETURN a.no AS no, a.balance ORDER BY no";
const PARTIES: &str = "MATCH (a:BankAccount {key: $from}), (b:BankAccount {key: $to})";
const ENTER: &str = "CREATE (a)-[:TRANSFER {id: $id, amount: $amount}]->(b)";
const OUTGOING: &str = "MATCH (a:BankAccount {key: $key}) WITH a MATCH (a)-[t:TRANSFER]->(b)";
const INCOMING: &str = "MATCH (b:BankAccount {key: $key}) WITH b MATCH (b)<-[t:TRANSFER]-(a)";

/// Opens accounts of the run's own, lets the clients work until the run ends, and reads what they left.
pub async fn record(recorder: &Recorder, accounts: usize) -> Result<History> {
    ensure!(accounts >= 2, "a bank needs two accounts or more");
    let session = &mut Session::new(recorder, 0);
    let bank = Arc::new(Bank { run: recorder.name().to_owned(), accounts, times: Mutex::default() });
    bank.open(session).await.context("cannot open the accounts")?;
    let operations = recorder.drive(bank.clone()).await;
    bank.settle(recorder, session, operations).await.context("cannot read the final state")
}

struct Bank {
    run: String,
    accounts: usize,
    /// The times to ask about. The first is just after the opening, and none is earlier.
    times: Mutex<Vec<i64>>,
}

impl Workload for Bank {
    type Request = Request;
    type Reply = Reply;

    fn draw(&self, rng: &mut Rng) -> Request {
        match rng.random_range(0..10) {
            0..6 => {
                let from = rng.random_range(0..self.accounts);
                let to = (from + rng.random_range(1..self.accounts)) % self.accounts;
                let transfer = Transfer { from, to, amount: rng.random_range(1..=LARGEST_AMOUNT) };
                Request::Transfer { transfer, explicit: rng.random() }
            }
            6..8 => Request::Read { explicit: rng.random() },
            _ => {
                // A commit time or the moment before it. Cubing favours the recent ones, which may be
                // migrating just now.
                let times = self.times.lock().unwrap();
                let age = (rng.random::<f64>().powi(3) * times.len() as f64) as usize;
                let time = times[times.len() - 1 - age] - rng.random_range(0..=1);
                Request::ReadPast { time: time.max(times[0]) }
            }
        }
    }

    async fn perform(&self, session: &mut Session, id: usize, request: &Request) -> Outcome<Reply> {
        let reply = match *request {
            Request::Transfer { transfer, explicit: false } => self.transfer(session, id, transfer).await?,
            Request::Transfer { transfer, explicit: true } => {
                self.transfer_in_steps(session, id, transfer).await?
            }
            Request::Read { explicit: false } => self.live(&session.read(self.read_all()).await?)?,
            Request::Read { explicit: true } => self.read_in_halves(session).await?,
            Request::ReadPast { time } => {
                let answer = session.read(self.read_all().as_of(format_time(time))).await?;
                Reply::Balances { time, balances: self.balances(&answer)? }
            }
        };
        if let Reply::Committed { time } = reply {
            self.times.lock().unwrap().push(time);
        }
        Ok(reply)
    }
}

impl Bank {
    async fn open(&self, session: &mut Session) -> Result<()> {
        session.insist(CONSTRAINT.into()).await?;
        let keys: Vec<String> = (0..self.accounts).map(|no| self.key(no)).collect();
        let open = Query::new(OPEN).param("keys", keys).param("run", &*self.run);
        session.insist(open.param("balance", OPENING_BALANCE)).await?;
        let opened = read_time(&session.insist(self.read_all()).await?)?;
        self.times.lock().unwrap().push(opened);
        Ok(())
    }

    async fn transfer(&self, session: &mut Session, id: usize, transfer: Transfer) -> Outcome<Reply> {
        let rest = format!(
            "WHERE a.balance >= $amount
             SET a.balance = a.balance - $amount, b.balance = b.balance + $amount {ENTER} RETURN 1"
        );
        let answer = session.write(self.between(id, transfer, &rest)).await?;
        match answer.rows.len() {
            rows @ (0 | 1) => receipt(&answer, rows == 1),
            _ => Err(Fault::garbled(&answer)),
        }
    }

    /// The client works the balances out itself, so a missed conflict loses an update.
    async fn transfer_in_steps(
        &self,
        session: &mut Session,
        id: usize,
        transfer: Transfer,
    ) -> Outcome<Reply> {
        let transaction = session.begin().await?;
        let read = self.between(id, transfer, "RETURN a.balance, b.balance");
        let [(payer, payee)]: [(i64, i64); 1] = decode(&session.query_in(&transaction, read).await?)?;
        let is_covered = payer >= transfer.amount;
        if is_covered {
            let write = self
                .between(id, transfer, &format!("SET a.balance = $payer, b.balance = $payee {ENTER}"))
                .param("payer", payer - transfer.amount)
                .param("payee", payee.saturating_add(transfer.amount));
            session.query_in(&transaction, write).await?;
        }
        receipt(&session.commit(&transaction).await?, is_covered)
    }

    async fn read_in_halves(&self, session: &mut Session) -> Outcome<Reply> {
        let (transaction, middle) = (session.begin().await?, self.accounts / 2);
        let mut rows = session.query_in(&transaction, self.read(0, middle)).await?.rows;
        rows.extend(session.query_in(&transaction, self.read(middle, self.accounts)).await?.rows);
        self.live(&Answer { rows, ..session.commit(&transaction).await? })
    }

    async fn settle(
        self: Arc<Self>,
        recorder: &Recorder,
        session: &mut Session,
        mut operations: Vec<Operation>,
    ) -> Result<History> {
        let invoked = recorder.now();
        let last = session.insist(self.read_all()).await?;
        let (id, request) = (operations.len(), Request::Read { explicit: false });
        operations.push(Operation {
            id,
            invoked,
            completed: recorder.now(),
            request,
            outcome: self.live(&last),
        });
        let ledger = self.entries(session, OUTGOING, read_time(&last)?).await?;
        let incoming = self.entries(session, INCOMING, read_time(&last)?).await?;

        let times = operations.iter().filter_map(|operation| match operation.outcome {
            Ok(Reply::Balances { time, .. }) => Some(time),
            _ => None,
        });
        let times = Vec::from_iter(times.collect::<BTreeSet<_>>());
        let shares = times.chunks(times.len() / recorder.plan().clients.max(1) + 1).enumerate();
        let ask =
            |(no, share): (_, &[i64])| self.clone().ask_again(Session::new(recorder, no), share.to_vec());
        let mut asked_again = BTreeMap::new();
        for answers in shares.map(ask).collect::<JoinSet<_>>().join_all().await {
            asked_again.extend(answers?);
        }
        Ok(History { accounts: self.accounts, operations, ledger, incoming, asked_again })
    }

    async fn entries(&self, session: &mut Session, walk: &str, time: i64) -> Result<Vec<Entry>> {
        let query =
            Query::new(format!("{walk} RETURN t.id, a.no, b.no, t.amount, t")).as_of(format_time(time));
        let mut entries = Vec::new();
        for no in 0..self.accounts {
            let answer = session.insist(query.clone().param("key", self.key(no))).await?;
            for (id, from, to, amount, edge) in decode::<Vec<(_, _, _, _, Value)>>(&answer)? {
                let time = edge["tt"]["from"].as_str().and_then(parse_time);
                let time = time.with_context(|| format!("an edge has no commit time: {edge}"))?;
                entries.push(Entry { time, id, transfer: Transfer { from, to, amount } });
            }
        }
        Ok(entries)
    }

    async fn ask_again(
        self: Arc<Self>,
        mut session: Session,
        times: Vec<i64>,
    ) -> Result<Vec<(i64, Balances)>> {
        let mut answers = Vec::new();
        for time in times {
            let answer = session.insist(self.read_all().as_of(format_time(time))).await?;
            // An answer with the wrong accounts counts as an empty one, which differs from the first.
            answers.push((time, self.balances(&answer).unwrap_or_default()));
        }
        Ok(answers)
    }

    fn key(&self, no: usize) -> String {
        format!("{}/{no}", self.run)
    }

    fn between(&self, id: usize, Transfer { from, to, amount }: Transfer, rest: &str) -> Query {
        let query = Query::new(format!("{PARTIES} {rest}")).param("id", id).param("amount", amount);
        query.param("from", self.key(from)).param("to", self.key(to))
    }

    fn read(&self, first: usize, end: usize) -> Query {
        Query::new(BALANCES).param("run", &*self.run).param("first", first).param("end", end)
    }

    fn read_all(&self) -> Query {
        self.read(0, self.accounts)
    }

    fn live(&self, answer: &Answer) -> Outcome<Reply> {
        Ok(Reply::Balances { time: read_time(answer)?, balances: self.balances(answer)? })
    }

    fn balances(&self, answer: &Answer) -> Outcome<Balances> {
        let (numbers, balances): (Vec<_>, _) = decode::<Vec<(usize, i64)>>(answer)?.into_iter().unzip();
        if numbers.into_iter().eq(0..self.accounts) { Ok(balances) } else { Err(Fault::garbled(answer)) }
    }
}

/// An answer has a commit time exactly if its transaction wrote.
fn receipt(answer: &Answer, has_written: bool) -> Outcome<Reply> {
    match (has_written, answer.commit_time.as_deref().map(parse_time)) {
        (true, Some(Some(time))) => Ok(Reply::Committed { time }),
        (false, None) => Ok(Reply::Declined { time: read_time(answer)? }),
        _ => Err(Fault::garbled(answer)),
    }
}

fn read_time(answer: &Answer) -> Outcome<i64> {
    answer.read_time.as_deref().and_then(parse_time).ok_or_else(|| Fault::garbled(answer))
}
