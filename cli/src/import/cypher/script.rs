//! A script as transactions: statements that end with `;`, and cypher-shell's commands, which end with their line.

use std::collections::VecDeque;
use std::io::BufRead;
use std::rc::Rc;

use anyhow::{Context, Result, anyhow, bail};

use super::place::{Place, Section};
use super::statement::{Parameters, Statement, outermost};
use crate::tokens::{Flaw, Phrase, Token, phrase};

pub(super) const SECTION_BYTES: usize = 1 << 20;
const COMMANDS: [&str; 5] = ["begin", "commit", "param", "params", "rollback"];

/// One pass over a script. It holds the transaction in hand, and the parameters.
pub(super) struct Script<R> {
    unread: Option<R>,
    section_bytes: usize,
    section: Rc<Section>,
    offset: usize,
    parameters: Parameters,
    transactions: VecDeque<Transaction>,
    /// What has followed a `:begin`, and whether that is schema commands.
    block: Option<(Transaction, bool)>,
}

pub(super) struct Transaction {
    pub(super) start: Place,
    pub(super) statements: Vec<Statement>,
    pub(super) rolls_back: bool,
}

impl<R: BufRead> Script<R> {
    pub(super) fn new(file: &str, text: R, section_bytes: usize) -> Self {
        let section = Rc::new(Section { file: file.to_owned(), first_line: 1, text: String::new() });
        let (parameters, transactions) = Default::default();
        Self { unread: Some(text), section_bytes, section, offset: 0, parameters, transactions, block: None }
    }

    pub(super) fn next(&mut self) -> Result<Option<Transaction>> {
        while self.transactions.is_empty() {
            let section = self.section.clone();
            let flawed = |flaw: Flaw| anyhow!(section.at(flaw.offset).point_at(&flaw.message));
            let Phrase { tokens, end } = match phrase(&section.text, self.offset, &COMMANDS) {
                Ok(Phrase { end: None, .. }) | Err(Flaw { is_unclosed: true, .. })
                    if self.unread.is_some() =>
                {
                    self.read_on().context(section.file.clone())?;
                    continue;
                }
                phrase => phrase.map_err(flawed)?,
            };
            self.offset = end.unwrap_or(section.text.len());
            match (&tokens[..], &self.block) {
                ([], _) if end.is_some() => {}
                ([], None) => break,
                ([], Some((block, _))) => {
                    bail!(block.start.point_at("this :begin has no :commit. Is the file cut short?"))
                }
                ([colon, name, arguments @ ..], _) if colon.is(":") => {
                    self.command(colon.offset, *name, arguments).map_err(flawed)?
                }
                (tokens, _) => self.statement(tokens).map_err(flawed)?,
            }
        }
        Ok(self.transactions.pop_front())
    }

    /// Starts a section with the line in hand. It at least doubles what is left, so that a long statement is not
    /// cut up over and over.
    fn read_on(&mut self) -> Result<()> {
        let start = self.section.at(self.section.text[..self.offset].rfind('\n').map_or(0, |end| end + 1));
        let mut text = start.rest().to_owned();
        self.offset -= self.section.text.len() - text.len();
        let wanted = 2 * text.len() + self.section_bytes;
        while let Some(unread) = self.unread.as_mut().filter(|_| text.len() < wanted) {
            if unread.read_line(&mut text)? == 0 {
                self.unread = None;
            }
        }
        self.section = Rc::new(Section { file: self.section.file.clone(), first_line: start.line(), text });
        Ok(())
    }

