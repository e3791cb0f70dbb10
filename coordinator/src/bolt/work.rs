//! A connection's transaction, and the results that it has not finished pulling.
//!
//! One statement runs at a time. Before the next starts, the rest of an open result is read into memory, so
//! that it shows the graph as it was at its own turn.
//!
//! Drivers wrap every statement in a transaction, schema commands too, though those commit by themselves. So,
//! as in Neo4j, a transaction may change the schema or the data but not both; and its schema commands stay.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::time::Instant;
use yoredb_bolt::{Demand, Terms};
use yoredb_common::{ErrorCode, Map, Value};

use super::failure::{Answered, Failure, Refusal};
use super::session::{out_of_turn, until};
use super::socket::Outbox;
use super::stream::{Nature, Stream};
use super::terms::{Agreed, Client};
use super::{map, summary};
use crate::Database;
use crate::access::Caller;
use crate::explicit::Held;

const MOST_OPEN_RESULTS: usize = 10_000;

pub(super) struct Work {
    database: Arc<Database>,
    pub(super) client: Client,
    /// Meaningless until the session has logged on.
    pub(super) caller: Caller,
    explicit: Option<Explicit>,
    /// By the id that the client knows them by. Only the latest may still be running.
    results: BTreeMap<i64, Stream>,
    latest: i64,
}

struct Explicit {
    held: Held,
    terms: Agreed,
    /// What its statements have written, if anything.
    writes: Option<Nature>,
}

impl Work {
    pub(super) fn new(database: Arc<Database>) -> Self {
        Self {
            database,
            client: Client::default(),
            caller: Caller::default(),
            explicit: None,
            results: BTreeMap::new(),
            latest: -1,
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.explicit.is_some() || !self.results.is_empty()
    }

    /// Stops what runs, and rolls back.
    pub(super) fn abandon(&mut self) {
        self.results.clear();
        (self.explicit, self.latest) = (None, -1);
    }

    /// When the transaction or the open result ends by itself, if it goes unused from `since` on.
    pub(super) fn expiry(&self, since: Instant) -> Option<Instant> {
        let idle = since.checked_add(self.database.limits.transaction_idle);
        let deadline = self.explicit.as_ref().and_then(|explicit| explicit.terms.deadline);
        deadline.into_iter().chain(idle).min().filter(|_| self.is_open())
    }

    /// Rolls back at the [expiry](Self::expiry), and says why.
    pub(super) fn expire(&mut self) -> Failure {
        let is_lasting = self.results.values().any(Stream::commits_by_itself)
            || self.explicit.as_ref().is_some_and(|explicit| explicit.writes == Some(Nature::Schema));
        let failure = self.check_deadline().err().unwrap_or_else(|| {
            if is_lasting {
                let message = "the result went unused for longer than --transaction-idle, and was dropped. Its write \
                               may have committed. Read to find out.";
                return ErrorCode::OutcomeUnknown.because(message).into();
            }
            Refusal::TimedOut.because(
                "Timeout: the transaction went unused for longer than --transaction-idle, and was rolled back.",
            )
        });
        self.abandon();
        failure
    }

    fn check_deadline(&self) -> Answered<()> {
        let deadline = self.explicit.as_ref().and_then(|explicit| explicit.terms.deadline);
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            Err(Failure::timed_out())
        } else {
            Ok(())
        }
    }

    /// What a request that `RESET` has cut short is answered with.
    pub(super) fn interruption(&self) -> Failure {
        if self.results.values().any(Stream::commits_by_itself) {
            let message =
                "RESET has cut a write short, which may have committed all the same. Read to find out.";
            return ErrorCode::OutcomeUnknown.because(message).into();
        }
        Refusal::Terminated.because("RESET has cancelled the request.")
    }

    pub(super) async fn begin(&mut self, terms: Terms) -> Answered<Map> {
        let terms = Agreed::new(terms, self.client)?;
        let held = tokio::select! {
            held = self.database.begin_held(&self.caller, !terms.is_read_only) => held?,
            () = until(terms.deadline) => return Err(Failure::timed_out()),
        };
        let metadata = map([("db", terms.database_name.into())]);
        (self.explicit, self.latest) = (Some(Explicit { held, terms, writes: None }), -1);
        Ok(metadata)
    }

    pub(super) async fn run(&mut self, query: String, params: Map, terms: Terms) -> Answered<Map> {
        self.check_deadline()?;
        let started = Instant::now();
        let mut metadata = Map::new();
        let stream = if self.explicit.is_some() {
            self.settle_latest().await?;
            metadata.insert("qid".into(), (self.latest + 1).into());
            self.explicit.as_mut().expect("it is open").start(&self.database, &self.caller, query, params)?
        } else if self.results.is_empty() {
            let terms = Agreed::new(terms, self.client)?;
            let nature = Nature::of(&self.database, &query, &self.database.cluster.control.catalog())?;
            check_access(&terms, nature)?;
            metadata.insert("db".into(), terms.database_name.into());
            Stream::start(&self.database, &self.caller, None, &terms, nature, terms.request(query, params))
        } else {
            return Err(out_of_turn("RUN", "outside a transaction while a result is open"));
        };
        self.latest += 1;
        let columns = self.results.entry(self.latest).or_insert(stream).columns().await?;
        let fields: Vec<Value> = columns.iter().map(|name| name.as_str().into()).collect();
        metadata.extend(map([("fields", fields.into()), ("t_first", summary::millis_since(started))]));
        Ok(metadata)
    }

