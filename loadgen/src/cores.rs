//! Keeping the servers on one core and the clients on another.
//!
//! A child process inherits the cores of the thread that starts it, so all of this concerns the calling thread.

use anyhow::Result;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cores(Option<Pair>);

#[derive(Clone, Copy, Debug)]
struct Pair {
    servers: usize,
    clients: usize,
}

impl Cores {
    /// Moves this thread to the clients' core. Nothing is pinned unless there are two.
    pub(crate) fn pin() -> Result<Self> {
        let [servers, .., clients] = allowed()?[..] else { return Ok(Self(None)) };
        move_to(clients).map(|()| Self(Some(Pair { servers, clients })))
    }

    pub(crate) fn are_pinned(self) -> bool {
        self.0.is_some()
    }

    /// The processes that `starting` starts stay on the servers' core.
    pub(crate) async fn start<T>(self, starting: impl Future<Output = Result<T>>) -> Result<T> {
        let Some(Pair { servers, clients }) = self.0 else { return starting.await };
        move_to(servers)?;
        let started = starting.await;
        move_to(clients).and(started)
    }
}

#[cfg(target_os = "linux")]
fn allowed() -> Result<Vec<usize>> {
    let set = rustix::thread::sched_getaffinity(None)?;
    Ok((0..rustix::thread::CpuSet::MAX_CPU).filter(|core| set.is_set(*core)).collect())
}

#[cfg(target_os = "linux")]
fn move_to(core: usize) -> Result<()> {
    let mut set = rustix::thread::CpuSet::new();
    set.set(core);
    Ok(rustix::thread::sched_setaffinity(None, &set)?)
}

#[cfg(not(target_os = "linux"))]
fn allowed() -> Result<Vec<usize>> {
    Ok(Vec::new())
}

#[cfg(not(target_os = "linux"))]
fn move_to(_: usize) -> Result<()> {
    unreachable!("no core is allowed")
}
