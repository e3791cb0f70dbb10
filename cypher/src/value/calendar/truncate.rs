//! Cuts a moment back to the start of a unit.

use jiff::civil::{Date, Time};
use yoredb_common::{Map, Result};

use super::fields::Fields;
use super::{Form, Moment, out_of_range, quarter_start, week_date};
use crate::value::{bad_argument, excerpt};

/// Each unit within a day, and its nanoseconds.
const CLOCK_UNITS: [(&str, i64); 6] = [
    ("day", 86_400_000_000_000),
    ("hour", 3_600_000_000_000),
    ("minute", 60_000_000_000),
    ("second", 1_000_000_000),
    ("millisecond", 1_000_000),
    ("microsecond", 1000),
];

/// Truncates to `unit`, then sets the components in `changes`. A zone among them keeps the clock reading.
pub(crate) fn truncate(form: Form, unit: &str, moment: Moment, changes: &Map) -> Result<Moment> {
    let unknown = || bad_argument(format!("this type cannot be truncated to {}.", excerpt(unit)));
    let unit = unit.to_ascii_lowercase();
    let size = CLOCK_UNITS.iter().find(|(name, _)| *name == unit).map(|&(_, size)| size);
    let (date, nanos) = match size {
        Some(_) if unit == "day" => (moment.date, 0),
        Some(size) if form.has_time() => {
            let nanos = moment.time()?.duration_since(Time::midnight()).as_nanos() as i64;
            (moment.date, nanos - nanos % size)
        }
        None if form.has_date() => {
            (Some(start_of(&unit, moment.date()?).ok_or_else(unknown)?.map_err(out_of_range)?), 0)
        }
        _ => return Err(unknown()),
    };
    let date = if form.has_date() { Some(date.map_or_else(|| moment.date(), Ok)?) } else { None };
    let time = Time::midnight().wrapping_add(jiff::SignedDuration::from_nanos(nanos));
    let mut fields = Fields::of(changes);
    let zone = fields.zone()?;
    // Smaller units fill in below the fraction that is kept, instead of replacing it.
    let kept = time.subsec_nanosecond();
    let whole = time.with().subsec_nanosecond(0).build().map_err(out_of_range)?;
    let mut changed = fields.apply(form, Moment { date, time: Some(whole), ..moment })?;
    if let Some(time) = &mut changed.time {
        if kept != 0 && size.is_some_and(|size| i64::from(time.subsec_nanosecond()) >= size) {
            return Err(bad_argument(format!("the components to set must be smaller than a {unit}.")));
        }
        *time = time.wrapping_add(jiff::SignedDuration::from_nanos(kept.into()));
    }
    Ok(zone.into_iter().fold(changed, Moment::placed_in))
}

fn start_of(unit: &str, date: Date) -> Option<Result<Date, jiff::Error>> {
    let years = |count: i16| Date::new(date.year() - date.year().rem_euclid(count), 1, 1);
    let week = date.iso_week_date();
    Some(match unit {
        "millennium" => years(1000),
        "century" => years(100),
        "decade" => years(10),
        "year" => years(1),
        "weekyear" => week_date(week.year(), 1, 1),
        "quarter" => Ok(quarter_start(date)),
        "month" => Ok(date.first_of_month()),
        "week" => week_date(week.year(), week.week(), 1),
        _ => return None,
    })
}
