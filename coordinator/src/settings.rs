//! Changing the cluster's settings, and moving the retention horizon.
//!
//! An operator moves the horizon at once. By itself it advances at most twice as fast as a monotonic clock,
//! so a wall clock that leaps ahead cannot wipe the past before someone notices.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::time::{Instant, sleep};
use yoredb_common::{ErrorCode, Location, Result, Timestamp};
use yoredb_proto::Setting;

use crate::admin::to_the_end;
use crate::control::{Amendment, harmless};
use crate::database::Database;

/// The horizon moves in steps of a hundredth of the retention, within these bounds.
const SHORTEST_STEP: Duration = Duration::from_millis(250);
const LONGEST_STEP: Duration = Duration::from_secs(60);
const HOLD: Duration = Duration::from_secs(60);
const MOST_CONFLICTS: usize = 10;
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

impl Database {
    /// Changes a setting for the whole cluster. For `history`, returns once every shard has moved.
    pub(crate) async fn set(self: &Arc<Self>, setting: Setting) -> Result<()> {
        let database = self.clone();
        to_the_end(async move {
            database.check_setting(&setting).await?;
            database.tune(&setting).await?;
            let Setting::History(location) = &setting else { return Ok(()) };
            let moved =
                try_join_all(database.cluster.owners().map(|shard| shard.move_history(location))).await;
            moved.map(drop).map_err(|error| error.within("the move has begun, and will go on by itself"))
        })
        .await
    }

    /// Makes the settings what a server's flags say, and takes each flag out once that is done. A place for
    /// history is checked even if it is not new, and shards move to it in the background.
    pub async fn adopt_flags(&self, flags: &mut Vec<Setting>) -> Result<()> {
        // The place is taken last, since TiKV may be down.
        flags.sort_by_key(|flag| !matches!(flag, Setting::History(_)));
        while let Some(flag) = flags.last() {
            let checked = self.check_setting(flag).await;
            checked.map_err(|error| error.within(format_args!("--{}", flag.spelled().0)))?;
            if !self.cluster.control.catalog().settings.all().contains(flag) {
                self.tune(flag).await?;
            }
            flags.pop();
        }
        Ok(())
    }

    /// Tries [`Self::adopt_flags`] until it succeeds or fails for good, or an operator names another place.
    pub async fn adopt_flags_patiently(&self, mut flags: Vec<Setting>) {
        let place = || self.cluster.control.catalog().settings.history.clone();
        let first_place = place();
        while let Err(error) = self.adopt_flags(&mut flags).await {
            if !error.code().is_retryable() && error.code() != ErrorCode::OutcomeUnknown {
                let refusal = error.message().trim_end_matches('.');
                return tracing::error!("{refusal}. The cluster goes on with the setting that it has.");
            }
            sleep(RETRY_INTERVAL).await;
            flags.retain(|flag| !matches!(flag, Setting::History(_)) || place() == first_place);
        }
    }

    /// A leader's work: keeps the horizon at the retention's distance, until the future is dropped.
    pub(crate) async fn advance_horizon(&self) {
        let (control, mut since) = (&self.cluster.control, Instant::now());
        loop {
            sleep(SHORTEST_STEP).await;
            let settings = control.catalog().settings.clone();
            let Some((retention, retention_ms)) = settings.retention().zip(settings.retention_ms) else {
                since = Instant::now();
                continue;
            };
            if since.elapsed() < (retention / 100).min(LONGEST_STEP) {
                continue;
            }
            let elapsed = std::mem::replace(&mut since, Instant::now()).elapsed();
            let advancing = async {
                let now = control.tick().await?;
                let horizon = next_horizon(settings.horizon, settings.horizon_at(now), elapsed);
                let Some(horizon) = horizon else { return Ok(()) };
                control.amend_latest(Amendment::Expire { horizon, retention_ms, now }).await.map(drop)
            };
            if let Err(error) = advancing.await {
                tracing::debug!(%error, "advancing the retention horizon failed");
            }
        }
    }

    /// Keeps the horizon where it is for a while. Whoever reads all history calls this again and again.
    pub(crate) async fn hold_horizon(&self) -> Result<()> {
        let control = &self.cluster.control;
        let (now, catalog) = (control.tick().await?, control.catalog());
        if catalog.settings.retention().is_some() && catalog.held_until < now.plus(HOLD / 2) {
            control.amend_latest(Amendment::Hold(now.plus(HOLD))).await.map_err(harmless)?;
        }
        Ok(())
    }

    async fn check_setting(&self, setting: &Setting) -> Result<()> {
        self.cluster.control.tick().await?;
        let Setting::History(location) = setting else { return Ok(()) };
        self.cluster.control.catalog().settings.check_change(setting)?;
        if *location == Location::Embedded {
            return Ok(());
        }
        try_join_all(self.cluster.owners().map(|shard| shard.check_history(location))).await.map(drop)
    }

    async fn tune(&self, setting: &Setting) -> Result<()> {
        let (control, mut conflicts) = (&self.cluster.control, 0);
        loop {
            let tune = Amendment::Tune { setting: setting.clone(), now: control.tick().await? };
            match control.amend_latest(tune).await {
                Err(error) if error.code() == ErrorCode::Conflict && conflicts < MOST_CONFLICTS => {
                    conflicts += 1
                }
                result => return result.map(drop),
            }
        }
    }
}

/// Where the horizon goes after `elapsed`, if it moves.
fn next_horizon(horizon: Timestamp, wanted: Timestamp, elapsed: Duration) -> Option<Timestamp> {
    (wanted > horizon).then(|| wanted.min(horizon.plus(elapsed * 2)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_horizon_never_retreats_and_does_not_leap_with_the_clock() {
        let next = |wanted| {
            let (horizon, wanted) = (Timestamp::from_micros(100), Timestamp::from_micros(wanted));
            next_horizon(horizon, wanted, Duration::from_micros(10)).map(Timestamp::micros)
        };
        assert_eq!([50, 100, 110, 1_000_000].map(next), [None, None, Some(110), Some(120)]);
    }
}
