//! The method that all benchmarks share: runs that are repeated, and the medians and ratios made of them.
//!
//! A *phase* is one kind of work, and a *side* is one database. Sides take turns run by run, so that a slow spell
//! of the machine falls on all. A ratio is the median of the ratios of runs that were made next to each other.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use clap::builder::BoolishValueParser;
use clap::{Args, value_parser};
use hdrhistogram::Histogram;

use crate::cores::Cores;
use crate::driver::{Load, Run};
use crate::report::{Figure, Latency, Phase, Report, rounded};

const SEED: u64 = 1;
const RUNS: u16 = 5;
const CLIENTS: u16 = 16;

#[derive(Args, Clone, Debug)]
pub struct Method {
    /// Fixes the graph, the operations and the queries
    #[arg(long, env = "YOREDB_SEED", default_value_t = SEED)]
    pub seed: u64,
    /// Runs of each phase, of which the median counts
    #[arg(long, env = "YOREDB_RUNS", default_value_t = RUNS, value_parser = value_parser!(u16).range(1..))]
    pub runs: u16,
    /// Clients at once, where a phase does not say that it has one
    #[arg(long, env = "YOREDB_CLIENTS", default_value_t = CLIENTS, value_parser = value_parser!(u16).range(1..=1000))]
    pub clients: u16,
    /// Sends this many requests a second, and times each from when it was due [default: a closed loop]
    #[arg(long, env = "YOREDB_RATE", value_parser = value_parser!(u32).range(1..))]
    pub rate: Option<u32>,
    /// Lets all processes use all cores [default: the servers get the first, and the clients the last]
    #[arg(long, env = "YOREDB_UNPINNED", value_parser = BoolishValueParser::new())]
    pub unpinned: bool,
    /// Shows no progress
    #[arg(long, env = "YOREDB_QUIET", value_parser = BoolishValueParser::new())]
    pub quiet: bool,
}

impl Default for Method {
    fn default() -> Self {
        Self { seed: SEED, runs: RUNS, clients: CLIENTS, rate: None, unpinned: false, quiet: false }
    }
}

/// How many clients a phase has, and whether `--rate` holds for it.
#[derive(Clone, Copy)]
pub(crate) enum Pace {
    /// One client, as fast as it goes.
    Loading,
    Alone,
    Together,
}

/// A phase, and a side.
pub(crate) type Key<'a> = (&'a str, &'a str);

struct Series {
    phase: String,
    side: String,
    runs: Vec<Run>,
}

/// One use of a benchmark, and all that it has measured.
pub(crate) struct Bench {
    pub(crate) method: Method,
    pub(crate) cores: Cores,
    series: Vec<Series>,
    figures: Vec<Figure>,
}

impl Bench {
    pub(crate) fn new(method: &Method) -> Result<Self> {
        let cores = if method.unpinned { Cores::default() } else { Cores::pin()? };
        Ok(Self { method: method.clone(), cores, series: Vec::new(), figures: Vec::new() })
    }

    /// `work` cut into a part for each run.
    pub(crate) fn parts<'w, T>(&self, work: &'w [T]) -> std::slice::Chunks<'w, T> {
        work.chunks(work.len().div_ceil(self.method.runs.into()).max(1))
    }

    /// Makes one run with `measure`, and keeps its result.
    pub(crate) async fn run(
        &mut self,
        (phase, side): Key<'_>,
        pace: Pace,
        measure: impl AsyncFnOnce(Load<'_>) -> Result<Run>,
    ) -> Result<()> {
        let Method { clients, rate, quiet, .. } = self.method;
        let caption = format!("{phase} ({side})");
        let load = Load {
            caption: (!quiet).then_some(&caption),
            clients: if let Pace::Together = pace { clients.into() } else { 1 },
            rate: rate.filter(|_| !matches!(pace, Pace::Loading)).map(f64::from),
        };
        let run = measure(load).await.map_err(|error| error.context(caption.clone()))?;
        if !quiet {
            writeln!(std::io::stderr(), "{caption}: {} a second", rounded(run.per_second())).ok();
        }
        match self.series.iter_mut().find(|series| series.is((phase, side))) {
            Some(series) => series.runs.push(run),
            None => self.series.push(Series { phase: phase.into(), side: side.into(), runs: vec![run] }),
        }
        Ok(())
    }

    /// How many times as fast `one` has been as `other`, if both have run.
    pub(crate) fn ratio(&self, one: Key<'_>, other: Key<'_>) -> Option<f64> {
        let runs = |key| self.series.iter().find(|series| series.is(key)).map(|series| &series.runs);
        median(runs(one)?.iter().zip(runs(other)?).map(|(one, other)| one.per_second() / other.per_second()))
    }

    /// Reports a figure, if it is known.
    pub(crate) fn note(&mut self, (name, side): Key<'_>, value: Option<f64>, unit: &'static str) {
        self.figures.extend(value.map(|value| Figure { name: name.into(), side: side.into(), value, unit }));
    }

    /// Each side is compared with `reference`.
    pub(crate) fn report(
        mut self,
        workload: &'static str,
        summary: String,
        reference: Option<&str>,
    ) -> Report {
        let phase = |series: &Series| {
            let other = reference.filter(|reference| *reference != series.side);
            series.sum_up(
                other.and_then(|other| self.ratio((&series.phase, &series.side), (&series.phase, other))),
            )
        };
        let mut phases: Vec<Phase> = self.series.iter().map(phase).collect();
        group_by_name(&mut phases, |phase| &phase.name);
        group_by_name(&mut self.figures, |figure| &figure.name);
        Report {
            workload,
            summary,
            seed: self.method.seed,
            rate: self.method.rate,
            pinned: self.cores.are_pinned(),
            reference: reference.map(str::to_owned),
            phases,
            figures: self.figures,
        }
    }
}

