//! `MERGE` over valid time: making what it has matched valid throughout, and finding a key that is not valid yet.
//!
//! A gap is filled with what the pattern says, and counts as created. Where the pattern makes one object, the objects
//! that earlier rows have met are remembered, so a row needs no search of its own to see what those rows did.

use std::slice;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use yoredb_common::{Binding, Gid, IndexKey, Map, Node, Period, Result, Timestamp, Value};

use super::Context;
use super::edits::{Listing, Slices};
use super::memory::Charge;
use super::merge::{search, window};
use super::row::Row;
use super::write::{check_ends, endpoint, properties_of, slice_of};
use crate::When;
use crate::plan::operator::{Created, Creation, Merge};
use crate::value::compare::{Key, equal};

pub(super) struct Filler<'p> {
    plan: &'p Merge,
    /// For what a row asks, the objects that have such a slice at some time.
    met: HashMap<Key, Vec<Value>>,
    /// The vertices that have the unique keys of the rows that found nothing.
    holders: HashMap<IndexKey, Arc<Node>>,
    /// The slices that the current row has added, by their objects and starts.
    filled: HashSet<(Gid, Timestamp)>,
}

impl<'p> Filler<'p> {
    /// `None` if valid time plays no part for these rows, which have found `answers`.
    pub async fn new(
        plan: &'p Merge,
        rows: &[Row],
        answers: &[Vec<Row>],
        cx: &Context<'_>,
    ) -> Result<Option<Self>> {
        if !(plan.is_timed || (plan.key.is_some() && cx.has_met_slices())) {
            return Ok(None);
        }
        let (met, holders, filled) = Default::default();
        let mut filler = Self { plan, met, holders, filled };
        let unmatched = rows.iter().zip(answers).filter(|(_, answer)| answer.is_empty());
        filler.find_holders(unmatched.filter_map(|(row, _)| filler.key(row, cx)).collect(), cx).await?;
        Ok(Some(filler))
    }

    /// Remembers the object that a row has created.
    pub fn note(&mut self, identity: Option<Key>, object: Value) {
        if let (Some(index), Value::Node(node)) = (&self.plan.key, &object) {
            self.holders.extend(index.key_of(node.slice()).map(|key| (key, node.clone())));
        }
        identity.into_iter().for_each(|identity| self.met.entry(identity).or_default().push(object.clone()));
    }

    /// Fills the gaps of what `row` matches, and gives its matches then, each with whether it is new. Unless what has
    /// been remembered `holds`, `matches` are all that there are.
    pub async fn complete(
        &mut self,
        row: &Row,
        identity: Option<&Key>,
        matches: Vec<Row>,
        holds: bool,
        cx: &Context<'_>,
    ) -> Result<Vec<(Row, bool)>> {
        let (plan, window) = (self.plan, window(self.plan, row, cx)?);
        self.filled.clear();
        let mut objects = Vec::new();
        if let Some(identity) = identity {
            let met = self.met.get(identity).into_iter().flatten();
            objects.extend(matches.iter().map(|found| found.get(plan.create[0].into)).chain(met).cloned());
            objects.sort_by_key(id_of);
            objects.dedup_by_key(|object| id_of(object));
            let wanted = properties_of(&plan.create[0], row, cx)?;
            objects.retain(|object| {
                slices(object, window, cx).iter().any(|it| fits(it, &plan.create[0], &wanted))
            });
        }
        if objects.is_empty() && (identity.is_some() || matches.is_empty()) {
            let Some(holder) = self.absent_holder(row, window, holds, cx).await? else {
                return Ok(Vec::new());
            };
            // Without a period it is revived for as long as nothing else is said of it.
            let next = slices(&holder, Period::since(window.from), cx).first().map(|it| it.slice().vt.from);
            let to = if plan.is_timed { window.to } else { next.unwrap_or(Timestamp::MAX) };
            self.fill(&plan.create[0], &holder, Period { to, ..window }, row, cx)?;
            objects.push(holder);
        }
        let matches = match identity {
            Some(identity) => self.rows_of(row, identity, objects, window, cx)?,
            None => self.rows_of_pattern(row, matches, window, cx).await?,
        };
        let is_filled = |object: &Value| {
            object.binding().is_some_and(|it| self.filled.contains(&(id_of(object), it.slice().vt.from)))
        };
        let judged = |row: Row| {
            let is_new = plan.create.iter().any(|creation| is_filled(row.get(creation.into)));
            (row, is_new)
        };
        Ok(matches.into_iter().map(judged).collect())
    }

