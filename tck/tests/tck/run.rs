//! Runs one scenario after another on one database, which each leaves empty.

use std::collections::BTreeMap;
use std::sync::Arc;

use yoredb_common::{ErrorCode, Map, Timestamp, Value};
use yoredb_coordinator::Database;
use yoredb_cypher::{Environment, Field, Procedure, Procedures, Statement, ValueType};

use crate::census::Census;
use crate::notation::Shown;
use crate::scenario::{Expected, Query, Scenario, Table};

/// The reason why a scenario fails.
type Verdict = Result<(), String>;

pub struct Runner {
    database: Arc<Database>,
    pub passed_in_the_past: usize,
}

impl Runner {
    pub fn new(database: Arc<Database>) -> Self {
        Self { database, passed_in_the_past: 0 }
    }

    pub async fn run(&mut self, scenario: &Scenario) -> Verdict {
        let verdict = self.play(scenario).await;
        self.write("MATCH (n) DETACH DELETE n").await.unwrap();
        verdict
    }

    async fn write(&self, statement: &str) -> Verdict {
        let answer = self.database.execute(statement, Map::new(), None).await;
        answer.map(drop).map_err(|error| format!("{statement}\n{error}"))
    }

    async fn play(&mut self, scenario: &Scenario) -> Verdict {
        let mut procedures = Procedures::default();
        scenario.procedures.iter().for_each(|(signature, table)| procedures.add(procedure(signature, table)));
        self.database.set_procedures(procedures.clone());
        for statement in &scenario.setup {
            self.write(statement).await?;
        }
        let parameters = scenario.parameters.iter();
        let params: Map =
            parameters.map(|row| (row[0].as_str().into(), Shown::parse(&row[1]).into_value())).collect();
        let (query, controls) = scenario.queries.split_first().unwrap();

        let before = Census::take(&self.database).await;
        self.check(query, &params, None).await?;
        let changes = Census::take(&self.database).await.changes_since(&before);
        let expected = scenario.side_effects.iter().map(|row| (row[0].clone(), row[1].parse().unwrap()));
        let expected: BTreeMap<_, usize> = expected.filter(|(_, count)| *count > 0).collect();
        if changes != expected {
            return Err(format!("{}\nexpected the side effects {expected:?}, found {changes:?}", query.text));
        }
        for control in controls {
            self.check(control, &params, None).await?;
        }
        if only_reads(query, &procedures) {
            self.travel(query, &params, &before).await?;
            self.passed_in_the_past += 1;
        }
        Ok(())
    }

    /// Checks the query as of the census, after every object has been changed, and after it has gone.
    async fn travel(&self, query: &Query, params: &Map, census: &Census) -> Verdict {
        self.write("MATCH ()-[r]->() SET r = {changed: true}").await?;
        for label in &census.labels {
            self.write(&format!(
                "MATCH (n:`{label}`) CREATE (copy:`{label}`) SET copy = n REMOVE n:`{label}`"
            ))
            .await?;
        }
        self.write("MATCH (n) SET n:Changed, n.name = 'changed', n.num = -1 CREATE (n)-[:T]->(n)").await?;
        let at = Some(census.time);
        self.check(query, params, at).await.map_err(|reason| format!("after a change: {reason}"))?;
        if !census.nodes.is_empty() {
            self.write("MATCH (n) DETACH DELETE n").await?;
            self.database.migrate().await.unwrap();
        }
        self.check(query, params, at).await.map_err(|reason| format!("after migration: {reason}"))
    }

    async fn check(&self, query: &Query, params: &Map, as_of: Option<Timestamp>) -> Verdict {
        let answer = self.database.execute(&query.text, params.clone(), as_of).await;
        let reason = match (query.expected.as_ref().expect("a query has no result"), answer) {
            (Expected::Error(kind), Err(error)) if error.code() == code_of(kind) => return Ok(()),
            (Expected::Error(kind), Err(error)) => format!("expected a {kind}, found {error}"),
            (Expected::Error(kind), Ok(_)) => format!("expected a {kind}, found a result"),
            (_, Err(error)) => error.to_string(),
            (Expected::Empty, Ok(answer)) if answer.rows.is_empty() => return Ok(()),
            (Expected::Empty, Ok(answer)) => format!("expected no rows, found {:?}", answer.rows),
            (Expected::Rows { table, .. }, Ok(answer)) if answer.columns != table[0] => {
                format!("expected the columns {:?}, found {:?}", table[0], answer.columns)
            }
            (Expected::Rows { table, in_order, lists_in_order }, Ok(answer)) => {
                let expected =
                    table[1..].iter().map(|row| row.iter().map(|cell| Shown::parse(cell)).collect());
                let found = answer.rows.iter().map(|row| row.iter().map(Shown::of).collect());
                let [expected, found] =
                    [expected.collect(), found.collect()].map(|mut rows: Vec<Vec<Shown>>| {
                        rows.iter_mut().flatten().filter(|_| !lists_in_order).for_each(Shown::sort_lists);
                        if !in_order {
                            rows.sort();
                        }
                        rows
                    });
                if expected == found {
                    return Ok(());
                }
                format!("expected {expected:?}\n   found {found:?}")
            }
        };
        Err(format!("{}\n{reason}", query.text))
    }
}

fn code_of(kind: &str) -> ErrorCode {
    match kind {
        "ConstraintVerificationFailed" => ErrorCode::ConstraintViolation,
        _ => ErrorCode::named(kind).unwrap_or_else(|| panic!("{kind} is no kind of error")),
    }
}

fn only_reads(query: &Query, procedures: &Procedures) -> bool {
    let environment =
        Environment { schema: &Default::default(), statistics: &Default::default(), procedures };
    matches!(yoredb_cypher::compile(&query.text, environment), Ok(Statement::Query(plan)) if !plan.writes())
}

/// A procedure that looks its arguments up in a table. The signature is `name(in :: TYPE?) :: (out :: TYPE?)`.
fn procedure(signature: &str, table: &Table) -> Procedure {
    let (name, rest) = signature.split_once('(').unwrap();
    let (inputs, outputs) = rest.trim_end_matches(')').split_once(") :: (").unwrap();
    let [inputs, outputs] =
        [inputs, outputs].map(|list| list.split_terminator(", ").map(field).collect::<Vec<_>>());
    let parse = |row: &Vec<String>| row.iter().map(|cell| Shown::parse(cell).into_value()).collect();
    let rows: Vec<Vec<Value>> = table.iter().skip(1).map(parse).collect();
    let code = move |arguments: &[Value]| {
        Ok(rows.iter().filter_map(|row| row.strip_prefix(arguments)).map(Vec::from).collect())
    };
    Procedure { name: name.to_owned(), description: String::new(), inputs, outputs, code: Box::new(code) }
}

fn field(text: &str) -> Field {
    let (name, ty) = text.split_once(" :: ").unwrap();
    let ty = match ty {
        "INTEGER?" => ValueType::Integer,
        "FLOAT?" => ValueType::Float,
        "NUMBER?" => ValueType::Number,
        "STRING?" => ValueType::String,
        _ => panic!("{ty} is not a known type"),
    };
    Field { name: name.to_owned(), ty }
}
