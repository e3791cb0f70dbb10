//! Syntax tree to plan.
//!
//! One pass over the clauses resolves variables to columns, parameters to positions and functions to
//! pointers, checks scopes, and appends [`Step`]s to a flat pipeline. A plan depends on the text and the
//! schema alone, never on parameter values or on the time that it is run at.
//!
//! A column is written by one step and not used again until a projection starts a fresh row. So a column
//! that no step has written reads as null, which is all that `OPTIONAL MATCH` needs.

mod access;
mod bind;
pub(crate) mod expr;
mod matching;
pub(crate) mod operator;
pub(crate) mod past;
mod projection;
mod search;
mod subquery;
mod time;
mod types;
mod update;

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use yoredb_common::{Error, ErrorCode, Footprint, Name, Position, Result, Schema, Text};

use self::expr::{Column, Expr, Kind};
use self::operator::{Operator, Step};
use self::past::Survey;
pub(crate) use self::projection::to_row_count;
use self::time::TimeScope;
use self::types::{Shape, Type};
use crate::Plan;
use crate::syntax::ast::{self, Clause, ClauseKind, Identifier, Span};
use crate::syntax::syntax_error;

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

#[derive(Default)]
struct Planner<'q> {
    text: &'q str,
    indexes: Vec<&'q yoredb_common::Index>,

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
    /// After grouping, the expressions that have been computed already.
    grouped: Vec<(&'q ast::Expr, Variable)>,
    /// Inside a subquery, the outer variables, which no `WITH` drops.
    imported: Option<Vec<Text>>,
    /// For a column of vertices, the column that holds them as they are in the present.
    writable: HashMap<Column, Column>,
    /// Whether the expression being bound is a time, in which `NOW` has a meaning.
    expects_time: bool,

    time: TimeScope,
    time_clauses: u32,
    /// The first `MATCH` that no TT clause covers.
    untimed_match: Option<Position>,
    survey: Survey,

    parameters: BTreeMap<Text, (usize, Position)>,
    node_reads: Reads,
    relationship_reads: Reads,
    writes: bool,
}

pub(crate) fn plan(
    text: &str,
    schema: &Schema,
    explain: bool,
    time: Option<&ast::TimeClause>,
    query: &ast::Query,
) -> Result<Plan> {
    let mut planner = Planner { text, indexes: schema.ready().collect(), ..Planner::default() };
    if let Some(clause) = time {
        planner.clause = Some(clause.span.position);
        planner.enter_time(clause)?;
    }
    let columns = match query.branches.as_slice() {
        [clauses] => planner.branch(clauses)?,
        _ => planner.union(query)?,
    };
    let mut parameters: Vec<_> = planner.parameters.into_iter().collect();
    parameters.sort_unstable_by_key(|(_, (index, _))| *index);
    Ok(Plan {
        steps: planner.steps,
        columns: if explain { crate::exec::EXPLAIN_COLUMNS.map(String::from).into() } else { columns },
        parameters: parameters.into_iter().map(|(name, (_, position))| (name, position)).collect(),
        untimed_match: planner.untimed_match.filter(|_| planner.time_clauses > 0),
        explain,
        writes: planner.writes && !explain,
        fixed_past: planner.survey.finish().filter(|_| !explain),
        node_footprint: planner.node_reads.into(),
        relationship_footprint: planner.relationship_reads.into(),
    })
}

impl<'q> Planner<'q> {
    /// Plans clauses that must end in a result or a write, and names the result's columns.
    fn branch(&mut self, clauses: &'q [Clause]) -> Result<Vec<String>> {
        let columns = self.clauses(clauses)?;
        match clauses.last() {
            Some(Clause {
                kind: ClauseKind::Match(_) | ClauseKind::Unwind(..) | ClauseKind::With(_),
                span,
            }) => Err(syntax_error("expected RETURN or a clause that writes after this one.", span.position)),
            _ => Ok(columns),
        }
    }

    fn clauses(&mut self, clauses: &'q [Clause]) -> Result<Vec<String>> {
        let mut columns = Vec::new();
        for Clause { kind, span } in clauses {
            self.clause = Some(span.position);
            match kind {
                ClauseKind::Match(clause) => self.match_clause(clause)?,
                ClauseKind::Unwind(list, variable) => self.unwind(list, variable)?,
                ClauseKind::With(projection) => drop(self.projection(projection, false)?),
                ClauseKind::Return(projection) => columns = self.projection(projection, true)?,
                _ if self.imported.is_some() => {
                    return Err(syntax_error("a subquery in an expression cannot write.", span.position));
                }
                ClauseKind::Create(patterns) => self.create(patterns, *span)?,
                ClauseKind::Merge(merge) => self.merge(merge, *span)?,
                ClauseKind::Set(items) => self.set(items, *span)?,
                ClauseKind::Delete { detach, targets } => self.delete(*detach, targets, *span)?,
            }
        }
        Ok(columns)
    }

    fn union(&mut self, query: &'q ast::Query) -> Result<Vec<String>> {
        let (mut branches, mut columns) = (Vec::new(), None);
        for clauses in &query.branches {
            self.start_row(0);
            let (steps, names) = self.nested(|planner| {
                if !branches.is_empty() {
                    planner.carry_time_into_branch()?;
                }
                planner.branch(clauses)
            })?;
            if *columns.get_or_insert_with(|| names.clone()) != names {
                let message = "all parts of a UNION must return the same columns, in the same order.";
                return Err(syntax_error(message, self.position()));
            }
            branches.push(steps);
        }
        let details = format!("{} parts", branches.len());
        self.emit(Operator::Union(branches), details)?;
        if query.distinct {
            self.emit(Operator::Distinct, "")?;
        }
        Ok(columns.unwrap_or_default())
    }

    fn unwind(&mut self, list: &'q ast::Expr, variable: &Identifier) -> Result<()> {
        let details = format!("{} AS {}", self.source(list.span), variable.name);
        let list = self.bind(list)?;
        let into = self.declare(variable, list.ty.shaped(Shape::Unknown))?.column;
        self.emit(Operator::Unwind { list, into }, details)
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
        self.survey.note_operator(&operator, self.time.origin);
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
