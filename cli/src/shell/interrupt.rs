//! Ctrl-C. Once pressed it holds until it is forgotten, so that it also stops whatever was to run next.

use std::io;

use futures_util::FutureExt;
use tokio::signal::unix::{Signal, SignalKind, signal};

pub(super) struct Interrupt {
    signals: Signal,
    has_come: bool,
}

impl Interrupt {
    /// From here on, Ctrl-C does not end the process.
    pub(super) fn catch() -> io::Result<Self> {
        Ok(Self { signals: signal(SignalKind::interrupt())?, has_come: false })
    }

    pub(super) async fn wait(&mut self) {
        if !self.has_come {
            self.wait_for_another().await;
        }
    }

    pub(super) async fn wait_for_another(&mut self) {
        self.signals.recv().await;
        self.has_come = true;
    }

    pub(super) async fn has_come(&mut self) -> bool {
        // The runtime learns of a signal only when it gets a turn.
        tokio::task::yield_now().await;
        self.wait().now_or_never().is_some()
    }

    pub(super) fn forget(&mut self) {
        self.wait_for_another().now_or_never();
        self.has_come = false;
    }
}
