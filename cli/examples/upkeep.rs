//! Measures backup, restore, moves and the check on a graph and a history of `mgbench`'s shape, at several scales.
//!
//! ```text
//! cargo build --release && cargo run --example upkeep -- target/release/yoredb 1 10
//! ```
//!
//! Committing millions of operations one by one would take long, so they are generated and sent as a restore's steps.

use std::cell::Cell;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Zipf};
use yoredb_common::{
    ClusterId, Entity, Gid, Handle, Index, IndexId, Link, Operation, Properties, Provenance, Schema, State,
    Timestamp, Value,
};
use yoredb_loadgen::client::{Client, Query};
use yoredb_loadgen::cluster::{Group, LocalCluster, Shape};
use yoredb_proto::backup::{Edit, Entry, Head, RestoreRequest, RestoreStep, stamped};

const USERS: usize = 10_000;
const EDGES: usize = 121_716;
const OPERATIONS: usize = 320_000;
const BATCH: usize = 8192;

struct Generator {
    rng: StdRng,
    head: Head,
    users: Vec<Gid>,
    edges: Vec<Link>,
    serial: u64,
}

impl Generator {
    fn state(&mut self, user: usize) -> Result<State> {
        let values = [user as i64, user as i64 % 2, 18 + user as i64 % 50, self.rng.random_range(0..100)]
            .map(Value::from);
        let properties = Properties::new(["id", "gender", "age", "percentage"].into_iter().zip(&values))?;
        Ok(State::timeless(["User".into()].into_iter().collect(), properties))
    }

    fn add_user(&mut self) -> Result<Edit> {
        let state = self.state(self.users.len())?;
        self.serial += 1;
        let id = *self.users.push_mut(self.head.schema.place(&state.slices()[0], self.serial));
        Ok(Edit { object: Handle::Vertex(id), operation: Operation::Create, state: Some(state) })
    }

    fn add_edge(&mut self) -> Edit {
        let mut popular =
            || self.users[(self.rng.random::<f64>().powi(2) * self.users.len() as f64) as usize];
        let (start, end) = (popular(), popular());
        self.serial += 1;
        let link = self.edges.push_mut(Link {
            id: Gid::new(start.slot(), self.serial),
            kind: "FRIEND".into(),
            start,
            end,
        });
        Edit {
            object: Handle::Edge(link.clone()),
            operation: Operation::Create,
            state: Some(State::bare().clone()),
        }
    }

    fn operate(&mut self, hot: &Zipf<f64>) -> Result<Edit> {
        Ok(match self.rng.random_range(0..100) {
            0..80 => {
                let user = hot.sample(&mut self.rng) as usize - 1;
                Edit {
                    object: Handle::Vertex(self.users[user]),
                    operation: Operation::Update,
                    state: Some(self.state(user)?),
                }
            }
            80..85 => self.add_user()?,
            85..90 => self.add_edge(),
            _ => {
                let link = self.edges.swap_remove(self.rng.random_range(0..self.edges.len()));
                Edit { object: Handle::Edge(link), operation: Operation::Delete, state: None }
            }
        })
    }
}

fn scaled(count: usize, scale: f64) -> usize {
    (count as f64 * scale).ceil() as usize
}

async fn seed(client: &mut Client, scale: f64) -> Result<()> {
    let key = Index {
        id: IndexId(0),
        name: "users".into(),
        entity: Entity::Vertex,
        label: "User".into(),
        properties: vec!["id".into()],
        unique: true,
        covers_from: Some(Timestamp::MIN),
        past_listed: None,
    };
    let [users, loaded, all] = [USERS, USERS + EDGES, USERS + EDGES + OPERATIONS].map(|it| scaled(it, scale));
    let time = |step: usize| Timestamp::from_micros(1_700_000_000_000_000 + 300 * step as i64);
    let schema = Schema { indexes: vec![key] };
    let head = Head {
        cluster: ClusterId(0),
        horizon: Timestamp::MIN,
        through: time(all),
        serials: all as u64 + 1,
        schema,
    };
    let mut take = async |step| {
        client.post_bytes("/v1/admin/restore", stamped(&RestoreRequest { head: head.clone(), step })).await
    };
    let mut generator = Generator {
        rng: StdRng::seed_from_u64(1),
        head: head.clone(),
        users: Vec::new(),
        edges: Vec::new(),
        serial: 0,
    };
    let (hot, mut since) = (Zipf::new(users as f64, 1.1)?, Timestamp::MIN);
    take(RestoreStep::Begin {}).await?;
    for first in (0..all).step_by(BATCH) {
        let mut entries: Vec<Entry> = Vec::new();
        for step in first..all.min(first + BATCH) {
            let edit = match step {
                _ if step < users => generator.add_user()?,
                _ if step < loaded => generator.add_edge(),
                _ => generator.operate(&hot)?,
            };
            match entries.last_mut().filter(|_| step < loaded) {
                Some(batch) => batch.edits.push(edit),
                None => entries.push(Entry {
                    time: time(step),
                    provenance: Provenance::default(),
                    edits: vec![edit],
                }),
            }
        }
        entries.iter_mut().for_each(|entry| entry.edits.sort_by_key(|edit| edit.object.id()));
        let last = entries[entries.len() - 1].time;
        take(RestoreStep::Commits { since: std::mem::replace(&mut since, last), entries }).await?;
    }
    take(RestoreStep::Finish { last: since }).await?;
    Ok(client.compact().await.map(drop)?)
}

