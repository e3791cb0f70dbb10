//! A script as transactions: statements that end with `;`, and cypher-shell's commands, which end with their line.

use anyhow::{Result, anyhow};

use super::statement::{Parameters, Statement, outermost};
use super::tokens::{Flaw, Token, next_token};

/// How much of a line is shown on either side of a place in it.
const EXCERPT_CHARACTERS: usize = 60;

pub(super) struct Script<'a> {
    file: &'a str,
    text: &'a str,
    pub(super) transactions: Vec<Transaction<'a>>,
}

pub(super) struct Transaction<'a> {
    /// Where in the script it starts.
    pub(super) offset: usize,
    pub(super) statements: Vec<Statement<'a>>,
    pub(super) rolls_back: bool,
}

impl<'a> Script<'a> {
    pub(super) fn read(file: &'a str, text: &'a str) -> Result<Self> {
        let mut reader = Reader { text, ..Reader::default() };
        let outcome = reader.read();
        let script = Self { file, text, transactions: reader.transactions };
        match outcome {
            Ok(()) => Ok(script),
            Err(Flaw { offset, message }) => {
                Err(anyhow!("{}\nNothing was run.", script.point_at(offset, &message)))
            }
        }
    }

    pub(super) fn line_of(&self, offset: usize) -> usize {
        self.text[..offset].matches('\n').count() + 1
    }

    /// The file, the line and the column; the message; and the line with a caret under the place.
    pub(super) fn point_at(&self, offset: usize, message: &str) -> String {
        let (before, after) = self.text.split_at(offset);
        let before: Vec<char> = before.rsplit('\n').next().unwrap_or_default().chars().collect();
        let (line, column) = (self.line_of(offset), before.len() + 1);
        let before = &before[before.len().saturating_sub(EXCERPT_CHARACTERS)..];
        let after = after.chars().take_while(|it| *it != '\n').take(EXCERPT_CHARACTERS);
        let shown: String =
            before.iter().copied().chain(after).map(|it| if it.is_control() { ' ' } else { it }).collect();
        let (margin, indent) = (" ".repeat(line.to_string().len()), " ".repeat(before.len()));
        format!("{}:{line}:{column}: {message}\n {line} | {shown}\n {margin} | {indent}^", self.file)
    }
}

#[derive(Default)]
struct Reader<'a> {
    text: &'a str,
    offset: usize,
    parameters: Parameters<'a>,
    transactions: Vec<Transaction<'a>>,
    /// What has followed a `:begin`, and whether that is schema commands.
    block: Option<(Transaction<'a>, bool)>,
}

impl<'a> Reader<'a> {
    fn read(&mut self) -> Result<(), Flaw> {
        while let Some(first) = next_token(self.text, self.offset)? {
            let is_command = first.is(":");
            match &self.take_tokens(is_command)?[..] {
                [] => {}
                [_, name, arguments @ ..] if is_command => self.command(first.offset, *name, arguments)?,
                tokens => self.statement(tokens)?,
            }
        }
        match &self.block {
            Some((block, _)) => {
                Err(Flaw::at(block.offset, "this :begin has no :commit. Is the file cut short?"))
            }
            None => Ok(()),
        }
    }

    /// The tokens up to the next `;`. A command also ends with a line on which no bracket is left open.
    fn take_tokens(&mut self, is_command: bool) -> Result<Vec<Token<'a>>, Flaw> {
        let (mut tokens, mut depth) = (Vec::<Token<'a>>::new(), 0);
        while let Some(token) = next_token(self.text, self.offset)? {
            let starts_line = !tokens.is_empty() && self.text[self.offset..token.offset].contains('\n');
            if starts_line && depth <= 0 && is_command {
                break;
            }
            // As a label it would be taken in silence: `SET n.a = b` and `:commit` is `b:commit`.
            if starts_line && depth <= 0 && token.is(":") && self.is_command_at(token.end()) {
                return Err(Flaw::at(self.offset, "a `;` is missing here, before the command that follows."));
            }
            self.offset = token.end();
            if token.is(";") {
                break;
            }
            depth += token.nesting();
            tokens.push(token);
        }
        Ok(tokens)
    }

    fn is_command_at(&self, offset: usize) -> bool {
        let name = next_token(self.text, offset).ok().flatten();
        name.is_some_and(|name| ["begin", "commit", "rollback", "param", "params"].contains(&name.text))
    }

    fn command(&mut self, offset: usize, name: Token<'a>, arguments: &[Token<'a>]) -> Result<(), Flaw> {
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
                self.block = Some((Transaction { offset, statements: Vec::new(), rolls_back: false }, false));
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
    fn define(&mut self, offset: usize, arguments: &[Token<'a>]) -> Result<(), Flaw> {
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
            self.parameters.insert(name, Statement::value(self.text, value, &self.parameters)?);
        }
        Ok(())
    }

    fn statement(&mut self, tokens: &[Token<'a>]) -> Result<(), Flaw> {
        if tokens[0].is("BEGIN") {
            let message = "BEGIN and COMMIT are the old neo4j-shell's. Write :begin and :commit, or export with \
                           format 'cypher-shell'.";
            return Err(Flaw::at(tokens[0].offset, message));
        }
        let (statement, is_schema) =
            (Statement::new(self.text, tokens, &self.parameters)?, changes_schema(tokens));
        match &mut self.block {
            None => self.transactions.push(Transaction::of(statement)),
            Some((block, holds_schema)) if block.statements.is_empty() || *holds_schema == is_schema => {
                *holds_schema = is_schema;
                block.statements.push(statement);
            }
            Some(_) => {
                let message =
                    "a transaction cannot hold both schema commands and other statements. Use one for each.";
                return Err(Flaw::at(statement.offset(), message));
            }
        }
        Ok(())
    }
}

impl<'a> Transaction<'a> {
    fn of(statement: Statement<'a>) -> Self {
        Self { offset: statement.offset(), statements: vec![statement], rolls_back: false }
    }
}

/// `CREATE` and a word, unless that names a path; or `DROP`.
fn changes_schema(tokens: &[Token<'_>]) -> bool {
    match tokens {
        [first, second, third, ..] if first.is("CREATE") => second.name().is_some() && !third.is("="),
        _ => tokens[0].is("DROP"),
    }
}
