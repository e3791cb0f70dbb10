//! The cluster-wide settings, as operators write them and as shards work by them.

use std::time::Duration;

use yoredb_common::codec::{Codec, Decoder, Encoder, unknown_tag};
use yoredb_common::{AnchorInterval, ErrorCode, Location, Result, Timestamp, stored_as};

const FOR_EVER: &str = "forever";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub gc_interval_ms: u64,
    pub anchors: AnchorInterval,
    /// `None` keeps history for ever.
    pub retention_ms: Option<u64>,
    /// Where history should be. Each shard moves there in its own time.
    pub history: Location,
    /// No read may start before this time. It follows the retention, and never retreats.
    pub horizon: Timestamp,
}
stored_as!(Settings { gc_interval_ms, anchors, retention_ms, history, horizon });

impl Default for Settings {
    fn default() -> Self {
        let (anchors, retention_ms, history) = Default::default();
        Self { gc_interval_ms: 5_000, anchors, retention_ms, history, horizon: Timestamp::MIN }
    }
}

impl Settings {
    pub fn gc_interval(&self) -> Duration {
        Duration::from_millis(self.gc_interval_ms)
    }

    pub fn retention(&self) -> Option<Duration> {
        self.retention_ms.map(Duration::from_millis)
    }

    /// Where the retention puts the horizon at `now`.
    pub fn horizon_at(&self, now: Timestamp) -> Timestamp {
        self.retention().map_or(Timestamp::MIN, |retention| now.minus(retention))
    }

    /// Refuses a change that cannot be made.
    pub fn check_change(&self, setting: &Setting) -> Result<()> {
        if *setting == Setting::History(Location::Embedded) && self.history != Location::Embedded {
            let one_way = format!("history is at {}, and cannot move back to `embedded`", self.history);
            return Err(ErrorCode::ArgumentError.because(one_way));
        }
        Ok(())
    }

    /// Makes a change at `now`. Naming a retention moves the horizon all the way at once.
    pub fn change(&mut self, setting: &Setting, now: Timestamp) {
        match setting {
            Setting::GcIntervalMs(interval) => self.gc_interval_ms = *interval,
            Setting::Anchors(anchors) => self.anchors = *anchors,
            Setting::History(location) => self.history = location.clone(),
            Setting::RetentionMs(retention) => {
                self.retention_ms = *retention;
                self.horizon = self.horizon.max(self.horizon_at(now));
            }
        }
    }

    pub fn all(&self) -> [Setting; 4] {
        [
            Setting::GcIntervalMs(self.gc_interval_ms),
            Setting::Anchors(self.anchors),
            Setting::RetentionMs(self.retention_ms),
            Setting::History(self.history.clone()),
        ]
    }
}

/// One value of one setting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Setting {
    GcIntervalMs(u64),
    Anchors(AnchorInterval),
    RetentionMs(Option<u64>),
    History(Location),
}

impl Setting {
    /// Reads a setting by the name of its flag.
    pub fn parse(name: &str, value: &str) -> Result<Self> {
        let millis = |text| parse_duration(text).map(|duration| duration.as_millis() as u64);
        let parsed = match name {
            "gc-interval" => millis(value).map(Self::GcIntervalMs),
            "anchor-interval" => value.parse().map(Self::Anchors),
            "retention" if value == FOR_EVER => Ok(Self::RetentionMs(None)),
            "retention" => millis(value)
                .map(Some)
                .map(Self::RetentionMs)
                .map_err(|how| format!("{how}, or `{FOR_EVER}`")),
            "history" => return value.parse().map(Self::History),
            _ => {
                Err("there is no such setting; there are gc-interval, anchor-interval, retention and history"
                    .into())
            }
        };
        parsed.map_err(|fault| {
            ErrorCode::BadRequest.because(format!("{name:.64} cannot be `{value:.64}`: {fault}"))
        })
    }

    /// Its name and its value, as [`Self::parse`] reads them.
    pub fn spelled(&self) -> (&'static str, String) {
        let duration = |millis| match (millis / DAY_MS, millis % DAY_MS) {
            // humantime would turn these into months and years of fractional days.
            (days @ 1.., 0) => format!("{days}d"),
            _ => humantime::format_duration(Duration::from_millis(millis)).to_string(),
        };
        match self {
            Self::GcIntervalMs(interval) => ("gc-interval", duration(*interval)),
            Self::Anchors(anchors) => ("anchor-interval", anchors.to_string()),
            Self::RetentionMs(retention) => {
                ("retention", retention.map_or_else(|| FOR_EVER.to_owned(), duration))
            }
            Self::History(location) => ("history", location.to_string()),
        }
    }
}

const DAY_MS: u64 = 24 * 3600 * 1000;

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let range = Duration::from_millis(1)..=Duration::from_millis(36_525 * DAY_MS);
    let parsed = humantime::parse_duration(text).ok().filter(|duration| range.contains(duration));
    parsed.ok_or_else(|| "expected a duration from 1ms to 100 years, such as 500ms, 5s, 2h or 90d".to_owned())
}

impl Codec for Setting {
    fn encode(&self, out: &mut Encoder) {
        match self {
            Self::GcIntervalMs(interval) => out.byte(0).put(interval),
            Self::Anchors(anchors) => out.byte(1).put(anchors),
            Self::RetentionMs(retention) => out.byte(2).put(retention),
            Self::History(location) => out.byte(3).put(location),
        };
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        Ok(match input.byte()? {
            0 => Self::GcIntervalMs(input.get()?),
            1 => Self::Anchors(input.get()?),
            2 => Self::RetentionMs(input.get()?),
            3 => Self::History(input.get()?),
            tag => return Err(unknown_tag("setting", tag)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_is_spelled_and_stored_as_it_was_written() {
        for (name, value) in [
            ("gc-interval", "1m 30s"),
            ("anchor-interval", "adaptive"),
            ("retention", "90d"),
            ("retention", "forever"),
            ("history", "tikv://pd:2379/a"),
        ] {
            let setting = Setting::parse(name, value).unwrap();
            assert_eq!(setting.spelled(), (name, value.to_owned()));
            assert_eq!(Setting::from_bytes(&setting.to_bytes()).unwrap(), setting);
        }
        for (name, value) in
            [("retention", "90"), ("retention", "0s"), ("gc_interval", "5s"), ("history", "s3://x")]
        {
            assert_eq!(Setting::parse(name, value).unwrap_err().code(), ErrorCode::BadRequest);
        }
    }

    #[test]
    fn a_longer_retention_does_not_move_the_horizon_back() {
        let (mut settings, now) = (Settings::default(), Timestamp::from_micros(9_000));
        for retention in [Some(2), Some(5), None] {
            settings.change(&Setting::RetentionMs(retention), now);
            assert_eq!(settings.horizon, Timestamp::from_micros(7_000));
        }
    }
}
