//! The checker must accept answers that are worked out here by reasoning, and catch planted mistakes.

use serde_json::{Value, json};

use super::graph::{Edge, User};
use super::model::{Outcome, Period};
use super::pattern::{Leg, Pattern, Topology};
use super::*;
use crate::client::{Answer, format_time};

fn user(id: i64, percentage: u8) -> User {
    User { id, gender: 0, age: 30, percentage }
}

fn update(id: i64, percentage: u8) -> Write {
    Write::Update { id, percentage }
}

fn outcome(write: Write, time: i64, changes: u64) -> Outcome {
    let counters = ["nodesCreated", "relationshipsCreated", "relationshipsDeleted"];
    let answer = Answer {
        read_time: Some(format_time(time)),
        commit_time: (changes > 0).then(|| format_time(time)),
        stats: counters.map(|name| (name.to_owned(), changes)).into(),
        ..Answer::default()
    };
    Outcome::new(write, &answer).unwrap()
}

/// User 1 changes at 30 and user 2 at 40. The edge 1 -> 2 lasts from 20 to 50, and 2 has a loop.
fn history(extra: Option<Outcome>) -> Result<Model> {
    let (link, own) = (Edge { src: 1, dst: 2 }, Edge { src: 2, dst: 2 });
    let outcomes = [
        outcome(Write::DeleteEdge(link), 50, 1),
        outcome(Write::LoadUsers(vec![user(1, 0), user(2, 0)]), 10, 2),
        outcome(Write::LoadEdges(vec![link, own]), 20, 2),
        outcome(update(2, 7), 40, 1),
        outcome(update(1, 5), 30, 0),
        outcome(update(1, 5), 30, 1),
    ];
    Model::replay(outcomes.into_iter().chain(extra).collect())
}

fn node(id: i64, percentage: u8, from: i64, to: Option<i64>) -> Value {
    let tt = json!({"from": format_time(from), "to": to.map(format_time)});
    json!({"id": 100 + id, "labels": ["User"], "properties": user(id, percentage), "tt": tt})
}

fn accepts(shape: Shape, id: i64, (from, to): (i64, i64), read_time: i64, rows: &[Vec<Value>]) -> bool {
    let answer = Answer { rows: rows.to_vec(), read_time: Some(format_time(read_time)), ..Answer::default() };
    check::verify(&history(None).unwrap(), &Read { shape, id, window: Period { from, to } }, &answer).is_ok()
}

#[test]
fn catches_the_wrong_version_of_a_user() {
    let as_of =
        |time, read_time, node| accepts(Shape::WholeUser, 1, (time, time + 1), read_time, &[vec![node]]);
    assert!(as_of(29, 99, node(1, 0, 10, Some(30))));
    assert!(as_of(30, 99, node(1, 5, 30, None)));
    assert!(as_of(29, 29, node(1, 0, 10, None)), "an older read time hides the end");
    assert!(!as_of(29, 99, node(1, 0, 10, None)));
    assert!(!as_of(30, 99, node(1, 0, 10, Some(30))));
    assert!(!as_of(30, 99, node(1, 6, 30, None)));
    assert!(!as_of(30, 99, node(1, 5, 31, None)));
}

#[test]
fn a_range_holds_exactly_the_versions_that_coexisted() {
    let tt = json!({"from": format_time(20), "to": format_time(50)});
    let edge = json!({"type": "FRIEND", "start": 101, "end": 102, "properties": {}, "tt": tt});
    let (old1, new1) = (node(1, 0, 10, Some(30)), node(1, 5, 30, None));
    let (old2, new2) = (node(2, 0, 10, Some(40)), node(2, 7, 40, None));
    let row = |user: &Value, friend: &Value| vec![user.clone(), edge.clone(), friend.clone()];
    let range = |window, rows: &[_]| accepts(Shape::WholeFriends, 1, window, 99, rows);
    let right = [row(&new1, &new2), row(&old1, &old2), row(&new1, &old2)];
    assert!(range((25, 60), &right));
    assert!(range((30, 40), &right[2..]));
    assert!(range((50, 60), &[]));
    assert!(!range((25, 40), &right));
    assert!(!range((25, 60), &right[1..]));
    for extra in [row(&old1, &new2), row(&old1, &old2)] {
        assert!(!range((25, 60), &[&right[..], &[extra]].concat()));
    }
    let mut reversed = right.clone();
    reversed[0][1]["start"] = json!(102);
    assert!(!range((25, 60), &reversed));
}

