//! Writing portions of valid time.
//!
//! A state is written whole, so a statement that changed 10,000 slices one by one would copy each 10,000 times.
//! An object with slices is therefore opened here, changed in place, and published to the graph when the statement
//! ends. Reads put its slices in place of the graph's. One that goes by a label or a key has it published first, if
//! it may have come by a new one.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use smallvec::SmallVec;
use yoredb_common::{
    Binding, Gid, Handle, Index, IndexId, Period, Result, Schema, Slice, State, Timestamp, Version,
};

use super::Context;
use super::context::lock;
use super::element::{self, Element};
use super::slices::pick;
use crate::Written;

/// Roughly what a transaction keeps for each object that it writes, beside its state.
pub(super) const WRITE_BYTES: usize = 128;

pub(super) type Slices = SmallVec<[Binding; 1]>;

#[derive(Default)]
pub(super) struct Edits {
    objects: HashMap<Gid, Opened>,
    /// The objects that may have a label or a key that the graph does not know of.
    unlisted: HashMap<Listing, Vec<Gid>>,
}

/// What a read finds objects by.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Listing {
    Label,
    Key(IndexId),
}

struct Opened {
    object: Handle,
    /// As the graph had it.
    binding: Binding,
    /// By their starts. Each is `kept_since` the start of its own period of transaction time.
    slices: BTreeMap<Timestamp, Slice>,
    is_published: bool,
}

impl Opened {
    fn new(object: Handle, binding: Binding) -> Self {
        let since = binding.version().tt.from;
        let dated = |slice: &Slice| {
            (slice.vt.from, Slice { kept_since: slice.kept_since.or(Some(since)), ..slice.clone() })
        };
        Self {
            object,
            slices: binding.state.slices().iter().map(dated).collect(),
            binding,
            is_published: false,
        }
    }

    fn overlapping(&self, period: Period) -> impl Iterator<Item = &Slice> {
        let first =
            self.slices.range(..period.from).next_back().filter(|(_, slice)| slice.vt.to > period.from);
        first.into_iter().chain(self.slices.range(period.from..period.to)).map(|(_, slice)| slice)
    }

    /// Takes `period` out, leaving the rest of the slices that reach into it.
    fn carve(&mut self, period: Period) {
        for start in self.overlapping(period).map(|slice| slice.vt.from).collect::<Vec<_>>() {
            let whole = self.slices.remove(&start).expect("it was just seen");
            whole.vt.without([period]).into_iter().for_each(|vt| self.insert(Slice { vt, ..whole.clone() }));
        }
    }

    fn insert(&mut self, slice: Slice) {
        self.slices.insert(slice.vt.from, Slice { kept_since: Some(Timestamp::PENDING), ..slice });
        self.is_published = false;
    }

    /// Where `slice` may be listed and the one before it, or else the first, is not.
    fn new_listings(&self, slice: &Slice, schema: &Schema) -> Vec<Listing> {
        let known = self.slices.range(..=slice.vt.from).next_back().or(self.slices.first_key_value());
        let known = known.map(|(_, known)| known);
        let is_relabelled =
            known.is_none_or(|known| slice.labels.iter().any(|it| !known.labels.contains(it)));
        let is_rekeyed = |index: &&Index| {
            index.key_of(slice).is_some_and(|key| Some(key) != known.and_then(|known| index.key_of(known)))
        };
        let keys = schema.indexes.iter().filter(is_rekeyed).map(|index| Listing::Key(index.id));
        keys.chain(is_relabelled.then_some(Listing::Label)).collect()
    }

    fn publish(&mut self, cx: &Context<'_>) {
        if !std::mem::replace(&mut self.is_published, true) {
            let slices = self.slices.values().map(|slice| Slice { kept_since: None, ..slice.clone() });
            element::write(
                cx.graph,
                &self.object,
                self.binding.clone(),
                State::from_slices(slices.collect()),
            );
        }
    }
}

