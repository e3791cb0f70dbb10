//! Operators, by precedence. A run of operators of one precedence becomes one flat node.

use yoredb_common::{Result, Value};

use super::ast::{Arithmetic, Binary, Comparison, Expr, ExprKind, Logic, PeriodRelation, Span, Unary};
use super::lexer::TokenKind;
use super::parser::Parser;
use super::{syntax_error, unsupported};

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Lowest,
    Or,
    Xor,
    And,
    Comparison,
    Predicate,
    Sum,
    Product,
    Power,
}

#[derive(Clone, Copy, PartialEq)]
enum Infix {
    Logic(Logic),
    Compare(Comparison),
    Binary(Binary),
    /// `IS NULL` and its negation, which have no right side.
    Test(Unary),
}

const fn arithmetic(operator: Arithmetic) -> Infix {
    Infix::Binary(Binary::Arithmetic(operator))
}

const fn period(relation: PeriodRelation) -> Infix {
    Infix::Binary(Binary::Period(relation))
}

const INFIXES: &[(&[&str], Level, Infix)] = &[
    (&["OR"], Level::Or, Infix::Logic(Logic::Or)),
    (&["XOR"], Level::Xor, Infix::Logic(Logic::Xor)),
    (&["AND"], Level::And, Infix::Logic(Logic::And)),
    (&["="], Level::Comparison, Infix::Compare(Comparison::Equal)),
    (&["<>"], Level::Comparison, Infix::Compare(Comparison::NotEqual)),
    (&["<"], Level::Comparison, Infix::Compare(Comparison::Less)),
    (&["<="], Level::Comparison, Infix::Compare(Comparison::LessOrEqual)),
    (&[">"], Level::Comparison, Infix::Compare(Comparison::Greater)),
    (&[">="], Level::Comparison, Infix::Compare(Comparison::GreaterOrEqual)),
    (&["IS", "NULL"], Level::Predicate, Infix::Test(Unary::IsNull)),
    (&["IS", "NOT", "NULL"], Level::Predicate, Infix::Test(Unary::IsNotNull)),
    (&["IN"], Level::Predicate, Infix::Binary(Binary::In)),
    (&["STARTS", "WITH"], Level::Predicate, Infix::Binary(Binary::StartsWith)),
    (&["ENDS", "WITH"], Level::Predicate, Infix::Binary(Binary::EndsWith)),
    (&["CONTAINS"], Level::Predicate, Infix::Binary(Binary::Contains)),
    (&["=~"], Level::Predicate, Infix::Binary(Binary::Matches)),
    (&["OVERLAPS"], Level::Predicate, period(PeriodRelation::Overlaps)),
    (&["EQUALS"], Level::Predicate, period(PeriodRelation::Equals)),
    (&["PRECEDES"], Level::Predicate, period(PeriodRelation::Precedes)),
    (&["SUCCEEDS"], Level::Predicate, period(PeriodRelation::Succeeds)),
    (&["IMMEDIATELY", "PRECEDES"], Level::Predicate, period(PeriodRelation::ImmediatelyPrecedes)),
    (&["IMMEDIATELY", "SUCCEEDS"], Level::Predicate, period(PeriodRelation::ImmediatelySucceeds)),
    (&["+"], Level::Sum, arithmetic(Arithmetic::Add)),
    (&["||"], Level::Sum, Infix::Binary(Binary::Concatenate)),
    (&["-"], Level::Sum, arithmetic(Arithmetic::Subtract)),
    (&["*"], Level::Product, arithmetic(Arithmetic::Multiply)),
    (&["/"], Level::Product, arithmetic(Arithmetic::Divide)),
    (&["%"], Level::Product, arithmetic(Arithmetic::Modulo)),
    (&["^"], Level::Power, arithmetic(Arithmetic::Power)),
];

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Result<Expr> {
        self.nested(1, |parser| parser.tighter_than(Level::Lowest))
    }

    /// An expression without predicates or logic, so that it ends before the `AND` of `BETWEEN`.
    pub(super) fn sum(&mut self) -> Result<Expr> {
        self.operand(Level::Predicate)
    }

    fn operand(&mut self, of: Level) -> Result<Expr> {
        self.nested(1, |parser| parser.tighter_than(of))
    }

    fn tighter_than(&mut self, floor: Level) -> Result<Expr> {
        let first = self.span();
        let mut left = if floor <= Level::And && self.at("NOT") { self.negation() } else { self.signed() }?;
        while let Some((length, level, infix)) = self.infix()?.filter(|(_, level, _)| *level > floor) {
            left = self.run(first, left, (length, level, infix))?;
        }
        Ok(left)
    }

    fn negation(&mut self) -> Result<Expr> {
        let first = self.span();
        self.advance(1);
        let operand = self.operand(Level::And)?;
        self.finish(first, ExprKind::Unary(Unary::Not, operand))
    }

    /// The operator that comes next, and its length in tokens.
    fn infix(&self) -> Result<Option<(usize, Level, Infix)>> {
        if self.at_any(&[",", ")", "]", "}"]) {
            return Ok(None);
        }
        match INFIXES.iter().find(|(phrase, ..)| self.at_phrase(phrase)) {
            Some(&(phrase, level, infix)) => Ok(Some((phrase.len(), level, infix))),
            None if self.at("::")
                || (self.at("IS") && self.is_lacking_test(1 + usize::from(self.is(1, "NOT")))) =>
            {
                Err(unsupported("a test of a value's type or normal form", self.position()))
            }
            None if self.at("!=") => Err(syntax_error("expected `<>`, found `!=`.", self.position())),
            None if self.at("IS") => Err(self.expected("`IS NULL` or `IS NOT NULL`")),
            None => Ok(None),
        }
    }

    fn is_lacking_test(&self, ahead: usize) -> bool {
        ["::", "TYPED", "NORMALIZED", "NFC", "NFD", "NFKC", "NFKD"].iter().any(|word| self.is(ahead, word))
    }

    /// Takes all the operators of one level that follow `left`.
    fn run(
        &mut self,
        first: Span,
        left: Expr,
        (length, level, infix): (usize, Level, Infix),
    ) -> Result<Expr> {
        let mut kind = match infix {
            Infix::Logic(logic) => ExprKind::Logic(logic, vec![left]),
            Infix::Compare(_) => ExprKind::Compare(left, Vec::new()),
            Infix::Binary(_) => ExprKind::Chain(left, Vec::new()),
            Infix::Test(test) => {
                self.advance(length);
                return self.finish(first, ExprKind::Unary(test, left));
            }
        };
        while let Some((length, _, infix)) = self.infix()?.filter(|next| next.1 == level) {
            if matches!(infix, Infix::Test(_)) {
                break;
            }
            let span = self.span();
            self.advance(length);
            let right = self.operand(level)?;
            match (&mut kind, infix) {
                (ExprKind::Logic(_, operands), _) => operands.push(right),
                (ExprKind::Compare(_, rest), Infix::Compare(comparison)) => rest.push((comparison, right)),
                (ExprKind::Chain(_, rest), Infix::Binary(binary)) => rest.push((binary, span, right)),
                _ => unreachable!("the operators of a level are of one kind"),
            }
        }
        self.finish(first, kind)
    }

    fn signed(&mut self) -> Result<Expr> {
        if self.at_any(&["-", "+"]) { self.sign() } else { self.postfixed() }
    }

    fn sign(&mut self) -> Result<Expr> {
        let (first, sign) = (self.span(), if self.at("-") { Unary::Minus } else { Unary::Plus });
        self.advance(1);
        let kind = match *self.peek(0) {
            // The least integer has no positive twin, so the sign belongs to the literal.
            TokenKind::Integer(digits) if sign == Unary::Minus => self.integer(-i128::from(digits))?,
            _ => ExprKind::Unary(sign, self.nested(1, Self::signed)?),
        };
        self.finish(first, kind)
    }

    /// Takes the next token as this integer.
    pub(super) fn integer(&mut self, value: i128) -> Result<ExprKind> {
        let value = i64::try_from(value).map_err(|_| self.expected("an integer that fits in 64 bits"))?;
        self.advance(1);
        Ok(ExprKind::Literal(Value::Integer(value)))
    }

    /// An atom with its property lookups, subscripts and label tests.
    pub(super) fn postfixed(&mut self) -> Result<Expr> {
        let first = self.span();
        let mut subject = self.atom()?;
        while self.at_any(&[".", "[", ":"]) || self.at_label_after_is() {
            subject = self.postfix(first, subject)?;
        }
        Ok(subject)
    }

    fn at_label_after_is(&self) -> bool {
        self.at("IS") && !self.is(1, "NULL") && !self.is(1, "NOT") && !self.is_lacking_test(1)
    }

    fn postfix(&mut self, first: Span, subject: Expr) -> Result<Expr> {
        let kind = if self.eat(".") {
            ExprKind::Property(subject, self.name("a property name")?)
        } else if self.eat("[") {
            self.subscript(subject)?
        } else {
            ExprKind::HasLabels(subject, self.label_test("a label")?.ok_or_else(|| self.expected("a label"))?)
        };
        self.finish(first, kind)
    }

    fn subscript(&mut self, subject: Expr) -> Result<ExprKind> {
        let from = if self.at("..") { None } else { Some(self.expression()?) };
        let kind = match (from, self.eat("..")) {
            (Some(index), false) => ExprKind::Index(subject, index),
            (from, _) if self.at("]") => ExprKind::Slice(subject, from, None),
            (from, _) => ExprKind::Slice(subject, from, Some(self.expression()?)),
        };
        self.expect("]")?;
        Ok(kind)
    }
}
