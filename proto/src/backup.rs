//! What a backup is made of, in its files and between the command and a coordinator.
//!
//! A backup is logical: the graph at the retention horizon, which is its *base*, and every commit since with the
//! states that it left. Nothing in it depends on shards or tiers, and a later backup only adds commits.

use yoredb_common::codec::{Codec, Decoder, Encoder};
use yoredb_common::{
    ClusterId, ErrorCode, FORMAT_VERSION, Gid, Handle, Operation, Provenance, Result, Schema, State,
    Timestamp, stored_as, stored_by_tag,
};

/// All of a backup but its data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    pub cluster: ClusterId,
    /// Nothing earlier can be read. `MIN` if nothing has expired, and there is then no base.
    pub horizon: Timestamp,
    /// It has every commit up to this time.
    pub through: Timestamp,
    /// No id has a serial number from this on.
    pub serials: u64,
    /// The indexes that were complete at `through`.
    pub schema: Schema,
}
stored_as!(Head { cluster, horizon, through, serials, schema });

impl Head {
    /// The time of the base. The horizon may be ahead of a database that is open to backfill.
    pub fn base_time(&self) -> Timestamp {
        self.horizon.min(self.through)
    }
}

/// A whole commit, or in a base one object, with the time at which its version began.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub time: Timestamp,
    pub provenance: Provenance,
    /// In the order of their objects' ids.
    pub edits: Vec<Edit>,
}
stored_as!(Entry { time, provenance, edits });

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub object: Handle,
    pub operation: Operation,
    /// What it left.
    pub state: Option<State>,
}
stored_as!(Edit { object, operation, state });

#[derive(Clone, Debug)]
pub enum BackupRequest {
    /// Answered with a [`Head`].
    Head {},
    /// These two are answered with a [`Page`].
    Base {
        time: Timestamp,
        after: Option<Gid>,
    },
    Commits {
        since: Timestamp,
        through: Timestamp,
    },
}
stored_by_tag!(BackupRequest, "request for a backup" {
    0 => Head {},
    1 => Base { time, after },
    2 => Commits { since, through },
});

#[derive(Clone, Debug)]
pub struct Page {
    pub entries: Vec<Entry>,
    /// What asks for the next page, if there is one.
    pub next: Option<BackupRequest>,
    /// The latest erasure that may have taken something out of it. A backup must reach that far.
    pub last_erasure: Timestamp,
}
stored_as!(Page { entries, next, last_erasure });

/// Each is safe to repeat, and is answered with the time through which the cluster has been restored.
#[derive(Clone, Debug)]
pub struct RestoreRequest {
    pub head: Head,
    pub step: RestoreStep,
}
stored_as!(RestoreRequest { head, step });

#[derive(Clone, Debug)]
pub enum RestoreStep {
    Begin {},
    Base {
        entries: Vec<Entry>,
    },
    /// All the commits after `since`, as far as they go.
    Commits {
        since: Timestamp,
        entries: Vec<Entry>,
    },
    /// `last` is the time of the last commit, or else of the base.
    Finish {
        last: Timestamp,
    },
}
stored_by_tag!(RestoreStep, "step of a restore" {
    0 => Begin {},
    1 => Base { entries },
    2 => Commits { since, entries },
    3 => Finish { last },
});

/// The body of a request or an answer: the format's version, and the message.
pub fn stamped(message: &impl Codec) -> Vec<u8> {
    let mut out = Encoder::default();
    out.put(&FORMAT_VERSION).put(message);
    out.into_bytes()
}

pub fn unstamped<T: Codec>(body: &[u8]) -> Result<T> {
    let mut input = Decoder::new(body);
    let read = input.get().and_then(|format: u32| match format {
        FORMAT_VERSION => T::from_bytes(input.rest()),
        _ => {
            Err(ErrorCode::BadRequest.because(format!("it is of format {format}, and not {FORMAT_VERSION}")))
        }
    });
    read.map_err(|error| {
        let why = error.message();
        ErrorCode::BadRequest
            .because(format!("the message cannot be read: {why}. Use the `yoredb` of the server's version."))
    })
}
