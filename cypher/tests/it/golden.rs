//! Runs the scripts in `tests/scripts`. `UPDATE_GOLDENFILES=1` rewrites their expected output.
//!
//! A command is a statement, or one of `:params MAP`, `:as-of VALUE`, `:columns QUERY`, `:footprint QUERY`,
//! `:counts MAP` (of vertices by label, and of edges by type in capitals).
//!
//! Every query that only reads is also held to some promises: it gives the same rows without indexes, without
//! counts or the shards' help, without the properties outside its footprint, and, if it read the present, as of that time after the
//! whole graph has been deleted.

use std::error::Error;

use goldenscript::{Command, Context, Runner};
use yoredb_common::{Footprint, Result, Schema, Statistics, Value};
use yoredb_cypher::Statement;

use crate::database::{Answer, Database};
use crate::render;

#[derive(Default)]
struct Script(Database);

impl Runner for Script {
    type Command = Command;

    fn run(&mut self, command: &Command, _: &Context) -> Result<String, Box<dyn Error>> {
        Ok(self.perform(&command.name).unwrap_or_else(|error| error.to_string()))
    }
}

impl Script {
    fn perform(&mut self, line: &str) -> Result<String> {
        let database = &mut self.0;
        match line.split_once(' ') {
            Some((":params", map)) => {
                let Value::Map(map) = database.value(&format!("RETURN {map}")) else {
                    panic!("{map} is no map")
                };
                database.params = (*map).clone();
            }
            Some((":counts", map)) => {
                let Value::Map(map) = database.value(&format!("RETURN {map}")) else {
                    panic!("{map} is no map")
                };
                let mut counts = Statistics::default();
                for (name, count) in map.iter() {
                    let &Value::Integer(count) = count else { panic!("{count:?} is no count") };
                    let (each, all) = match name.contains(char::is_lowercase) {
                        true => (&mut counts.labels, &mut counts.vertices),
                        false => (&mut counts.kinds, &mut counts.edges),
                    };
                    each.insert(name.as_str().into(), count as u64);
                    *all += count as u64;
                }
                database.statistics = counts;
            }
            Some((":as-of", time)) => {
                database.as_of = None;
                database.as_of =
                    Some(database.value(&format!("RETURN {time}"))).filter(|time| !time.is_null());
            }
            Some((":columns", query)) => return Ok(database.run(query)?.columns.join(" | ")),
            Some((":footprint", query)) => {
                let Statement::Query(plan) = database.compile(query)? else { panic!("{query} has no plan") };
                let [nodes, edges] =
                    [plan.node_footprint(), plan.relationship_footprint()].map(|it| match it {
                        Footprint::Whole => "whole".to_owned(),
                        Footprint::Only(names) => format!("{names:?}"),
                    });
                return Ok(format!("nodes {nodes}, relationships {edges}"));
            }
            _ => {
                let answer = database.run(line)?;
                if !answer.writes
                    && answer.command.is_none()
                    && !["EXPLAIN", "PROFILE", "SHOW"].iter().any(|word| line.starts_with(word))
                {
                    check_promises(database, line, &answer);
                }
                return Ok(render::answer(&answer));
            }
        }
        Ok(String::new())
    }
}

fn check_promises(database: &Database, query: &str, answer: &Answer) {
    let sorted = |answer: &Answer| {
        let mut rows = render::rows(answer);
        rows.sort();
        rows
    };
    let check = |mut other: Database, how| {
        let again = other.run(query).unwrap_or_else(|error| panic!("`{query}` {how}: {error}"));
        assert_eq!(sorted(&again), sorted(answer), "`{query}` {how}");
    };
    check(Database { schema: Schema::default(), ..database.clone() }, "without indexes");
    check(Database { is_helpful: false, statistics: Default::default(), ..database.clone() }, "unaided");
    check(Database { masks: true, ..database.clone() }, "within its footprint");

    let tells_time = ["tt ", "tt(", "now"].iter().any(|word| query.to_lowercase().contains(word));
    if answer.calls > 0 && database.as_of.is_none() && !tells_time {
        let mut later = database.clone();
        later.run("MATCH (n) FOR VT ALL DETACH DELETE n").unwrap();
        check(Database { as_of: Some(database.store.read_time().into()), ..later }, "as of its time");
    }
}

macro_rules! scripts {
    ($($name:ident),* $(,)?) => {$(
        #[test]
        fn $name() {
            goldenscript::run(&mut Script::default(), concat!("tests/scripts/", stringify!($name))).unwrap();
        }
    )*};
}

scripts! {
    calendar,
    calls,
    errors,
    expressions,
    footprints,
    functions,
    matching,
    merging,
    paths,
    patterns,
    planning,
    projection,
    schema,
    subqueries,
    time_instants,
    time_ranges,
    valid_merging,
    valid_time,
    writing,
}
