//! Filling an empty cluster from a backup, by backfilling its commits with their own ids and times.
//!
//! The catalog names the backup from the first step to the last, and no client's statement runs in between. Each step
//! is a backfill, so it happens whole or not at all, and the backfilled time says where to go on.

use std::sync::Arc;
use std::time::Duration;

use fail::fail_point;
use foldhash::HashMap;
use futures_util::future::try_join_all;
use yoredb_common::codec::corrupt;
use yoredb_common::{ErrorCode, Gid, Handle, Operation, Result, State, Timestamp};
use yoredb_cypher::{Graph, When};
use yoredb_proto::backup::{Edit, Entry, Head, RestoreRequest, RestoreStep};
use yoredb_proto::{PastCommit, Write};

use crate::control::{Amendment, Catalog, harmless};
use crate::database::Database;
use crate::transaction::{Transaction, edge_writes, erasures, vertex_writes};

/// With more versions than this in a shard's memory, a restore waits for them to migrate.
const MOST_UNMIGRATED_VERSIONS: u64 = 50_000;
/// How far a backup may be ahead of this cluster's clock.
const GREATEST_LEAD: Duration = Duration::from_secs(365 * 24 * 3600);

impl Database {
    /// Takes one step, and gives the time through which the cluster is restored.
    pub(crate) async fn restore(
        self: &Arc<Self>,
        RestoreRequest { head, step }: RestoreRequest,
    ) -> Result<Timestamp> {
        let restoring = self.amend_alone(|database| async move {
            let (cluster, txn) = (&database.cluster, Transaction::begin_regardless(&database.cluster).await?);
            let (catalog, done) = (&*txn.catalog, txn.present);
            match step {
                RestoreStep::Begin {} if catalog.restoring.is_none() => {
                    check_empty(catalog)?;
                    check_head(&head, txn.read_time())?;
                    let catalog =
                        cluster.control.amend(catalog.epoch, Amendment::BeginRestore(Arc::new(head))).await?;
                    cluster.fence(&catalog).await.map(|()| done)
                }
                _ if catalog.restoring.as_deref() != Some(&head) => Err(not_restoring(catalog)),
                RestoreStep::Begin {} => cluster.fence(catalog).await.map(|()| done),
                RestoreStep::Base { entries } if done <= head.base_time() => {
                    let commits = replay(&txn, &head, entries, true).await?;
                    cluster
                        .write_the_past(catalog, commits, head.base_time(), false)
                        .await
                        .map(|()| head.base_time())
                }
                RestoreStep::Base { .. } => Ok(done),
                RestoreStep::Commits { since, mut entries } if since <= done => {
                    entries.retain(|entry| entry.time > done);
                    let Some(through) = entries.last().map(|entry| entry.time) else { return Ok(done) };
                    database.make_room().await?;
                    cluster
                        .write_the_past(catalog, replay(&txn, &head, entries, false).await?, through, true)
                        .await?;
                    fail_point!("restore.loaded");
                    Ok(through)
                }
                RestoreStep::Finish { last } if last == done => {
                    cluster.control.amend(catalog.epoch, Amendment::FinishRestore).await.map(|_| done)
                }
                RestoreStep::Commits { .. } | RestoreStep::Finish { .. } => Err(ErrorCode::BadRequest
                    .because("a part of the backup has been left out. Run the restore again.")),
            }
        });
        restoring.await.map_err(harmless)
    }

    async fn make_room(&self) -> Result<()> {
        if self.cluster.statuses().await?.iter().any(|it| it.unmigrated_versions > MOST_UNMIGRATED_VERSIONS) {
            try_join_all(self.cluster.owners().map(|shard| shard.migrate())).await?;
        }
        Ok(())
    }
}

fn check_empty(catalog: &Catalog) -> Result<()> {
    let refuse = |why| Err(ErrorCode::ArgumentError.because(why));
    match catalog.goal {
        _ if !catalog.is_empty() => {
            refuse("the database is not empty: it has had commits or has indexes. Use a new one.")
        }
        Some(_) => refuse("slots are being moved. Restore once that has ended."),
        None => Ok(()),
    }
}