impl Series {
    fn is(&self, key: Key<'_>) -> bool {
        (&*self.phase, &*self.side) == key
    }

    fn sum_up(&self, ratio: Option<f64>) -> Phase {
        let mut latencies_ns = Histogram::new_from(&self.runs[0].latencies_ns);
        self.runs.iter().for_each(|run| latencies_ns += &run.latencies_ns);
        // A mean, because the kernel's ticks are too coarse for one run.
        let mean_us = |cpu: fn(&Run) -> Option<Duration>| {
            let total: Duration = self.runs.iter().map(cpu).sum::<Option<_>>()?;
            Some(total.as_secs_f64() * 1e6 / latencies_ns.len() as f64)
        };
        Phase {
            name: self.phase.clone(),
            side: self.side.clone(),
            clients: self.runs[0].clients,
            operations: latencies_ns.len(),
            per_second: median(self.runs.iter().map(Run::per_second)).unwrap_or_default(),
            runs_per_second: self.runs.iter().map(Run::per_second).collect(),
            ratio,
            latency_us: Latency::from_nanoseconds(&latencies_ns),
            conflicts: self.runs.iter().map(|run| run.conflicts).sum(),
            server_cpu_us: mean_us(|run| run.server_cpu),
            coordinator_cpu_us: mean_us(|run| run.front_cpu),
            client_cpu_us: mean_us(|run| run.client_cpu),
        }
    }
}

/// Moves each item up behind the first that has its name.
fn group_by_name<T>(items: &mut [T], name: fn(&T) -> &String) {
    let names: Vec<String> = items.iter().map(name).cloned().collect();
    items.sort_by_cached_key(|item| names.iter().position(|first| first == name(item)));
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    Some(values.get(values.len() / 2)?.midpoint(values[(values.len() - 1) / 2]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_ratio_is_the_median_of_those_of_neighbouring_runs() {
        let mut bench = Bench::new(&Method { unpinned: true, quiet: true, ..Method::default() }).unwrap();
        // The machine slows down tenfold after the first pair, and once more between the runs of the last.
        for (side, seconds) in [("a", 1), ("b", 2), ("a", 10), ("b", 20), ("a", 10), ("b", 200)] {
            let mut latencies_ns = Histogram::new(3).unwrap();
            latencies_ns.record_n(1_000, 100).unwrap();
            let (elapsed, server_cpu) = (Duration::from_secs(seconds), Some(Duration::from_millis(seconds)));
            let run = Run {
                clients: 1,
                elapsed,
                latencies_ns,
                conflicts: 1,
                server_cpu,
                front_cpu: None,
                client_cpu: None,
            };
            bench.run(("read", side), Pace::Alone, async |_| Ok(run)).await.unwrap();
        }
        let [a, b] = &bench.report("test", String::new(), Some("b")).phases[..] else { panic!() };
        assert_eq!((a.per_second, a.ratio, b.per_second, b.ratio), (10.0, Some(2.0), 5.0, None));
        assert_eq!((a.operations, a.conflicts, a.server_cpu_us, a.client_cpu_us), (300, 3, Some(70.0), None));
    }
}
