//! Time-increasing paths, against a plain scan of the events in time order.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use rand::RngExt;
use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, format_time};

use super::{rows, sorted};
use crate::commands::{file, import};
use crate::database::{Database, NO_GC};
use crate::model::seed::seeds;

/// Times are in seconds.
#[derive(Clone, Copy)]
struct Event {
    from: i64,
    to: i64,
    time: i64,
    until: i64,
}

struct Question {
    source: i64,
    window: (i64, i64),
    direction: &'static str,
    max_hops: Option<usize>,
    duration: bool,
}

impl Question {
    /// The ways to take the events in the window, in time order: from, to, departure and arrival.
    fn legs(&self, events: &[Event]) -> Vec<[i64; 4]> {
        let mut legs = Vec::new();
        for Event { from, to, time, until } in
            events.iter().filter(|it| (self.window.0..self.window.1).contains(&it.time))
        {
            let arrival = if self.duration { *until } else { *time };
            legs.extend((self.direction != "incoming").then_some([*from, *to, *time, arrival]));
            let is_repeat = self.direction == "both" && from == to;
            legs.extend((self.direction != "outgoing" && !is_repeat).then_some([*to, *from, *time, arrival]));
        }
        legs.sort_by_key(|leg| leg[2]);
        legs
    }

    /// One scan finds all earliest arrivals. With a limit on hops, each scan takes one more.
    fn arrivals(&self, events: &[Event]) -> BTreeMap<i64, i64> {
        let (legs, mut arrivals) = (self.legs(events), BTreeMap::from([(self.source, i64::MIN)]));
        for _ in 0..self.max_hops.unwrap_or(1) {
            let fewer = self.max_hops.map(|_| arrivals.clone());
            for &[from, to, departure, arrival] in &legs {
                if fewer.as_ref().unwrap_or(&arrivals).get(&from).is_some_and(|there| *there < departure) {
                    arrivals.entry(to).and_modify(|known| *known = arrival.min(*known)).or_insert(arrival);
                }
            }
        }
        arrivals.remove(&self.source);
        arrivals
    }

    fn query(&self, axis: &str, call: &str) -> Query {
        let (from, to) = (format_time(self.window.0 * 1_000_000), format_time(self.window.1 * 1_000_000));
        let options = json!({"axis": axis, "from": from, "to": to, "direction": self.direction, "maxHops": self.max_hops, "duration": self.duration, "types": ["EVENT"]});
        Query::new(format!("MATCH (s:Node {{id: {}}}) CALL temporal.{call}", self.source))
            .param("options", options)
    }

    /// Says how many vertices are reached.
    async fn check_arrivals(&self, client: &mut Client, axis: &str, events: &[Event]) -> usize {
        let end = if self.duration { "to" } else { "from" };
        // Each path must lead from the source to the node, leg after leg, and arrive when it says.
        let call = format!(
            "reachable(s, $options) YIELD node, arrival, path WITH *, [r IN relationships(path) | {axis}(r)] AS legs \
             RETURN node.id, arrival.epochSeconds, head(nodes(path)) = s AND last(nodes(path)) = node \
             AND last(legs).{end} = arrival AND size(legs) <= coalesce($options.maxHops, size(legs)) \
             AND all(n IN range(1, size(legs) - 1) WHERE legs[n - 1].{end} < legs[n].from)"
        );
        let expected = Vec::from_iter(
            self.arrivals(events).into_iter().map(|(id, time)| vec![json!(id), json!(time), json!(true)]),
        );
        assert_eq!(
            sorted(rows(client, self.query(axis, &call)).await),
            sorted(expected.clone()),
            "{:?}",
            self.query(axis, "")
        );
        expected.len()
    }

    async fn check_paths(&self, client: &mut Client, axis: &str, events: &[Event]) {
        let (legs, mut open, mut expected) =
            (self.legs(events), vec![(vec![self.source], i64::MIN)], Vec::new());
        while let Some((path, arrival)) = open.pop() {
            for leg in legs.iter().filter(|leg| {
                Some(&leg[0]) == path.last() && leg[2] > arrival && Some(path.len()) <= self.max_hops
            }) {
                expected.push(vec![json!(open.push_mut(([&path[..], &[leg[1]]].concat(), leg[3])).0)]);
            }
        }
        let query = self.query(axis, "paths(s, $options) YIELD path RETURN [n IN nodes(path) | n.id]");
        assert_eq!(sorted(rows(client, query).await), sorted(expected));
    }
}

