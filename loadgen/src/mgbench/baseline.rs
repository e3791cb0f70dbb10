//! The workload on version tables in PostgreSQL.
//!
//! A user's versions are only ever inserted: each lasts until the next begins. An edge has its end in its row.
//! Times are microseconds from the server's clock, and transactions run at the default level of isolation, so
//! PostgreSQL does less than YoreDB: it takes no lock for a hot user, and promises no order of commits.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::check;
use super::graph::{Edge, Graph, User};
use super::model::{Model, OPEN, Period};
use super::reads::{Read, Shape};
use super::side::DISK;
use super::writes::Write;
use crate::bench::{Bench, Pace};
use crate::driver::Load;
use crate::postgres::{Call, Postgres, Sql};

pub(super) const POSTGRES: &str = "PostgreSQL";
const BATCH: usize = 10_000;
/// The time of the load.
const LOADED: &str = "(extract(epoch FROM pg_postmaster_start_time()) * 1000000)::bigint";
const NOW: &str = "(date_part('epoch', clock_timestamp()) * 1000000)::bigint";
const SCHEMA: [&str; 3] = [
    "CREATE TABLE users (id bigint, since bigint, gender smallint, age smallint, percentage smallint, \
     PRIMARY KEY (id, since))",
    "CREATE TABLE friends (id bigserial, src bigint, dst bigint, since bigint, until bigint)",
    "CREATE INDEX ON friends (src) INCLUDE (id, dst, since, until)",
];
const USER: &str = "id, gender, age, percentage";
const FRIENDS: &str = "u.id, u.gender, u.age, u.percentage, e.id, v.id, v.gender, v.age, v.percentage";

/// The version that the user `id` has at the time `at`.
fn user_at(columns: &str, id: &str, at: &str) -> String {
    format!("(SELECT {columns} FROM users WHERE id = {id} AND since <= {at} ORDER BY since DESC LIMIT 1)")
}

/// The versions that it has in `[from, to)`.
fn user_during(columns: &str, id: &str, from: &str, to: &str) -> String {
    let later = format!("SELECT {columns} FROM users WHERE id = {id} AND since > {from} AND since < {to}");
    format!("({} UNION ALL {later})", user_at(columns, id, from))
}

fn statements() -> Vec<Sql> {
    let exists = |id: &str| format!("EXISTS (SELECT FROM users WHERE id = {id})");
    let lives = |edge: &str, at: &str| format!("{edge}.since <= {at} AND {edge}.until > {at}");
    let latest = "FROM users WHERE id = $1 ORDER BY since DESC LIMIT 1";
    let (from, to) = ("greatest($2, u.since, e.since)", "least(u.until, e.until)");
    let all = [
        (
            "update",
            2,
            format!("INSERT INTO users SELECT id, {NOW}, gender, age, $2 {latest} RETURNING since"),
        ),
        ("create", 4, format!("INSERT INTO users VALUES ($1, {NOW}, $2, $3, $4) RETURNING since")),
        (
            "link",
            2,
            format!(
                "INSERT INTO friends (src, dst, since, until) SELECT $1, $2, {NOW}, {OPEN} WHERE {} AND {} \
                 RETURNING since",
                exists("$1"),
                exists("$2")
            ),
        ),
        (
            "unlink",
            2,
            format!(
                "UPDATE friends SET until = {NOW} WHERE src = $1 AND dst = $2 AND until = {OPEN} RETURNING until"
            ),
        ),
        ("now", 1, format!("SELECT {USER} {latest}")),
        ("q1", 2, user_at(USER, "$1", "$2")),
        ("q2", 3, user_during(USER, "$1", "$2", "$3")),
        (
            "q3",
            2,
            format!(
                "SELECT {FRIENDS} FROM {} u, friends e, LATERAL {} v WHERE e.src = $1 AND {}",
                user_at(USER, "$1", "$2"),
                user_at(USER, "e.dst", "$2"),
                lives("e", "$2")
            ),
        ),
        (
            "q4",
            3,
            format!(
                "SELECT {FRIENDS} FROM (SELECT *, lead(since, 1, $3) OVER (ORDER BY since) AS until FROM {} own) u, \
                 friends e, LATERAL {} v WHERE e.src = $1 AND {from} < {to}",
                user_during("*", "$1", "$2", "$3"),
                user_during(USER, "e.dst", from, to)
            ),
        ),
        (
            "two_hops",
            2,
            format!(
                "SELECT count(*) FROM friends a JOIN friends b ON b.src = a.dst AND b.id <> a.id \
                 WHERE a.src = $1 AND {} AND {}",
                lives("a", "$2"),
                lives("b", "$2")
            ),
        ),
        ("whole_graph", 1, format!("SELECT count(*) FROM friends e WHERE {}", lives("e", "$1"))),
    ];
    all.map(|(name, parameters, text)| Sql { name, parameters, text }).into()
}

fn write_call(write: &Write) -> Call {
    let (name, arguments) = match *write {
        Write::Update { id, percentage } => ("update", vec![id, percentage.into()]),
        Write::CreateUser(user) => ("create", user.columns().into()),
        Write::CreateEdge(Edge { src, dst }) => ("link", vec![src, dst]),
        Write::DeleteEdge(Edge { src, dst }) => ("unlink", vec![src, dst]),
        Write::LoadUsers(_) | Write::LoadEdges(_) => unreachable!("the load is not timed"),
    };
    Call { name, arguments }
}

