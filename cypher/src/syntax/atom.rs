//! The expressions that operators join: literals, variables, calls and comprehensions.

use yoredb_common::{Result, Text, Value};

use super::ast::{Expr, ExprKind, Identifier, Quantifier};
use super::lexer::TokenKind;
use super::parser::Parser;
use super::unsupported;

/// Words that mean that an expression is missing. In backticks they are names like any other.
const RESERVED: &[&str] = &[
    "MATCH", "RETURN", "WITH", "WHERE", "UNWIND", "CREATE", "MERGE", "DELETE", "WHEN", "THEN", "ELSE", "AND",
    "OR", "XOR", "NOT", "AS",
];

const QUANTIFIERS: [(&str, Quantifier); 4] = [
    ("all", Quantifier::All),
    ("any", Quantifier::Any),
    ("none", Quantifier::None),
    ("single", Quantifier::Single),
];

pub(super) type Rule<'t> = fn(&mut Parser<'t>) -> Result<ExprKind>;

impl<'t> Parser<'t> {
    pub(super) fn atom(&mut self) -> Result<Expr> {
        if let Some(rule) = self.subquery_rule() {
            return self.subquery(rule);
        }
        let first = self.span();
        if self.eat("(") {
            let inner = self.expression()?;
            self.expect(")")?;
            return Ok(Expr { span: self.since(first), ..inner });
        }
        let kind = self.plain_rule()(self)?;
        self.finish(first, kind)
    }

