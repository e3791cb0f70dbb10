//! Times written as a count since 1970. They are read in integers, digit by digit: a float cannot hold
//! today's time to the microsecond in every unit.

use std::fmt;

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, ValueEnum)]
pub(super) enum Unit {
    #[value(name = "s", alias = "seconds")]
    Seconds,
    #[value(name = "ms", alias = "milliseconds")]
    Milliseconds,
    #[value(name = "us", alias = "microseconds", alias = "µs")]
    Microseconds,
    #[value(name = "ns", alias = "nanoseconds")]
    Nanoseconds,
}

impl fmt::Display for Unit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(["seconds", "milliseconds", "microseconds", "nanoseconds"][*self as usize])
    }
}

/// A decimal number in billionths. Digits below that are dropped.
#[derive(Clone, Copy)]
pub(super) struct Count(i128);

impl Count {
    pub(super) fn parse(cell: &str) -> Option<Self> {
        let (sign, unsigned) = cell.strip_prefix('-').map_or((1, cell), |rest| (-1, rest));
        let (mantissa, exponent) = match unsigned.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, usize::from(exponent.parse::<u8>().ok()?)),
            None => (unsigned, 0),
        };
        // After a short number, a comma could separate thousands.
        let comma = || mantissa.split_once(',').filter(|(whole, _)| whole.len() > 3);
        let (whole, fraction) = mantissa.split_once('.').or_else(comma).unwrap_or((mantissa, ""));
        let digits = whole.bytes().chain(fraction.bytes());
        // An exponent that outruns the digits, as in `1.08E+09`, marks a time that was rounded for display.
        if whole.is_empty() || exponent > fraction.len() || !digits.clone().all(|byte| byte.is_ascii_digit())
        {
            return None;
        }
        let mut scaled = digits.chain(std::iter::repeat(b'0')).take(whole.len() + exponent + 9);
        let billionths =
            scaled.try_fold(0i128, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()));
        Some(Self(sign * billionths?))
    }

    /// The unit that puts the count between 1973 and the year 5138. Smaller counts are seconds.
    pub(super) fn likely_unit(self) -> Unit {
        match (self.0.unsigned_abs() / 1_000_000_000).checked_ilog10().unwrap_or(0) {
            0..11 => Unit::Seconds,
            11..14 => Unit::Milliseconds,
            14..17 => Unit::Microseconds,
            _ => Unit::Nanoseconds,
        }
    }

    /// Spreadsheets count days from 1900, which gives these numbers for the years 1970 to 2099.
    pub(super) fn is_spreadsheet_day(self) -> bool {
        (25_569..73_051).contains(&(self.0 / 1_000_000_000))
    }

    pub(super) fn nanoseconds(self, unit: Unit) -> i128 {
        self.0.div_euclid(1_000i128.pow(unit as u32))
    }
}
