//! `MERGE`, in which each row sees what the rows before it have written.
//!
//! The pattern is searched for a whole batch at once, and those answers serve for as long as the batch's
//! own writes cannot have changed them. Where the pattern makes a single vertex or edge, creating one
//! changes the answer only for rows that ask for the same thing, and they are given it from a table. After
//! any other write that touches the pattern, the rest of the batch is searched row by row.

use std::collections::VecDeque;
use std::slice;

use foldhash::HashMap;
use yoredb_common::{ErrorCode, Period, Result, Slice, Value};

use super::Context;
use super::axes::{Form, Recorded, Time, Valid};
use super::fill::Filler;
use super::memory::{Charge, held_bytes};
use super::nested::extended;
use super::pipeline::Pipeline;
use super::row::{Batch, Row};
use super::write::{change, create, endpoint, properties_of};
use crate::plan::operator::{Axis, Change, Created, Merge};
use crate::value::compare::Key;

/// Merges for each row of `input`, and appends the rows that result to `output`.
pub(super) async fn merge(
    plan: &Merge,
    input: Batch,
    output: &mut VecDeque<Batch>,
    cx: &Context<'_>,
) -> Result<()> {
    let mut charge = Charge::new(cx.budget.clone());
    let mut identities = Vec::with_capacity(input.rows.len());
    for row in &input.rows {
        cx.tick()?;
        // A row may be fit to merge only after the writes of those before it, so errors wait for its turn.
        let identity = identity(plan, row, cx).ok().flatten();
        charge.add(identity.iter().flat_map(|key| &key.0).map(held_bytes).sum())?;
        identities.push(identity);
    }
    let mut answers = search(plan, &input.rows, &mut charge, cx).await?;
    let mut filler = Filler::new(plan, &input.rows, &answers, cx).await?;
    let (mut created, mut answers_hold) = (HashMap::<Key, Value>::default(), true);

    for ((mut row, expected), answer) in input.rows.into_iter().zip(identities).zip(&mut answers) {
        cx.pause().await?;
        let identity = identity(plan, &row, cx)?;
        answers_hold &= identity == expected;
        let matches = match identity.as_ref().and_then(|identity| created.get(identity)) {
            _ if !answers_hold => search(plan, slice::from_ref(&row), &mut charge, cx).await?.remove(0),
            Some(object) => {
                let mut found = row.clone();
                found.set(plan.create[0].into, object.clone());
                vec![found]
            }
            None => std::mem::take(answer),
        };
        let (time, parent, is_single) = (row.time, row.parent, identity.is_some());
        // Each with whether it is new.
        let mut matches: Vec<_> = match &mut filler {
            Some(filler) => filler.complete(&row, identity.as_ref(), matches, answers_hold, cx).await?,
            None => matches.into_iter().map(|row| (row, false)).collect(),
        };
        if matches.is_empty() {
            create_pattern(plan, &mut row, cx).await?;
            let object = row.get(plan.create[0].into).clone();
            match &mut filler {
                Some(filler) => filler.note(identity, object),
                None => created.extend(identity.map(|identity| (identity, object))),
            }
            matches.push((row, true));
        }
        for (merged, is_new) in matches {
            answers_hold &= is_single || !is_new;
            let changes = if is_new { &plan.on_create } else { &plan.on_match };
            let mut merged = extended(&changes.steps, Row { time, ..merged }, cx).await?;
            // A clause that it has not been given does not confine what it changes.
            merged.time.vt.form = if plan.is_timed { time.vt.form } else { Form::Implied };
            answers_hold &= !apply(plan, &changes.items, is_single, &merged, cx)?;
            let own =
                plan.create.iter().filter(|_| plan.is_timed).filter_map(|it| merged.get(it.into).binding());
            let time = own.fold(time, |time, it| time.clipped(Axis::Valid, it.tt, it.slice().vt));
            if output.back().is_none_or(Batch::is_full) {
                output.push_back(Batch::new(cx));
            }
            output.back_mut().expect("there is one now").push(Row { parent, time, ..merged })?;
        }
    }
    Ok(())
}

