//! Syntax tree to plan.
//!
//! One pass over the clauses resolves variables to columns, parameters to positions and functions to
//! pointers, checks scopes, and appends [`Step`]s to a flat pipeline. Four more passes go over the steps:
//! [`prune`], [`shortlist`], [`pushdown`] and [`tally`]. A plan depends on the text, the schema and rough counts,
//! never on parameter values or on the time that it is run at.
//!
//! A column is written by one step and not used again until a projection starts a fresh row. So a column
//! that no step has written reads as null, which is all that `OPTIONAL MATCH` needs.

mod access;
mod bind;
mod call;
mod check;
mod condition;
mod estimate;
pub(crate) mod expr;
mod fragment;
mod function;
mod iteration;
mod join;
mod matching;
pub(crate) mod operator;
pub(crate) mod past;
mod pin;
mod projection;
mod prune;
mod pushdown;
mod query;
mod search;
mod shortlist;
mod subquery;
mod tally;
mod time;
mod trail;
mod types;
mod update;

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use yoredb_common::{Error, ErrorCode, Footprint, Name, Position, Result, Text};

use self::expr::{Column, Expr, Kind};
use self::operator::{Operator, Step};
use self::past::Survey;
pub(crate) use self::projection::to_row_count;
use self::query::Frame;
use self::time::TimeScope;
use self::types::{Shape, Type};
use crate::syntax::ast::{self, Identifier, Mentions, Mode, Span};
use crate::syntax::syntax_error;
use crate::{Environment, Plan};

const MAX_STEPS: usize = 50_000;
/// How deep pipelines may lie inside each other. The executor recurses that deep.
const MAX_PIPELINE_DEPTH: usize = 24;
/// Bounds the parts of planning that grow faster than the text, in units of about one comparison.
const MAX_EFFORT: usize = 20_000_000;

/// A name's column, and what is known of its values.
#[derive(Clone, Copy)]
struct Variable {
    column: Column,
    ty: Type,
}

impl Variable {
    fn read(self, position: Position) -> Expr {
        Expr::new(Kind::Column(self.column), self.ty, position)
    }
}

/// What a plan reads of vertices, or of edges.
#[derive(Default)]
struct Reads {
    whole: bool,
    names: BTreeSet<Name>,
}

impl From<Reads> for Footprint {
    fn from(reads: Reads) -> Self {
        if reads.whole { Self::Whole } else { Self::Only(reads.names.into_iter().collect()) }
    }
}

