//! Giving out a backup, a page at a time.
//!
//! Pages are ordinary reads of the past, so they need no snapshot of their own and hold up no write or move. Only
//! retention and erasure change the past. The first is held back meanwhile, and each page tells of the second.

use yoredb_common::codec::corrupt;
use yoredb_common::memory::Claim;
use yoredb_common::{
    Change, Commit, Direction, ErrorCode, Gid, Handle, Operation, Period, Provenance, Result, State,
    Timestamp,
};
use yoredb_cypher::{Cursor, Graph, When};
use yoredb_proto::backup::{BackupRequest, Edit, Entry, Head, Page, stamped};

use crate::database::Database;
use crate::transaction::Transaction;

/// How many vertices, or changes, are read together. A page ends after the step that has made it this large.
const STEP_OBJECTS: usize = 256;
const PAGE_BYTES: usize = 4 << 20;
/// Few, since any may have very many edges.
const EXPANDED_VERTICES: usize = 16;
/// What an edit takes in memory beside its state.
const EDIT_BYTES: usize = 128;

/// The entries of a page so far.
#[derive(Default)]
struct Filling {
    entries: Vec<Entry>,
    bytes: usize,
    claim: Claim,
    /// An object whose version was not found, which only an erasure explains.
    missing: Option<Gid>,
}

impl Database {
    /// The stamped answer to a request.
    pub(crate) async fn back_up(&self, request: BackupRequest) -> Result<Vec<u8>> {
        self.hold_horizon().await?;
        let (txn, mut page) = (Transaction::begin(&self.cluster).await?.in_id_order(), Filling::default());
        let next = match request {
            BackupRequest::Head {} => return Ok(stamped(&self.head(&txn).await?)),
            BackupRequest::Base { time, after } => {
                check_span(&txn, time, time)?;
                page.read_base(&txn, time, after)
                    .await?
                    .map(|after| BackupRequest::Base { time, after: Some(after) })
            }
            BackupRequest::Commits { since, through } => {
                check_span(&txn, since, through)?;
                let last = page.read_commits(&txn, Period::new(since.next(), through.next())).await?;
                last.filter(|last| *last < through).map(|since| BackupRequest::Commits { since, through })
            }
        };
        let last_erasure = self.cluster.last_erasure().await?;
        if let Some(id) = page.missing.filter(|_| last_erasure <= txn.present) {
            return Err(corrupt(format!(
                "object {id} lacks a version that the commit log has. Run `yoredb admin check`."
            )));
        }
        Ok(stamped(&Page { entries: page.entries, next, last_erasure }))
    }

    async fn head(&self, txn: &Transaction) -> Result<Head> {
        let (control, through) = (&self.cluster.control, txn.present);
        let schema = txn.catalog.schema.at(through);
        Ok(Head {
            cluster: control.cluster(),
            horizon: txn.horizon(),
            through,
            serials: control.serial_bound().await?,
            schema,
        })
    }
}

fn check_span(txn: &Transaction, from: Timestamp, through: Timestamp) -> Result<()> {
    if from < txn.horizon().min(txn.present) {
        return Err(ErrorCode::HistoryExpired.because(format!(
            "history before {} has expired, and the backup needs it from {from}. Back up into a new directory.",
            txn.horizon()
        )));
    }
    if through > txn.present {
        return Err(ErrorCode::FutureTime.because(format!("the database has not reached {through}")));
    }
    Ok(())
}

impl Filling {
    /// Reads vertices with their outgoing edges, and gives the id after which there may be more.
    async fn read_base(
        &mut self,
        txn: &Transaction,
        time: Timestamp,
        mut after: Option<Gid>,
    ) -> Result<Option<Gid>> {
        let when = When::During(Period::at(time));
        loop {
            let page = txn.scan(None, when, Cursor { shard: 0, after }, STEP_OBJECTS).await?;
            for nodes in page.nodes.chunks(EXPANDED_VERTICES) {
                if self.bytes >= PAGE_BYTES {
                    return Ok(after);
                }
                let starts: Vec<_> = nodes.iter().map(|node| (node.id, Direction::Outgoing, when)).collect();
                for node in nodes {
                    self.add_object(Handle::Vertex(node.id), node.tt.from, &node.state)?;
                    after = Some(node.id);
                }
                for (_, edge) in txn.expand(&starts, &[]).await? {
                    self.add_object(Handle::Edge(edge.link.clone()), edge.tt.from, &edge.state)?;
                }
            }
            after = page.next.and_then(|next| next.after);
            if after.is_none() || self.bytes >= PAGE_BYTES {
                return Ok(after);
            }
        }
    }

    /// Reads the first commits in `window`, and gives the time after which there may be more.
    async fn read_commits(&mut self, txn: &Transaction, window: Period) -> Result<Option<Timestamp>> {
        let (commits, rest) = txn.read_log(window).await?;
        let (mut step, mut changes) = (Vec::new(), 0);
        for commit in commits {
            changes += commit.changes.len();
            let time = step.push_mut(commit).time;
            if changes >= STEP_OBJECTS {
                self.add_commits(txn, std::mem::take(&mut step)).await?;
                changes = 0;
            }
            if self.bytes >= PAGE_BYTES {
                return Ok(Some(time));
            }
        }
        self.add_commits(txn, step).await?;
        Ok(rest.map(|rest| rest.from.previous()))
    }

    async fn add_commits(&mut self, txn: &Transaction, commits: Vec<Commit>) -> Result<()> {
        let changes =
            commits.iter().flat_map(|commit| commit.changes.iter().map(|change| (commit.time, change)));
        let probes: Vec<_> = changes
            .filter(|(_, change)| change.operation.leaves_a_state())
            .map(|(time, change)| (change.object.object(), When::During(Period::at(time))))
            .collect();
        let (mut states, mut bytes) = (vec![None; probes.len()], self.bytes);
        for (probes, states) in probes.chunks(2 * STEP_OBJECTS).zip(states.chunks_mut(2 * STEP_OBJECTS)) {
            for (probe, version) in txn.read_versions(probes).await? {
                bytes += version.state.size_bytes();
                states[probe] = Some(version.state);
            }
            self.claim.cover(bytes)?;
        }
        let mut states = states.into_iter();
        for Commit { time, provenance, changes } in commits {
            let mut edits = Vec::with_capacity(changes.len());
            for Change { object, operation } in changes {
                match operation.leaves_a_state().then(|| states.next().flatten()) {
                    Some(None) => self.missing = Some(object.id()),
                    state => edits.push(Edit { object, operation, state: state.flatten() }),
                }
            }
            self.add(Entry { time, provenance, edits })?;
        }
        Ok(())
    }

    fn add_object(&mut self, object: Handle, time: Timestamp, state: &State) -> Result<()> {
        let edits = vec![Edit { object, operation: Operation::Create, state: Some(state.clone()) }];
        self.add(Entry { time, provenance: Provenance::default(), edits })
    }

    fn add(&mut self, entry: Entry) -> Result<()> {
        let states = entry.edits.iter().map(|edit| edit.state.as_ref().map_or(0, State::size_bytes));
        self.bytes += states.map(|bytes| bytes + EDIT_BYTES).sum::<usize>();
        self.entries.push(entry);
        self.claim.cover(self.bytes)
    }
}
