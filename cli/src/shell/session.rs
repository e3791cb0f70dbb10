//! Carries out entries, and keeps what lasts between them: parameters, the time to read at, and the transaction.
//!
//! A statement that fails ends its transaction on the server. Further statements are then refused until the user
//! ends it too, or they would commit one by one where they were meant to commit together.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::time::Instant;
use std::{iter, mem};

use anyhow::{Error, Result, anyhow, bail, ensure};
use serde_json::Value;
use yoredb_loadgen::client::{Answer, Query, Transaction};

use super::command::{Command, HELP, Time};
use super::entries::Passage;
use super::interrupt::Interrupt;
use super::link::{Failure, Link};
use super::parameters::{Parameters, disguise_test};
use super::tell;
use crate::query::{Format, Settings, render};

/// How much is printed between two looks for Ctrl-C.
const PRINTED_BYTES: usize = 16 << 10;
const DOUBT: &str = "A write may have committed all the same. Look before you run it again.";

pub(super) struct Session<'a> {
    link: Link<'a>,
    format: Format,
    parameters: Parameters,
    as_of: Option<Value>,
    mode: Mode,
}

#[derive(Default)]
enum Mode {
    #[default]
    Autocommit,
    Open(Transaction),
    Failed,
}

impl<'a> Session<'a> {
    /// Fails if the server cannot be reached, or refuses the login or the time.
    pub(super) async fn open(link: Link<'a>, settings: Settings) -> Result<Self> {
        let mut parameters = Parameters::default();
        for (name, value) in settings.param {
            parameters.set(name, value, &mut iter::empty());
        }
        let mut session =
            Self { link, format: settings.format, parameters, as_of: None, mode: Mode::Autocommit };
        session.travel(settings.as_of).await?;
        Ok(session)
    }

    pub(super) fn url(&self) -> &str {
        self.link.url()
    }

    pub(super) fn interrupt(&mut self) -> &mut Interrupt {
        &mut self.link.interrupt
    }

    pub(super) fn prompt(&self) -> String {
        let time = self.shown_time().map(|time| format!(" as of {time}")).unwrap_or_default();
        let mode = match self.mode {
            Mode::Autocommit => "",
            Mode::Open(_) => " (transaction)",
            Mode::Failed => " (failed transaction)",
        };
        format!("yoredb{time}{mode}> ")
    }