impl Context<'_> {
    pub(super) fn has_edits(&self) -> bool {
        self.has_edits.load(Relaxed)
    }

    /// The slices in `period` of an object that is open here.
    pub(super) fn edited_slices(&self, id: Gid, period: Period) -> Option<Slices> {
        let edits = self.has_edits().then(|| lock(&self.edits))?;
        let bind = |slice: &Slice| {
            let version = Version { tt: Period::since(Timestamp::PENDING), state: slice.clone().into() };
            Binding::new(version, false).pick(0, period)
        };
        Some(edits.objects.get(&id)?.overlapping(period).map(bind).collect())
    }

    /// The slices that an object of the present has in `period`, after all writes so far.
    pub(super) fn slices_now<T: Element>(&self, snapshot: &Arc<T>, period: Period) -> Slices {
        self.edited_slices(snapshot.id(), period).unwrap_or_else(|| {
            self.latest(snapshot).map_or_else(Slices::new, |latest| pick(&latest, period).collect())
        })
    }

    /// The stretches of `period` in which an object of the present is not valid.
    pub(super) fn gaps<T: Element>(&self, snapshot: &Arc<T>, period: Period) -> Vec<Period> {
        period.without(self.slices_now(snapshot, period).iter().map(|it| it.slice().vt))
    }

    /// Gives an object of the present `slice`, in place of whatever it has in that period.
    pub(super) fn put_slice<T: Element>(&self, snapshot: &Arc<T>, slice: Slice) -> Result<()> {
        self.rewrite(snapshot, slice.vt, Some(slice))
    }

    /// Makes an object of the present invalid in `period`. One that is then never valid is deleted.
    pub(super) fn cut_out<T: Element>(&self, snapshot: &Arc<T>, period: Period) -> Result<()> {
        self.rewrite(snapshot, period, None)
    }

    fn rewrite<T: Element>(&self, snapshot: &Arc<T>, period: Period, slice: Option<Slice>) -> Result<()> {
        self.note_change();
        let (id, edits) = (snapshot.id(), &mut *lock(&self.edits));
        let size = slice.as_ref().map_or(0, |slice| slice.properties.size_bytes());
        if let Entry::Vacant(place) = edits.objects.entry(id) {
            let written = T::written(self.graph, id);
            let held = written.as_ref().map(|_| snapshot.properties().size_bytes());
            let latest = match written {
                None => snapshot.clone(),
                Some(Written::Is(latest)) => latest,
                Some(Written::Deleted) => return Ok(()),
            };
            let hull = latest.state.hull();
            if period.hull(hull) == period {
                self.budget.take(held.map_or(WRITE_BYTES + size, |held| size.saturating_sub(held)))?;
                latest.write(self.graph, slice.map(|slice| Slice { kept_since: None, ..slice }.into()));
                return Ok(());
            }
            self.budget.take(WRITE_BYTES + 2 * latest.state.size_bytes())?;
            place.insert(Opened::new(latest.handle(), Binding::clone(&latest)));
            self.has_edits.store(true, Relaxed);
        }
        let opened = edits.objects.get_mut(&id).expect("it is open");
        let is_so_already = |new: &Slice| {
            opened.overlapping(period).next().is_some_and(|old| {
                old.vt.hull(period) == old.vt && old.labels == new.labels && old.properties == new.properties
            })
        };
        if slice.as_ref().is_some_and(is_so_already) {
            return Ok(());
        }
        self.budget.take(2 * size_of::<Slice>() + size)?;
        for listing in slice.iter().flat_map(|slice| opened.new_listings(slice, self.graph.schema())) {
            edits.unlisted.entry(listing).or_default().push(id);
        }
        opened.carve(period);
        opened.is_published = false;
        slice.into_iter().for_each(|slice| opened.insert(slice));
        if opened.slices.is_empty() {
            opened.publish(self);
            edits.objects.remove(&id);
        }
        Ok(())
    }

    /// The object as the graph has it now, unless it has been deleted.
    fn latest<T: Element>(&self, snapshot: &Arc<T>) -> Option<Arc<T>> {
        match self.may_be_stale(snapshot.past).then(|| T::written(self.graph, snapshot.id())).flatten() {
            None => Some(snapshot.clone()),
            Some(Written::Is(latest)) => Some(latest),
            Some(Written::Deleted) => None,
        }
    }

    /// Hands all edits over to the graph.
    pub(super) fn publish(&self) {
        if self.has_edits.swap(false, Relaxed) {
            std::mem::take(&mut *lock(&self.edits))
                .objects
                .into_values()
                .for_each(|mut opened| opened.publish(self));
        }
    }

    /// Lets the graph know of what is open here and may have become findable by `listing`.
    pub(super) fn publish_listing(&self, listing: Listing) {
        if self.has_edits() {
            let Edits { objects, unlisted } = &mut *lock(&self.edits);
            for id in unlisted.remove(&listing).unwrap_or_default() {
                objects.get_mut(&id).into_iter().for_each(|opened| opened.publish(self));
            }
        }
    }
}
