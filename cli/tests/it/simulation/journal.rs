//! What happened in a run: its story, what was counted, and what went wrong out of the scenario's sight.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::io;

use parking_lot::Mutex;
use tokio::time::Instant;

#[derive(Clone, Default)]
pub struct Tally(BTreeMap<String, u64>);

impl Tally {
    pub fn add(&mut self, what: &str, count: u64) {
        *self.0.entry(what.to_owned()).or_default() += count;
    }

    pub fn absorb(&mut self, other: &Self) {
        other.0.iter().for_each(|(what, count)| self.add(what, *count));
    }

    pub fn of(&self, what: &str) -> u64 {
        self.0.get(what).copied().unwrap_or(0)
    }
}

impl Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|(what, count)| writeln!(out, "{count:>10}  {what}"))
    }
}

pub struct Journal {
    /// When the run began, on its own clock.
    pub began: Instant,
    lines: Mutex<Vec<String>>,
    tally: Mutex<Tally>,
    complaint: Mutex<Option<String>>,
}

impl Journal {
    pub fn new() -> Self {
        let (lines, tally, complaint) = Default::default();
        Self { began: Instant::now(), lines, tally, complaint }
    }

    pub fn note(&self, what: impl Display) {
        self.lines.lock().push(format!("{:>8.3}  {what}", self.began.elapsed().as_secs_f64()));
    }

    pub fn count(&self, what: &str, count: usize) {
        self.tally.lock().add(what, count as u64);
    }

    /// Fails the run, which still goes on to its end.
    pub fn complain(&self, what: impl Display) {
        self.note(format_args!("WRONG: {what}"));
        self.complaint.lock().get_or_insert_with(|| what.to_string());
    }

    pub fn first_complaint(&self) -> Option<String> {
        self.complaint.lock().clone()
    }

    pub fn tally(&self) -> Tally {
        self.tally.lock().clone()
    }

    pub fn story(&self) -> String {
        self.lines.lock().join("\n")
    }
}

/// For the nodes' logs, which come a line at a time.
impl io::Write for &Journal {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.note(format_args!("    {}", String::from_utf8_lossy(line).trim()));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
