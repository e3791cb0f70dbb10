//! The shell at a terminal. An error ends only the input that it lies in.
//!
//! The lines of a statement are edited, kept and recalled as one: Enter starts a new line until the statement ends.

use std::borrow::Cow;
use std::io::{self, ErrorKind, IsTerminal};
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use rustix::termios::{QueueSelector, tcflush};
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::Highlighter;
use rustyline::hint::{Hint, Hinter};
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Behavior, Cmd, Config, Editor, Helper, KeyCode, KeyEvent, Modifiers};

use super::entries::{Entries, need_more};
use super::session::Session;
use super::tell;
use crate::query::render;

const KEPT_INPUTS: usize = 1000;

pub(super) async fn run(mut session: Session<'_>, history_file: Option<PathBuf>) -> Result<()> {
    tell(format_args!("Connected to {}. End a statement with ; or try :help.", session.url()));
    let outcome = converse(&mut session, history_file).await;
    session.close().await.into_iter().for_each(tell);
    outcome
}

async fn converse(session: &mut Session<'_>, history_file: Option<PathBuf>) -> Result<()> {
    let mut keyboard = Keyboard::new(history_file).context("cannot use the terminal")?;
    loop {
        let prompt = session.prompt();
        let typed;
        (keyboard, typed) = tokio::task::spawn_blocking(move || {
            let typed = keyboard.editor.readline(&prompt);
            (keyboard, typed)
        })
        .await?;
        let input = match typed {
            Ok(input) => input,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error).context("cannot read from the terminal"),
        };
        session.interrupt().forget();
        keyboard.remember(&input);
        match run_input(session, &input).await {
            Ok(ControlFlow::Continue(())) => {}
            Ok(ControlFlow::Break(())) => return Ok(()),
            Err(error) => {
                // The terminal has echoed `^C`, and left the cursor behind it.
                let gap = if session.interrupt().has_come().await { "\n" } else { "" };
                tell(format_args!("{gap}{}", render::failure(&error)));
                keyboard = keyboard.without_pending_keys().context("cannot use the terminal")?;
            }
        }
    }
}

/// A paste may hold many entries.
async fn run_input(session: &mut Session<'_>, input: &str) -> Result<ControlFlow<()>> {
    let mut entries = Entries::default();
    entries.push(input);
    entries.end();
    loop {
        let outcome = match entries.take() {
            Ok(Some(entry)) => session.run(entry).await,
            Ok(None) => return Ok(ControlFlow::Continue(())),
            Err(error) => {
                return Err(session.fail(anyhow!("{error:#}\nFrom there on, the input was not run.")).await);
            }
        };
        match outcome {
            Ok(ControlFlow::Continue(())) => {}
            Err(error) if !matches!(entries.take(), Ok(None)) => {
                return Err(session.fail(anyhow!("{error:#}\nThe rest of the input was not run.")).await);
            }
            ended => return ended,
        }
    }
}

/// The line editor and its history. Trouble with the history's file is told once, and the shell goes on without it.
struct Keyboard {
    editor: Editor<Statements, FileHistory>,
    history_file: Option<PathBuf>,
}

impl Keyboard {
    fn new(history_file: Option<PathBuf>) -> rustyline::Result<Self> {
        // Where the results go to a file, the prompt must not follow them.
        let behavior = if io::stdout().is_terminal() { Behavior::Stdio } else { Behavior::PreferTerm };
        let config = Config::builder().max_history_size(KEPT_INPUTS)?.behavior(behavior).build();
        let mut editor = Editor::with_config(config)?;
        editor.set_helper(Some(Statements));
        editor.bind_sequence(KeyEvent(KeyCode::Tab, Modifiers::NONE), Cmd::Insert(1, "\t".to_owned()));
        let mut keyboard = Self { editor, history_file };
        match keyboard.history_file.as_ref().map(|file| keyboard.editor.load_history(file)) {
            Some(Err(ReadlineError::Io(error))) if error.kind() == ErrorKind::NotFound => {}
            Some(Err(error)) => keyboard.give_up_file(&error),
            Some(Ok(())) | None => {}
        }
        Ok(keyboard)
    }

    /// A terminal that does not mark pastes gives them line by line, and the rest of one must not run after an error.
    /// The editor has no other way to drop what it has read ahead.
    fn without_pending_keys(self) -> rustyline::Result<Self> {
        tcflush(io::stdin(), QueueSelector::IFlush).ok();
        let mut fresh = Self::new(self.history_file)?;
        for input in self.editor.history().iter().filter(|_| fresh.history_file.is_none()) {
            fresh.editor.add_history_entry(input)?;
        }
        Ok(fresh)
    }

    /// Saves at once, so that nothing is lost with a closed window.
    fn remember(&mut self, input: &str) {
        let added = self.editor.add_history_entry(input.trim_end());
        let saved = self.history_file.as_ref().map_or(Ok(()), |file| self.editor.append_history(file));
        if let Err(error) = added.and(saved) {
            self.give_up_file(&error);
        }
    }

    fn give_up_file(&mut self, error: &ReadlineError) {
        if let Some(file) = self.history_file.take() {
            let file = file.display();
            tell(format_args!(
                "warning: cannot keep the history in {file}: {error}. Name another --history-file."
            ));
        }
    }
}

/// What the editor knows of Cypher.
struct Statements;

impl Validator for Statements {
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        Ok(if need_more(context.input()) {
            ValidationResult::Incomplete
        } else {
            ValidationResult::Valid(None)
        })
    }
}

impl Hinter for Statements {
    type Hint = Reminder;

    fn hint(&self, input: &str, cursor: usize, _: &rustyline::Context<'_>) -> Option<Reminder> {
        (cursor == input.len() && input.ends_with('\n') && need_more(input)).then_some(Reminder)
    }
}

impl Highlighter for Statements {
    fn highlight_hint<'h>(&self, hint: &'h str) -> Cow<'h, str> {
        format!("\x1b[2m{hint}\x1b[0m").into()
    }
}

impl Completer for Statements {
    type Candidate = String;
}

impl Helper for Statements {}

/// Stands on an empty line of a statement, which would otherwise look like a statement that hangs.
struct Reminder;

impl Hint for Reminder {
    fn display(&self) -> &str {
        "... go on, end with ; or drop it with Ctrl-C"
    }

    fn completion(&self) -> Option<&str> {
        None
    }
}