    /// Lets the latest statement end, keeping the records that have not been pulled.
    async fn settle_latest(&mut self) -> Answered<()> {
        if self.results.len() >= MOST_OPEN_RESULTS {
            let message = format!("{MOST_OPEN_RESULTS} results are open already. Pull or discard some.");
            return Err(ErrorCode::LimitExceeded.because(message).into());
        }
        let held_bytes = self.results.range(..self.latest).map(|(_, stream)| stream.held_bytes()).sum();
        match self.results.get_mut(&self.latest) {
            Some(latest) => {
                latest.settle(self.database.limits.query_memory_bytes.saturating_sub(held_bytes)).await
            }
            None => Ok(()),
        }
    }

    pub(super) async fn pull(&mut self, demand: Demand, outbox: &mut Outbox) -> Answered<Map> {
        let (id, started) = (self.find(demand, "PULL")?, Instant::now());
        let mut wanted = demand.count.unwrap_or(u64::MAX);
        while wanted > 0 {
            let stream = self.results.get_mut(&id).expect("it was found");
            let Some((count, records)) = outbox.during(stream.take(wanted)).await? else { break };
            outbox.push_records(records);
            wanted -= count;
            if outbox.is_full() {
                tokio::select! {
                    biased;
                    sent = outbox.flush() => sent.map_err(|_| Refusal::Terminated.because("the client has gone away"))?,
                    () = until(self.expiry(Instant::now())) => return Err(self.expire()),
                }
            }
        }
        self.conclude(id, started)
    }

    pub(super) async fn discard(&mut self, demand: Demand) -> Answered<Map> {
        let (id, started) = (self.find(demand, "DISCARD")?, Instant::now());
        self.results.get_mut(&id).expect("it was found").discard(demand.count).await?;
        self.conclude(id, started)
    }

    fn find(&self, demand: Demand, request: &str) -> Answered<i64> {
        self.check_deadline()?;
        let id = demand.result.filter(|_| self.explicit.is_some()).unwrap_or(self.latest);
        self.results
            .contains_key(&id)
            .then_some(id)
            .ok_or_else(|| out_of_turn(request, "for a result that is not open"))
    }

    /// The summary of a result that has no more records, which closes it.
    fn conclude(&mut self, id: i64, started: Instant) -> Answered<Map> {
        let Some(mut metadata) = self.results.get_mut(&id).expect("it was found").take_summary()? else {
            return Ok(map([("has_more", true.into())]));
        };
        self.results.remove(&id);
        if self.explicit.is_some() {
            metadata.remove(summary::BOOKMARK);
        }
        metadata.insert("t_last".into(), summary::millis_since(started));
        Ok(metadata)
    }

    pub(super) async fn commit(&mut self) -> Answered<Map> {
        self.check_deadline()?;
        let Explicit { held, terms, .. } =
            self.explicit.take().ok_or_else(|| out_of_turn("COMMIT", "outside a transaction"))?;
        for mut stream in std::mem::take(&mut self.results).into_values() {
            stream.discard(None).await?;
        }
        let committed = self.database.commit_held(held, terms.meta).await?;
        Ok(map([(summary::BOOKMARK, summary::bookmark(&committed))]))
    }

    pub(super) fn roll_back(&mut self) -> Answered<Map> {
        let writes =
            self.explicit.as_ref().ok_or_else(|| out_of_turn("ROLLBACK", "outside a transaction"))?.writes;
        self.abandon();
        if writes == Some(Nature::Schema) {
            return Err(Refusal::TransactionType.because(
                "a schema command takes effect at once, and cannot be rolled back. Undo it with another.",
            ));
        }
        Ok(Map::new())
    }
}

impl Explicit {
    fn start(
        &mut self,
        database: &Arc<Database>,
        caller: &Caller,
        query: String,
        params: Map,
    ) -> Answered<Stream> {
        let nature = Nature::of(database, &query, &self.held.txn.catalog)?;
        check_access(&self.terms, nature)?;
        if nature != Nature::Read && *self.writes.get_or_insert(nature) != nature {
            return Err(Refusal::TransactionType
                .because("a transaction cannot change both the schema and the data. Use one for each."));
        }
        let activity = self.held.txn.activity();
        activity.check()?;
        if nature == Nature::Schema {
            activity.start_committing()?;
        }
        // After a schema command each statement stands alone: it must see the new schema, and no deadline can
        // take back what has been done.
        let txn = (self.writes != Some(Nature::Schema)).then(|| self.held.txn.clone());
        let stream =
            Stream::start(database, caller, txn, &self.terms, nature, self.terms.request(query, params));
        self.terms.deadline.take_if(|_| nature == Nature::Schema);
        Ok(stream)
    }
}

fn check_access(terms: &Agreed, nature: Nature) -> Answered<()> {
    if terms.is_read_only && nature != Nature::Read {
        return Err(Refusal::AccessMode.because(
            "the statement writes, and its transaction was begun for reading. Begin one for writing.",
        ));
    }
    Ok(())
}
