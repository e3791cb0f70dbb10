//! A pattern under a transaction time: the statement that asks for it, and the model's answer.
//!
//! The model knows one rule. The answer over some instants is the union of the answers at each of them,
//! which is what it means for the versions in a row to have existed together.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use serde_json::{Value, json};
use yoredb_loadgen::client::{Query, format_time};

use super::graph::{Graph, Id, Object, Time};
use super::pattern::{Output, Pattern, Walk};
use super::reply::{Reply, assert_same_rows, describe};
use super::timeline::Timeline;

#[derive(Clone, Debug)]
pub struct Question {
    pub pattern: Pattern,
    pub when: When,
}

#[derive(Clone, Debug)]
pub enum When {
    Present,
    /// One instant, in the clause that follows the pattern.
    AsOf(Time),
    /// One instant, in a clause that opens the statement.
    Leading(Time),
    /// One instant, in the request's `asOf`.
    Request(Time),
    Since(Time),
    All,
    /// These three try each of their times in turn, as `t`.
    EachAsOf(Vec<Time>),
    EachFromTo(Vec<(Time, Time)>),
    EachBetween(Vec<(Time, Time)>),
}

/// The instants that one run of a pattern covers, and the value of `t` in that run.
type Window = (RangeInclusive<Time>, Option<Value>);

impl When {
    fn clause(&self) -> &'static str {
        match self {
            Self::Present | Self::Leading(_) | Self::Request(_) => "",
            Self::AsOf(_) => " FOR TT AS OF $time",
            Self::Since(_) => " FOR TT FROM $time",
            Self::All => " FOR TT ALL",
            Self::EachAsOf(_) => " FOR TT AS OF t",
            Self::EachFromTo(_) => " FOR TT FROM t[0] TO t[1]",
            Self::EachBetween(_) => " FOR TT BETWEEN t[0] AND t[1]",
        }
    }

    fn windows(&self, now: Time) -> Vec<Window> {
        let pair = |a: Time, b: Time| Some(json!([format_time(a), format_time(b)]));
        match self {
            Self::Present => vec![(now..=now, None)],
            Self::AsOf(time) | Self::Leading(time) | Self::Request(time) => vec![(*time..=*time, None)],
            Self::Since(time) => vec![(*time..=now, None)],
            Self::All => vec![(Time::MIN..=now, None)],
            Self::EachAsOf(times) => times.iter().map(|&t| (t..=t, Some(format_time(t).into()))).collect(),
            Self::EachFromTo(ends) => ends.iter().map(|&(a, b)| (a..=a.max(b - 1), pair(a, b))).collect(),
            Self::EachBetween(ends) => ends.iter().map(|&(a, b)| (a..=b, pair(a, b))).collect(),
        }
    }
}

impl Question {
    pub fn query(&self) -> Query {
        let (mut query, mut columns) = (Query::default(), String::new());
        match &self.when {
            When::Request(time) => query = query.as_of(format_time(*time)),
            When::AsOf(time) | When::Leading(time) | When::Since(time) => {
                query = query.param("time", format_time(*time));
            }
            _ => {}
        }
        if let When::Leading(_) = self.when {
            query.query += "FOR TT AS OF $time ";
        }
        let times: Option<Vec<Value>> = self.when.windows(0).into_iter().map(|(_, time)| time).collect();
        for (list, name, values) in [("times", "t", times), ("keys", "k", self.pattern.start.keys())] {
            if let Some(values) = values {
                query = query.param(list, values);
                query.query += &format!("UNWIND ${list} AS {name} ");
                columns += &format!("{name}, ");
            }
        }
        let distinct = if self.pattern.output == Output::DistinctEnds { "DISTINCT " } else { "" };
        let (pattern, time, objects) = (self.pattern.clause(), self.when.clause(), self.pattern.columns());
        query.query += &format!("{pattern}{time} RETURN {distinct}{columns}{objects}");
        query
    }

    /// Checks the server's `reply`, and returns its number of rows. The question was asked after the commit
    /// at `acknowledged`, and `timeline` may have moved on since.
    pub fn check(&self, reply: &Reply, timeline: &Timeline, acknowledged: Time) -> usize {
        let (now, query) = (reply.read_time(), self.query());
        let latest = self.when.windows(acknowledged).iter().map(|(instants, _)| *instants.end()).max();
        assert!(Some(now) >= latest, "`{}` read at {}, which is too early", query.query, format_time(now));

        let mut matches = BTreeMap::new();
        let mut lines = Lines::new(&self.pattern, |version| {
            let end = timeline.end_of(version).filter(|end| *end <= now);
            describe(version.id, &version.state, Some((&format_time(version.since), end.map(format_time))))
        });
        for (instants, time) in self.when.windows(now) {
            let graphs = timeline.during(instants);
            for number in graphs.clone() {
                matches.entry(number).or_insert_with(|| self.pattern.matches(timeline.graph(number)));
            }
            lines.add(time, matches.range(graphs).flat_map(|(_, found)| found));
        }
        let count = lines.rows.len();
        assert_same_rows(&query, lines.rows, reply.lines(true));
        count
    }

    /// Checks a read of the present by a transaction whose writes have made `draft`. Periods are left out,
    /// since a version has none before it commits.
    pub fn check_draft(&self, reply: &Reply, draft: &Graph) {
        let mut lines = Lines::new(&self.pattern, |version| describe(version.id, &version.state, None));
        lines.add(None, self.pattern.matches(draft).iter());
        assert_same_rows(&self.query(), lines.rows, reply.lines(false));
    }
}

/// The model's rows, written as [`Reply::lines`] writes the server's.
struct Lines<F> {
    rows: Vec<String>,
    keys: Vec<String>,
    counts: bool,
    describe: F,
    described: BTreeMap<(Id, Time), String>,
}

impl<F: Fn(&Object) -> String> Lines<F> {
    fn new(pattern: &Pattern, describe: F) -> Self {
        let keys = pattern.start.keys().into_iter().flatten().map(|key| format!("{key} ")).collect();
        let counts = pattern.output == Output::Count;
        Self { rows: Vec::new(), keys, counts, describe, described: BTreeMap::new() }
    }

    /// Adds a row for each distinct combination of versions in `matches`, or one that counts them.
    fn add<'a>(&mut self, time: Option<Value>, matches: impl Iterator<Item = &'a (usize, Walk<'a>)>) {
        let time = time.map(|time| format!("{time} ")).unwrap_or_default();
        let mut rows = BTreeSet::new();
        for (key, walk) in matches {
            let mut row = time.clone() + self.keys.get(*key).map_or("", String::as_str);
            for version in walk {
                let described = self.described.entry((version.id, version.since));
                row += described.or_insert_with(|| (self.describe)(version));
            }
            rows.insert(row);
        }
        if !self.counts {
            self.rows.extend(rows);
        } else if time.is_empty() || !rows.is_empty() {
            self.rows.push(format!("{time}{} ", rows.len()));
        }
    }
}
