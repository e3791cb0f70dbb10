//! `CALL`, `FOREACH` and `SHOW`.

use std::collections::BTreeMap;
use std::sync::Arc;

use yoredb_common::{ErrorCode, Result, Text};

use super::expr::{Expr, Kind};
use super::function::check_arity;
use super::operator::{Apply, Call, Callee, NodeSource, Operator, Step, Write};
use super::query::{Columns, Nesting};
use super::types::{Origin, Shape, Type};
use super::{Planner, Variable, check};
use crate::listing::Listing;
use crate::procedure::{BuiltIn, Tool};
use crate::syntax::ast::{self, Clause, ClauseKind, Identifier, Imports, ProcedureCall, Yields};
use crate::syntax::syntax_error;
use crate::{Procedure, ValueType};

/// The outputs that a call has yielded, under the names of their variables.
type Yielded = Vec<(Text, Variable)>;

impl<'q> Planner<'q> {
    /// Says whether the subquery is run for its effects alone.
    pub(super) fn call_subquery(
        &mut self,
        optional: bool,
        imports: &Imports,
        query: &'q ast::Query,
    ) -> Result<bool> {
        let (kind, imported) = match imports {
            Imports::With => (Nesting::ClauseAfterWith, BTreeMap::new()),
            Imports::All => (Nesting::Clause, self.scope.clone()),
            Imports::Listed(names) => {
                let find = |Identifier { name, span }: &Identifier| match self.scope.get(name) {
                    Some(variable) => Ok((name.clone(), *variable)),
                    None => {
                        Err(syntax_error(format!("the variable `{name}` is not defined."), span.position))
                    }
                };
                (Nesting::Clause, names.iter().map(find).collect::<Result<_>>()?)
            }
        };
        let returned = self.apply(optional, kind, imported, query)?;
        for (name, variable) in &returned {
            if self.scope.insert(name.clone(), *variable).is_some() {
                let message =
                    format!("the subquery returns `{name}`, which is declared already. Rename it with AS.");
                return Err(syntax_error(message, self.position()));
            }
        }
        self.narrow_to(returned.iter().map(|(_, variable)| *variable))?;
        Ok(returned.is_empty())
    }

    fn apply(
        &mut self,
        optional: bool,
        kind: Nesting,
        imported: BTreeMap<Text, Variable>,
        query: &'q ast::Query,
    ) -> Result<Yielded> {
        let writes_before = self.write_count;
        let (steps, columns) = self.enclosed(kind, imported, |planner| planner.query(query))?;
        let returned: Yielded =
            columns.into_iter().map(|(name, ty)| (name, Variable { column: self.column(), ty })).collect();
        let details = returned.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ");
        let row_by_row = steps.iter().any(|step| step.operator.mixes_rows());
        let into = returned.iter().map(|(_, variable)| variable.column).collect();
        let apply = Apply { steps, into, row_by_row, optional };
        let writes = self.write_count > writes_before;
        self.emit(
            if writes { Operator::Write(Write::Apply(apply)) } else { Operator::Apply(apply) },
            details,
        )?;
        Ok(returned)
    }

    pub(super) fn foreach(
        &mut self,
        variable: &Identifier,
        list: &'q ast::Expr,
        body: &'q [Clause],
    ) -> Result<()> {
        use ClauseKind::{Create, Delete, Foreach, Merge, Set};
        let writes = |clause: &&Clause| {
            matches!(clause.kind, Create(..) | Merge(_) | Set(_) | Delete { .. } | Foreach { .. })
        };
        if let Some(other) = body.iter().find(|clause| !writes(clause)) {
            return Err(syntax_error(
                "FOREACH holds only clauses that write. Use CALL { } or UNWIND.",
                other.span.position,
            ));
        }
        let details = format!("{} IN {}", variable.name, self.source(list.span));
        let effects = |steps, row_by_row| {
            Operator::Write(Write::Apply(Apply { steps, into: Vec::new(), row_by_row, optional: false }))
        };
        let (steps, is_plain) = self.enclosed(Nesting::Clause, self.scope.clone(), |planner| {
            let list = planner.bind(list)?;
            let is_plain = planner.steps.is_empty() && !list.has(reads_objects);
            let item = Variable { column: planner.column(), ty: list.ty.shaped(Shape::Unknown) };
            planner.scope.insert(variable.name.clone(), item);
            planner.emit(Operator::Unwind { list, into: item.column }, &details)?;
            let (steps, _) = planner.nested(|planner| planner.branch(body))?;
            if is_one_write(&steps) {
                planner.steps.extend(steps);
            } else {
                planner.emit(effects(steps, true), "for each item")?;
            }
            Ok(is_plain)
        })?;
        // A list that looks into the graph must see what was written for the rows before its own.
        self.emit(effects(steps, !is_plain), details)
    }