    /// A row for each slice of `objects` that the pattern of one object matches.
    fn rows_of(
        &mut self,
        row: &Row,
        identity: &Key,
        objects: Vec<Value>,
        window: Period,
        cx: &Context<'_>,
    ) -> Result<Vec<Row>> {
        let creation = &self.plan.create[0];
        let (wanted, mut rows) = (properties_of(creation, row, cx)?, Vec::new());
        for object in objects {
            if self.plan.is_timed {
                self.fill(creation, &object, window, row, cx)?;
            }
            for slice in slices(&object, window, cx).into_iter().filter(|it| fits(it, creation, &wanted)) {
                cx.tick()?;
                let bound = object.handle().map(|handle| handle.bound(slice));
                rows.push_mut(row.clone()).set(creation.into, bound.unwrap_or_default());
            }
            let met = self.met.entry(identity.clone()).or_default();
            if met.iter().all(|other| id_of(other) != id_of(&object)) {
                met.push(object);
            }
        }
        Ok(rows)
    }

    /// The matches of a longer pattern, once all the objects in `matches` are valid throughout.
    async fn rows_of_pattern(
        &mut self,
        row: &Row,
        matches: Vec<Row>,
        window: Period,
        cx: &Context<'_>,
    ) -> Result<Vec<Row>> {
        let (plan, mut done) = (self.plan, HashSet::default());
        for found in matches.iter().filter(|_| plan.is_timed) {
            for creation in plan.create.iter().filter(|creation| !matches!(creation.what, Created::Path(_))) {
                if done.insert(id_of(found.get(creation.into))) {
                    self.fill(creation, found.get(creation.into), window, found, cx)?;
                }
            }
        }
        if self.filled.is_empty() {
            return Ok(matches);
        }
        Ok(search(plan, slice::from_ref(row), &mut Charge::new(cx.budget.clone()), cx).await?.remove(0))
    }

    fn fill(
        &mut self,
        creation: &Creation,
        object: &Value,
        period: Period,
        row: &Row,
        cx: &Context<'_>,
    ) -> Result<()> {
        let wanted = properties_of(creation, row, cx)?;
        for gap in period.without(slices(object, period, cx).iter().map(|it| it.slice().vt)) {
            cx.tick()?;
            if let Created::Relationship { start, end, .. } = creation.what {
                check_ends([endpoint(row, start)?, endpoint(row, end)?], gap, cx)?;
            }
            match object {
                Value::Node(node) => cx.put_slice(node, slice_of(creation, &wanted, gap, cx)?)?,
                Value::Relationship(edge) => cx.put_slice(edge, slice_of(creation, &wanted, gap, cx)?)?,
                _ => {}
            }
            self.filled.insert((id_of(object), gap.from));
        }
        Ok(())
    }

    /// The vertex that has the row's unique key, if it is not valid at all in `window`.
    async fn absent_holder(
        &mut self,
        row: &Row,
        window: Period,
        holds: bool,
        cx: &Context<'_>,
    ) -> Result<Option<Value>> {
        let Some(key) = self.key(row, cx) else { return Ok(None) };
        if !holds {
            self.holders.remove(&key);
            self.find_holders(vec![key.clone()], cx).await?;
        }
        let holder = self.holders.get(&key).filter(|holder| cx.slices_now(holder, window).is_empty());
        Ok(holder.cloned().map(Value::Node))
    }

    /// `None` too for a pattern with a null, which only creating it will complain of.
    fn key(&self, row: &Row, cx: &Context<'_>) -> Option<IndexKey> {
        let index = self.plan.key.as_ref()?;
        let wanted = properties_of(&self.plan.create[0], row, cx)
            .ok()
            .filter(|map| !map.values().any(Value::is_null))?;
        IndexKey::of(index.properties.iter().filter_map(|name| wanted.get(&**name)))
    }

    async fn find_holders(&mut self, keys: Vec<IndexKey>, cx: &Context<'_>) -> Result<()> {
        let Some(index) = self.plan.key.as_ref().filter(|_| !keys.is_empty()) else { return Ok(()) };
        let probes: Vec<_> = HashSet::from_iter(keys).into_iter().map(|key| (key, When::Present)).collect();
        cx.publish_listing(Listing::Key(index.id));
        for (probe, node) in cx.graph.seek(index, &probes).await? {
            let key = &probes[probe].0;
            // The graph may not have heard yet that the key has been given up.
            let slices = cx.edited_slices(node.id, Period::ALWAYS);
            if slices
                .is_none_or(|slices| slices.iter().any(|it| index.key_of(it.slice()).as_ref() == Some(key)))
            {
                self.holders.insert(key.clone(), node);
            }
        }
        Ok(())
    }
}

fn id_of(object: &Value) -> Gid {
    object.handle().map_or(Gid::MIN, |handle| handle.id())
}

fn slices(object: &Value, period: Period, cx: &Context<'_>) -> Slices {
    match object {
        Value::Node(node) => cx.slices_now(node, period),
        Value::Relationship(edge) => cx.slices_now(edge, period),
        _ => Slices::new(),
    }
}

fn fits(slice: &Binding, creation: &Creation, wanted: &Map) -> bool {
    let labels = if let Created::Node(labels) = &creation.what { &labels[..] } else { &[] };
    labels.iter().all(|label| slice.labels().contains(label))
        && wanted.iter().all(|(name, value)| equal(&slice.properties().get(name), value) == Some(true))
}
