//! The expressions that operators join: literals, variables, calls, comprehensions and subqueries.

use yoredb_common::{Result, Text, Value};

use super::ast::{Clause, ClauseKind, Expr, ExprKind, Identifier, Match, Quantifier};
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

type Rule<'t> = fn(&mut Parser<'t>) -> Result<ExprKind>;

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

    fn subquery_rule(&self) -> Option<Rule<'t>> {
        let named = self.is_name(1) && self.is(2, "=");
        if self.is_path(0) {
            Some(|parser| Ok(ExprKind::Pattern(Box::new(parser.path_pattern()?))))
        } else if self.at("[") && self.is_path(if named { 3 } else { 1 }) && self.brackets_hold("|") {
            Some(Self::pattern_comprehension)
        } else if self.at_phrase(&["EXISTS", "{"]) {
            Some(|parser| parser.braced_clauses().map(ExprKind::Exists))
        } else if self.at_phrase(&["COUNT", "{"]) {
            Some(|parser| parser.braced_clauses().map(ExprKind::Count))
        } else {
            None
        }
    }

    /// Picks the rule apart from running it, which keeps the frames of the recursion small.
    fn plain_rule(&self) -> Rule<'t> {
        match self.peek(0) {
            TokenKind::Symbol("[") if self.is_name(1) && self.is(2, "IN") && !self.brackets_hold(",") => {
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
            TokenKind::Word | TokenKind::Quoted(_) => Self::variable,
            _ => Self::literal,
        }
    }

    /// Whether `symbol` stands directly in the brackets that open here.
    fn brackets_hold(&self, symbol: &str) -> bool {
        let (mut ahead, end) = (1, self.after_group(0).unwrap_or(0));
        while ahead < end && !self.is(ahead, symbol) {
            ahead = self.after_group(ahead).unwrap_or(ahead + 1);
        }
        ahead < end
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
        if self.is(1, "{") {
            let feature = if self.at("COLLECT") { "a COLLECT subquery" } else { "a map projection" };
            return Err(unsupported(feature, self.position()));
        }
        self.word("a variable").map(ExprKind::Variable)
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
        while !self.eat("(") {
            name.push_str(self.source(0).trim_matches('`'));
            self.advance(1);
        }
        let name = name.to_lowercase();
        if name == "count" && self.eat_phrase(&["*", ")"]) {
            return Ok(ExprKind::Call { name, distinct: false, arguments: Vec::new() });
        }
        if name == "count" && self.at(")") {
            return Err(self.expected("an expression or `*`"));
        }
        let distinct = self.eat("DISTINCT");
        let arguments = if distinct && self.at(")") {
            return Err(self.expected("an expression"));
        } else {
            self.until(")", Self::expression)?
        };
        Ok(ExprKind::Call { name, distinct, arguments })
    }

    fn case(&mut self) -> Result<ExprKind> {
        self.advance(1);
        let subject = if self.at("WHEN") { None } else { Some(self.expression()?) };
        let mut branches = Vec::new();
        while branches.is_empty() || self.at("WHEN") {
            branches.push((self.required("WHEN")?, self.required("THEN")?));
        }
        let otherwise = self.after("ELSE")?;
        self.expect("END")?;
        Ok(ExprKind::Case { subject, branches, otherwise })
    }

    fn required(&mut self, keyword: &str) -> Result<Expr> {
        self.expect(keyword)?;
        self.expression()
    }

    /// `variable IN list`.
    fn iteration(&mut self) -> Result<(Identifier, Expr)> {
        Ok((self.identifier()?, self.required("IN")?))
    }

    fn comprehension(&mut self) -> Result<ExprKind> {
        self.advance(1);
        let (variable, list) = self.iteration()?;
        let (filter, result) = (self.after("WHERE")?, self.after("|")?);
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

    fn pattern_comprehension(&mut self) -> Result<ExprKind> {
        self.advance(1);
        let patterns = vec![self.path_pattern()?];
        let search = Box::new(Match { optional: false, patterns, filter: self.after("WHERE")?, time: None });
        let result = self.required("|")?;
        self.expect("]")?;
        Ok(ExprKind::PatternComprehension(search, result))
    }

    /// The body of `EXISTS` or `COUNT`, in which a lone `MATCH` may leave out its keyword.
    fn braced_clauses(&mut self) -> Result<Vec<Clause>> {
        self.advance(2);
        let first = self.span();
        let clauses = if self.at("(") || self.is(1, "=") {
            let kind = ClauseKind::Match(self.match_body(false)?);
            vec![Clause { kind, span: self.since(first) }]
        } else {
            self.clauses()?
        };
        if self.at("UNION") {
            return Err(unsupported("UNION inside a subquery", self.position()));
        }
        self.expect("}")?;
        Ok(clauses)
    }
}
