//! Running a script's transactions in order.
//!
//! One is run again only after a refusal that says nothing was committed. Any other failure ends the import
//! with an account of what has been.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Error, Result, anyhow};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;
use yoredb_loadgen::client::{self, Answer, Client, Query};

use super::place::Place;
use super::script::{Script, Transaction};
use super::statement::Statement;
use crate::import::journal::Journal;
use crate::import::retries::Retries;
use crate::import::source::Text;
use crate::query::render;

const MOST_WARNINGS: usize = 20;

/// What has been acknowledged.
#[derive(Default)]
pub(super) struct Totals {
    statements: u64,
    rolled_back: u64,
    /// The statements that an earlier attempt has run.
    resumed: u64,
    /// The sum of the counters, and the latest commit time.
    changes: Answer,
    warnings: usize,
}

struct Runner<'a> {
    client: &'a mut Client,
    journal: Journal,
    timeout: Option<Duration>,
    progress: ProgressBar,
    totals: Totals,
    /// The number of the transaction in hand, where it starts, and its statement that is under way.
    number: u64,
    start: Option<Place>,
    statement: Option<Statement>,
    /// Whether the request that is under way may commit.
    is_committing: bool,
}

/// `bytes` is the length of all the script's statements.
pub(super) async fn send(
    client: &mut Client,
    mut script: Script<Text>,
    bytes: u64,
    journal: Journal,
    timeout: Option<Duration>,
) -> Result<Totals> {
    let style = ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left")?;
    let (progress, totals) = (ProgressBar::new(bytes).with_style(style), Totals::default());
    let mut runner = Runner {
        client,
        journal,
        timeout,
        progress,
        totals,
        number: 0,
        start: None,
        statement: None,
        is_committing: false,
    };
    let running = async {
        while let Some(transaction) = script.next()? {
            runner.run(&transaction).await?;
            runner.progress.inc(transaction.len());
        }
        anyhow::Ok(())
    };
    let outcome = tokio::select! {
        outcome = running => outcome,
        Ok(()) = tokio::signal::ctrl_c() => Err(anyhow!("interrupted")),
    };
    runner.progress.finish_and_clear();
    match outcome {
        Ok(()) => {
            runner.journal.remove();
            Ok(runner.totals)
        }
        Err(error) => Err(anyhow!(runner.account(&error))),
    }
}