/// The valid time in which the pattern is looked for: that of its clause, or else now. Slices to be joined that are
/// not valid now stand for their own time.
pub(super) fn window(plan: &Merge, row: &Row, cx: &Context<'_>) -> Result<Period> {
    if plan.is_timed {
        return row.time.vt.portion();
    }
    let mut ends = plan.endpoints.iter().filter_map(|column| row.get(*column).binding());
    let common = ends.try_fold(Period::ALWAYS, |common, end| common.intersection(end.slice().vt));
    let now = Period::at(cx.graph.read_time());
    Ok(common.filter(|common| !common.overlaps(now)).unwrap_or(now))
}

/// What a row asks for, if the pattern makes one object: equal keys match the same objects.
fn identity(plan: &Merge, row: &Row, cx: &Context<'_>) -> Result<Option<Key>> {
    let [creation] = plan.create.as_slice() else { return Ok(None) };
    let mut key = Key(properties_of(creation, row, cx)?.values().cloned().collect());
    // Unlike keys, `=` takes NaN for different from itself.
    let is_nan = |value: &Value| matches!(value, Value::Float(float) if float.is_nan());
    if key
        .0
        .iter()
        .any(|value| is_nan(value) || matches!(value, Value::List(items) if items.iter().any(is_nan)))
    {
        return Ok(None);
    }
    if let Created::Relationship { start, end, undirected, .. } = creation.what {
        let mut ends = [endpoint(row, start)?.id, endpoint(row, end)?.id];
        if undirected {
            ends.sort_unstable();
        }
        key.0.extend(ends.map(|id| id.number().into()));
        if !plan.is_timed {
            let Period { from, to } = window(plan, row, cx)?;
            key.0.extend([from.micros().into(), to.micros().into()]);
        }
    }
    Ok(Some(key))
}

/// The matches of each row, in the present.
pub(super) async fn search(
    plan: &Merge,
    rows: &[Row],
    charge: &mut Charge,
    cx: &Context<'_>,
) -> Result<Vec<Vec<Row>>> {
    let mut seed = Batch::for_nested(rows, cx)?;
    for row in &mut seed.rows {
        row.time = Time { tt: Recorded::Present, vt: Valid::new(window(plan, row, cx)?, Form::Whole) };
    }
    let (mut pipeline, mut matches) = (Pipeline::new(&plan.search, seed, cx)?, vec![Vec::new(); rows.len()]);
    while let Some(batch) = pipeline.next(cx).await? {
        charge.add(batch.charge.bytes())?;
        batch.rows.into_iter().for_each(|row| matches[row.parent].push(row));
    }
    Ok(matches)
}

async fn create_pattern(plan: &Merge, row: &mut Row, cx: &Context<'_>) -> Result<()> {
    let period = plan.is_timed.then(|| row.time.vt.portion()).transpose()?;
    for creation in &plan.create {
        let properties = properties_of(creation, row, cx)?;
        if let Some((name, _)) = properties.iter().find(|(_, value)| value.is_null()) {
            let message = format!("MERGE cannot match or create the property `{name}` as null.");
            return Err(ErrorCode::SemanticError.because(message));
        }
        create(creation, &properties, period, row, cx).await?;
    }
    Ok(())
}

/// Applies `ON CREATE` or `ON MATCH`, and says whether that may have changed what the pattern matches.
fn apply(plan: &Merge, changes: &[Change], is_single: bool, row: &Row, cx: &Context<'_>) -> Result<bool> {
    let mut matters = false;
    for item in changes {
        change(item, row, cx, |before: &Slice, after: &Slice| {
            let mut labels = plan.labels.iter();
            let mut properties = plan.properties.iter();
            // The values in a longer pattern are not computed again, so any change may bear on them.
            matters |= (!is_single && before != after)
                || labels.any(|label| before.labels.contains(label) != after.labels.contains(label))
                || properties.any(|name| before.properties.get(name) != after.properties.get(name));
        })?;
    }
    Ok(matters)
}
