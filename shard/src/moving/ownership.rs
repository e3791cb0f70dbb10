//! Turning away what is meant for slots that a shard does not own.
//!
//! A request that names its slots is served wherever those are owned, so a move holds up no other. One about all of a
//! shard's slots must agree with it on which those are.

use yoredb_common::{Edition, Error, ErrorCode, Result, Slot};
use yoredb_proto::Write;

use crate::replicated::Replicated;
use crate::shard::Shard;

impl Shard {
    /// Checks a read of `slots`, where `None` is all that the shard owns in the `expected` edition. Gives the edition
    /// for [`Self::unless_moved`].
    pub(crate) fn admit(
        &self,
        expected: Edition,
        slots: impl IntoIterator<Item = Option<Slot>>,
    ) -> Result<Edition> {
        self.machine.inspect(|view| {
            let map = &view.layout()?.slots;
            let edition = map.edition(self.id);
            let is_own =
                |slot: Option<Slot>| slot.map_or(edition == expected, |slot| map.owner(slot) == self.id);
            if slots.into_iter().all(is_own) { Ok(edition) } else { Err(self.moved()) }
        })
    }

    /// A read pins several views, and none of them keeps the history of slots that are given up meanwhile.
    pub(crate) fn unless_moved<T>(&self, admitted: Edition, outcome: Result<T>) -> Result<T> {
        self.admit(admitted, [None]).and(outcome)
    }

    /// Checks that `writes` may be locked.
    pub(crate) fn admit_writes(&self, view: &Replicated, writes: &[Write]) -> Result<()> {
        let map = &view.layout()?.slots;
        let is_astray = |write: &Write| {
            matches!(write, Write::Erase { edition, .. } if *edition != map.edition(self.id))
                || map.owner(write.slot()) != self.id
                || view.moving.as_ref().is_some_and(|moving| moving.refuses(write))
        };
        if writes.iter().any(is_astray) { Err(self.moved()) } else { Ok(()) }
    }

    fn moved(&self) -> Error {
        ErrorCode::Moved.because(format!("slots of shard {} are being moved; try again", self.id))
    }
}
