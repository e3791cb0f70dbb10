//! A connection and a model, kept in step: whatever is sent to the server is done to the model too, and the
//! two outcomes are compared.
//!
//! A session knows its server only as a [`Client`], so it can drive any kind of cluster.

use std::collections::VecDeque;

use serde_json::Value;
use yoredb_loadgen::client::{Answer, Client, Error, Query, Transaction, parse_time};

use super::case::Effect;
use super::graph::{Field, Graph, Id};
use super::pattern::{Pattern, Test};
use super::question::{Question, When};
use super::reply::Reply;
use super::survey::{lookup, seek};
use super::timeline::Timeline;
use super::vocabulary::index_name;
use super::write::{Change, Target, Write};

const JOURNAL_LINES: usize = 20;

pub struct Session {
    /// To be replaced when the server has restarted.
    pub client: Client,
    pub timeline: Timeline,
    constraints: Vec<Field>,
    /// The latest steps, which a failure prints.
    journal: VecDeque<String>,
}

/// An explicit transaction, and the graph as it should see it.
pub struct Draft {
    transaction: Transaction,
    pub graph: Graph,
}

/// The server gave up on an explicit transaction, as it may when a migration overtakes one.
#[derive(Debug)]
pub struct Conflict;

impl Session {
    pub fn new(client: Client) -> Self {
        Self { client, timeline: Timeline::new(), constraints: Vec::new(), journal: VecDeque::new() }
    }

    pub fn note(&mut self, step: &str) {
        if self.journal.len() == JOURNAL_LINES {
            self.journal.pop_front();
        }
        self.journal.push_back(format!("{step:.300}"));
    }

    /// What `write` would do to `graph`, by the model alone.
    pub fn predict(&self, write: &Write, graph: &Graph) -> Effect {
        let mut after = graph.clone();
        write.apply(&mut after, Id::MIN..);
        match (after.is_valid(&self.constraints), after.differs_from(graph)) {
            (false, _) => Effect::Refused,
            (true, true) => Effect::Changes,
            (true, false) => Effect::Nothing,
        }
    }

    /// Runs `write` as its own transaction.
    pub async fn write(&mut self, write: &Write) {
        let mut graph = self.timeline.present().clone();
        let answer = self.client.query(write.query()).await;
        if let Some(answer) = self.follow(write, answer, &mut graph) {
            self.conclude(&answer, graph);
        }
    }

    pub async fn begin(&mut self) -> Draft {
        self.note("BEGIN");
        Draft { transaction: self.client.begin().await.unwrap(), graph: self.timeline.present().clone() }
    }

    pub async fn write_in(&mut self, draft: &mut Draft, write: &Write) -> Result<(), Conflict> {
        let answer = self.client.query_in(&draft.transaction, write.query()).await;
        self.follow(write, unless_conflict(answer)?, &mut draft.graph);
        Ok(())
    }

    /// Checks that a transaction reads its own writes.
    pub async fn read_in(&mut self, draft: &Draft, pattern: Pattern) -> Result<(), Conflict> {
        let question = Question { pattern, when: When::Present };
        let reply = self.fetch(Some(&draft.transaction), &question).await?;
        question.check_draft(&reply, &draft.graph);
        Ok(())
    }

    /// Checks that a transaction's writes do not show in the past.
    pub async fn ask_in(&mut self, draft: &Draft, question: &Question) -> Result<(), Conflict> {
        let reply = self.fetch(Some(&draft.transaction), question).await?;
        question.check(&reply, &self.timeline, self.timeline.latest_commit());
        Ok(())
    }

    pub async fn commit(&mut self, draft: Draft) -> Result<(), Conflict> {
        self.note("COMMIT");
        let answer = unless_conflict(self.client.commit(&draft.transaction).await)?.unwrap();
        self.conclude(&answer, draft.graph);
        Ok(())
    }

    pub async fn rollback(&mut self, draft: Draft) {
        self.note("ROLLBACK");
        self.client.rollback(&draft.transaction).await.unwrap();
    }

    /// Ends a transaction in which a statement was refused, unless the server has done so already.
    pub async fn abandon(&mut self, draft: Draft) {
        if let Err(error) = self.client.rollback(&draft.transaction).await {
            assert_eq!(error.code(), Some("NotFound"), "{error}");
        }
    }

    /// Checks the server's answer, and returns its number of rows.
    pub async fn ask(&mut self, question: &Question) -> usize {
        let reply = self.fetch(None, question).await.expect("a read does not conflict");
        question.check(&reply, &self.timeline, self.timeline.latest_commit())
    }

