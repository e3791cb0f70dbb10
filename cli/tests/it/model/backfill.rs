//! A random log of events, backfilled into the server and replayed on the model.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};
use yoredb_loadgen::client::{format_time, parse_time};

use super::graph::{Graph, Id, Link, State, Time, properties};
use super::session::Session;
use super::vocabulary::{ACCOUNT_ID, values};

/// 2020-01-01. The log's times are counted from here in microseconds, so many are equal or adjacent.
const ORIGIN: Time = 1_577_836_800_000_000;
const EVENTS_PER_STRETCH: usize = 16;
const LONGEST_EDGE: Time = 12;

/// Sends a log in stretches, and carries the ends of edges from one stretch to the next.
#[derive(Default)]
pub struct Log {
    events: usize,
    /// The ends that the server has handed back, as it wrote them.
    carried: Vec<Value>,
    /// The model's own note of the edges that have yet to end.
    pending: BTreeSet<(Time, Id)>,
}

struct Event {
    /// Stored on the edge, so that its id can be looked up.
    number: usize,
    time: Time,
    keys: [Value; 2],
    until: Option<Time>,
}

impl Log {
    /// Backfills edges of type `kind` that begin within `offsets`, and the ends that have fallen due.
    pub async fn extend(
        &mut self,
        session: &mut Session,
        rng: &mut StdRng,
        kind: &str,
        offsets: Range<Time>,
    ) {
        let times = ORIGIN + offsets.start..ORIGIN + offsets.end;
        let events: Vec<Event> = (0..EVENTS_PER_STRETCH).map(|_| self.invent(rng, times.clone())).collect();
        let time_of = |end: &Value| end["time"].as_str().and_then(parse_time).expect("an end has a time");
        let due: Vec<Value> = self.carried.extract_if(.., |end| time_of(end) < times.end).collect();
        let through = events.iter().map(|event| event.time).chain(due.iter().map(time_of)).max().unwrap();

        session.note(&format!("backfilling through {}", format_time(through)));
        let body: Vec<Value> = events.iter().map(Event::json).collect();
        let body = json!({ "label": ACCOUNT_ID.label, "type": kind, "events": body, "ends": due });
        let receipt: Value = session.client.post("/v1/backfill", &body).await.unwrap();
        assert_eq!(receipt["through"], format_time(through));
        self.carried.extend(receipt["ends"].as_array().expect("a list of ends").iter().cloned());

        let ids = ids_by_event(session).await;
        self.pending.extend(events.iter().filter_map(|event| Some((event.until?, ids[&event.number][0]))));
        let ends: Vec<(Time, Id)> = self.pending.extract_if(.., |(time, _)| *time <= through).collect();
        assert_eq!(self.carried.len(), self.pending.len(), "the ends that lie beyond the stretch");
        let commits: BTreeSet<Time> =
            events.iter().map(|event| event.time).chain(ends.iter().map(|(time, _)| *time)).collect();
        assert_eq!(receipt["commits"], commits.len());
        for time in commits {
            let mut graph = session.timeline.present().clone();
            for event in events.iter().filter(|event| event.time == time) {
                event.apply(&mut graph, kind, ids[&event.number]);
            }
            graph.objects.retain(|id, _| !ends.contains(&(time, *id)));
            session.timeline.commit(time, graph);
        }
    }

    fn invent(&mut self, rng: &mut StdRng, times: Range<Time>) -> Event {
        // Of two equal keys in one commit, either might name the vertex.
        let keys: Vec<Value> = values(ACCOUNT_ID.property).into_iter().filter(|key| !key.is_f64()).collect();
        let time = rng.random_range(times);
        self.events += 1;
        Event {
            number: self.events,
            time,
            keys: [(); 2].map(|()| keys.choose(rng).expect("there are keys").clone()),
            until: rng.random_bool(0.85).then(|| time + rng.random_range(1..=LONGEST_EDGE)),
        }
    }
}

impl Event {
    fn json(&self) -> Value {
        let (time, until, [from, to]) = (format_time(self.time), self.until.map(format_time), &self.keys);
        json!({ "time": time, "until": until, "from": from, "to": to, "properties": { "event": self.number } })
    }

    /// The ids offered for its vertices count only if the vertices are new.
    fn apply(&self, graph: &mut Graph, kind: &str, [edge, start, end]: [Id; 3]) {
        let [start, end] = [(&self.keys[0], start), (&self.keys[1], end)].map(|(key, offered)| {
            if let Some(vertex) = graph.having(ACCOUNT_ID, key).first() {
                return vertex.id;
            }
            let properties = properties([(ACCOUNT_ID.property, key.clone())]);
            graph.insert(offered, State::vertex(&[ACCOUNT_ID.label], properties));
            offered
        });
        let link = Link { kind: kind.to_owned(), start, end };
        graph.insert(edge, State::edge(link, properties([("event", self.number.into())])));
    }
}

/// The ids that the server chose for each event's edge, start and end.
async fn ids_by_event(session: &mut Session) -> BTreeMap<usize, [Id; 3]> {
    let query = "MATCH (a)-[r]->(b) FOR TT ALL RETURN r.event, [id(r), id(a), id(b)]";
    let rows = session.client.query(query).await.unwrap().rows;
    rows.into_iter().map(|row| serde_json::from_value::<(usize, [Id; 3])>(row.into()).unwrap()).collect()
}
