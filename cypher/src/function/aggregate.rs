//! The aggregating functions. Nulls never reach them, and neither do the duplicates that `DISTINCT` drops.

use std::cmp::Ordering;

use yoredb_common::{Result, Value};

use super::float;
use crate::syntax::ast::Arithmetic;
use crate::value::compare::order;
use crate::value::{arithmetic, as_float, bad_argument, duration, mismatch};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aggregate {
    Count,
    Sum,
    Avg,
    Min,
    Max,
    Collect,
    StDev,
    StDevP,
    PercentileCont,
    PercentileDisc,
}

impl Aggregate {
    pub const NAMES: [(&str, Self); 10] = [
        ("count", Self::Count),
        ("sum", Self::Sum),
        ("avg", Self::Avg),
        ("min", Self::Min),
        ("max", Self::Max),
        ("collect", Self::Collect),
        ("stDev", Self::StDev),
        ("stDevP", Self::StDevP),
        ("percentileCont", Self::PercentileCont),
        ("percentileDisc", Self::PercentileDisc),
    ];

    pub fn find(name: &str) -> Option<Self> {
        Self::NAMES
            .into_iter()
            .find(|(other, _)| other.eq_ignore_ascii_case(name))
            .map(|(_, aggregate)| aggregate)
    }

    pub fn arity(self) -> usize {
        if matches!(self, Self::PercentileCont | Self::PercentileDisc) { 2 } else { 1 }
    }

    /// Whether its memory grows with its input.
    pub fn keeps_all(self) -> bool {
        matches!(self, Self::Collect | Self::PercentileCont | Self::PercentileDisc)
    }
}

/// What one aggregate has gathered of one group.
#[derive(Default)]
pub(crate) struct Accumulator {
    count: i64,
    /// The sum, the extreme or the percentile asked for.
    value: Value,
    items: Vec<Value>,
    /// The running mean and sum of squared deviations, by Welford's method.
    moments: (f64, f64),
}

impl Accumulator {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// `percentile` is the second argument of the functions that have one.
    pub fn add(&mut self, function: Aggregate, value: Value, percentile: Option<Value>) -> Result<()> {
        self.count += 1;
        match function {
            Aggregate::Count => {}
            Aggregate::Sum | Aggregate::Avg => {
                let term = match (as_float(&value), value) {
                    // An average is a float, so its sum need not fit an integer.
                    (Some(number), _) if function == Aggregate::Avg => Value::Float(number),
                    (Some(_), term) | (_, term @ Value::Duration(_)) => term,
                    (_, other) => return Err(mismatch("numbers or durations", &other)),
                };
                self.value = match std::mem::take(&mut self.value) {
                    Value::Null => term,
                    sum => arithmetic::apply(Arithmetic::Add, sum, &term)?,
                };
            }
            Aggregate::Min | Aggregate::Max => {
                let better = if function == Aggregate::Min { Ordering::Less } else { Ordering::Greater };
                if self.value.is_null() || order(&value, &self.value) == better {
                    self.value = value;
                }
            }
            Aggregate::Collect => self.items.push(value),
            Aggregate::StDev | Aggregate::StDevP => {
                let (number, (mean, squares)) = (float(&value)?, self.moments);
                let next = mean + (number - mean) / self.count as f64;
                self.moments = (next, squares + (number - mean) * (number - next));
            }
            Aggregate::PercentileCont | Aggregate::PercentileDisc => {
                float(&value)?;
                self.value = percentile.unwrap_or_default();
                if !(0.0..=1.0).contains(&float(&self.value)?) {
                    return Err(bad_argument("a percentile must lie between 0.0 and 1.0."));
                }
                self.items.push(value);
            }
        }
        Ok(())
    }

    pub fn finish(mut self, function: Aggregate) -> Result<Value> {
        let count = self.count as f64;
        Ok(match function {
            Aggregate::Count => self.count.into(),
            Aggregate::Collect => self.items.into(),
            Aggregate::Sum if self.count == 0 => Value::Integer(0),
            Aggregate::StDev | Aggregate::StDevP if self.count < 2 => Value::Float(0.0),
            _ if self.count == 0 => Value::Null,
            Aggregate::Sum | Aggregate::Min | Aggregate::Max => self.value,
            Aggregate::Avg => match &self.value {
                Value::Duration(sum) => duration::divide(**sum, &self.count.into())?.into(),
                sum => (float(sum)? / count).into(),
            },
            Aggregate::StDev => (self.moments.1 / (count - 1.0)).sqrt().into(),
            Aggregate::StDevP => (self.moments.1 / count).sqrt().into(),
            Aggregate::PercentileDisc => {
                self.items.sort_by(order);
                let rank = (float(&self.value)? * count).ceil() as usize;
                self.items.swap_remove(rank.saturating_sub(1))
            }
            Aggregate::PercentileCont => {
                self.items.sort_by(order);
                let place = float(&self.value)? * (count - 1.0);
                let below = float(&self.items[place.floor() as usize])?;
                let above = float(&self.items[place.ceil() as usize])?;
                if below == above { below } else { below + (above - below) * place.fract() }.into()
            }
        })
    }
}