    pub async fn create_index(&mut self, field: Field) {
        let (name, subject, property) = (index_name(field), field.subject(), field.property);
        self.declare(format!("CREATE INDEX {name} FOR {subject} ON (n.{property})")).await.unwrap();
        self.assert_lookups_use_the_index(field).await;
    }

    pub async fn drop_index(&mut self, field: Field) {
        self.declare(format!("DROP INDEX {}", index_name(field))).await.unwrap();
    }

    /// Makes `field` unique. That must be refused while it has duplicates, which are then removed.
    pub async fn create_constraint(&mut self, field: Field) {
        let (name, subject, property) = (index_name(field), field.subject(), field.property);
        let command = format!("CREATE CONSTRAINT {name} FOR {subject} REQUIRE n.{property} IS UNIQUE");
        let duplicates = self.timeline.present().duplicates(field).into_iter();
        let removals: Vec<_> =
            duplicates.map(|twin| (Target::of(twin), vec![Change::Remove(property)])).collect();
        if !removals.is_empty() {
            let error = self.declare(command.clone()).await.expect_err("there are duplicates");
            assert_eq!(error.code(), Some("ConstraintViolation"), "{error}");
            self.write(&Write::Update(removals)).await;
        }
        self.declare(command).await.unwrap();
        self.constraints.push(field);
        self.assert_lookups_use_the_index(field).await;
    }

    pub async fn drop_constraint(&mut self, field: Field) {
        self.declare(format!("DROP CONSTRAINT {}", index_name(field))).await.unwrap();
        self.constraints.retain(|other| *other != field);
    }

    /// How many ended versions the shards still hold in memory.
    pub async fn unmigrated_versions(&mut self) -> u64 {
        self.client.cluster().await.unwrap().shards.iter().map(|shard| shard.unmigrated_versions).sum()
    }

    async fn declare(&mut self, command: String) -> Result<Answer, Error> {
        self.note(&command);
        self.client.query(command).await
    }

    async fn assert_lookups_use_the_index(&mut self, field: Field) {
        let equality = if field.is_of_edges() { seek(field, Test::Equal) } else { lookup(field).alone() };
        for pattern in [equality, seek(field, Test::Within)] {
            let query = Question { pattern, when: When::EachAsOf(vec![0]) }.query();
            let explain = Query { query: format!("EXPLAIN {}", query.query), ..query };
            let plan = serde_json::to_string(&self.client.query(explain).await.unwrap()).unwrap();
            assert!(
                plan.contains(&index_name(field)),
                "lookups would not test {}: {plan}",
                index_name(field)
            );
        }
    }

    async fn fetch(&mut self, within: Option<&Transaction>, question: &Question) -> Result<Reply, Conflict> {
        let query = question.query();
        let reply = unless_conflict(Reply::fetch(&mut self.client, within, &query).await)?;
        Ok(reply.unwrap_or_else(|error| panic!("`{}` failed: {error}", query.query)))
    }

    /// Does to `graph` what the server did with `write`. Returns the answer unless it was rightly refused.
    fn follow(&mut self, write: &Write, answer: Result<Answer, Error>, graph: &mut Graph) -> Option<Answer> {
        let Query { query, params, .. } = write.query();
        self.note(&format!("{query} {}", Value::from(params)));
        if self.predict(write, graph) == Effect::Refused {
            let error = answer.expect_err("the last write should have been refused");
            assert_eq!(error.code(), Some("ConstraintViolation"), "{error}");
            self.note("  refused");
            return None;
        }
        let answer = answer.unwrap_or_else(|error| panic!("`{query}` failed: {error}"));
        let mut returned: Vec<Id> = answer.rows.iter().map(|row| row[0].as_i64().expect("an id")).collect();
        let mut expected = write.apply(graph, returned.iter().copied());
        returned.sort_unstable();
        expected.sort_unstable();
        assert_eq!(returned, expected, "`{query}` returned the wrong ids");
        Some(answer)
    }

    /// A transaction has a commit time if, and only if, it leaves a different graph.
    fn conclude(&mut self, answer: &Answer, graph: Graph) {
        let is_change = graph.differs_from(self.timeline.present());
        assert_eq!(answer.commit_time.is_some(), is_change, "whether the last transaction changed anything");
        if let Some(time) = &answer.commit_time {
            self.note(&format!("  committed at {time}"));
            self.timeline.commit(parse_time(time).expect("commitTime is a time"), graph);
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the last steps:");
            self.journal.iter().for_each(|step| eprintln!("  {step}"));
        }
    }
}

fn unless_conflict<T>(result: Result<T, Error>) -> Result<Result<T, Error>, Conflict> {
    match result {
        Err(error) if error.code() == Some("Conflict") => Err(Conflict),
        result => Ok(result),
    }
}
