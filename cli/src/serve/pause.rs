//! Lets a test stop the server at a named step, and kill it exactly there.
//!
//! Failpoints are compiled only into test builds. In those, `YOREDB_PAUSE_AT=commit.decided:3` makes the
//! third thread to reach that point, and all after it, say so and wait for ever.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::anyhow;

pub(super) fn arm() -> anyhow::Result<()> {
    let Some(setting) = std::env::var("YOREDB_PAUSE_AT").ok().filter(|_| fail::has_failpoints()) else {
        return Ok(());
    };
    let (name, nth) = setting.split_once(':').unwrap_or((&setting, "1"));
    let (point, nth, arrivals) = (name.to_owned(), nth.parse::<u64>()?, AtomicU64::new(0));
    let pause = move || {
        if arrivals.fetch_add(1, Ordering::Relaxed) + 1 >= nth {
            let _ = writeln!(io::stdout(), "paused at {point}");
            loop {
                std::thread::park();
            }
        }
    };
    fail::cfg_callback(name, pause).map_err(|error| anyhow!(error))
}
