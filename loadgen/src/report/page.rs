//! A report as one web page that needs no other file: for each phase, bars of speed and lines of latency.

use super::{PERCENTILES, Phase, Report, rounded};

const STYLE: &str = "
body { font: 15px system-ui, sans-serif; color: #222; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
main { display: grid; grid-template-columns: repeat(auto-fill, minmax(21rem, 1fr)); gap: 1rem }
section { border: 1px solid #ddd; border-radius: 6px; padding: 0 1rem .5rem }
h2 { font-size: 1rem } svg { width: 100%; font-size: 11px } svg line { stroke: #e4e4e4 }
table { border-collapse: collapse; margin-top: 2rem; font-size: 13px }
td, th { padding: .2rem .6rem; border-bottom: 1px solid #ddd; text-align: right }
:is(td, th):nth-child(-n + 2) { text-align: left }";
/// Okabe and Ito's, which stay apart for colour-blind readers.
const COLOURS: [&str; 7] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#555"];
const WIDTH: f64 = 320.0;
const BAR_PITCH: usize = 32;
/// Where the plot of latencies begins, and its size.
const LEFT: f64 = 70.0;
const TOP: f64 = 10.0;
const PLOT_HEIGHT: f64 = 100.0;
const PERCENTILE_PITCH: f64 = 58.0;

impl Report {
    pub fn page(&self) -> String {
        let mut sides: Vec<&str> = Vec::new();
        for Phase { side, .. } in &self.phases {
            sides.extend((!sides.contains(&&**side)).then_some(&**side));
        }
        let colour = |phase: &Phase| {
            COLOURS[sides.iter().take_while(|side| **side != phase.side).count() % COLOURS.len()]
        };
        let section = |phases: &[Phase]| {
            let phases: Vec<_> = phases.iter().map(|phase| (phase, colour(phase))).collect();
            format!(
                "<section><h2>{}</h2>{}{}</section>\n",
                escaped(&phases[0].0.name),
                bars(&phases),
                lines(&phases)
            )
        };
        format!(
            "<!doctype html>\n<meta charset=utf-8>\n<title>YoreDB: {0}</title>\n<style>{STYLE}</style>\n\
             <h1>{0}</h1>\n<p>{1} {2}</p>\n<main>{3}</main>\n{4}",
            self.workload,
            escaped(&self.summary),
            escaped(&self.method()),
            self.phases.chunk_by(|one, next| one.name == next.name).map(section).collect::<String>(),
            self.tables().iter().filter(|rows| rows.len() > 1).map(|rows| table(rows)).collect::<String>(),
        )
    }
}

fn bars(phases: &[(&Phase, &str)]) -> String {
    let fastest = phases.iter().map(|(phase, _)| phase.per_second).fold(f64::MIN_POSITIVE, f64::max);
    let bar = |(place, (phase, colour)): (usize, &(&Phase, &str))| {
        let ratio = phase.ratio.map(|ratio| format!(" ({}×)", rounded(ratio))).unwrap_or_default();
        format!(
            "<text y={}>{}: {} a second{ratio}</text><rect y={} width={:.1} height=12 fill='{colour}' />",
            place * BAR_PITCH + 11,
            escaped(&phase.side),
            rounded(phase.per_second),
            place * BAR_PITCH + 15,
            WIDTH * phase.per_second / fastest,
        )
    };
    svg((phases.len() * BAR_PITCH) as f64, phases.iter().enumerate().map(bar))
}

/// The latency at each percentile, on a scale of powers of ten.
fn lines(phases: &[(&Phase, &str)]) -> String {
    let power = |micros: f64| micros.max(1.0).log10();
    let powers = phases.iter().flat_map(|(phase, _)| phase.latency_us.all().map(power));
    let (low, high) =
        (powers.clone().fold(f64::MAX, f64::min).floor(), powers.fold(0.0, f64::max).floor() + 1.0);
    let x = |place: usize| LEFT + PERCENTILE_PITCH * place as f64;
    let y = |power: f64| TOP + PLOT_HEIGHT * (high - power) / (high - low);
    let grid = (low as i32..=high as i32).map(|power| {
        let (y, label) = (y(power.into()), indicatif::HumanCount(10u64.pow(power as u32)));
        format!("<line x1={LEFT} x2={WIDTH} y1={y:.1} y2={y:.1} /><text y={y:.1} dy=4>{label} µs</text>")
    });
    let names = PERCENTILES.iter().enumerate().map(|(place, name)| {
        format!("<text x={} y={} text-anchor=middle>{name}</text>", x(place), TOP + PLOT_HEIGHT + 16.0)
    });
    let line = |(phase, colour): &(&Phase, &str)| {
        let points = phase.latency_us.all().into_iter().enumerate();
        let points: String = points.map(|(place, it)| format!("{},{:.1} ", x(place), y(power(it)))).collect();
        format!("<polyline points='{points}' fill=none stroke='{colour}' stroke-width=2 />")
    };
    svg(TOP + PLOT_HEIGHT + 22.0, grid.chain(names).chain(phases.iter().map(line)))
}

fn svg(height: f64, shapes: impl Iterator<Item = String>) -> String {
    format!("<svg viewBox='0 0 {WIDTH} {height}'>{}</svg>", shapes.collect::<String>())
}

fn table(rows: &[Vec<String>]) -> String {
    let row = |(place, cells): (usize, &Vec<String>)| {
        let tag = if place == 0 { "th" } else { "td" };
        format!("<tr>{}\n", cells.iter().map(|cell| format!("<{tag}>{}", escaped(cell))).collect::<String>())
    };
    format!("<table>{}</table>\n", rows.iter().enumerate().map(row).collect::<String>())
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
