//! A replica's part in checking the cluster: it reads all that it holds in a window, from memory and from history.
//!
//! It books each membership as listed and as implied by versions, for the coordinator to balance over all shards.
//! Reading a chain of versions checks each of its links.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::{sleep, timeout};
use xxhash_rust::xxh3::xxh3_64;
use yoredb_common::codec::Encoder;
use yoredb_common::{
    Direction, ErrorCode, Gid, Handle, Index, IndexKey, KeyRange, Name, Period, Result, Set, Slot, Spell,
    Timestamp, Version,
};
use yoredb_proto::{Audit, AuditRequest, Booking, PATIENCE, Span};

use crate::read::Reader;
use crate::shard::Shard;
use crate::store::Selection;

const PAGE_MEMBERS: usize = 256;
const PAGE_CHANGES: usize = 4096;
/// An index's history is read in stretches of time that hold no more than this beside twice its present.
const MOST_ENDED_SPELLS: usize = 200_000;
const MOST_PROBLEMS: usize = 100;
const CLOSING_POLL: Duration = Duration::from_millis(20);

struct Auditor<'a> {
    shard: &'a Shard,
    request: &'a AuditRequest,
    reader: Reader,
    audit: Audit,
    labels: BTreeSet<Name>,
    scratch: Encoder,
}

impl Shard {
    pub(crate) async fn audit_replica(&self, request: &AuditRequest) -> Result<Audit> {
        let at = request.window.to.previous();
        self.group.wait_for_entries(request.applied_entries, PATIENCE).await?;
        let closing = async {
            while self.machine.view().closed < at && self.leading().is_err() {
                sleep(CLOSING_POLL).await;
            }
        };
        let behind = |_| ErrorCode::Unavailable.because("it has not caught up with its leader");
        timeout(PATIENCE, closing).await.map_err(behind)?;

        let audit =
            Audit { balances: vec![0; Slot::COUNT], contents: vec![0; Slot::COUNT], ..Audit::default() };
        let labels = self.machine.view().store.label_names().cloned().collect();
        let (reader, scratch) = (Reader::caught_up(at), Encoder::default());
        let auditor = Auditor { shard: self, request, reader, audit, labels, scratch };
        let edition = self.admit(request.slots.edition(self.id), [None])?;
        self.unless_moved(edition, auditor.run().await)
    }
}

/// Stands for all the keys of an index, since history cannot say which of them a spell had.
fn whole(index: &Index) -> Set {
    index.range_set(&KeyRange::under(IndexKey::from_raw(&[])))
}