fn megabytes(pid: u32, field: &str) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kib: u64 =
        status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"))?.trim().parse().ok()?;
    Some(kib * 1024 / 1_000_000)
}

/// Runs a command, and prints its time, its memory, and that of each server.
async fn measure(binary: &str, cluster: &LocalCluster, scale: f64, args: &[&str]) -> Result<()> {
    let pids: Vec<u32> = cluster.processes().map(|process| process.pid()).collect();
    pids.iter().try_for_each(|pid| fs::write(format!("/proc/{pid}/clear_refs"), "5"))?;
    let all = |field| pids.iter().map(|pid| megabytes(*pid, field).unwrap_or(0)).collect::<Vec<_>>();
    let (before, started, mut own) = (all("VmRSS:"), Instant::now(), 0);
    let mut child = Command::new(binary)
        .args(args)
        .args(["--url", &cluster.layout.nodes[0].url()])
        .stdout(Stdio::null())
        .spawn()?;
    while child.try_wait()?.is_none() {
        own = megabytes(child.id(), "VmHWM:").unwrap_or(own);
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let (seconds, peaks) = (started.elapsed().as_secs_f64(), all("VmHWM:"));
    ensure!(child.wait()?.success(), "{args:?} failed");
    let name = args.iter().find(|word| **word != "admin").unwrap_or(&"");
    println!(
        "{scale:>3}x {name:<12} {seconds:>6.1} s   command {own:>3} MB   servers before {before:?}, peak {peaks:?} MB"
    );
    Ok(())
}

/// The longest that a write to many slots takes until `is_over`.
async fn longest_write(mut client: Client, is_over: &Cell<bool>) -> Result<Duration> {
    let mut longest = Duration::ZERO;
    while !is_over.get() {
        let ids: Vec<usize> = (0..128).map(|_| rand::random_range(0..USERS)).collect();
        let write =
            Query::new("UNWIND $ids AS id MATCH (u:User {id: id}) SET u.percentage = u.percentage + 1");
        let started = Instant::now();
        client.query(write.param("ids", ids)).await?;
        longest = longest.max(started.elapsed());
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    Ok(longest)
}

async fn start(binary: &str, dir: &Path, shards: u16) -> Result<LocalCluster> {
    let mut cluster = LocalCluster::new(binary, dir, Shape::replicated(shards, 1))?;
    cluster.layout.add_shard_flags(&["--history-cache", "32MiB"]);
    cluster.start_all().await.map(|()| cluster)
}

async fn run(binary: &str, scale: f64) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let backup = dir.path().join("backup");
    let backup_arg = backup.to_str().context("the temporary directory's name is not text")?;
    let mut original = start(binary, &dir.path().join("original"), 3).await?;
    seed(&mut original.client(0), scale).await?;
    original.kill_all()?;
    original.start_all().await?;
    measure(binary, &original, scale, &["backup", backup_arg]).await?;
    let bytes: u64 =
        fs::read_dir(&backup)?.flatten().flat_map(|file| file.metadata()).map(|file| file.len()).sum();
    println!("{scale:>3}x the backup takes {:.1} MB", bytes as f64 / 1e6);
    drop(original);

    let mut copy = start(binary, &dir.path().join("copy"), 2).await?;
    measure(binary, &copy, scale, &["restore", backup_arg]).await?;
    copy.client(0).compact().await?;
    copy.kill_all()?;
    copy.add(Group::Shard(2));
    copy.add(Group::Shard(3));
    copy.start_all().await?;
    for args in [&["admin", "rebalance"][..], &["admin", "drain-shard", "3"]] {
        let is_over = Cell::new(false);
        let moving = async { measure(binary, &copy, scale, args).await.inspect(|()| is_over.set(true)) };
        let ((), longest) = tokio::try_join!(moving, longest_write(copy.client(0), &is_over))?;
        println!("{scale:>3}x the longest write took {longest:.0?}");
    }
    measure(binary, &copy, scale, &["admin", "check"]).await
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let mut args = std::env::args().skip(1);
    let binary = args.next().context("give the path of `yoredb`, and then the scales")?;
    for scale in args {
        run(&binary, scale.parse()?).await?;
    }
    Ok(())
}