#[tokio::test]
async fn random_events_agree_on_both_axes() {
    const START: i64 = 1_600_000_000;
    for seed in seeds() {
        let rng = &mut seed.rng(104);
        let mut event = |n: i64| {
            let time = START + rng.random_range(0..100);
            Event { from: n % 20, to: rng.random_range(0..20), time, until: time + rng.random_range(1..20) }
        };
        let events = Vec::from_iter((0..150).map(&mut event));
        let lines =
            events.iter().map(|Event { from, to, time, until }| format!("{from},{to},{time},{until},x\n"));
        let text = String::from_iter(["a,b,t,u,note\n".to_owned()].into_iter().chain(lines));
        for axis in ["tt", "vt"] {
            let database = Database::start(3, NO_GC).await;
            let flags = format!("--from a --to b --time t --until u --axis {axis}");
            let summary = import(&database, &file(&database, &text), &flags).unwrap();
            assert!(summary.contains("20 :Node") && summary.contains("150 :EVENT"), "{summary}");
            for round in 0..40 {
                let from = START + rng.random_range(-5..60);
                let question = Question {
                    source: rng.random_range(0..20),
                    window: (from, from + rng.random_range(1..100)),
                    direction: ["outgoing", "incoming", "both"][round % 3],
                    max_hops: (round % 2 == 0).then(|| rng.random_range(0..4)),
                    duration: rng.random(),
                };
                question.check_arrivals(&mut database.client(), axis, &events).await;
                if question.max_hops.is_some() {
                    question.check_paths(&mut database.client(), axis, &events).await;
                }
                if round == 20 {
                    database.client().compact().await.unwrap();
                }
            }
        }
    }
}

/// Reads rows of three numbers, of which `columns` are from, to and time.
fn data_set(name: &str, columns: [usize; 3]) -> (PathBuf, Vec<Event>) {
    let path =
        Path::new(&std::env::var_os("YOREDB_TEST_DATA").expect("YOREDB_TEST_DATA is not set")).join(name);
    let mut text = String::new();
    flate2::read::GzDecoder::new(std::fs::File::open(&path).unwrap()).read_to_string(&mut text).unwrap();
    let event = |line: &str| {
        let cells = Vec::from_iter(line.split_whitespace().map(|cell| cell.parse().unwrap()));
        let [from, to, time] = columns.map(|column| cells[column]);
        Event { from, to, time, until: time }
    };
    (path, text.lines().map(event).collect())
}

async fn agrees_on(name: &str, header: &str, columns: [usize; 3], direction: &'static str) {
    let (path, events) = data_set(name, columns);
    for axis in ["tt", "vt"] {
        let database = Database::start(4, &[]).await;
        import(
            &database,
            &path,
            &format!("--columns {header} --from a --to b --time t --time-unit s --axis {axis}"),
        )
        .unwrap();
        let mut reached = 0;
        for (nth, event) in events.iter().step_by(events.len() / 6).enumerate() {
            let window = (event.time, event.time + [100_000_000, 6 * 3600][nth % 2]);
            let question = Question {
                source: event.from,
                window,
                direction,
                max_hops: (nth == 2).then_some(3),
                duration: false,
            };
            reached += question.check_arrivals(&mut database.client(), axis, &events).await;
        }
        assert!(reached > 500, "{reached}");
    }
}

#[tokio::test]
#[ignore = "reads the SocioPatterns contacts from YOREDB_TEST_DATA"]
async fn contacts_in_a_workplace_agree() {
    agrees_on("sociopatterns-workplace/workplace_InVS15_tij.dat.gz", "t,a,b", [1, 2, 0], "both").await;
}

#[tokio::test]
#[ignore = "reads the CollegeMsg data set from YOREDB_TEST_DATA"]
async fn college_messages_agree() {
    agrees_on("collegemsg/CollegeMsg.txt.gz", "a,b,t", [0, 1, 2], "outgoing").await;
}

#[tokio::test]
async fn a_narrow_window_reads_only_its_own_history() {
    let database = Database::start(2, NO_GC).await;
    let lines = (0..3_000).map(|n| {
        format!("{},{},{},{}\n", n % 2, n % 2 + 1, 1_600_000_000 + 10 * n, 1_600_000_000 + 10 * n + 5_000)
    });
    import(
        &database,
        &file(&database, &String::from_iter(lines)),
        "--columns a,b,t,u --from a --to b --time t --until u",
    )
    .unwrap();
    database.client().compact().await.unwrap();
    let query = "PROFILE MATCH (s:Node {id: 0}) CALL temporal.reachable(s, {from: 1600010000000, to: 1600010100000}) YIELD node RETURN node";
    let call =
        rows(&mut database.client(), query).await.into_iter().find(|row| row[0] == "ProcedureCall").unwrap();
    let [reached, records]: [&Value; 2] = [&call[3], &call[5]];
    assert!(reached == 2 && records.as_u64().unwrap() <= 10, "{call:?}");
}
