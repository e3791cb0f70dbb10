//! Label expressions, such as `(A|B)&!C`.

use std::fmt;

use yoredb_common::Name;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum LabelTest {
    Has(Name),
    /// `%`: there is some label.
    Any,
    Not(Box<LabelTest>),
    All(Vec<LabelTest>),
    OneOf(Vec<LabelTest>),
}

impl LabelTest {
    pub fn all_of(labels: Vec<Name>) -> Self {
        Self::All(labels.into_iter().map(Self::Has).collect())
    }

    /// Whether it holds of a vertex with these labels, or of an edge with this one type.
    pub fn holds(&self, names: &[Name]) -> bool {
        match self {
            Self::Has(name) => names.contains(name),
            Self::Any => !names.is_empty(),
            Self::Not(test) => !test.holds(names),
            Self::All(tests) => tests.iter().all(|test| test.holds(names)),
            Self::OneOf(tests) => tests.iter().any(|test| test.holds(names)),
        }
    }

    /// The labels that it demands outright, and what else it asks.
    pub fn into_required(self) -> (Vec<Name>, Option<Self>) {
        let (mut labels, mut rest, mut open) = (Vec::new(), Vec::new(), vec![self]);
        while let Some(test) = open.pop() {
            match test {
                Self::Has(name) => labels.push(name),
                Self::All(tests) => open.extend(tests.into_iter().rev()),
                other => rest.push(other),
            }
        }
        (labels, (!rest.is_empty()).then_some(Self::All(rest)))
    }

    /// The names, if it is nothing but a choice between them.
    pub fn choices(&self) -> Option<Vec<Name>> {
        match self {
            Self::Has(name) => Some(vec![name.clone()]),
            Self::OneOf(tests) => Some(tests.iter().map(Self::choices).collect::<Option<Vec<_>>>()?.concat()),
            _ => None,
        }
    }
}

/// Cypher that reads as the same test.
impl fmt::Display for LabelTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (tests, operator) = match self {
            Self::Has(name) => return f.write_str(&crate::syntax::quoted(name)),
            Self::Any => return f.write_str("%"),
            Self::Not(test) => return write!(f, "!{test}"),
            Self::All(tests) => (tests, "&"),
            Self::OneOf(tests) => (tests, "|"),
        };
        match tests.iter().map(ToString::to_string).collect::<Vec<_>>().join(operator) {
            one if tests.len() == 1 => f.write_str(&one),
            several => write!(f, "({several})"),
        }
    }
}
