//! The serial numbers of ids. Each coordinator reserves a block in the log, and hands it out alone.

use yoredb_common::Result;

use super::{Catalog, Command, Control, harmless};

/// How many ids one log entry reserves. A restart skips the unused ones.
const SERIALS_PER_BLOCK: u64 = 1 << 14;

impl Control {
    /// A serial number above all that objects have had so far.
    pub(crate) async fn serial_bound(&self) -> Result<u64> {
        Ok(self.propose(Command::ReserveSerials(0)).await.map_err(harmless)?.next_serial)
    }

    /// A serial number that no other object has had, also in a backup that `catalog` was restored from.
    pub(crate) async fn serial(&self, catalog: &Catalog) -> Result<u64> {
        let mut serials = self.serials.lock().await;
        if serials.is_empty() || serials.start < catalog.restored_serials {
            let reserved = Box::pin(self.propose(Command::ReserveSerials(SERIALS_PER_BLOCK))).await;
            let end = reserved.map_err(harmless)?.next_serial;
            *serials = end - SERIALS_PER_BLOCK..end;
        }
        serials.start += 1;
        Ok(serials.start - 1)
    }
}
