//! `temporal.commits`, `temporal.changes` and `temporal.diff`. The commit log says which objects to look at.

use std::collections::{BTreeMap, VecDeque};

use async_trait::async_trait;
use yoredb_common::{
    Binding, Change, Gid, Handle, Operation, Period, Result, State, Timestamp, Value, Version,
};

use super::annals;
use crate::exec::Context;
use crate::exec::call::{Yielder, Yields};
use crate::exec::memory::Charge;
use crate::{LoggedCommit, When};

/// How many objects are read together.
pub(super) const STEP_OBJECTS: usize = 1024;

/// The part of the log that is still to be read.
pub(super) struct Commits(pub Option<Period>);

impl Commits {
    async fn page(&mut self, cx: &Context<'_>) -> Result<Option<Vec<LoggedCommit>>> {
        let Some(window) = self.0 else { return Ok(None) };
        let page = annals(cx)?.commits(window).await?;
        self.0 = page.rest;
        Ok(Some(page.commits))
    }

    /// The objects that the commits have changed, and that still have a history. `charge` pays for them.
    pub async fn objects(mut self, charge: &mut Charge, cx: &Context<'_>) -> Result<BTreeMap<Gid, Handle>> {
        let mut objects = BTreeMap::new();
        while let Some(commits) = self.page(cx).await? {
            cx.pause().await?;
            let (known, changes) = (objects.len(), commits.into_iter().flat_map(|commit| commit.changes));
            objects.extend(
                changes.filter(|it| it.operation != Operation::Erase).map(|it| (it.object.id(), it.object)),
            );
            charge.add((objects.len() - known) * 2 * size_of::<Handle>())?;
        }
        Ok(objects)
    }
}

#[async_trait]
impl Yielder for Commits {
    async fn next(&mut self, cx: &Context<'_>) -> Result<Option<Yields>> {
        let row = |LoggedCommit { time, user, meta, changes }| {
            vec![
                time.into(),
                user.map_or(Value::Null, Value::from),
                meta,
                Value::Integer(changes.len() as i64),
            ]
        };
        Ok(self.page(cx).await?.map(|commits| commits.into_iter().map(row).collect()))
    }
}

pub(super) struct Changes {
    log: Commits,
    waiting: VecDeque<(Timestamp, Change)>,
}

impl Changes {
    pub fn new(span: Option<Period>) -> Self {
        Self { log: Commits(span), waiting: VecDeque::new() }
    }
}

#[async_trait]
impl Yielder for Changes {
    async fn next(&mut self, cx: &Context<'_>) -> Result<Option<Yields>> {
        if self.waiting.is_empty() {
            let Some(commits) = self.log.page(cx).await? else { return Ok(None) };
            for LoggedCommit { time, changes, .. } in commits {
                self.waiting.extend(changes.into_iter().map(|change| (time, change)));
            }
        }
        let changes: Vec<_> = self.waiting.drain(..self.waiting.len().min(STEP_OBJECTS)).collect();
        let comparison = |(time, Change { object, operation }): &(Timestamp, Change)| {
            let before = matches!(operation, Operation::Update | Operation::Delete).then(|| time.previous());
            let after = operation.leaves_a_state().then_some(*time);
            (object.clone(), [before, after])
        };
        let mut rows = Vec::new();
        let differences = differences(&changes.iter().map(comparison).collect::<Vec<_>>(), cx).await?;
        for ((time, Change { object, operation }), mut own) in changes.into_iter().zip(differences) {
            if operation == Operation::Erase {
                let bare = Version {
                    tt: Period::at(time.previous()),
                    state: State::timeless(Default::default(), Default::default()),
                };
                own.push(vec![
                    kind(&object),
                    "erase".into(),
                    object.bound(Binding::new(bare, true)),
                    Value::Null,
                ]);
            }
            rows.extend(own.into_iter().map(|row| [time.into()].into_iter().chain(row).collect()));
        }
        Ok(Some(rows))
    }
}

pub(super) struct Diff {
    times: [Option<Timestamp>; 2],
    objects: std::collections::btree_map::IntoValues<Gid, Handle>,
    _charge: Charge,
}

impl Diff {
    pub async fn new(span: Option<Period>, cx: &Context<'_>) -> Result<Self> {
        let mut charge = Charge::new(cx.budget.clone());
        let objects = Commits(span).objects(&mut charge, cx).await?.into_values();
        let times = [span.map(|span| span.from.previous()), span.map(|span| span.to.previous())];
        Ok(Self { times, objects, _charge: charge })
    }
}

#[async_trait]
impl Yielder for Diff {
    async fn next(&mut self, cx: &Context<'_>) -> Result<Option<Yields>> {
        let step: Vec<_> =
            self.objects.by_ref().take(STEP_OBJECTS).map(|object| (object, self.times)).collect();
        Ok(if step.is_empty() { None } else { Some(differences(&step, cx).await?.concat()) })
    }
}

fn kind(object: &Handle) -> Value {
    if object.link().is_some() { "relationship" } else { "node" }.into()
}

/// For each object, the rows `kind, op, before, after` of the slices in which it differs between two times. It does
/// not exist at a time that is `None`.
async fn differences(objects: &[(Handle, [Option<Timestamp>; 2])], cx: &Context<'_>) -> Result<Vec<Yields>> {
    let probes = objects.iter().flat_map(|(object, times)| {
        times.iter().flatten().map(|time| (object.clone(), When::During(Period::at(*time))))
    });
    let mut versions = cx.versions(&probes.collect::<Vec<_>>()).await?.into_iter();
    let (mut slices, mut pairs) = (Vec::new(), Vec::new());
    for (owner, (object, times)) in objects.iter().enumerate() {
        let [before, after] = times.map(|time| time.and_then(|_| versions.next()?));
        let states = [&before, &after].map(|version| version.as_ref().map(|version| &version.state));
        for (old, new) in State::differences(states[0], states[1]) {
            cx.tick()?;
            let places = [before.as_ref().zip(old), after.as_ref().zip(new)].map(|side| {
                slices.push(
                    side.map(|(version, place)| (object.clone(), version.pick(place, Period::ALWAYS)))?,
                );
                Some(slices.len() - 1)
            });
            pairs.push((owner, places));
        }
        cx.afford(slices.len() * 4 * size_of::<(Handle, Binding)>())?;
    }
    cx.find_ends(&mut slices).await?;

    let mut rows = vec![Vec::new(); objects.len()];
    for (owner, places) in pairs {
        let op = match places {
            [None, _] => "create",
            [_, None] => "delete",
            _ => "update",
        };
        let object = &objects[owner].0;
        let [before, after] =
            places.map(|place| place.map_or(Value::Null, |it| object.bound(slices[it].1.clone())));
        rows[owner].push(vec![kind(object), op.into(), before, after]);
    }
    Ok(rows)
}