/// `None` for the reads of whole elements, which have no like here.
fn read_call(&Read { shape, id, window: Period { from, to } }: &Read) -> Option<Call> {
    let (name, arguments) = match shape {
        Shape::UserNow => ("now", vec![id]),
        Shape::UserAsOf => ("q1", vec![id, from]),
        Shape::UserOverRange => ("q2", vec![id, from, to]),
        Shape::FriendsAsOf => ("q3", vec![id, from]),
        Shape::FriendsOverRange => ("q4", vec![id, from, to]),
        Shape::TwoHops => ("two_hops", vec![id, from]),
        Shape::WholeGraph => ("whole_graph", vec![from]),
        Shape::WholeUser | Shape::WholeFriends => return None,
    };
    Some(Call { name, arguments })
}

pub(super) struct VersionTables {
    postgres: Postgres,
    /// Empty until it has settled.
    pub(super) model: Model,
    /// The times that the tables should hold, one for each start and each end.
    times: usize,
    loaded_bytes: i64,
}

impl VersionTables {
    pub(super) async fn load(programs: Option<&Path>, graph: &Graph, bench: &Bench) -> Result<Self> {
        let postgres =
            bench.cores.start(Postgres::start(programs, bench.method.clients, statements())).await?;
        for statement in SCHEMA {
            postgres.execute(statement).await?;
        }
        let users = graph.users.iter().map(|user| {
            format!("({}, {LOADED}, {}, {}, {})", user.id, user.gender, user.age, user.percentage)
        });
        let edges = graph.edges.iter().map(|Edge { src, dst }| format!("({src}, {dst}, {LOADED}, {OPEN})"));
        let tables: [(_, Vec<_>); 2] =
            [("users", users.collect()), ("friends (src, dst, since, until)", edges.collect())];
        for (table, rows) in &tables {
            for rows in rows.chunks(BATCH) {
                postgres.execute(&format!("INSERT INTO {table} VALUES {}", rows.join(", "))).await?;
            }
        }
        let (times, loaded_bytes) = (graph.users.len() + graph.edges.len(), tidy(&postgres).await?);
        Ok(Self { postgres, model: Model::default(), times, loaded_bytes })
    }

    pub(super) async fn write(
        &mut self,
        phase: &str,
        pace: Pace,
        writes: &[Write],
        bench: &mut Bench,
    ) -> Result<()> {
        let calls: Vec<Call> = writes.iter().map(write_call).collect();
        let measure = async |load: Load<'_>| {
            let (run, answers) = self.postgres.call(load, &calls).await?;
            for (write, rows) in writes.iter().zip(answers) {
                ensure!(
                    rows.len() == 1 || matches!(write, Write::DeleteEdge(_)),
                    "{write:?} changed {} rows",
                    rows.len()
                );
                self.times += rows.len();
            }
            Ok(run)
        };
        bench.run((phase, POSTGRES), pace, measure).await
    }

    /// Makes the model from the tables, which must hold as many changes as have been acknowledged.
    pub(super) async fn settle(&mut self, operations: usize, bench: &mut Bench) -> Result<()> {
        let growth = tidy(&self.postgres).await? - self.loaded_bytes;
        bench.note((DISK, POSTGRES), Some(growth as f64 / operations as f64), "bytes");
        let users = self.postgres.execute(&format!("SELECT since, {USER} FROM users ORDER BY since")).await?;
        let edges = self.postgres.execute("SELECT since, until, src, dst FROM friends").await?;
        let times = users.len() + edges.len() + edges.iter().filter(|row| row[1] != OPEN).count();
        ensure!(times == self.times, "PostgreSQL's tables hold {times} changes instead of {}", self.times);
        let users = users
            .iter()
            .map(|row| Ok((row[0], User::from_columns(&row[1..]).context("a user is out of range")?)));
        let edges =
            edges.iter().map(|row| (Period { from: row[0], to: row[1] }, Edge { src: row[2], dst: row[3] }));
        self.model = Model::from_tables(users.collect::<Result<_>>()?, edges.collect());
        Ok(())
    }

    pub(super) async fn read(&mut self, phase: &str, reads: &[Read], bench: &mut Bench) -> Result<()> {
        let Some(calls) = reads.iter().map(read_call).collect::<Option<Vec<_>>>() else { return Ok(()) };
        let measure = async |load: Load<'_>| {
            let (run, answers) = self.postgres.call(load, &calls).await?;
            for (read, rows) in reads.iter().zip(answers) {
                check::verify_columns(&self.model, read, rows)
                    .with_context(|| format!("wrong answer to {read:?}"))?;
            }
            Ok(run)
        };
        bench.run((phase, POSTGRES), Pace::Together, measure).await
    }
}

/// Leaves no upkeep for the timed runs, and gives the size of the tables with their indexes but without the log.
async fn tidy(postgres: &Postgres) -> Result<i64> {
    postgres.execute("VACUUM (FREEZE, ANALYZE)").await?;
    postgres.execute("CHECKPOINT").await?;
    let size = postgres
        .execute("SELECT pg_total_relation_size('users') + pg_total_relation_size('friends')")
        .await?;
    size.concat().pop().context("the tables have no size")
}
