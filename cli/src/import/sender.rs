//! Sends batches of statements, each as one transaction of a [`Journal`].
//!
//! A batch is sent again only after a refusal that says nothing was committed. Any other failure ends the import
//! with an account of what has been written.

use anyhow::{Error, Result, anyhow, ensure};
use indicatif::{HumanCount, ProgressBar};
use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;
use yoredb_loadgen::client::{self, Answer, Client, Transaction};

use super::journal::Journal;
use super::progress;
use super::retries::Retries;

const CORRECTED: &str = "A file that you correct is another import, which would make those rows again.";

#[derive(Serialize)]
pub(super) struct Statement {
    pub(super) query: String,
    pub(super) params: Box<RawValue>,
    #[serde(skip)]
    pub(super) returns: Returns,
}

pub(super) enum Returns {
    Anything,
    /// For each node, its place in the import and its id.
    Ids,
    /// First of all how many of the rows have found their nodes, which must be this many.
    Count(u64),
}

pub(super) struct Batch {
    pub(super) statements: Vec<Statement>,
    /// How many rows of the files it stands for.
    pub(super) rows: u64,
}

pub(super) struct Sender<'a> {
    client: &'a mut Client,
    journal: Journal,
    progress: ProgressBar,
    /// The number of the batch in hand.
    batch: u64,
    is_committing: bool,
    /// Not every batch completes a row, so the rows do not tell.
    has_committed: bool,
    /// The rows that earlier attempts have committed.
    pub(super) resumed: u64,
    /// By their places. Of a node that is yet to be made, it is 0.
    pub(super) ids: Vec<u64>,
}

impl<'a> Sender<'a> {
    /// Lets `import` send its batches, which stand for `rows` rows.
    pub(super) async fn run<T>(
        client: &'a mut Client,
        journal: Journal,
        rows: u64,
        import: impl AsyncFnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let (ids, progress) = (journal.ids()?, progress("Importing", Some(rows)));
        let mut sender = Self {
            client,
            journal,
            progress,
            batch: 0,
            is_committing: false,
            has_committed: false,
            resumed: 0,
            ids: Vec::new(),
        };
        sender.learn(&ids);
        let outcome = tokio::select! {
            outcome = import(&mut sender) => outcome,
            Ok(()) = tokio::signal::ctrl_c() => Err(anyhow!("interrupted")),
        };
        match outcome {
            Ok(result) => {
                sender.journal.remove();
                Ok(result)
            }
            Err(error) => Err(sender.account(&error, rows)),
        }
    }

    /// Gives the answers to the statements, or none if an earlier attempt has committed them.
    pub(super) async fn send(&mut self, batch: &Batch) -> Result<Vec<Answer>> {
        self.batch += 1;
        if self.batch <= self.journal.done {
            self.resumed += batch.rows;
            self.progress.inc(batch.rows);
            self.progress.reset_eta();
            return Ok(Vec::new());
        }
        let mut retries = Retries::default();
        loop {
            let outcome = self.attempt(batch).await;
            let error = outcome.as_ref().err().and_then(Error::downcast_ref::<client::Error>);
            self.is_committing &= error.is_some_and(client::Error::outcome_unknown);
            match error {
                Some(error) if retries.allow(error).await => {}
                _ => return outcome.inspect(|_| self.progress.inc(batch.rows)),
            }
        }
    }

    async fn attempt(&mut self, batch: &Batch) -> Result<Vec<Answer>> {
        let open = self.client.begin().await?;
        let route = |action: &str| format!("/v1/transactions/{}/{action}", open.id);
        let (mut answers, mut ids) = (Vec::new(), Vec::new());
        for statement in &batch.statements {
            let mut answer: Answer = self.client.post(&route("query"), statement).await?;
            match statement.returns {
                Returns::Anything => {}
                Returns::Ids => {
                    ids.extend(serde_json::from_value::<Vec<(usize, u64)>>(answer.rows.drain(..).collect())?)
                }
                Returns::Count(expected) => self.check(&open, &answer, expected).await?,
            }
            answers.push(answer);
        }
        self.journal.note_ids(self.batch, &ids)?;
        self.is_committing = true;
        self.client.post::<Answer>(&route("commit"), &json!({"meta": self.journal.meta(self.batch)})).await?;
        self.has_committed = true;
        self.learn(&ids);
        Ok(answers)
    }

    async fn check(&mut self, open: &Transaction, answer: &Answer, expected: u64) -> Result<()> {
        let is_whole = answer.rows.iter().flatten().next() == Some(&expected.into());
        if !is_whole {
            self.client.rollback(open).await?;
        }
        ensure!(is_whole, "a node of this import has been deleted, so its relationships cannot be made");
        Ok(())
    }

    fn learn(&mut self, ids: &[(usize, u64)]) {
        for &(place, id) in ids {
            self.ids.resize(self.ids.len().max(place + 1), 0);
            self.ids[place] = id;
        }
    }

    fn account(self, error: &Error, rows: u64) -> Error {
        let done = self.progress.position();
        if !self.has_committed && self.journal.done == 0 && !self.is_committing {
            self.journal.remove();
            return anyhow!("{error:#}\nNothing was imported.");
        }
        let doubt = if self.is_committing { ", and perhaps one more batch" } else { "" };
        let (done, rows, advice) = (HumanCount(done), HumanCount(rows), self.journal.advice());
        anyhow!("{error:#}\n{done} of {rows} rows were imported{doubt}.{advice} {CORRECTED}")
    }
}