    fn command(&mut self, offset: usize, name: Token<'_>, arguments: &[Token<'_>]) -> Result<(), Flaw> {
        let refuse = |message: String| Err(Flaw::at(offset, message));
        match (name.text.to_ascii_lowercase().as_str(), arguments) {
            ("param" | "params", _) => self.define(offset, arguments),
            ("begin" | "commit" | "rollback", [extra, ..]) => {
                Err(Flaw::at(extra.offset, format!(":{} takes nothing more on its line.", name.text)))
            }
            ("begin", []) if self.block.is_some() => {
                refuse("a transaction is open already. :commit it first.".into())
            }
            ("begin", []) => {
                self.block = Some((
                    Transaction { start: self.section.at(offset), statements: Vec::new(), rolls_back: false },
                    false,
                ));
                Ok(())
            }
            (end @ ("commit" | "rollback"), []) => match self.block.take() {
                None => refuse(format!("there is no transaction to end. Put a :begin before this :{end}.")),
                Some((_, true)) if end == "rollback" => {
                    refuse("schema commands cannot be rolled back.".into())
                }
                // Each schema command commits by itself.
                Some((block, true)) => {
                    self.transactions.extend(block.statements.into_iter().map(Transaction::of));
                    Ok(())
                }
                Some((block, false)) => {
                    let block = Transaction { rolls_back: end == "rollback", ..block };
                    self.transactions.extend(Some(block).filter(|block| !block.statements.is_empty()));
                    Ok(())
                }
            },
            _ => refuse(format!(
                "there is no command :{:.32} here. A script may use :begin, :commit, :rollback and :param.",
                name.text
            )),
        }
    }

    /// `:param name => expression`, `:param {name: expression, ...}` or `:param clear`.
    fn define(&mut self, offset: usize, arguments: &[Token<'_>]) -> Result<(), Flaw> {
        let mut definitions = Vec::new();
        match arguments {
            [word] if word.is("clear") => self.parameters.clear(),
            [open, entries @ .., close] if open.is("{") && close.is("}") => {
                let commas = outermost(entries).filter(|(_, token)| token.is(",")).map(|(place, _)| place);
                let mut start = 0;
                for end in commas.chain([entries.len()]).filter(|_| !entries.is_empty()) {
                    definitions.push(&entries[start..end]);
                    start = end + 1;
                }
            }
            _ => definitions.push(arguments),
        }
        for definition in definitions {
            let parts = match definition {
                [name, equals, arrow, value @ ..] if equals.is("=") && arrow.is(">") => {
                    name.name().zip(Some(value))
                }
                [name, colon, value @ ..] if colon.is(":") => name.name().zip(Some(value)),
                _ => None,
            };
            let is_whole = |value: &[Token<'_>]| {
                !value.is_empty() && value.iter().map(|it| it.nesting()).sum::<isize>() == 0
            };
            let Some((name, value)) = parts.filter(|(_, value)| is_whole(value)) else {
                return Err(Flaw::at(
                    offset,
                    "expected `:param name => expression`, or `:param {name: expression}`.",
                ));
            };
            self.parameters
                .insert(name.into_owned(), Statement::value(&self.section, value, &self.parameters)?);
        }
        Ok(())
    }

    fn statement(&mut self, tokens: &[Token<'_>]) -> Result<(), Flaw> {
        if tokens[0].is("BEGIN") {
            let message = "BEGIN and COMMIT are the old neo4j-shell's. Write :begin and :commit, or export with \
                           format 'cypher-shell'.";
            return Err(Flaw::at(tokens[0].offset, message));
        }
        let (statement, is_schema) =
            (Statement::new(&self.section, tokens, &self.parameters)?, changes_schema(tokens));
        match &mut self.block {
            None => self.transactions.push_back(Transaction::of(statement)),
            Some((block, holds_schema)) if block.statements.is_empty() || *holds_schema == is_schema => {
                *holds_schema = is_schema;
                block.statements.push(statement);
            }
            Some(_) => {
                let message =
                    "a transaction cannot hold both schema commands and other statements. Use one for each.";
                return Err(Flaw::at(tokens[0].offset, message));
            }
        }
        Ok(())
    }
}

impl Transaction {
    fn of(statement: Statement) -> Self {
        Self { start: statement.start(), statements: vec![statement], rolls_back: false }
    }

    pub(super) fn len(&self) -> u64 {
        self.statements.iter().map(|statement| statement.len() as u64).sum()
    }
}

/// `CREATE` and a word, unless that names a path; or `DROP`.
fn changes_schema(tokens: &[Token<'_>]) -> bool {
    match tokens {
        [first, second, third, ..] if first.is("CREATE") => second.name().is_some() && !third.is("="),
        _ => tokens[0].is("DROP"),
    }
}
