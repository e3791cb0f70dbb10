//! What a group replicates.

use std::fmt;

use futures_util::{Stream, stream};
use yoredb_common::codec::Codec;
use yoredb_common::{Result, Term};

use crate::{RecordReader, RecordWriter};

/// A deterministic state machine: the same commands in the same order give the same state and replies.
///
/// Beside its state it may keep an *archive*: durable data that only grows, and that checkpoints leave out.
/// A replica is sent the part of it that it lacks before it is sent a checkpoint.
pub trait Machine: Send + Sync + 'static {
    /// Cloned on its way through the log, so a big payload belongs behind an `Arc`.
    type Command: Codec + Clone + fmt::Debug + Send + Sync + 'static;
    type Reply: Send + Sync + 'static;
    /// A frozen view of the state, taken in constant time.
    type Image: Send + 'static;

    /// Puts into the archive what `command` takes to be there. An error stops the replica.
    fn prepare(&self, _command: &Self::Command) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Applies a committed command that was logged in `term`. Calls never overlap.
    fn apply(&self, term: Term, command: Self::Command) -> Self::Reply;

    /// Freezes the state. Called between applies.
    fn image(&self) -> Self::Image;

    /// Streams an image into a checkpoint, on a thread that may block, while applies go on.
    fn save(image: &Self::Image, out: &mut RecordWriter) -> Result<()>;

    /// Replaces the whole state, reading exactly the records that [`Machine::save`] wrote.
    fn restore(&self, input: &mut RecordReader) -> Result<()>;

    /// Says how much of the archive this replica has.
    fn holdings(&self) -> impl Future<Output = Result<Vec<u8>>> + Send {
        async { Ok(Vec::new()) }
    }

    /// What a replica with these holdings lacks of the archive, in pieces of a megabyte or so.
    fn parcels(&self, _holdings: &[u8]) -> impl Stream<Item = Result<Vec<u8>>> + Send {
        stream::empty()
    }

    /// Durably adds a parcel to the archive. They come in order, and one may come again.
    fn accept(&self, _parcel: &[u8]) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }
}
