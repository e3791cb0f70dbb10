//! The history stores that a process can reach: its own, and TiKV wherever the cluster says that is.

use std::sync::Arc;

use parking_lot::Mutex;
use yoredb_common::{ClusterId, Location, Result, TikvAddress};
use yoredb_history::{History, Options, Tls};

/// The address in use, and the one that is being checked or moved to.
const OPEN_ADDRESSES: usize = 2;

/// How this process uses TiKV.
#[derive(Clone, Debug, Default)]
pub struct TikvAccess {
    pub tls: Option<Tls>,
    pub options: Options,
}

pub struct Tiers {
    pub(crate) embedded: Arc<History>,
    cluster: ClusterId,
    access: TikvAccess,
    /// The one used last comes last.
    shared: Mutex<Vec<(TikvAddress, Arc<History>)>>,
}

impl Tiers {
    pub fn new(embedded: History, cluster: ClusterId, access: TikvAccess) -> Arc<Self> {
        Arc::new(Self { embedded: Arc::new(embedded), cluster, access, shared: Mutex::default() })
    }

    /// Uses no network.
    pub(crate) fn at(&self, location: &Location) -> Result<Arc<History>> {
        let Location::Tikv(address) = location else { return Ok(self.embedded.clone()) };
        let mut shared = self.shared.lock();
        let open = match shared.iter().position(|(open, _)| open == address) {
            Some(place) => shared.remove(place),
            None => {
                let TikvAccess { tls, options } = self.access.clone();
                (address.clone(), Arc::new(History::open_tikv(address, tls, self.cluster, options)?))
            }
        };
        if shared.len() == OPEN_ADDRESSES {
            shared.remove(0);
        }
        Ok(shared.push_mut(open).1.clone())
    }
}
