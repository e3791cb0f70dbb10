//! Draws transactions over a rotating set of keys, and runs them as Cypher.
//!
//! A list is a property of a vertex with a unique key, which its first append creates. A key is retired
//! after a fixed number of appends, so reads stay short however long the run.

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use rand::RngExt;

use super::{Element, Key, List, Operation, Request, Step};
use crate::client::{Answer, Query};
use crate::workload::{Fault, Outcome, Recorder, Rng, Session, Workload, decode};

const MOST_STEPS: usize = 4;
const APPENDS_PER_KEY: Element = 32;
const KEYS_PER_FINAL_READ: usize = 8;

const CONSTRAINT: &str = "CREATE CONSTRAINT IF NOT EXISTS FOR (l:AppendList) REQUIRE l.key IS UNIQUE";

/// Lets the clients work on `keys` lists at a time until the run ends, and then reads every list.
pub async fn record(recorder: &Recorder, keys: Key) -> Result<Vec<Operation>> {
    ensure!(keys > 0, "there must be a key to append to");
    let session = &mut Session::new(recorder, 0);
    session.insist(CONSTRAINT.into()).await.context("cannot create the constraint")?;
    let rotation = Rotation { active: (0..keys).map(|key| (key, 0)).collect(), unused: keys };
    let lists = Arc::new(Lists { run: recorder.name().to_owned(), rotation: Mutex::new(rotation) });
    let mut operations = recorder.drive(lists.clone()).await;

    let reads: Vec<Step> = (0..lists.rotation.lock().unwrap().unused).map(Step::Read).collect();
    for steps in reads.chunks(KEYS_PER_FINAL_READ) {
        let invoked = recorder.now();
        let answer = session.insist(lists.statement(steps)).await.context("cannot read the final state")?;
        let (id, request) = (operations.len(), Request { steps: steps.to_vec(), explicit: false });
        let outcome = lists_read(steps, &answer);
        operations.push(Operation { id, invoked, completed: recorder.now(), request, outcome });
    }
    Ok(operations)
}

struct Rotation {
    /// Each key in use, with the last element drawn for it.
    active: Vec<(Key, Element)>,
    /// The least key that has never been in use.
    unused: Key,
}

impl Rotation {
    fn step(&mut self, rng: &mut Rng) -> Step {
        let place = rng.random_range(0..self.active.len());
        let (key, last) = self.active[place];
        if rng.random() {
            return Step::Read(key);
        }
        self.active[place] = (key, last + 1);
        if last + 1 == APPENDS_PER_KEY {
            self.active[place] = (self.unused, 0);
            self.unused += 1;
        }
        Step::Append(key, last + 1)
    }
}

struct Lists {
    run: String,
    rotation: Mutex<Rotation>,
}

impl Workload for Lists {
    type Request = Request;
    type Reply = Vec<List>;

    fn draw(&self, rng: &mut Rng) -> Request {
        let mut rotation = self.rotation.lock().unwrap();
        let steps = (0..rng.random_range(1..=MOST_STEPS)).map(|_| rotation.step(rng)).collect();
        Request { steps, explicit: rng.random() }
    }

    async fn perform(&self, session: &mut Session, _: usize, request: &Request) -> Outcome<Vec<List>> {
        if !request.explicit {
            return lists_read(&request.steps, &session.write(self.statement(&request.steps)).await?);
        }
        let (transaction, mut lists) = (session.begin().await?, Vec::new());
        for step in request.steps.chunks(1) {
            lists.extend(lists_read(step, &session.query_in(&transaction, self.statement(step)).await?)?);
        }
        session.commit(&transaction).await?;
        Ok(lists)
    }
}

impl Lists {
    /// One statement that takes the steps in order, and returns one row with the lists that it read.
    fn statement(&self, steps: &[Step]) -> Query {
        let mut query = Query::new("WITH [] AS seen");
        for (no, step) in steps.iter().enumerate() {
            let (list, elements) = (format!("(l:AppendList {{key: $key{no}}})"), "coalesce(l.elements, [])");
            let (key, clauses) = match *step {
                Step::Read(key) => (key, format!(" OPTIONAL MATCH {list} WITH seen + [{elements}] AS seen")),
                Step::Append(key, element) => {
                    query = query.param(&format!("element{no}"), element);
                    (key, format!(" MERGE {list} SET l.elements = {elements} + [$element{no}] WITH seen"))
                }
            };
            query = query.param(&format!("key{no}"), format!("{}/{key}", self.run));
            query.query += &clauses;
        }
        query.query += " RETURN seen";
        query
    }
}

fn lists_read(steps: &[Step], answer: &Answer) -> Outcome<Vec<List>> {
    let [[lists]]: [[Vec<List>; 1]; 1] = decode(answer)?;
    let reads = steps.iter().filter(|step| matches!(step, Step::Read(_))).count();
    if lists.len() == reads { Ok(lists) } else { Err(Fault::garbled(answer)) }
}
