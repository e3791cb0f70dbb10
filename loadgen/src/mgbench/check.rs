//! Compares the answer to a query with the model, as multisets of rows.
//!
//! A row is each combination of versions that existed at one common instant inside the query's window.
//! Periods come back whole, but an end that lies after the answer's read time may be missing.

use std::fmt::Debug;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use serde_json::Value;

use super::graph::User;
use super::model::{Model, OPEN, Period};
use super::reads::{Read, Shape};
use crate::client::{Answer, parse_time};

/// Where a row of Q3 or Q4 has the id of its edge, which each database chooses for itself.
const EDGE_ID_COLUMN: usize = 4;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
enum Cell {
    User(Period, User),
    Friend(Period),
    Count(usize),
}

type Row = Vec<Cell>;

pub(super) fn verify(model: &Model, read: &Read, answer: &Answer) -> Result<()> {
    if !matches!(read.shape, Shape::WholeUser | Shape::WholeFriends) {
        let integers = |row: &Vec<Value>| row.iter().map(Value::as_i64).collect::<Option<_>>();
        let rows = answer.rows.iter().map(integers).collect::<Option<_>>();
        return verify_columns(model, read, rows.context("it holds something other than integers")?);
    }
    let read_time = answer.read_time.as_deref().and_then(parse_time).context("it has no read time")?;
    let known_through = read_time.max(read.window.to - 1);
    let rows = answer.rows.iter().map(|row| decode_row(row)).collect::<Result<_>>()?;
    let [actual, expected] = [rows, expected_rows(model, read)].map(|rows| hide_ends(rows, known_through));
    compare(actual, expected)
}

pub(super) fn verify_columns(model: &Model, read: &Read, mut rows: Vec<Vec<i64>>) -> Result<()> {
    rows.iter_mut().filter_map(|row| row.get_mut(EDGE_ID_COLUMN)).for_each(|id| *id = 0);
    let columns = |cell: Cell| match cell {
        Cell::User(_, user) => user.columns().into(),
        Cell::Friend(_) => vec![0],
        Cell::Count(count) => vec![count as i64],
    };
    let expected =
        expected_rows(model, read).into_iter().map(|row| row.into_iter().flat_map(columns).collect());
    compare(rows, expected.collect())
}

fn compare<T: Debug + Ord>(mut actual: Vec<T>, mut expected: Vec<T>) -> Result<()> {
    actual.sort_unstable();
    expected.sort_unstable();
    if actual != expected {
        let same = actual.iter().zip(&expected).take_while(|(actual, expected)| actual == expected).count();
        let show = |rows: &[T]| rows.get(same).map_or("nothing".to_owned(), |row| format!("{row:?}"));
        bail!(
            "it has {} rows and the model {}. Where they first differ, it has {} and the model {}",
            actual.len(),
            expected.len(),
            show(&actual),
            show(&expected)
        );
    }
    Ok(())
}

fn expected_rows(model: &Model, &Read { shape, id, window }: &Read) -> Vec<Row> {
    match shape {
        Shape::UserAsOf | Shape::UserOverRange | Shape::UserNow | Shape::WholeUser => {
            model.versions(id, window).iter().map(|&(period, user)| vec![Cell::User(period, user)]).collect()
        }
        Shape::FriendsAsOf | Shape::FriendsOverRange | Shape::WholeFriends => friend_rows(model, id, window),
        Shape::TwoHops => {
            // A path uses an edge once, so a loop cannot follow itself.
            let onward = |(_, friend)| model.edges(friend, window).count() - usize::from(friend == id);
            vec![vec![Cell::Count(model.edges(id, window).map(onward).sum())]]
        }
        Shape::WholeGraph => vec![vec![Cell::Count(model.edge_count(window))]],
    }
}

fn friend_rows(model: &Model, id: i64, window: Period) -> Vec<Row> {
    let mut rows = Vec::new();
    for &(period, user) in model.versions(id, window) {
        for (edge, friend) in model.edges(id, window) {
            let Some(common) = window.intersect(period).and_then(|common| common.intersect(edge)) else {
                continue;
            };
            rows.extend(model.versions(friend, common).iter().map(|&(friend_period, friend)| {
                vec![Cell::User(period, user), Cell::Friend(edge), Cell::User(friend_period, friend)]
            }));
        }
    }
    rows
}

fn hide_ends(mut rows: Vec<Row>, known_through: i64) -> Vec<Row> {
    for cell in rows.iter_mut().flatten() {
        if let Cell::User(period, _) | Cell::Friend(period) = cell
            && period.to > known_through
        {
            period.to = OPEN;
        }
    }
    rows
}

fn decode_row(row: &[Value]) -> Result<Row> {
    if let [user, edge, friend] = row {
        ensure!(
            edge["start"] == user["id"] && edge["end"] == friend["id"],
            "{edge} does not lead from {user} to {friend}"
        );
    }
    row.iter().map(|value| decode_cell(value).with_context(|| format!("it holds {value}"))).collect()
}

fn decode_cell(value: &Value) -> Option<Cell> {
    let time = |time: &Value| parse_time(time.as_str()?);
    let (from, to) = (&value["tt"]["from"], &value["tt"]["to"]);
    let period = Period { from: time(from)?, to: if to.is_null() { OPEN } else { time(to)? } };
    if value["type"] == "FRIEND" {
        return value["properties"].as_object()?.is_empty().then_some(Cell::Friend(period));
    }
    let user = User::deserialize(&value["properties"]).ok()?;
    (*value["labels"].as_array()? == ["User"]).then_some(Cell::User(period, user))
}
