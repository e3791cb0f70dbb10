//! Running a script's transactions in order.
//!
//! One is run again only after a refusal that says nothing was committed. Any other failure ends the import
//! with an account of what has been.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Result, anyhow};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use yoredb_loadgen::client::{self, Answer, Client, Query};

use super::script::{Script, Transaction};
use super::statement::Statement;
use crate::import::RETRY_PAUSES_MS;
use crate::query::render;

const MOST_WARNINGS: usize = 20;

/// What has been acknowledged.
#[derive(Default)]
pub(super) struct Totals {
    statements: u64,
    rolled_back: u64,
    /// The sum of the counters, and the latest commit time.
    changes: Answer,
    warnings: usize,
}

struct Runner<'a> {
    client: &'a mut Client,
    script: &'a Script<'a>,
    timeout: Option<Duration>,
    progress: ProgressBar,
    totals: Totals,
    /// Where the transaction in hand starts, and its statement that is under way.
    offset: usize,
    statement: Option<&'a Statement<'a>>,
    /// Whether the request that is under way may commit.
    is_committing: bool,
}

pub(super) async fn send(
    client: &mut Client,
    script: &Script<'_>,
    timeout: Option<Duration>,
) -> Result<Totals> {
    let style = ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left")?;
    let bytes =
        |transaction: &Transaction<'_>| transaction.statements.iter().map(|it| it.len() as u64).sum::<u64>();
    let progress = ProgressBar::new(script.transactions.iter().map(bytes).sum()).with_style(style);
    let totals = Totals::default();
    let mut runner = Runner {
        client,
        script,
        timeout,
        progress,
        totals,
        offset: 0,
        statement: None,
        is_committing: false,
    };
    let running = async {
        for transaction in &script.transactions {
            runner.run(transaction).await?;
            runner.progress.inc(bytes(transaction));
        }
        client::Result::Ok(())
    };
    let outcome = tokio::select! {
        outcome = running => outcome.map_err(Some),
        Ok(()) = tokio::signal::ctrl_c() => Err(None),
    };
    runner.progress.finish_and_clear();
    match outcome {
        Ok(()) => Ok(runner.totals),
        Err(error) => Err(anyhow!(runner.account(error.as_ref()))),
    }
}

impl<'a> Runner<'a> {
    async fn run(&mut self, transaction: &'a Transaction<'a>) -> client::Result<()> {
        self.offset = transaction.offset;
        let mut pauses_ms = RETRY_PAUSES_MS.into_iter();
        let answers = loop {
            match (self.attempt(transaction).await, pauses_ms.next()) {
                (Err(client::Error::Server(refusal)), Some(pause_ms)) if refusal.retryable => {
                    self.is_committing = false;
                    tokio::time::sleep(Duration::from_millis(pause_ms)).await;
                }
                (answers, _) => break answers?,
            }
        };
        for (statement, answer) in transaction.statements.iter().zip(&answers) {
            answer.warnings.iter().for_each(|warning| self.warn(statement, warning));
        }
        self.totals.add(transaction, answers);
        Ok(())
    }

    /// The answer to each statement, without its rows, and then that to the commit.
    async fn attempt(&mut self, transaction: &'a Transaction<'a>) -> client::Result<Vec<Answer>> {
        if let ([only], false) = (&transaction.statements[..], transaction.rolls_back) {
            (self.statement, self.is_committing) = (Some(only), true);
            return Ok(vec![self.client.query(self.query(only)).await?]);
        }
        (self.statement, self.is_committing) = (None, false);
        let (open, mut answers) = (self.client.begin().await?, Vec::new());
        for statement in &transaction.statements {
            self.statement = Some(statement);
            answers.push(Answer {
                rows: Vec::new(),
                ..self.client.query_in(&open, self.query(statement)).await?
            });
        }
        (self.statement, self.is_committing) = (None, !transaction.rolls_back);
        if transaction.rolls_back {
            self.client.rollback(&open).await?;
        } else {
            answers.push(self.client.commit(&open).await?);
        }
        Ok(answers)
    }

    fn query(&self, statement: &Statement<'_>) -> Query {
        let timeout_ms =
            self.timeout.map(|timeout| u64::try_from(timeout.as_millis()).unwrap_or(u64::MAX).max(1));
        Query { timeout_ms, ..Query::new(statement.text()) }
    }

    fn warn(&mut self, statement: &Statement<'_>, warning: &str) {
        self.totals.warnings += 1;
        if self.totals.warnings <= MOST_WARNINGS {
            let (line, warning) = (self.script.line_of(statement.offset()), render::printable(warning));
            self.progress.suspend(|| {
                writeln!(io::stderr(), "warning: in the statement at line {line}: {warning}").ok()
            });
        }
    }

    /// Where it stopped and why, and what has been committed. Without an error, it was interrupted.
    fn account(&self, error: Option<&client::Error>) -> String {
        let place =
            error.and_then(client::Error::server).and_then(|refusal| refusal.line.zip(refusal.column));
        let offset = match (self.statement, place) {
            (Some(statement), Some((line, column))) => statement.offset_of(line, column),
            (statement, _) => statement.map_or(self.offset, Statement::offset),
        };
        let cause = match error {
            None => "interrupted".to_owned(),
            Some(error) if error.code() == Some("Timeout") => {
                "Timeout: it ran out of time. Raise --timeout.".to_owned()
            }
            Some(error) => error.to_string(),
        };
        let line = self.script.line_of(self.offset);
        let is_in_doubt = self.is_committing && error.is_none_or(client::Error::outcome_unknown);
        let mut text = self.script.point_at(offset, &cause);
        match self.totals.statements {
            0 if is_in_doubt => {}
            0 => text += "\nNothing was committed.",
            count => {
                text += &format!("\nThe script has been run up to line {line}: {}.", counted(count));
                text += &self.totals.lines();
            }
        }
        if is_in_doubt {
            text += &format!(
                "\nThe transaction at line {line} may or may not have been committed. Read to find out."
            );
        } else if self.totals.statements > 0 {
            text += &format!("\nNothing was committed from the transaction at line {line} on.");
        }
        text
    }
}

impl Totals {
    fn add(&mut self, transaction: &Transaction<'_>, answers: Vec<Answer>) {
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
    format!("{} statement{}", HumanCount(statements), if statements == 1 { "" } else { "s" })
}