    pub(super) fn show(&mut self, listing: Listing, ids: &'q [ast::Expr]) -> Result<()> {
        let (ids, mut yields) = (self.bind_all(ids)?, Vec::new());
        for name in listing.columns() {
            let column = self.column();
            self.scope.insert((*name).into(), Variable { column, ty: Type::default() });
            yields.push(column);
        }
        let callee = Callee::Listing(listing, self.environment.procedures.clone(), ids);
        self.emit(Operator::Call(Call { callee, yields }), format!("{listing:?}"))
    }

    /// A statement that is nothing but a call returns what that yields.
    pub(super) fn standalone_call(&mut self, call: &'q ProcedureCall) -> Result<Columns> {
        let yielded = self.procedure_call(call, true)?.unwrap_or_default();
        let values = yielded.iter().map(|(_, variable)| variable.read(self.position())).collect();
        self.emit(Operator::Project(values), "")?;
        Ok(yielded.into_iter().map(|(name, variable)| (name, variable.ty)).collect())
    }

    /// `None` for a procedure that may be called for its effects alone.
    pub(super) fn procedure_call(
        &mut self,
        call: &'q ProcedureCall,
        is_standalone: bool,
    ) -> Result<Option<Yielded>> {
        let Identifier { name, span } = &call.name;
        if !is_standalone && (call.arguments.is_none() || call.yields == Yields::All) {
            let message =
                "inside a query, a procedure needs its arguments in parentheses and its outputs by name.";
            return Err(syntax_error(message, span.position));
        }
        let outputs = match (
            BuiltIn::find(name).zip(call.definition.as_ref()),
            self.environment.procedures.get(name),
        ) {
            (Some((built_in, definition)), _) => {
                let arguments = self.bind_all(call.arguments.iter().flatten())?;
                check_arity(name, 0..=built_in.inputs.len(), arguments.len(), span.position)?;
                self.apply(call.optional, Nesting::Clause, BTreeMap::new(), definition)?
            }
            (None, Some(procedure)) => self.added_procedure(procedure, call)?,
            _ if let Some(tool) = Tool::find(name) => self.tool(tool, call)?,
            _ => {
                let message =
                    format!("there is no procedure {name}(). SHOW PROCEDURES lists those that there are.");
                return Err(ErrorCode::ProcedureError.because(message).at(span.position));
            }
        };
        let is_void = outputs.is_empty() || (!is_standalone && Tool::find(name).is_some_and(Tool::writes));
        let yielded = match &call.yields {
            Yields::Listed(wanted) => self.declare_outputs(name, &outputs, wanted)?,
            _ if is_standalone => outputs,
            _ => Vec::new(),
        };
        if let Some(filter) = &call.filter {
            self.filter(filter)?;
        }
        Ok((!is_void).then_some(yielded))
    }

    fn declare_outputs(
        &mut self,
        procedure: &str,
        outputs: &Yielded,
        wanted: &[(Identifier, Identifier)],
    ) -> Result<Yielded> {
        let declare = |(output, alias): &(Identifier, Identifier)| {
            let Some((_, variable)) = outputs.iter().find(|(name, _)| *name == output.name) else {
                let message = format!("{procedure}() has no output `{}`.", output.name);
                return Err(syntax_error(message, output.span.position));
            };
            match self.scope.insert(alias.name.clone(), *variable) {
                None => Ok((alias.name.clone(), *variable)),
                Some(_) => Err(super::already_declared(alias)),
            }
        };
        wanted.iter().map(declare).collect()
    }

