//! Makes a moment from components, such as `{year: 2026, month: 3}` or `{date: d, hour: 9}`.

use jiff::Span;
use jiff::civil::{Date, ISOWeekDate, Time};
use jiff::tz::TimeZone;
use yoredb_common::{Error, Map, Result, Value};

use super::{Form, Moment, day_of_quarter, ordinal_date, out_of_range, quarter_of, time_zone, week_date};
use crate::value::{bad_argument, mismatch};

/// The moment that a map describes. One that gives only a zone means `now`.
pub(crate) fn assemble(form: Form, map: &Map, now: jiff::Timestamp) -> Result<Moment> {
    let mut fields = Fields::of(map);
    let zone = fields.zone()?;
    let instant = if fields.0.is_empty() && zone.is_some() { Some(now) } else { fields.instant()? };
    if let Some(instant) = instant {
        return fields.apply(form, Moment::from(&instant.to_zoned_datetime(zone.unwrap_or(TimeZone::UTC))));
    }
    let base = fields.base(form)?;
    let moment = fields.apply(form, base)?;
    match zone {
        Some(zone) if matches!(form, Form::Time | Form::DateTime) => moment.moved_to(zone, now),
        Some(_) => Err(bad_argument("a date or a local time has no `timezone`.")),
        None => Ok(moment),
    }
}

/// The components of a map that have not been used yet.
pub(super) struct Fields<'m>(Vec<(&'m str, &'m Value)>);

impl<'m> Fields<'m> {
    pub fn of(map: &'m Map) -> Self {
        Self(map.iter().map(|(name, value)| (name.as_str(), value)).collect())
    }