impl Runner<'_> {
    async fn run(&mut self, transaction: &Transaction) -> client::Result<()> {
        (self.number, self.start) = (self.number + 1, Some(transaction.start.clone()));
        if self.number <= self.journal.done {
            self.totals.resumed += transaction.statements.len() as u64;
            return Ok(());
        }
        let mut retries = Retries::default();
        let answers = loop {
            let error = match self.attempt(transaction).await {
                Ok(answers) => break answers,
                Err(error) => error,
            };
            self.is_committing &= error.outcome_unknown();
            if !retries.allow(&error).await {
                return Err(error);
            }
        };
        for (statement, answer) in transaction.statements.iter().zip(&answers) {
            answer.warnings.iter().for_each(|warning| self.warn(statement, warning));
        }
        // The database knows only of the transactions that changed data. Should this note be lost, one of the others
        // is run again: a read does no harm, and a schema command fails.
        self.journal.note_done(self.number).ok();
        self.totals.add(transaction, answers);
        (self.start, self.statement, self.is_committing) = (None, None, false);
        Ok(())
    }

    /// The answer to each statement, without its rows, and then that to the commit.
    async fn attempt(&mut self, transaction: &Transaction) -> client::Result<Vec<Answer>> {
        let meta = self.journal.meta(self.number);
        if let ([only], false) = (&transaction.statements[..], transaction.rolls_back) {
            (self.statement, self.is_committing) = (Some(only.clone()), true);
            let mut request = json!(self.query(only));
            request["meta"] = meta;
            return Ok(vec![self.client.post("/v1/query", &request).await?]);
        }
        (self.statement, self.is_committing) = (None, false);
        let (open, mut answers) = (self.client.begin().await?, Vec::new());
        for statement in &transaction.statements {
            self.statement = Some(statement.clone());
            answers.push(Answer {
                rows: Vec::new(),
                ..self.client.query_in(&open, self.query(statement)).await?
            });
        }
        (self.statement, self.is_committing) = (None, !transaction.rolls_back);
        if transaction.rolls_back {
            self.client.rollback(&open).await?;
        } else {
            let route = format!("/v1/transactions/{}/commit", open.id);
            answers.push(self.client.post(&route, &json!({"meta": meta})).await?);
        }
        Ok(answers)
    }

    fn query(&self, statement: &Statement) -> Query {
        let timeout_ms =
            self.timeout.map(|timeout| u64::try_from(timeout.as_millis()).unwrap_or(u64::MAX).max(1));
        Query { timeout_ms, ..Query::new(statement.text()) }
    }

    fn warn(&mut self, statement: &Statement, warning: &str) {
        self.totals.warnings += 1;
        if self.totals.warnings <= MOST_WARNINGS {
            let (line, warning) = (statement.start().line(), render::printable(warning));
            self.progress.suspend(|| {
                writeln!(io::stderr(), "warning: in the statement at line {line}: {warning}").ok()
            });
        }
    }

    /// Where it stopped and why, and what has been committed.
    fn account(self, cause: &Error) -> String {
        // Only a file that has changed since it was checked can fail between two transactions.
        let Some(start) = &self.start else { return format!("{cause:#}\nAll before that has been run.") };
        let error = cause.downcast_ref::<client::Error>();
        let place =
            error.and_then(client::Error::server).and_then(|refusal| refusal.line.zip(refusal.column));
        let place = match (&self.statement, place) {
            (Some(statement), Some((line, column))) => statement.place_of(line, column),
            (statement, _) => statement.as_ref().map_or(start.clone(), Statement::start),
        };
        let cause = match error.and_then(client::Error::code) {
            Some("Timeout") => "Timeout: it ran out of time. Raise --timeout.".to_owned(),
            _ => cause.to_string(),
        };
        let line = start.line();
        let is_in_doubt = self.is_committing && error.is_none_or(client::Error::outcome_unknown);
        let mut text = place.point_at(&cause);
        let statements = self.totals.resumed + self.totals.statements;
        match statements {
            0 if is_in_doubt => {}
            0 => text += "\nNothing was committed.",
            count => {
                text += &format!("\nThe script has been run up to line {line}: {}.", counted(count));
                text += &self.totals.lines();
            }
        }
        if is_in_doubt {
            text += &format!("\nThe transaction at line {line} may or may not have been committed.");
        } else if statements > 0 {
            text += &format!("\nNothing was committed from the transaction at line {line} on.");
        }
        if is_in_doubt || self.journal.done > 0 || self.totals.changes.commit_time.is_some() {
            text += self.journal.advice();
        } else {
            text += if statements > 0 { " Take out what has been run, and run the rest." } else { "" };
            self.journal.remove();
        }
        text
    }
}

impl Totals {
    fn add(&mut self, transaction: &Transaction, answers: Vec<Answer>) {
        self.statements += transaction.statements.len() as u64;
        if transaction.rolls_back {
            self.rolled_back += transaction.statements.len() as u64;
            return;
        }
        for Answer { stats, commit_time, .. } in answers {
            stats.into_iter().for_each(|(name, count)| *self.changes.stats.entry(name).or_default() += count);
            self.changes.commit_time = commit_time.or(self.changes.commit_time.take());
        }
    }

    pub(super) fn summary(&self, file: &str, elapsed: Duration) -> String {
        format!(
            "Ran {} of {file} in {:.2} s.{}\n",
            counted(self.statements),
            elapsed.as_secs_f64(),
            self.lines()
        )
    }

    fn lines(&self) -> String {
        let mut lines = render::changes(&self.changes);
        if lines.is_empty() {
            lines.push("no changes".to_owned());
        }
        lines.extend(self.changes.commit_time.as_ref().map(|time| format!("last commit at {time}")));
        lines.extend((self.resumed > 0).then(|| format!("resumed after {}", counted(self.resumed))));
        lines.extend(
            (self.rolled_back > 0)
                .then(|| format!("{} rolled back by the script", counted(self.rolled_back))),
        );
        lines.extend(
            (self.warnings > MOST_WARNINGS).then(|| format!("{} warnings, not all shown", self.warnings)),
        );
        lines.iter().map(|line| format!("\n  {line}")).collect()
    }
}

fn counted(statements: u64) -> String {
    render::counted(statements, "statement")
}
