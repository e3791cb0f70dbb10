//! A stretch of an object's versions in memory, as the cache holds it.
//!
//! A version that differs from the next by a patch stays a patch, which takes a fifth of the room. Its state is
//! made when it is read, from the next whole one and in one step.

use std::sync::Arc;

use yoredb_common::{Period, Result, State, Version};

use crate::delta::{Patch, Patches};

/// What a state and its properties cost beyond their bytes: two allocations, each with its header and rounding.
const STATE_OVERHEAD_BYTES: usize = 32;

#[derive(Clone)]
pub(crate) struct Held {
    pub(crate) tt: Period,
    form: Form,
}

#[derive(Clone)]
enum Form {
    Whole(State),
    Patch { position: u8, length: u8, payload: [u8; Patch::LIMIT] },
}

impl Held {
    pub(crate) fn whole(tt: Period, state: State) -> Self {
        Self { tt, form: Form::Whole(state) }
    }

    pub(crate) fn patch(tt: Period, patch: Patch<'_>) -> Self {
        let (mut payload, length) = ([0; Patch::LIMIT], patch.payload.len());
        payload[..length].copy_from_slice(patch.payload);
        Self { tt, form: Form::Patch { position: patch.position as u8, length: length as u8, payload } }
    }

    pub(crate) fn size_bytes(&self) -> usize {
        size_of::<Self>()
            + if let Form::Whole(state) = &self.form { state.size_bytes() + STATE_OVERHEAD_BYTES } else { 0 }
    }
}

/// Every version of an object that overlaps `period`, oldest first. Each patch is followed by a whole version.
#[derive(Clone)]
pub(crate) struct Piece {
    pub(crate) period: Period,
    pub(crate) versions: Arc<[Held]>,
}

impl Piece {
    /// Appends the versions that overlap a window that is not empty.
    pub(crate) fn read(&self, window: Period, found: &mut Vec<Version>) -> Result<()> {
        let first = self.versions.partition_point(|held| held.tt.to <= window.from);
        for (place, held) in self.versions.iter().enumerate().skip(first) {
            if held.tt.from >= window.to {
                break;
            }
            found.push(Version { tt: held.tt, state: state_of(self.versions[place..].iter())? });
        }
        Ok(())
    }
}

/// The state of the first of some versions that follow each other.
pub(crate) fn state_of<'a>(versions: impl Iterator<Item = &'a Held>) -> Result<State> {
    let mut patches = Patches::default();
    for held in versions {
        match &held.form {
            Form::Whole(state) => return patches.apply(state),
            Form::Patch { position, length, payload } => {
                patches
                    .add_later(Patch { position: (*position).into(), payload: &payload[..(*length).into()] });
            }
        }
    }
    unreachable!("each patch is followed by a whole version")
}
