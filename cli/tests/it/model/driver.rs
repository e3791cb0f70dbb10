//! Random histories: deals out writes as statements and transactions, and has the past checked.
//!
//! What is written follows from the seed alone, never from ids, clocks or the outcome of a race.

use std::cell::Cell;
use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use yoredb_loadgen::client::Client;

use super::case::{CASES, Case, Dice, Effect, correction};
use super::graph::Graph;
use super::question::{Question, When};
use super::reply::Reply;
use super::session::{Conflict, Session};
use super::survey;
use super::write::Write;

const COMMIT: &str = "commit several statements";
const ROLLBACK: &str = "roll back";
const REFUSAL: &str = "be refused inside a transaction";
/// How often a case is rolled for before the graph is taken to offer no occasion.
const ROLLS: usize = 20;
const MAX_CONFLICTS: usize = 100;
const MAX_STEPS_TO_COVER: usize = 500;

pub struct Driver {
    pub session: Session,
    pub rng: StdRng,
    covered: BTreeSet<&'static str>,
    /// The patterns that have been checked, and those of them that have matched something.
    asked: BTreeSet<String>,
    matched: BTreeSet<String>,
}

impl Driver {
    pub fn new(client: Client, rng: StdRng) -> Self {
        let (covered, asked, matched) = Default::default();
        Self { session: Session::new(client), rng, covered, asked, matched }
    }

    pub async fn write(&mut self, transactions: usize) {
        for _ in 0..transactions {
            self.step().await;
        }
    }

    /// Writes until the history has every case in it, and every way for a transaction to end.
    pub async fn cover_all_cases(&mut self) {
        let all = || CASES.iter().map(|case| case.name).chain([COMMIT, ROLLBACK, REFUSAL]);
        for steps in 0.. {
            let missing: Vec<_> = all().filter(|name| !self.covered.contains(name)).collect();
            if missing.is_empty() {
                return;
            }
            assert!(steps < MAX_STEPS_TO_COVER, "the history never came to {missing:?}");
            self.step().await;
        }
    }

    /// Checks the whole history.
    pub async fn check(&mut self, stage: &str) {
        let questions = survey::full(&self.session.timeline, &mut self.rng);
        self.ask(stage, &questions).await;
    }

    pub async fn ask(&mut self, stage: &str, questions: &[Question]) {
        self.session.note(&format!("checking {stage}"));
        for question in questions {
            let rows = self.session.ask(question).await;
            self.tally(question, rows);
        }
    }

    /// Asks questions through `reader`, each while a transaction runs, and all while `admin` migrates and
    /// compacts without pause.
    pub async fn race(&mut self, questions: usize, mut reader: Client, mut admin: Client) {
        self.session.note("checking during writes and migration");
        let is_done = Cell::new(false);
        let asking = async {
            for number in 0..questions {
                let question = &survey::fresh(&self.session.timeline, &mut self.rng, number);
                let (query, acknowledged) = (question.query(), self.session.timeline.latest_commit());
                let (reply, ()) = tokio::join!(Reply::fetch(&mut reader, None, &query), self.step());
                let reply = reply.unwrap_or_else(|error| panic!("`{}` failed: {error}", query.query));
                let rows = question.check(&reply, &self.session.timeline, acknowledged);
                self.tally(question, rows);
            }
            is_done.set(true);
        };
        let migrating = async {
            while !is_done.get() {
                admin.migrate().await.unwrap();
                admin.compact().await.unwrap();
            }
        };
        tokio::join!(asking, migrating);
    }

    /// Two empty answers agree, and prove nothing.
    pub fn assert_every_pattern_matched(&self) {
        let idle: Vec<_> = self.asked.difference(&self.matched).collect();
        assert!(!self.asked.is_empty() && idle.is_empty(), "nothing ever matched {idle:?}");
    }

    fn tally(&mut self, question: &Question, rows: usize) {
        self.asked.insert(question.pattern.clause());
        self.matched.extend((rows > 0).then(|| question.pattern.clause()));
    }

    async fn step(&mut self) {
        let seed = self.rng.random();
        if self.rng.random_bool(0.7) {
            let (case, write) =
                self.invent(self.session.timeline.present(), &mut StdRng::seed_from_u64(seed));
            self.session.write(&write).await;
            self.covered.insert(case.name);
            return;
        }
        for _ in 0..MAX_CONFLICTS {
            if let Ok(covered) = self.transact(&mut StdRng::seed_from_u64(seed)).await {
                return self.covered.extend(covered);
            }
        }
        panic!("a transaction with no rival met {MAX_CONFLICTS} conflicts in a row");
    }

    /// Runs an explicit transaction, and returns what it has covered.
    async fn transact(&mut self, rng: &mut StdRng) -> Result<Vec<&'static str>, Conflict> {
        let (mut draft, mut covered) = (self.session.begin().await, vec![COMMIT]);
        for _ in 0..rng.random_range(2..=5) {
            let (case, write) = self.invent(&draft.graph, rng);
            self.session.write_in(&mut draft, &write).await?;
            if case.effect == Effect::Refused {
                self.session.abandon(draft).await;
                return Ok(vec![REFUSAL]);
            }
            covered.push(case.name);
        }

        let timeline = &self.session.timeline;
        let mut patterns = survey::basic_patterns(timeline);
        patterns.extend(survey::compound_patterns(timeline).choose(rng).cloned());
        let past = (!timeline.commit_times().is_empty()).then(|| survey::any(timeline, rng));
        for pattern in patterns.into_iter().filter(|_| rng.random_bool(0.4)) {
            self.session.read_in(&draft, pattern).await?;
        }
        if let Some(question) = past.filter(|question| !matches!(question.when, When::Present)) {
            self.session.ask_in(&draft, &question).await?;
        }

        if rng.random_bool(0.2) {
            self.session.rollback(draft).await;
            return Ok(vec![ROLLBACK]);
        }
        self.session.commit(draft).await?;
        Ok(covered)
    }

    /// A write that has the effect of its case. Cases that the history lacks come first.
    fn invent(&self, graph: &Graph, rng: &mut StdRng) -> (&'static Case, Write) {
        let mut cases: Vec<&Case> = CASES.iter().collect();
        cases.shuffle(rng);
        if rng.random_bool(0.7) {
            cases.sort_by_key(|case| self.covered.contains(case.name));
        }
        let mut dice = Dice { rng, graph, timeline: &self.session.timeline };
        let mut rolls = correction(graph).into_iter().chain(cases).flat_map(|case| [case; ROLLS]);
        let fitting = rolls.find_map(|case| {
            let write = (case.invent)(&mut dice)?;
            (self.session.predict(&write, graph) == case.effect).then_some((case, write))
        });
        fitting.expect("some write is always possible")
    }
}
