//! Checking a live cluster, through one time.
//!
//! Every replica audits all that it holds. The replicas of a shard must agree, and the memberships that all shards have
//! booked must balance. Where a slot's do not, they are fetched one by one to name the objects.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use yoredb_common::{Direction, ErrorCode, Gid, Period, Result, Schema, Set, ShardId, Slot, Timestamp};
use yoredb_cypher::{Cursor, Graph, When};
use yoredb_proto::{Audit, AuditRequest, Booking};

use crate::database::Database;
use crate::schema::listed::Listed;
use crate::transaction::Transaction;

const MOST_SUSPECTS: usize = 16;
const MOST_PROBLEMS: usize = 200;
const PAGE_VERTICES: usize = 1024;
const ATTEMPTS: usize = 3;
const HOLD_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Findings {
    pub(crate) vertices: u64,
    pub(crate) edges: u64,
    pub(crate) versions: u64,
    pub(crate) replicas: u64,
    pub(crate) problems: Vec<String>,
}

struct Check<'a> {
    txn: &'a Transaction,
    request: AuditRequest,
    findings: Findings,
}

impl Database {
    /// Gives the time through which it has checked.
    pub(crate) async fn check(&self) -> Result<(Timestamp, Findings)> {
        let holding = async {
            loop {
                tokio::time::sleep(HOLD_INTERVAL).await;
                let _ = self.hold_horizon().await;
            }
        };
        let checking = async {
            for _ in 0..ATTEMPTS {
                self.hold_horizon().await?;
                let txn = Transaction::begin(&self.cluster).await?;
                match Check::run(&txn).await {
                    Err(error) if matches!(error.code(), ErrorCode::Moved | ErrorCode::Conflict) => {}
                    // An erasure changes the past, and not on all shards at once.
                    Ok(found)
                        if !found.problems.is_empty()
                            && self.cluster.last_erasure().await.is_ok_and(|it| it > txn.present) => {}
                    outcome => return outcome.map(|findings| (txn.present, findings)),
                }
                tokio::time::sleep(crate::control::SURVEY_INTERVAL).await;
            }
            Err(ErrorCode::Conflict
                .because("moves, erasures or schema commands kept interrupting the check; try again"))
        };
        tokio::select! {
            outcome = checking => outcome,
            never = holding => never,
        }
    }
}