    /// Picks the rule apart from running it, which keeps the frames of the recursion small.
    fn plain_rule(&self) -> Rule<'t> {
        match self.peek(0) {
            TokenKind::Symbol("[")
                if self.is_name(1) && self.is(2, "IN") && self.last_in_brackets(",").is_none() =>
            {
                Self::comprehension
            }
            TokenKind::Symbol("[") => Self::list,
            TokenKind::Symbol("{") => Self::map,
            TokenKind::Symbol("$") => Self::parameter,
            TokenKind::Word if self.at("CASE") => Self::case,
            TokenKind::Word if self.at_any(RESERVED) => Self::literal,
            TokenKind::Word if self.at_phrase(&["reduce", "("]) => Self::reduce,
            TokenKind::Word if self.quantifier().is_some() => Self::quantified,
            TokenKind::Word if self.at_any(&["TRUE", "FALSE", "NULL"]) => Self::literal,
            TokenKind::Word if self.at("DATE") && matches!(self.peek(1), TokenKind::String(_)) => Self::date,
            TokenKind::Word | TokenKind::Quoted(_) if self.at_call() => Self::call,
            TokenKind::Word | TokenKind::Quoted(_) if self.is(1, "{") => Self::map_projection,
            TokenKind::Word | TokenKind::Quoted(_) => Self::variable,
            _ => Self::literal,
        }
    }

    /// The index of the last `symbol` that stands directly in the brackets that open here.
    pub(super) fn last_in_brackets(&self, symbol: &str) -> Option<usize> {
        let (mut ahead, end, mut last) = (1, self.after_group(0).unwrap_or(0), None);
        while ahead < end {
            if self.is(ahead, symbol) {
                last = Some(self.index(ahead));
            }
            ahead = self.after_group(ahead).unwrap_or(ahead + 1);
        }
        last
    }

    fn at_call(&self) -> bool {
        let mut ahead = 1;
        while self.is(ahead, ".") && self.is_name(ahead + 1) {
            ahead += 2;
        }
        self.is(ahead, "(")
    }

    fn quantifier(&self) -> Option<Quantifier> {
        QUANTIFIERS
            .into_iter()
            .find(|(word, _)| self.at_phrase(&[word, "("]))
            .map(|(_, quantifier)| quantifier)
    }

    fn literal(&mut self) -> Result<ExprKind> {
        let value = match self.peek(0) {
            &TokenKind::Integer(digits) => return self.integer(digits.into()),
            &TokenKind::Float(float) => Value::Float(float),
            TokenKind::String(text) => Value::String(text.clone()),
            _ if self.at("NULL") => Value::Null,
            _ if self.at_any(&["TRUE", "FALSE"]) => Value::Boolean(self.at("TRUE")),
            _ => return Err(self.expected("an expression")),
        };
        self.advance(1);
        Ok(ExprKind::Literal(value))
    }

    fn date(&mut self) -> Result<ExprKind> {
        self.advance(1);
        Ok(ExprKind::Call { name: "date".into(), distinct: false, arguments: vec![self.atom()?] })
    }

    fn variable(&mut self) -> Result<ExprKind> {
        self.word("a variable").map(ExprKind::Variable)
    }

    fn variable_expression(&mut self, Identifier { name, span }: &Identifier) -> Result<Expr> {
        self.finish(*span, ExprKind::Variable(name.clone()))
    }

    fn map_projection(&mut self) -> Result<ExprKind> {
        let (subject, mut all) = (self.identifier()?, false);
        self.advance(1);
        let entry = |parser: &mut Self| {
            let first = parser.span();
            if parser.eat_phrase(&[".", "*"]) {
                all = true;
                return Ok(None);
            }
            let (is_property, key) =
                (parser.eat("."), parser.word("`.property`, `.*`, `key: value` or a variable")?);
            let value = if is_property {
                let of = parser.variable_expression(&subject)?;
                parser.finish(first, ExprKind::Property(of, key.as_str().into()))
            } else if parser.eat(":") {
                parser.expression()
            } else {
                parser.finish(first, ExprKind::Variable(key.clone()))
            };
            Ok(Some((key, value?)))
        };
        let entries = self.until("}", entry)?.into_iter().flatten().collect();
        Ok(ExprKind::MapProjection { subject: self.variable_expression(&subject)?, all, entries })
    }

    fn parameter(&mut self) -> Result<ExprKind> {
        self.advance(1);
        if let TokenKind::Integer(_) = self.peek(0) {
            let number = self.source(0).into();
            self.advance(1);
            return Ok(ExprKind::Parameter(number));
        }
        self.word("a parameter name").map(ExprKind::Parameter)
    }

    fn list(&mut self) -> Result<ExprKind> {
        self.advance(1);
        self.until("]", Self::expression).map(ExprKind::List)
    }

    fn map(&mut self) -> Result<ExprKind> {
        self.advance(1);
        let entry = |parser: &mut Self| {
            let key = parser.word("a property name")?;
            parser.expect(":")?;
            Ok((key, parser.expression()?))
        };
        self.until("}", entry).map(ExprKind::Map)
    }

    fn call(&mut self) -> Result<ExprKind> {
        let mut name = Text::default();
        while !self.at("(") {
            name.push_str(self.source(0).trim_matches('`'));
            self.advance(1);
        }
        let has_from = name.eq_ignore_ascii_case("trim")
            && self.last_in_brackets("FROM").is_some_and(|at| {
                let ahead = at - self.index(0);
                !self.is(ahead - 1, ".") && !self.is(ahead + 1, ")")
            });
        self.advance(1);
        let name = name.to_lowercase();
        if name == "count" && self.eat_phrase(&["*", ")"]) {
            return Ok(ExprKind::Call { name, distinct: false, arguments: Vec::new() });
        }
        if name == "count" && self.at(")") {
            return Err(self.expected("an expression or `*`"));
        }
        if name == "trim" && has_from {
            return self.trim();
        }
        let distinct = self.eat("DISTINCT");
        let arguments = if distinct && self.at(")") {
            return Err(self.expected("an expression"));
        } else {
            self.until(")", Self::expression)?
        };
        Ok(ExprKind::Call { name, distinct, arguments })
    }

    /// The rest of `trim([BOTH | LEADING | TRAILING] [characters] FROM text)`.
    fn trim(&mut self) -> Result<ExprKind> {
        let sides = [("LEADING", "ltrim"), ("TRAILING", "rtrim"), ("BOTH", "btrim")];
        let name = sides.into_iter().find(|(word, _)| self.eat(word)).map_or("btrim", |(_, name)| name);
        let characters = if self.at("FROM") { None } else { Some(self.expression()?) };
        let arguments = [self.required("FROM")?].into_iter().chain(characters).collect();
        self.expect(")")?;
        Ok(ExprKind::Call { name: name.into(), distinct: false, arguments })
    }

    fn case(&mut self) -> Result<ExprKind> {
        self.advance(1);
        let subject = if self.at("WHEN") { None } else { Some(self.expression()?) };
        let mut branches = Vec::new();
        while branches.is_empty() || self.at("WHEN") {
            self.expect("WHEN")?;
            let compares = subject.is_some() && self.at_any(&["=", "<>", "<", "<=", ">", ">=", "=~", "IS"]);
            let when = if compares { None } else { Some(self.expression()?) };
            let Some(when) = when.filter(|_| !self.at(",")) else {
                return Err(unsupported("a comparison or several values after WHEN", self.position()));
            };
            branches.push((when, self.required("THEN")?));
        }
        let otherwise = self.after("ELSE")?;
        self.expect("END")?;
        Ok(ExprKind::Case { subject, branches, otherwise })
    }

    /// `variable IN list`.
    pub(super) fn iteration(&mut self) -> Result<(Identifier, Expr)> {
        Ok((self.identifier()?, self.required("IN")?))
    }

    fn comprehension(&mut self) -> Result<ExprKind> {
        let last_bar = self.last_in_brackets("|");
        self.advance(1);
        let (variable, list) = self.iteration()?;
        let (filter, result) = (self.comprehension_filter(last_bar)?, self.after("|")?);
        self.expect("]")?;
        Ok(ExprKind::Comprehension { variable, list, filter, result })
    }

    fn quantified(&mut self) -> Result<ExprKind> {
        let quantifier = self.quantifier().ok_or_else(|| self.expected("a quantifier"))?;
        self.advance(2);
        let (variable, list) = self.iteration()?;
        let predicate = self.required("WHERE")?;
        self.expect(")")?;
        Ok(ExprKind::Quantified { quantifier, variable, list, predicate })
    }

    fn reduce(&mut self) -> Result<ExprKind> {
        self.advance(2);
        let (accumulator, initial) = (self.identifier()?, self.required("=")?);
        self.expect(",")?;
        let (variable, list) = self.iteration()?;
        let step = self.required("|")?;
        self.expect(")")?;
        Ok(ExprKind::Reduce { accumulator, initial, variable, list, step })
    }
}