#[test]
fn catches_wrong_counts() {
    for (shape, id, time, count) in [
        (Shape::TwoHops, 1, 49, 1),
        (Shape::TwoHops, 1, 50, 0),
        (Shape::TwoHops, 2, 49, 0),
        (Shape::WholeGraph, 0, 49, 2),
        (Shape::WholeGraph, 0, 50, 1),
    ] {
        assert!(accepts(shape, id, (time, time + 1), 99, &[vec![json!(count)]]));
        assert!(!accepts(shape, id, (time, time + 1), 99, &[vec![json!(count + 1)]]));
    }
}

#[test]
fn catches_wrong_answers_to_writes() {
    assert_eq!(history(None).unwrap().timeline(), [20, 30, 40, 50]);
    for (planted, complaint) in [
        (outcome(update(1, 9), 60, 0), "has no commit time"),
        (outcome(update(1, 5), 60, 1), "nothing to change"),
        (outcome(update(1, 9), 40, 1), "same commit time"),
        (outcome(Write::DeleteEdge(Edge { src: 2, dst: 2 }), 60, 2), "2 changes instead of 1"),
    ] {
        let error = format!("{:#}", history(Some(planted)).err().unwrap());
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn a_seed_fixes_the_workload_and_its_mix() {
    let generate = |seed| {
        let rng = &mut Rng::seed_from_u64(seed);
        let graph = Graph::generate(0.2, rng).unwrap();
        assert_eq!((graph.users.len(), graph.edges.len()), (2_000, 24_343));
        writes::operations(&graph, &Popularity::new(&graph, rng).unwrap(), 50_000, rng)
    };
    let operations = generate(1);
    assert!(operations == generate(1) && operations != generate(2));
    let percent = |kind: fn(&&Write) -> bool| (operations.iter().filter(kind).count() + 250) / 500;
    assert_eq!(percent(|write| matches!(write, Write::Update { .. })), 80);
    assert_eq!(percent(|write| matches!(write, Write::CreateUser(_))), 5);
    assert_eq!(percent(|write| matches!(write, Write::DeleteEdge(_))), 10);
}

#[test]
fn catches_wrong_columns() {
    let row = |own: i64, friend: i64| [1, 0, 30, own, 77, 2, 0, 30, friend].map(Value::from).to_vec();
    let range = |rows: &[_]| accepts(Shape::FriendsOverRange, 1, (25, 60), 99, rows);
    assert!(range(&[row(5, 7), row(0, 0), row(5, 0)]));
    assert!(!range(&[row(5, 7), row(0, 0), row(0, 7)]));
    assert!(!range(&[row(5, 7), row(0, 0)]));
    assert!(!accepts(Shape::UserAsOf, 1, (30, 31), 99, &[vec![json!(1), json!(0), json!(30), json!("5")]]));
}

#[test]
fn counts_patterns_and_paths_without_using_an_edge_twice() {
    let model = history(Some(outcome(Write::CreateEdge(Edge { src: 2, dst: 1 }), 45, 1))).unwrap();
    let topology = Topology::new(&model);
    let leg = |from, to, is_forward| Leg { from, to, is_forward };
    let count = |legs: &[Leg], most_percentage, time| {
        let pattern = Pattern { legs: legs.to_vec(), most_percentage };
        topology.count_matches(&pattern, 1, Period::instant(time))
    };
    // 1 -> 2, and then the loop or, from 45 on, the edge back.
    let chain = [leg(0, 1, true), leg(1, 2, true)];
    assert_eq!([44, 45, 50].map(|time| count(&chain, None, time)), [1, 2, 0]);
    assert_eq!([39, 40].map(|time| count(&chain, Some(6), time)), [1, 0]);
    assert_eq!(count(&[leg(0, 1, true), leg(1, 2, false)], None, 45), 1);
    assert_eq!([44, 45].map(|time| count(&[leg(0, 1, true), leg(1, 0, true)], None, time)), [0, 1]);
    // The loop is as old as 1 -> 2, so only the edge back can follow that.
    assert_eq!([1, 2, 8].map(|hops| topology.count_paths(1, 0, hops)), [1, 2, 2]);
    assert_eq!(topology.count_paths(2, 21, 8), 1);
}

#[test]
fn a_scale_names_the_graph_and_the_history_or_neither() {
    let scale = |text: &str| text.parse().map(|Scale { graph, history }| (graph, history)).ok();
    assert_eq!(
        ["2", "history=10", "graph=0.5, history=3"].map(scale),
        [(2.0, 2.0), (1.0, 10.0), (0.5, 3.0)].map(Some)
    );
    assert_eq!(["0", "NaN", "2,3", "graph=", "edges=2", "graph=2,3"].map(scale), [None; 6]);
}
