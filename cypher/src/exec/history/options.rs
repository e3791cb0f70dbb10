//! The options of `temporal.reachable` and `temporal.paths`.

use yoredb_common::{Direction, Map, Name, Period, Result, Timestamp, Value};

use super::{earliest, latest};
use crate::When;
use crate::exec::Context;
use crate::exec::axes::Time;
use crate::exec::time::{Point, backwards, check_kept};
use crate::value::{bad_argument, excerpt, mismatch};

const NAMES: [&str; 7] = ["axis", "from", "to", "types", "direction", "maxHops", "duration"];

/// The axis on which edges depart.
#[derive(Clone, Copy)]
pub(super) enum Clock {
    /// What happened after `latest` is not known.
    Transaction { latest: Timestamp },
    /// In the graph as it was at an instant.
    Valid(When),
}

pub(super) struct Options {
    pub clock: Clock,
    /// When edges may depart.
    pub window: Period,
    pub kinds: Vec<Name>,
    pub sides: &'static [Direction],
    pub max_hops: usize,
    /// Whether an edge arrives at the end of its period, and not at once.
    pub takes_time: bool,
}

impl Options {
    pub fn new(value: &Value, time: Time, cx: &Context<'_>) -> Result<Self> {
        let map = match value {
            Value::Null => &Map::new(),
            Value::Map(map) => map,
            other => return Err(mismatch("a map of options", other)),
        };
        if let Some(other) = map.keys().find(|name| !NAMES.contains(&name.as_str())) {
            return Err(bad_argument(format!(
                "there is no option `{other}`. They are {}.",
                NAMES.join(", ")
            )));
        }
        let get = |name: &str| map.get(name).filter(|value| !value.is_null());
        let point =
            |name| get(name).map(|it| Point::of(it, cx).map_err(|error| error.within(name))).transpose();
        let (from, to) = (point("from")?, point("to")?);
        // What has no start never departs.
        let mut window = Period::new(
            from.map_or(Timestamp::MIN.next(), |it| it.at),
            to.map_or(Timestamp::MAX, |it| it.at),
        );
        if window.to < window.from {
            return Err(backwards(window.from, window.to));
        } else if window.is_empty() {
            return Err(bad_argument(format!(
                "the window is empty: `from` and `to` are both {}.",
                window.to
            )));
        }
        let clock = if choice(get("axis"), "axis", &["tt", "vt"])? == 0 {
            from.map_or(Ok(()), |from| check_kept(from, cx))?;
            let latest = latest(time, cx)?;
            window = Period::new(window.from.max(earliest(cx)), window.to.min(latest.next()));
            Clock::Transaction { latest }
        } else {
            let when = time.when()?.map_or(When::Present, |at| at.tt);
            if matches!(when, When::During(range) if !range.is_instant()) {
                return Err(bad_argument(
                    "paths in valid time are found in the graph of one instant, not under a TT range.",
                ));
            }
            Clock::Valid(when)
        };
        let sides: [&[Direction]; 3] =
            [&[Direction::Outgoing], &[Direction::Incoming], &[Direction::Outgoing, Direction::Incoming]];
        let words = ["outgoing", "incoming", "both", "out", "in"];
        let max_hops = match get("maxHops") {
            None => usize::MAX,
            Some(Value::Integer(hops)) => {
                usize::try_from(*hops).map_err(|_| bad_argument("`maxHops` cannot be negative."))?
            }
            Some(other) => return Err(mismatch("an integer for `maxHops`", other)),
        };
        let takes_time = match get("duration") {
            None => false,
            Some(Value::Boolean(takes_time)) => *takes_time,
            Some(other) => return Err(mismatch("a boolean for `duration`", other)),
        };
        let sides = sides[choice(get("direction"), "direction", &words)? % sides.len()];
        Ok(Self { clock, window, kinds: kinds(get("types"))?, sides, max_hops, takes_time })
    }
}

/// The place of a word among `words`, of which the first is the default.
fn choice(value: Option<&Value>, name: &str, words: &[&str]) -> Result<usize> {
    match value {
        None => Ok(0),
        Some(Value::String(word)) => {
            words.iter().position(|it| it.eq_ignore_ascii_case(word)).ok_or_else(|| {
                bad_argument(format!(
                    "`{name}` cannot be {}. It is one of: {}.",
                    excerpt(word),
                    words.join(", ")
                ))
            })
        }
        Some(other) => Err(mismatch(&format!("a string for `{name}`"), other)),
    }
}

fn kinds(value: Option<&Value>) -> Result<Vec<Name>> {
    let name = |value: &Value| match value {
        Value::String(name) => Ok(Name::from(name.as_str())),
        other => Err(mismatch("a string or a list of strings for `types`", other)),
    };
    match value {
        Some(Value::List(names)) if names.is_empty() => {
            Err(bad_argument("`types` is empty. Leave it out to follow all."))
        }
        Some(Value::List(names)) => names.iter().map(name).collect(),
        single => single.into_iter().map(name).collect(),
    }
}