struct Planner<'q> {
    text: &'q str,
    mentions: &'q Mentions,
    environment: Environment<'q>,

    /// The pipeline that is being built, and the clause that its next step comes from.
    steps: Vec<Step>,
    clause: Option<Position>,
    depth: usize,
    step_count: usize,
    effort: usize,

    scope: BTreeMap<Text, Variable>,
    /// How many columns are in use.
    width: usize,
    /// The variables of the comprehensions that enclose the expression being bound, outermost first.
    locals: Vec<(&'q str, Type)>,
    /// The expressions that have been computed already: after grouping, and for a `MERGE`.
    grouped: Vec<(&'q ast::Expr, Variable)>,
    frame: Frame,
    /// For a column of vertices, the column that holds them as they are in the present.
    writable: HashMap<Column, Column>,
    /// Whether the expression being bound is a time, in which `NOW` has a meaning.
    expects_time: bool,

    time: TimeScope,
    origins: u32,
    has_tt_clause: bool,
    /// The first `MATCH` that no TT clause covers.
    untimed_match: Option<Position>,
    survey: Survey,

    parameters: BTreeMap<Text, (usize, Position)>,
    node_reads: Reads,
    relationship_reads: Reads,
    write_count: usize,
    undoes: bool,
    /// Whether some function gives a result by chance.
    is_random: bool,
}

pub(crate) fn plan(text: &str, environment: Environment<'_>, request: &ast::Request) -> Result<Plan> {
    let mut planner = Planner::new(text, &request.mentions, environment);
    let columns = planner.statement(request)?;
    // Where chance is drawn for each row, every duplicate counts.
    if !planner.is_random {
        prune::prune(&mut planner.steps, true);
    }
    if planner.write_count == 0 {
        shortlist::tie_to_tops(&mut planner.steps);
        pushdown::push_down(&mut planner.steps);
        tally::tally(&mut planner.steps);
    }
    let mut parameters: Vec<_> = planner.parameters.into_iter().collect();
    parameters.sort_unstable_by_key(|(_, (index, _))| *index);
    let mode = request.mode;
    Ok(Plan {
        steps: planner.steps,
        columns: if mode == Mode::Run { columns } else { crate::exec::report_columns(mode) },
        parameters: parameters.into_iter().map(|(name, (_, position))| (name, position)).collect(),
        untimed_match: planner.untimed_match.filter(|_| planner.has_tt_clause),
        hint: request.hint,
        mode,
        writes: planner.write_count > 0 && mode != Mode::Explain,
        undoes: planner.undoes && mode != Mode::Explain,
        fixed_past: planner.survey.finish().filter(|_| mode != Mode::Explain),
        node_footprint: planner.node_reads.into(),
        relationship_footprint: planner.relationship_reads.into(),
    })
}

impl<'q> Planner<'q> {
    fn new(text: &'q str, mentions: &'q Mentions, environment: Environment<'q>) -> Self {
        Self {
            text,
            mentions,
            environment,
            steps: Vec::new(),
            clause: None,
            depth: 0,
            step_count: 0,
            effort: 0,
            scope: BTreeMap::new(),
            width: 0,
            locals: Vec::new(),
            grouped: Vec::new(),
            frame: Frame::default(),
            writable: HashMap::default(),
            expects_time: false,
            time: TimeScope::default(),
            origins: 0,
            has_tt_clause: false,
            untimed_match: None,
            survey: Survey::default(),
            parameters: BTreeMap::new(),
            node_reads: Reads::default(),
            relationship_reads: Reads::default(),
            write_count: 0,
            undoes: false,
            is_random: false,
        }
    }

    fn source(&self, span: Span) -> &'q str {
        &self.text[span.start..span.end]
    }

    /// Where the clause that is being planned starts.
    fn position(&self) -> Position {
        self.clause.unwrap_or(Position { line: 1, column: 1 })
    }

    fn emit(&mut self, operator: Operator, details: impl Into<String>) -> Result<()> {
        self.step_count += 1;
        if self.step_count > MAX_STEPS {
            return Err(self.too_complex(&format!("it needs more than {MAX_STEPS} operators")));
        }
        let details = details.into();
        self.spend(details.len() / 8)?;
        self.survey.note_operator(&operator, self.time.is_requested());
        self.steps.push(Step { operator, details, position: self.position() });
        Ok(())
    }

    fn spend(&mut self, effort: usize) -> Result<()> {
        self.effort = self.effort.saturating_add(effort);
        if self.effort > MAX_EFFORT {
            return Err(self.too_complex("it has too many variables, patterns and conditions to plan"));
        }
        Ok(())
    }

    fn too_complex(&self, reason: &str) -> Error {
        let message =
            format!("the statement is too complex: {reason}. Split it up, or pass data as parameters.");
        ErrorCode::LimitExceeded.because(message).at(self.position())
    }

    /// Gathers the steps that `build` emits as a pipeline of their own.
    fn nested<T>(&mut self, build: impl FnOnce(&mut Self) -> Result<T>) -> Result<(Vec<Step>, T)> {
        self.depth += 1;
        if self.depth > MAX_PIPELINE_DEPTH {
            return Err(self.too_complex(&format!("its subqueries nest more than {MAX_PIPELINE_DEPTH} deep")));
        }
        let outer = std::mem::take(&mut self.steps);
        let built = build(self)?;
        self.depth -= 1;
        Ok((std::mem::replace(&mut self.steps, outer), built))
    }

    /// Forgets all variables, for rows that begin afresh with `width` columns.
    fn start_row(&mut self, width: usize) {
        self.scope.clear();
        self.writable.clear();
        self.grouped.clear();
        self.width = width;
    }

    fn column(&mut self) -> Column {
        self.width += 1;
        self.width - 1
    }

    /// A new column that `value` is computed into.
    fn computed(&mut self, value: Expr, details: impl Into<String>) -> Result<Variable> {
        let variable = Variable { column: self.column(), ty: value.ty };
        self.emit(Operator::Extend(vec![(variable.column, value)]), details)?;
        Ok(variable)
    }

    fn parameter(&mut self, name: &Text, position: Position) -> Expr {
        let unused = self.parameters.len();
        let (index, _) = self.parameters.entry(name.clone()).or_insert((unused, position));
        Expr::new(Kind::Parameter(*index), Type::default(), position)
    }

    fn declare(&mut self, identifier: &Identifier, ty: Type) -> Result<Variable> {
        let variable = Variable { column: self.column(), ty };
        match self.scope.insert(identifier.name.clone(), variable) {
            None => Ok(variable),
            Some(_) => Err(already_declared(identifier)),
        }
    }

    /// A new column, which has a name if the pattern gives it one.
    fn declare_optional(&mut self, identifier: Option<&Identifier>, ty: Type) -> Result<Variable> {
        match identifier {
            Some(identifier) => self.declare(identifier, ty),
            None => Ok(Variable { column: self.column(), ty }),
        }
    }

    /// The variable that an element of a pattern names, if it exists. It must be able to have `shape`.
    fn existing(&self, identifier: Option<&Identifier>, shape: Shape) -> Result<Option<Variable>> {
        let Some(Identifier { name, span }) = identifier else { return Ok(None) };
        match self.scope.get(name) {
            Some(variable) if !variable.ty.shape.fits(shape) => {
                Err(syntax_error(format!("`{name}` is {}, not {shape}.", variable.ty.shape), span.position))
            }
            variable => Ok(variable.copied()),
        }
    }

    /// Notes that a value of this type has one property read, or all that it has.
    fn read(&mut self, ty: Type, property: Option<&Name>) {
        let both = [(ty.nodes, &mut self.node_reads), (ty.relationships, &mut self.relationship_reads)];
        for (_, reads) in both.into_iter().filter(|(held, _)| *held) {
            reads.whole |= property.is_none();
            reads.names.extend(property.cloned());
        }
    }
}

fn already_declared(Identifier { name, span }: &Identifier) -> Error {
    syntax_error(format!("the variable `{name}` is declared already."), span.position)
}
