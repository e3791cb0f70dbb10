//! Writes steps as Cypher again, for shards to compile and run.
//!
//! Cypher is the one form of a plan that is sure to mean the same to nodes of different versions. Column 3
//! is the variable `c3`, and every part that is the same for all rows is computed here, as a parameter.

use yoredb_common::Name;

use super::expr::{Column, Expr, Kind};
use super::operator::Remote;
use crate::function::Flow;
use crate::syntax::ast::{Arithmetic, Binary, Comparison, LabelTest, Logic, Quantifier, Unary};
use crate::syntax::quoted;

/// Parentheses make the text nest deeper than the expression does, and it must stay within the parser's bound.
const MOST_DEPTH: usize = 16;
const MOST_PARTS: usize = 2_000;

#[derive(Clone)]
pub(super) struct Fragment {
    text: String,
    parameters: Vec<Expr>,
    /// The columns that it has filled, of which the first is that of its scan.
    pub columns: Vec<Column>,
}

impl Fragment {
    /// A vertex that is listed under `label` may have slices that lack it.
    pub fn scanning(column: Column, label: Option<&Name>) -> Self {
        let test = label.map(|label| format!(":{}", LabelTest::Has(label.clone()))).unwrap_or_default();
        Self {
            text: format!("FOR VT FROM $from TO $to MATCH (c{column}{test})"),
            parameters: Vec::new(),
            columns: vec![column],
        }
    }

    pub fn push(&mut self, clause: &str) {
        self.text.push(' ');
        self.text.push_str(clause);
    }

    /// Its variables, with commas between.
    pub fn variables(&self) -> String {
        self.columns.iter().map(|column| format!("c{column}")).collect::<Vec<_>>().join(", ")
    }

    /// Adds the tests that it can, and says how many. After `WITH`, no shard makes a lookup of them.
    pub fn filter<'e>(&mut self, tests: impl IntoIterator<Item = &'e Expr>) -> usize {
        let tests: Vec<_> = tests.into_iter().filter_map(|test| self.write(test)).collect();
        if !tests.is_empty() {
            self.push(&format!("WITH {} WHERE {}", self.variables(), tests.join(" AND ")));
        }
        tests.len()
    }

    pub fn finish(mut self, ending: &str) -> Remote {
        self.push(ending);
        Remote { text: self.text.into(), parameters: self.parameters }
    }

    /// `None` if a shard cannot compute it.
    pub fn write(&mut self, expr: &Expr) -> Option<String> {
        let known = self.parameters.len();
        let text = (expr.size() <= MOST_PARTS).then(|| self.part(expr, 0, 0)).flatten();
        if text.is_none() {
            self.parameters.truncate(known);
        }
        text
    }

    fn part(&mut self, expr: &Expr, depth: usize, locals: usize) -> Option<String> {
        if expr.is_fixed() && !expr.has(|kind| matches!(kind, Kind::Local(_))) {
            self.parameters.push(expr.clone());
            return Some(format!("$p{}", self.parameters.len() - 1));
        }
        if depth > MOST_DEPTH {
            return None;
        }
        if let Kind::Quantified { quantifier, list, predicate } = &*expr.kind {
            let (list, predicate) =
                (self.part(list, depth + 1, locals)?, self.part(predicate, depth + 1, locals + 1)?);
            return Some(format!("{}(l{locals} IN {list} WHERE {predicate})", quantifier_name(*quantifier)));
        }
        let operands = expr.kind.operands().into_iter().map(|operand| self.part(operand, depth + 1, locals));
        let parts = operands.collect::<Option<Vec<_>>>()?;
        let infix = |symbols: Vec<&str>| {
            let rest = symbols.iter().zip(&parts[1..]).map(|(symbol, part)| format!(" {symbol} {part}"));
            format!("({}{})", parts[0], rest.collect::<String>())
        };
        Some(match &*expr.kind {
            Kind::Column(column) if self.columns.contains(column) => format!("c{column}"),
            Kind::Local(index) => format!("l{index}"),
            Kind::List(_) => format!("[{}]", parts.join(", ")),
            Kind::Property(_, name) => format!("{}.{}", parts[0], quoted(name)),
            Kind::HasLabels(_, test) => format!("({}:{test})", parts[0]),
            Kind::Index(..) => format!("{}[{}]", parts[0], parts[1]),
            Kind::Unary(Unary::Not, _) => format!("(NOT {})", parts[0]),
            Kind::Unary(Unary::Minus, _) => format!("(-{})", parts[0]),
            Kind::Unary(Unary::IsNull, _) => format!("({} IS NULL)", parts[0]),
            Kind::Unary(Unary::IsNotNull, _) => format!("({} IS NOT NULL)", parts[0]),
            Kind::Chain(_, rest) => {
                infix(rest.iter().map(|link| binary_symbol(link.0)).collect::<Option<_>>()?)
            }
            Kind::Compare(_, rest) => infix(rest.iter().map(|link| comparison_symbol(link.0)).collect()),
            Kind::Logic(logic, _) => infix(vec![logic_word(*logic); parts.len() - 1]),
            Kind::Case { subject, branches, otherwise } => {
                let words = subject.iter().map(|_| "").chain(branches.iter().flat_map(|_| ["WHEN", "THEN"]));
                let words = words.chain(otherwise.iter().map(|_| "ELSE"));
                format!(
                    "(CASE{} END)",
                    words.zip(&parts).map(|(word, part)| format!(" {word} {part}")).collect::<String>()
                )
            }
            Kind::Coalesce(_) => format!("coalesce({})", parts.join(", ")),
            Kind::Call(function, _)
                if !matches!(function.flow, Flow::Clock | Flow::Now | Flow::Random)
                    && crate::function::find(function.name).is_some() =>
            {
                format!("{}({})", function.name, parts.join(", "))
            }
            _ => return None,
        })
    }
}

fn binary_symbol(operator: Binary) -> Option<&'static str> {
    Some(match operator {
        Binary::Arithmetic(Arithmetic::Add) => "+",
        Binary::Arithmetic(Arithmetic::Subtract) => "-",
        Binary::Arithmetic(Arithmetic::Multiply) => "*",
        Binary::Arithmetic(Arithmetic::Divide) => "/",
        Binary::Arithmetic(Arithmetic::Modulo) => "%",
        Binary::Arithmetic(Arithmetic::Power) => "^",
        Binary::Concatenate => "||",
        Binary::In => "IN",
        Binary::StartsWith => "STARTS WITH",
        Binary::EndsWith => "ENDS WITH",
        Binary::Contains => "CONTAINS",
        Binary::Matches => "=~",
        Binary::Period(_) => return None,
    })
}

fn comparison_symbol(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Equal => "=",
        Comparison::NotEqual => "<>",
        Comparison::Less => "<",
        Comparison::LessOrEqual => "<=",
        Comparison::Greater => ">",
        Comparison::GreaterOrEqual => ">=",
    }
}

fn logic_word(logic: Logic) -> &'static str {
    match logic {
        Logic::And => "AND",
        Logic::Or => "OR",
        Logic::Xor => "XOR",
    }
}

fn quantifier_name(quantifier: Quantifier) -> &'static str {
    match quantifier {
        Quantifier::All => "all",
        Quantifier::Any => "any",
        Quantifier::None => "none",
        Quantifier::Single => "single",
    }
}