    /// Breaks if the user asks to leave.
    pub(super) async fn run(&mut self, entry: Passage<'_>) -> Result<ControlFlow<()>> {
        ensure!(!self.interrupt().has_come().await, "interrupted by Ctrl-C.");
        match Command::parse(entry)? {
            Command::Statement => self.statement(entry).await?,
            Command::Define { name, expression } => self.define(name, expression).await?,
            Command::ListParameters => self.print(self.parameters.to_string()).await?,
            Command::ClearParameters => self.parameters = Parameters::default(),
            Command::AsOf(Time::Now) => self.as_of = None,
            Command::AsOf(Time::Written(time)) => self.travel(Some(time)).await?,
            Command::AsOf(Time::Computed(expression)) => {
                let time = self.evaluate(expression, "value").await?;
                self.travel(Some(time)).await?;
            }
            Command::ShowAsOf => self.print(self.shown_time().unwrap_or("now".into()) + "\n").await?,
            Command::Begin => self.begin().await?,
            Command::Commit => self.commit().await?,
            Command::Rollback => self.roll_back().await?,
            Command::Help => self.print(HELP).await?,
            Command::Exit => return Ok(ControlFlow::Break(())),
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Rolls back an open transaction, and then gives the words to tell of it.
    pub(super) async fn close(mut self) -> Option<&'static str> {
        let Mode::Open(transaction) = self.mode else { return None };
        self.link.roll_back(&transaction).await;
        Some("The open transaction was rolled back.")
    }

    async fn statement(&mut self, entry: Passage<'_>) -> Result<()> {
        let (query, started) = (self.parameters.bind(entry.text), Instant::now());
        let text = query.query.clone();
        let answer = self.send(query, Passage { text: &text, ..entry }, 0).await?;
        let remarks = remarks(&answer, started);
        let mut result = Vec::new();
        self.format.write(&answer, &mut result)?;
        let printed = self.print(result).await;
        // Even if its rows were cut short, the user must learn that a write has committed.
        tell(remarks);
        printed
    }

    async fn define(&mut self, name: Option<String>, expression: Passage<'_>) -> Result<()> {
        let value = self.evaluate(expression, "value").await?;
        let answers = match disguise_test("value", &value) {
            Some(test) => self.evaluate(expression, &test).await?,
            None => Value::Null,
        };
        let mut disguised = answers.as_array().into_iter().flatten().map(|answer| answer == true);
        match (name, value) {
            (Some(name), value) => self.parameters.set(name, value, &mut disguised),
            (None, Value::Object(map)) => {
                map.into_iter().for_each(|(name, value)| self.parameters.set(name, value, &mut disguised));
            }
            (None, _) => bail!("this is not a map. Give it a name, as in `:param name => expression`."),
        }
        Ok(())
    }

    /// What `result` gives where the variable `value` holds the value of `expression`.
    async fn evaluate(&mut self, expression: Passage<'_>, result: &str) -> Result<Value> {
        let Query { query: text, params, .. } = self.parameters.bind(expression.text);
        let query = Query { params, ..Query::new(format!("WITH (\n{text}\n) AS value RETURN {result}")) };
        let answer = self.send(query, Passage { text: &text, ..expression }, 1).await?;
        answer.single().cloned().ok_or_else(|| anyhow!("expected one expression."))
    }

    /// The user's part of the query is `source`, and starts after `added_lines`.
    async fn send(&mut self, query: Query, source: Passage<'_>, added_lines: usize) -> Result<Answer> {
        let within = match &self.mode {
            Mode::Autocommit => None,
            Mode::Open(transaction) => Some(transaction),
            Mode::Failed => bail!("the transaction has failed, so this was not run. End it with :rollback."),
        };
        let mut failure = match self.link.query(within, Query { as_of: self.as_of.clone(), ..query }).await {
            // The termination may have missed the statement, and hit its transaction.
            Ok(_) if within.is_some() && self.link.interrupt.has_come().await => Failure::Cancelled,
            Ok(answer) => return Ok(answer),
            Err(failure) => failure,
        };
        let message = match &mut failure {
            Failure::Refused(refusal) => {
                (refusal.line, refusal.column) = match refusal.line {
                    Some(line) if line <= added_lines => (Some(1), Some(1)),
                    line => (line.map(|line| line - added_lines), refusal.column),
                };
                render::error(refusal, source.text, source.line)
            }
            other => other.to_string(),
        };
        Err(if within.is_some() { self.fail(anyhow!(message)).await } else { with_doubt(message, &failure) })
    }

    /// Ends an open transaction, which must not commit without what `error` has kept from running.
    pub(super) async fn fail(&mut self, error: Error) -> Error {
        let Mode::Open(transaction) = &self.mode else { return error };
        self.link.roll_back(transaction).await;
        self.mode = Mode::Failed;
        anyhow!("{error:#}\nThe transaction was rolled back.")
    }

    /// Tries the time first, so that a bad one is refused now and not with every statement.
    async fn travel(&mut self, time: Option<Value>) -> Result<()> {
        ensure!(time != Some(Value::Null), "null is not a time. To return to the present, use :asof now.");
        let answer = self.link.query(None, Query { as_of: time.clone(), ..Query::new("RETURN 1") }).await?;
        render::remarks(&answer).into_iter().for_each(tell);
        self.as_of = time;
        Ok(())
    }

    fn shown_time(&self) -> Option<String> {
        self.as_of.as_ref().map(|time| time.as_str().map_or_else(|| time.to_string(), str::to_owned))
    }

    async fn begin(&mut self) -> Result<()> {
        ensure!(
            !matches!(self.mode, Mode::Open(_)),
            "a transaction is open already. :commit or :rollback it first."
        );
        // If it cannot begin, the statements that were meant for it must not run without it.
        self.mode = Mode::Failed;
        self.mode = Mode::Open(self.link.begin().await?);
        Ok(())
    }

    async fn commit(&mut self) -> Result<()> {
        let started = Instant::now();
        match mem::take(&mut self.mode) {
            Mode::Autocommit => bail!("there is no transaction to commit. Start one with :begin."),
            Mode::Failed => {
                bail!("the transaction had failed, so nothing was committed. Start again with :begin.")
            }
            Mode::Open(transaction) => match self.link.commit(&transaction).await {
                Ok(answer) => tell(remarks(&answer, started)),
                Err(failure @ Failure::Broken(_)) if !failure.leaves_doubt() => {
                    self.mode = Mode::Open(transaction);
                    bail!("{failure}\nThe commit was not sent. Try :commit again.");
                }
                Err(failure) => return Err(with_doubt(failure.to_string(), &failure)),
            },
        }
        Ok(())
    }

    async fn roll_back(&mut self) -> Result<()> {
        match mem::take(&mut self.mode) {
            Mode::Autocommit => bail!("there is no transaction to roll back. Start one with :begin."),
            Mode::Failed => {}
            Mode::Open(transaction) => self.link.roll_back(&transaction).await,
        }
        tell("Rolled back.");
        Ok(())
    }

    /// A closed pipe is an error like any other here, since the rest of a script does not run.
    async fn print(&mut self, text: impl AsRef<[u8]>) -> Result<()> {
        for (index, part) in text.as_ref().chunks(PRINTED_BYTES).enumerate() {
            if index > 0 && self.interrupt().has_come().await {
                writeln!(io::stdout()).ok();
                bail!("interrupted by Ctrl-C. The statement had finished, but its result was cut short.");
            }
            io::stdout().write_all(part).map_err(|error| anyhow!("cannot print the result: {error}"))?;
        }
        Ok(())
    }
}

/// The warnings, what was changed, and how long it took.
fn remarks(answer: &Answer, started: Instant) -> String {
    let took = match started.elapsed().as_secs_f64() {
        seconds @ 1.0.. => format!("Took {seconds:.2} s."),
        seconds => format!("Took {:.1} ms.", seconds * 1e3),
    };
    [render::remarks(answer), vec![took]].concat().join("\n")
}

fn with_doubt(message: String, failure: &Failure) -> Error {
    if failure.leaves_doubt() { anyhow!("{message}\n{DOUBT}") } else { anyhow!(message) }
}
