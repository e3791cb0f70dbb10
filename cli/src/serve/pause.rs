//! Lets a test stop the server at a named step, and kill it exactly there.
//!
//! Failpoints are compiled only into test builds. In those, `YOREDB_PAUSE_AT=commit.decided:3` makes the
//! third thread to reach that point, and all after it, say so and wait for ever.
//!
//! With `YOREDB_GATES=DIR`, whoever comes to a point for which DIR has a file `POINT.closed` renames that to
//! `reached`. Until that is gone, everybody waits at every point.

use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::anyhow;

pub(super) fn arm() -> anyhow::Result<()> {
    if let Some(dir) = std::env::var_os("YOREDB_GATES").filter(|_| fail::has_failpoints()) {
        set_up_gates(Path::new(&dir))?;
    }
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

/// The file `points` lists them.
fn set_up_gates(dir: &Path) -> anyhow::Result<()> {
    for point in std::fs::read_to_string(dir.join("points"))?.lines() {
        let (closed, reached) = (dir.join(format!("{point}.closed")), dir.join("reached"));
        let pass = move || {
            // Fails if this gate is open.
            let _ = std::fs::rename(&closed, &reached);
            // The thread's other tasks, such as Raft's, go on elsewhere.
            tokio::task::block_in_place(|| {
                while reached.exists() {
                    std::thread::sleep(Duration::from_millis(2));
                }
            });
        };
        fail::cfg_callback(point, pass).map_err(|error| anyhow!(error))?;
    }
    Ok(())
}