impl Auditor<'_> {
    async fn run(mut self) -> Result<Audit> {
        let mut after = None;
        loop {
            let (spells, last) = self.page(&Set::Vertices, after).await?;
            self.go_through(&spells).await?;
            let Some(last) = last else { break };
            after = Some(last);
        }
        for label in std::mem::take(&mut self.labels) {
            let (set, mut after) = (Set::Label(label), None);
            while let (_, Some(last)) = self.page(&set, after).await? {
                after = Some(last);
            }
        }
        for index in &self.request.schema.indexes {
            self.list_index(index).await?;
        }
        self.read_log().await?;
        self.compare_keys().await?;
        Ok(self.audit)
    }

    /// Books a page of a set of vertices, and gives it with its last member if more may follow.
    async fn page(&mut self, set: &Set, after: Option<Gid>) -> Result<(Vec<Spell>, Option<Gid>)> {
        tokio::task::yield_now().await;
        let selection =
            Selection { span: Span { after, limit: PAGE_MEMBERS, ..Span::WHOLE }, ..Selection::ALL };
        let page =
            self.shard.read_members(&self.reader, &[(set.clone(), self.request.window)], selection).await?;
        let spells: Vec<_> = page.elsewhere.into_iter().map(|(_, spell)| spell).collect();
        spells.iter().for_each(|spell| self.list(set, spell));
        Ok((spells, page.last))
    }

    /// Reads the versions and the edges of the vertices that have these `lives`.
    async fn go_through(&mut self, lives: &[Spell]) -> Result<()> {
        let mut ids: Vec<Gid> = lives.iter().map(|life| life.member).collect();
        ids.dedup();
        let sides = |id: &Gid| [Direction::Outgoing, Direction::Incoming].map(|side| Set::Edges(*id, side));
        let probes: Vec<_> = ids.iter().flat_map(sides).map(|set| (set, self.request.window)).collect();
        let mut objects: Vec<_> = ids.iter().copied().map(Handle::Vertex).collect();
        for (probe, spell) in self.shard.read_members(&self.reader, &probes, Selection::ALL).await?.elsewhere
        {
            let (set, vertex) = (&probes[probe].0, ids[probe / 2]);
            self.list(set, &spell);
            let own = &lives[lives.partition_point(|life| life.member < vertex)..];
            if !own
                .iter()
                .take_while(|life| life.member == vertex)
                .any(|life| life.tt.hull(spell.tt) == life.tt)
            {
                self.complain(format!("edge {} outlasts its vertex {vertex}", spell.member));
            }
            if probe % 2 == 0 {
                objects.push(Handle::Edge(set.link(spell.member, spell.neighbour)?));
            }
        }
        objects.dedup();
        self.audit.vertices += ids.len() as u64;
        self.audit.edges += (objects.len() - ids.len()) as u64;
        for objects in objects.chunks(PAGE_MEMBERS) {
            if self.read_versions(objects).await?.is_some() {
                for object in objects {
                    let damage = self.read_versions(std::slice::from_ref(object)).await?;
                    damage.into_iter().for_each(|damage| self.complain(damage));
                }
            }
        }
        Ok(())
    }

    /// Books what the versions of `objects` imply, or else says how one of them is damaged.
    async fn read_versions(&mut self, objects: &[Handle]) -> Result<Option<String>> {
        let probes: Vec<_> = objects.iter().map(|object| (object.object(), self.request.window)).collect();
        match self.shard.read_versions(&self.reader, &probes).await {
            Ok(found) => found.iter().for_each(|(probe, version)| self.imply(&objects[*probe], version)),
            Err(error) if error.code() == ErrorCode::DataCorrupt => {
                return Ok(Some(error.message().to_owned()));
            }
            Err(error) => return Err(error),
        }
        Ok(None)
    }

    fn imply(&mut self, object: &Handle, version: &Version) {
        let (id, link, schema) = (object.id(), object.link(), &self.request.schema);
        self.audit.versions += 1;
        self.count_in(id.slot(), |out| out.put(&id).put(&version.tt).put(&version.state));
        let mut sets = match link {
            None => vec![(Set::Vertices, version.tt)],
            Some(link) => {
                [Set::Edges(link.start, Direction::Outgoing), Set::Edges(link.end, Direction::Incoming)]
                    .map(|set| (set, version.tt))
                    .into()
            }
        };
        // Each shard that lists some of an object's keys in an index books it once.
        let mut listers = BTreeSet::new();
        for set in schema.sets_of(link, Some(&version.state)) {
            if let Set::Label(label) = &set {
                self.labels.insert(label.clone());
            }
            match schema.indexes.iter().find(|index| Some(index.id) == set.index()) {
                Some(index) if listers.insert((index.id, self.request.slots.owner(set.slot_of(id)))) => {
                    sets.extend(covered(index).intersection(version.tt).map(|tt| (whole(index), tt)));
                }
                Some(_) => {}
                None => sets.push((set, version.tt)),
            }
        }
        for (set, tt) in sets {
            self.book(
                &set,
                &Spell { member: id, tt, neighbour: link.map(|link| set.neighbour(link)) },
                false,
            );
        }
    }

    /// Books when each object had any key in `index`.
    async fn list_index(&mut self, index: &Index) -> Result<()> {
        let (set, statistics) = (whole(index), self.shard.machine.view().store.statistics());
        let present = statistics.indexes.get(&index.id).map_or(0, |counts| counts.entries as usize);
        let mut windows = Vec::from_iter(covered(index).intersection(self.request.window));
        while let Some(window @ Period { from, to }) = windows.pop() {
            let max_spells = if window.is_instant() { usize::MAX } else { 2 * present + MOST_ENDED_SPELLS };
            let selection = Selection { max_spells, ..Selection::ALL };
            let found = self.shard.read_members(&self.reader, &[(set.clone(), window)], selection).await?;
            if found.are_too_many {
                let middle = Timestamp::from_micros(from.micros().midpoint(to.micros()));
                windows.extend([Period::new(from, middle), Period::new(middle, to)]);
            }
            let mut spells: Vec<_> = found.elsewhere.into_iter().map(|(_, spell)| spell).collect();
            spells.dedup_by(|next, joined| {
                let goes_on = next.member == joined.member && next.tt.from <= joined.tt.to;
                joined.tt = if goes_on { joined.tt.hull(next.tt) } else { joined.tt };
                goes_on
            });
            spells.iter().for_each(|spell| self.book(&set, spell, true));
        }
        Ok(())
    }

    async fn read_log(&mut self) -> Result<()> {
        let mut rest = Some(self.request.window);
        while let Some(window) = rest {
            let page = self.shard.read_commits(&self.reader, window, PAGE_CHANGES).await?;
            for commit in &page.commits {
                for change in &commit.changes {
                    self.count_in(change.object.id().slot(), |out| out.put(&commit.time).put(change));
                }
            }
            let last = page.commits.last().filter(|_| page.has_more);
            rest = last.and_then(|last| Period::since(last.time.next()).intersection(window));
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    async fn compare_keys(&mut self) -> Result<()> {
        let (view, id, mut schema) = (self.shard.machine.view(), self.shard.id, self.request.schema.clone());
        let slots = view.layout()?.slots.clone();
        schema.indexes.retain(|index| !view.has_dropped(&whole(index)));
        let comparing = tokio::task::spawn_blocking(move || {
            let mut problems = Vec::new();
            let report = |set: &Set, member, is_stale| {
                let index = schema.indexes.iter().find(|index| Some(index.id) == set.index());
                let name = index.map_or("", |index| &index.name);
                problems.extend((problems.len() < MOST_PROBLEMS).then(|| match is_stale {
                    true => format!("index `{name}` lists object {member} under a key that it does not have"),
                    false => format!("index `{name}` does not list object {member} under its key"),
                }));
            };
            view.store.compare_keys(&schema, |slot| slots.owner(slot) == id, report);
            problems
        });
        let problems = comparing.await.map_err(|error| ErrorCode::Internal.because(error.to_string()))?;
        problems.into_iter().for_each(|problem| self.complain(problem));
        Ok(())
    }

    fn list(&mut self, set: &Set, spell: &Spell) {
        self.count_in(set.slot_of(spell.member), |out| out.put(set).put(spell));
        self.book(set, spell, true);
    }

    fn book(&mut self, set: &Set, Spell { member, tt, neighbour }: &Spell, is_listed: bool) {
        let Some(tt) = tt.intersection(self.request.window) else { return };
        let slot = set.slot_of(*member);
        for (time, is_credit) in [(tt.from, is_listed), (tt.to, !is_listed)] {
            let hash = self.hash(|out| out.put(set).put(member).put(neighbour).put(&time));
            let balance = &mut self.audit.balances[slot.index()];
            *balance = balance.wrapping_add(if is_credit { hash } else { hash.wrapping_neg() });
            if self.request.suspects.contains(&slot) {
                let (set, member, neighbour) = (set.clone(), *member, neighbour.clone());
                self.audit.bookings.push(Booking { set, member, neighbour, time, is_credit });
            }
        }
    }

    fn count_in(&mut self, slot: Slot, write: impl FnOnce(&mut Encoder) -> &mut Encoder) {
        let hash = self.hash(write);
        self.audit.contents[slot.index()] = self.audit.contents[slot.index()].wrapping_add(hash);
    }

    fn hash(&mut self, write: impl FnOnce(&mut Encoder) -> &mut Encoder) -> u64 {
        self.scratch.clear();
        xxh3_64(write(&mut self.scratch).as_bytes())
    }

    fn complain(&mut self, problem: String) {
        if self.audit.problems.len() < MOST_PROBLEMS {
            self.audit.problems.push(problem);
        }
    }
}

fn covered(index: &Index) -> Period {
    Period::since(index.covers_from.unwrap_or(Timestamp::MAX))
}
