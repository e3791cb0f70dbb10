//! The first fatal error of a data directory.
//!
//! openraft flattens storage errors into text, so they are recorded here, whole, on their way into it.

use std::io;

use tokio::sync::watch;
use yoredb_common::Error;

#[derive(Clone, Default)]
pub(crate) struct Failure(watch::Sender<Option<Error>>);

impl Failure {
    /// Records `error` unless it follows another, and returns it as openraft wants it.
    pub(crate) fn raise(&self, error: Error) -> io::Error {
        self.0.send_modify(|first| {
            first.get_or_insert_with(|| error.clone());
        });
        io::Error::other(error)
    }

    pub(crate) fn first(&self) -> Option<Error> {
        self.0.borrow().clone()
    }

    pub(crate) async fn wait(&self) -> Error {
        let mut changes = self.0.subscribe();
        loop {
            if let Some(error) = self.first() {
                return error;
            }
            // Cannot fail: `self` holds the sender.
            changes.changed().await.ok();
        }
    }
}