    fn added_procedure(&mut self, procedure: &Arc<Procedure>, call: &'q ProcedureCall) -> Result<Yielded> {
        let (position, inputs) = (call.name.span.position, &procedure.inputs);
        let arguments: Vec<Expr> = match &call.arguments {
            Some(arguments) => self.bind_all(arguments)?,
            None => {
                inputs.iter().map(|input| self.parameter(&input.name.as_str().into(), position)).collect()
            }
        };
        check_arity(&procedure.name, inputs.len()..=inputs.len(), arguments.len(), position)?;
        for (argument, input) in arguments.iter().zip(inputs) {
            self.read(argument.ty, None);
            shape_of(input.ty).map_or(Ok(()), |shape| check::expect(argument, &[shape]))?;
        }
        // What it yields may be anything that it was given, and differ from call to call.
        let ty = Type::holding(Shape::Unknown, arguments.iter().map(|argument| argument.ty)).inside_map();
        self.is_random = true;
        let outputs: Yielded = procedure
            .outputs
            .iter()
            .map(|output| (output.name.as_str().into(), Variable { column: self.column(), ty }))
            .collect();
        let yields = outputs.iter().map(|(_, variable)| variable.column).collect();
        self.emit_call(Call { callee: Callee::Procedure(procedure.clone(), arguments), yields }, call)?;
        Ok(outputs)
    }

    fn tool(&mut self, tool: Tool, call: &'q ProcedureCall) -> Result<Yielded> {
        let (about, span) = (tool.about(), call.name.span);
        let arguments = self.as_time(|planner| planner.bind_all(call.arguments.iter().flatten()))?;
        check_arity(about.name, about.required..=about.inputs.len(), arguments.len(), span.position)?;
        let mut output = |name: &&str| {
            let ty = match *name {
                "node" => Type::bound(Shape::Node, Origin::Several),
                "path" => Type::bound(Shape::Path, Origin::Several),
                "before" | "after" => Type::bound(Shape::Path, Origin::Several).shaped(Shape::Unknown),
                _ => Type::default(),
            };
            (Text::from(*name), Variable { column: self.column(), ty })
        };
        let outputs: Yielded = about.outputs.iter().map(&mut output).collect();
        if matches!(tool, Tool::Changes | Tool::Diff | Tool::Revert) {
            self.read(Type::bound(Shape::Path, Origin::Several), None);
        }
        let wants_paths =
            !matches!(&call.yields, Yields::Listed(wanted) if wanted.iter().all(|(it, _)| it.name != "path"));
        let yields = outputs.iter().map(|(_, variable)| variable.column).collect();
        let planned = Call { callee: Callee::Temporal { tool, arguments, wants_paths }, yields };
        if !tool.writes() {
            self.emit_call(planned, call)?;
        } else if self.frame.in_expression {
            return Err(syntax_error("a subquery in an expression cannot write.", span.position));
        } else {
            self.undoes = true;
            self.emit_write(Write::Call(planned), span)?;
        }
        Ok(outputs)
    }

    fn emit_call(&mut self, planned: Call, call: &ProcedureCall) -> Result<()> {
        let emit = |planner: &mut Self| planner.emit(Operator::Call(planned), call.name.name.as_str());
        if !call.optional {
            return emit(self);
        }
        let (steps, ()) = self.nested(emit)?;
        self.emit(Operator::Optional(steps), "")
    }
}

fn shape_of(ty: ValueType) -> Option<Shape> {
    match ty {
        ValueType::Any => None,
        ValueType::Boolean => Some(Shape::Boolean),
        ValueType::Integer | ValueType::Float | ValueType::Number => Some(Shape::Number),
        ValueType::String => Some(Shape::String),
        ValueType::List => Some(Shape::List),
        ValueType::Map => Some(Shape::Map),
    }
}

/// Whether it may look at labels or properties, which writes change.
fn reads_objects(kind: &Kind) -> bool {
    let looks = !matches!(kind, Kind::List(_) | Kind::Case { .. } | Kind::Unary(..));
    looks && kind.operands().iter().any(|operand| operand.ty.nodes || operand.ty.relationships)
}

/// One write goes through its rows in order anyway, so it can take all items as a batch.
fn is_one_write(steps: &[Step]) -> bool {
    let is_lookup =
        |step: &Step| matches!(step.operator, Operator::Nodes { source: NodeSource::Writable(_), .. });
    steps.split_last().is_some_and(|(_, earlier)| earlier.iter().all(is_lookup))
}