impl Check<'_> {
    async fn run(txn: &Transaction) -> Result<Findings> {
        let request = AuditRequest {
            window: Period::new(txn.horizon().min(txn.present), txn.present.next()),
            slots: txn.catalog.slots.clone(),
            schema: txn.catalog.schema.at(txn.present),
            suspects: Vec::new(),
            applied_entries: 0,
        };
        let mut check = Check { txn, request, findings: Findings::default() };
        let mut audits = Vec::new();
        for (shard, replicas) in check.ask().await {
            audits.push(check.compare(shard, replicas)?);
        }
        // With a shard missing nothing balances, and that has been said.
        if let Some(audits) = audits.into_iter().collect::<Option<Vec<_>>>() {
            check.balance(&audits).await?;
            check.look_up_unique_keys().await?;
        }
        let problems = &mut check.findings.problems;
        if let more @ 1.. = problems.len().saturating_sub(MOST_PROBLEMS) {
            problems.truncate(MOST_PROBLEMS);
            problems.push(format!("and {more} more"));
        }
        Ok(check.findings)
    }

    async fn ask(&self) -> Vec<(ShardId, Vec<(String, Result<Audit>)>)> {
        let ask = async |shard| (shard, self.txn.cluster.shards.get(shard).audit(self.request.clone()).await);
        join_all(self.request.slots.shards().iter().copied().map(ask)).await
    }

    /// Notes what a shard's replicas have found and where they differ. Gives the audit that most of them agree with.
    fn compare(&mut self, shard: ShardId, replicas: Vec<(String, Result<Audit>)>) -> Result<Option<Audit>> {
        let (findings, mut audits) = (&mut self.findings, Vec::new());
        for (address, audit) in replicas {
            let name = if address.is_empty() {
                format!("shard {shard}")
            } else {
                format!("shard {shard} at {address}")
            };
            match audit {
                Err(error) if matches!(error.code(), ErrorCode::Moved | ErrorCode::Conflict) => {
                    return Err(error);
                }
                Err(error) => {
                    findings.problems.push(format!("{name} could not be checked: {}", error.message()))
                }
                Ok(audit) => audits.push((name, audit)),
            }
        }
        let Some(usual) = most_usual(audits.iter().map(|(_, audit)| audit)).cloned() else { return Ok(None) };
        for (name, audit) in &audits {
            findings.problems.extend(audit.problems.iter().map(|problem| format!("{name}: {problem}")));
            let differs = |slot: &usize| {
                (audit.contents.get(*slot), audit.balances.get(*slot))
                    != (usual.contents.get(*slot), usual.balances.get(*slot))
            };
            if let slots @ [first, ..] = &(0..Slot::COUNT).filter(differs).collect::<Vec<_>>()[..] {
                let count = slots.len();
                findings.problems.push(format!(
                    "{name} differs from the other replicas in {count} slots, first in {first}"
                ));
            }
        }
        findings.replicas += audits.len() as u64;
        findings.vertices += usual.vertices;
        findings.edges += usual.edges;
        findings.versions += usual.versions;
        Ok(Some(usual))
    }

    async fn balance(&mut self, audits: &[Audit]) -> Result<()> {
        let sum = |slot: Slot| {
            audits
                .iter()
                .filter_map(|it| it.balances.get(slot.index()))
                .fold(0, |sum, it| it.wrapping_add(sum))
        };
        let suspects: Vec<Slot> = Slot::all().filter(|slot| sum(*slot) != 0).collect();
        if suspects.is_empty() {
            return Ok(());
        }
        self.request.suspects = suspects.iter().copied().take(MOST_SUSPECTS).collect();
        let mut bookings = Vec::new();
        for (_, replicas) in self.ask().await {
            let audits: Vec<_> = replicas.into_iter().filter_map(|(_, audit)| audit.ok()).collect();
            bookings.extend(most_usual(audits.iter()).into_iter().flat_map(|audit| audit.bookings.clone()));
        }
        let named = discrepancies(bookings, &self.request.schema);
        let unnamed =
            if named.is_empty() { suspects.len() } else { suspects.len().saturating_sub(MOST_SUSPECTS) };
        self.findings.problems.extend(named);
        self.findings
            .problems
            .extend((unnamed > 0).then(|| format!("in {unnamed} further slots, sets and versions disagree")));
        Ok(())
    }

    /// A unique key may be listed on another shard than its object, where neither can compare the two.
    async fn look_up_unique_keys(&mut self) -> Result<()> {
        for index in self.request.schema.indexes.iter().filter(|index| index.unique) {
            let mut cursor = Some(Cursor::default());
            while let Some(from) = cursor.filter(|_| self.findings.problems.is_empty()) {
                let (page, next) = Listed::page(self.txn, index, When::Present, from, PAGE_VERTICES).await?;
                let mut claims = Vec::new();
                for object in &page {
                    let keys = object.state.slices().iter().filter_map(|slice| index.key_of(slice));
                    claims.extend(keys.map(|key| (index.set(key), object.id)));
                }
                let mut holders = vec![Vec::new(); claims.len()];
                let found = self
                    .txn
                    .members(claims.iter().map(|(set, _)| set.clone()).collect::<Vec<_>>().into_iter())
                    .await?;
                found.into_iter().for_each(|(claim, holder)| holders[claim].push(holder));
                for ((_, id), holders) in
                    claims.iter().zip(holders).filter(|((_, id), holders)| *holders != [*id])
                {
                    let (name, holders): (_, Vec<_>) =
                        (&index.name, holders.iter().map(|it| it.number()).collect());
                    self.findings
                        .problems
                        .push(format!("constraint `{name}` lists {holders:?} under the key of object {id}"));
                }
                cursor = next;
            }
        }
        Ok(())
    }
}

fn most_usual<'a>(audits: impl Iterator<Item = &'a Audit> + Clone) -> Option<&'a Audit> {
    let agreeing = |one: &Audit| {
        audits.clone().filter(|it| (&it.contents, &it.balances) == (&one.contents, &one.balances)).count()
    };
    audits.clone().max_by_key(|audit| (agreeing(audit), audit.problems.is_empty()))
}

/// Says for each membership from when on it is listed without being implied, or the reverse.
fn discrepancies(bookings: Vec<Booking>, schema: &Schema) -> Vec<String> {
    let mut accounts = BTreeMap::<(Set, Gid, Option<Gid>), BTreeMap<Timestamp, i64>>::new();
    for Booking { set, member, neighbour, time, is_credit } in bookings {
        let account = accounts.entry((set, member, neighbour.map(|it| it.vertex))).or_default();
        *account.entry(time).or_default() += if is_credit { 1 } else { -1 };
    }
    let describe = |((set, member, _), account): ((Set, Gid, _), BTreeMap<Timestamp, i64>)| {
        let (time, surplus) = account.into_iter().find(|(_, amount)| *amount != 0)?;
        let place = match &set {
            Set::Vertices => "among the vertices".to_owned(),
            Set::Label(label) => format!("under the label {label}"),
            Set::Edges(vertex, Direction::Outgoing) => {
                format!("among the edges that start at vertex {vertex}")
            }
            Set::Edges(vertex, Direction::Incoming) => format!("among the edges that end at vertex {vertex}"),
            _ => format!(
                "in index `{}`",
                schema.indexes.iter().find(|it| Some(it.id) == set.index()).map_or("", |it| &it.name)
            ),
        };
        let time = if time == Timestamp::MIN { "the start".to_owned() } else { time.to_string() };
        Some(match surplus {
            1.. => {
                format!("object {member} is listed {place} at {time}, but has no version that belongs there")
            }
            _ => format!("object {member} is not listed {place} at {time}, where its version belongs"),
        })
    };
    accounts.into_iter().filter_map(describe).collect()
}