/// Neither the clock nor the ids could ever come back from too high a start.
fn check_head(head: &Head, now: Timestamp) -> Result<()> {
    let latest = head.through.max(head.horizon);
    if latest > now.plus(GREATEST_LEAD) {
        return Err(ErrorCode::FutureTime.because(format!(
            "the backup reaches to {latest}, and this cluster's clock says {now}. Set the clock right."
        )));
    }
    if head.serials > Gid::SERIALS { Err(corrupt("the backup's ids are out of range")) } else { Ok(()) }
}

fn not_restoring(catalog: &Catalog) -> yoredb_common::Error {
    ErrorCode::ArgumentError.because(match catalog.restoring.as_deref() {
        Some(Head { cluster, through, .. }) => format!(
            "the database holds part of another restore, of cluster {cluster} as of {through}. Run that one again, or \
             use a new database."
        ),
        None => "no restore is under way".to_owned(),
    })
}

/// The writes that `entries` come to, after all that has been restored. Objects of a base may be there already.
async fn replay(
    txn: &Transaction,
    head: &Head,
    entries: Vec<Entry>,
    is_base: bool,
) -> Result<Vec<PastCommit>> {
    let last = if is_base { head.base_time() } else { head.through };
    let is_sound = |Entry { time, edits, .. }: &Entry| {
        *time <= last
            && edits.is_sorted_by(|one, next| one.object.id() < next.object.id())
            && edits.iter().all(|edit| !is_base || edit.operation == Operation::Create)
    };
    if !entries.iter().all(is_sound) || !(is_base || entries.is_sorted_by(|one, next| one.time < next.time)) {
        return Err(corrupt("the backup's commits are out of order"));
    }
    let may_exist = |edit: &&Edit| is_base || matches!(edit.operation, Operation::Update | Operation::Delete);
    let edits = entries.iter().flat_map(|entry| &entry.edits).filter(may_exist);
    let mut probes: Vec<_> = edits.map(|edit| (edit.object.object(), When::Present)).collect();
    probes.sort_unstable_by_key(|(object, _)| *object);
    probes.dedup();
    let found = txn.read_versions(&probes).await?.into_iter();
    let mut states: HashMap<Gid, State> =
        found.map(|(probe, version)| (probes[probe].0.id(), version.state)).collect();

    let (schema, mut commits) = (&txn.catalog.schema, Vec::with_capacity(entries.len()));
    for Entry { time, provenance, edits } in entries {
        let (mut writes, mut erased) = (Vec::new(), Vec::new());
        for Edit { object, operation, state } in edits {
            let (id, before) = (object.id(), states.remove(&object.id()));
            match (operation, &before) {
                _ if id.serial() >= head.serials || operation.leaves_a_state() != state.is_some() => {
                    return Err(corrupt(format!(
                        "the backup's change to object {id} at {time} makes no sense"
                    )));
                }
                (Operation::Erase, _) => {
                    erased.push(object);
                    continue;
                }
                (Operation::Create, Some(_)) if is_base => continue,
                (Operation::Create | Operation::Return, None)
                | (Operation::Update | Operation::Delete, Some(_)) => {}
                _ => {
                    return Err(corrupt(format!(
                        "the backup's change to object {id} at {time} does not fit its past"
                    )));
                }
            }
            match &object {
                Handle::Vertex(_) => vertex_writes(schema, id, before.as_ref(), state.as_ref(), &mut writes),
                Handle::Edge(link) => edge_writes(schema, link, before.as_ref(), state.as_ref(), &mut writes),
            }
            writes.extend((operation == Operation::Return).then(|| Write::Return(object.object())));
            states.extend(state.map(|state| (id, state)));
        }
        if !erased.is_empty() {
            writes.extend(erasures(erased, &txn.catalog.slots));
        }
        commits.push(PastCommit { time, writes, provenance: (!is_base).then_some(provenance) });
    }
    Ok(commits)
}
