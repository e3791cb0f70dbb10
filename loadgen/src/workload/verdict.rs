//! The report on a history: how its operations ended, and what is wrong with it.
//!
//! A history passes only if it has no anomaly and a write in it succeeded. Without one it shows nothing.

use std::collections::BTreeMap;
use std::fmt::{self, Debug, Display};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::{Fault, Operation};

/// One fault in a database tends to spoil every later read, so the text shows only so many of a kind.
const SHOWN_OF_A_KIND: usize = 10;

#[derive(Clone, Debug, Serialize)]
pub struct Anomaly {
    pub kind: String,
    pub explanation: String,
    /// The operations involved, as text.
    pub transactions: Vec<String>,
}

impl Anomaly {
    pub(crate) fn new<'a, T: Display + 'a>(
        kind: &str,
        explanation: impl Into<String>,
        transactions: impl IntoIterator<Item = &'a T>,
    ) -> Self {
        let transactions = transactions.into_iter().map(T::to_string).collect();
        Self { kind: kind.to_owned(), explanation: explanation.into(), transactions }
    }
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Verdict {
    pub ok: usize,
    /// How many of `ok` changed something.
    pub writes: usize,
    /// Counts by error code.
    pub failed: BTreeMap<String, usize>,
    pub unknown: BTreeMap<String, usize>,
    pub anomalies: Vec<Anomaly>,
}

impl Verdict {
    pub(crate) fn new<Request: Debug, Reply: Debug>(
        operations: &[Operation<Request, Reply>],
        has_written: impl Fn(&Operation<Request, Reply>) -> bool,
        anomalies: Vec<Anomaly>,
    ) -> Self {
        let mut verdict = Self { anomalies, ..Self::default() };
        for operation in operations {
            match &operation.outcome {
                Ok(_) => {
                    verdict.ok += 1;
                    verdict.writes += usize::from(has_written(operation));
                }
                Err(Fault::Failed(code)) => *verdict.failed.entry(code.clone()).or_default() += 1,
                Err(Fault::Unknown(code)) => *verdict.unknown.entry(code.clone()).or_default() += 1,
                Err(Fault::Garbled(_)) => {
                    *verdict.unknown.entry("Garbled".to_owned()).or_default() += 1;
                    let explanation = "no state of the database gives this answer";
                    verdict.anomalies.push(Anomaly::new("garbled-answer", explanation, [operation]));
                }
            }
        }
        verdict.anomalies.sort_by(|a, b| a.kind.cmp(&b.kind));
        verdict
    }

    pub fn ensure_passed(&self) -> Result<()> {
        ensure!(self.anomalies.is_empty(), "the history has anomalies");
        ensure!(self.writes > 0, "no write succeeded, so the history shows nothing");
        Ok(())
    }

    /// Each kind of anomaly once, in alphabetical order.
    #[cfg(test)]
    pub(crate) fn kinds(&self) -> Vec<String> {
        self.anomalies.chunk_by(|a, b| a.kind == b.kind).map(|same| same[0].kind.clone()).collect()
    }
}

impl Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "ok        {:>8}  ({} writes)", self.ok, self.writes)?;
        for (name, counts) in [("failed", &self.failed), ("unknown", &self.unknown)] {
            write!(out, "{name:<10}{:>8}", counts.values().sum::<usize>())?;
            if !counts.is_empty() {
                let codes: Vec<_> = counts.iter().map(|(code, count)| format!("{count} {code}")).collect();
                write!(out, "  ({})", codes.join(", "))?;
            }
            writeln!(out)?;
        }
        write!(out, "anomalies {:>8}", self.anomalies.len())?;
        for same in self.anomalies.chunk_by(|a, b| a.kind == b.kind) {
            for anomaly in same.iter().take(SHOWN_OF_A_KIND) {
                write!(out, "\n\n{}: {}", anomaly.kind, anomaly.explanation.trim_end())?;
                anomaly.transactions.iter().try_for_each(|text| write!(out, "\n  {text}"))?;
            }
            if same.len() > SHOWN_OF_A_KIND {
                let hidden = same.len() - SHOWN_OF_A_KIND;
                write!(out, "\n\n{}: {hidden} more, which --format json lists", same[0].kind)?;
            }
        }
        Ok(())
    }
}