    fn take(&mut self, name: &str) -> Option<&'m Value> {
        let index = self.0.iter().position(|(other, _)| other.eq_ignore_ascii_case(name))?;
        Some(self.0.remove(index).1)
    }

    fn number<T: TryFrom<i64>>(&mut self, name: &str) -> Result<Option<T>> {
        let convert = |value: &Value| match *value {
            Value::Integer(number) => {
                T::try_from(number).map_err(|_| out_of_range(format_args!("`{name}` cannot be {number}")))
            }
            _ => Err(mismatch(&format!("an integer for `{name}`"), value)),
        };
        self.take(name).map(convert).transpose()
    }

    pub fn zone(&mut self) -> Result<Option<TimeZone>> {
        self.take("timezone").map(time_zone).transpose()
    }

    fn instant(&mut self) -> Result<Option<jiff::Timestamp>> {
        let instant = match self.number("epochMillis")? {
            Some(millis) => Some(jiff::Timestamp::from_millisecond(millis)),
            None => self.number("epochSeconds")?.map(jiff::Timestamp::from_second),
        };
        instant.transpose().map_err(out_of_range)
    }

    /// What the map takes from other temporal values. The zone comes with the time.
    fn base(&mut self, form: Form) -> Result<Moment> {
        let mut part =
            |name, is_wanted: bool| is_wanted.then(|| self.take(name)).flatten().map(Moment::of).transpose();
        let whole = part("datetime", true)?;
        let date = part("date", form.has_date() && whole.is_none())?.or(whole.clone());
        let time = part("time", form.has_time() && whole.is_none())?;
        time.as_ref().map(Moment::time).transpose()?;
        let date = date.filter(|_| form.has_date()).map(|moment| moment.date()).transpose()?;
        Ok(Moment { date, ..time.or(whole).unwrap_or_default() })
    }

    /// Changes `base` by all the components that are left.
    pub fn apply(mut self, form: Form, base: Moment) -> Result<Moment> {
        let date = form.has_date().then(|| self.date(base.date)).transpose()?;
        let time = form.has_time().then(|| self.time(base.time, form)).transpose()?;
        match self.0.first() {
            Some((name, _)) => Err(bad_argument(format!(
                "`{name}` is not a component of this type, or not with the others."
            ))),
            None => Ok(Moment { date, time, ..base }),
        }
    }

    /// A larger and a smaller component. Without a base, the smaller needs the larger.
    fn pair<A: TryFrom<i64>, B: TryFrom<i64>>(
        &mut self,
        [larger, smaller]: [&str; 2],
        has_base: bool,
    ) -> Result<Option<(Option<A>, Option<B>)>> {
        match (self.number(larger)?, self.number(smaller)?) {
            (None, None) => Ok(None),
            (None, Some(_)) if !has_base => Err(missing(larger)),
            given => Ok(Some(given)),
        }
    }

    fn date(&mut self, base: Option<Date>) -> Result<Date> {
        let year = self.number("year")?;
        if let Some((week, weekday)) = self.pair(["week", "dayOfWeek"], base.is_some())? {
            let base = base.map(Date::iso_week_date);
            let year = year.or(base.map(ISOWeekDate::year)).ok_or_else(|| missing("year"))?;
            let weekday = weekday.or(base.map(|base| base.weekday().to_monday_one_offset()));
            let week = week.or(base.map(ISOWeekDate::week));
            return week_date(year, week.unwrap_or(1), weekday.unwrap_or(1)).map_err(out_of_range);
        }
        let year = year.or(base.map(Date::year)).ok_or_else(|| missing("year"))?;
        if let Some(day) = self.number("ordinalDay")? {
            return ordinal_date(year, day).map_err(out_of_range);
        }
        if let Some((quarter, day)) = self.pair(["quarter", "dayOfQuarter"], base.is_some())? {
            let (quarter, day) = (quarter.or(base.map(quarter_of)), day.or(base.map(day_of_quarter)));
            return quarter_date(year, quarter.unwrap_or(1), day.unwrap_or(1))
                .ok_or_else(|| out_of_range("no such day of a quarter"));
        }
        let (month, day) = self.pair(["month", "day"], base.is_some())?.unwrap_or_default();
        let first = Date::new(year, month.or(base.map(Date::month)).unwrap_or(1), 1).map_err(out_of_range)?;
        // As in adding months, a day that is only inherited stops at the month's end.
        let day = day.or(base.map(|base| base.day().min(first.days_in_month())));
        Date::new(year, first.month(), day.unwrap_or(1)).map_err(out_of_range)
    }

    fn time(&mut self, base: Option<Time>, form: Form) -> Result<Time> {
        let given = [self.number("hour")?, self.number("minute")?, self.number("second")?];
        let fraction = self.fraction()?;
        let needs_hour = !form.has_date() || fraction.is_some() || given.iter().any(Option::is_some);
        if base.is_none() && given[0].is_none() && needs_hour {
            return Err(missing("hour"));
        }
        let ([hour, minute, second], base) = (given, base.unwrap_or_default());
        let nanos = fraction.unwrap_or(base.subsec_nanosecond());
        Time::new(
            hour.unwrap_or(base.hour()),
            minute.unwrap_or(base.minute()),
            second.unwrap_or(base.second()),
            nanos,
        )
        .map_err(out_of_range)
    }

    /// The nanoseconds of the second. Each unit must stay below the next larger one that is given.
    fn fraction(&mut self) -> Result<Option<i32>> {
        let (mut nanos, mut bound) = (None, 1_000_000_000);
        for (name, size) in [("millisecond", 1_000_000), ("microsecond", 1000), ("nanosecond", 1)] {
            if let Some(amount) = self.number::<i32>(name)? {
                if !(0..bound / size).contains(&amount) {
                    return Err(out_of_range(format_args!("`{name}` cannot be {amount}")));
                }
                *nanos.get_or_insert(0) += amount * size;
                bound = size;
            }
        }
        Ok(nanos)
    }
}

fn missing(name: &str) -> Error {
    bad_argument(format!("these components need `{name}` too."))
}

fn quarter_date(year: i16, quarter: i8, day: i16) -> Option<Date> {
    let first = Date::new(year, quarter.checked_mul(3)?.checked_sub(2)?, 1).ok()?;
    let date = first.checked_add(Span::new().days(day.checked_sub(1)?)).ok()?;
    (date.year() == year && quarter_of(date) == quarter).then_some(date)
}
