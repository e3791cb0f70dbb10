//! The vocabulary of YoreDB: ids, times, values, versions, errors and encodings.
//!
//! Nothing here does I/O. Every encoding in this crate is part of the storage format, and changes only
//! together with [`FORMAT_VERSION`].

mod calendar;
pub mod codec;
mod commit;
mod element;
mod error;
mod id;
mod key;
mod location;
pub mod memory;
mod name;
mod node;
mod placement;
mod portable;
mod properties;
mod schema;
mod set;
mod statistics;
mod time;
mod validity;
mod value;
mod version;

pub use calendar::{CalendarDuration, OffsetTime, format_datetime, format_offset, format_zone};
pub use commit::{Change, Commit, Operation, Provenance};
pub use element::{Binding, Node, Path, Relationship};
pub use error::{Error, ErrorCode, Position, Result};
pub use id::{ClusterId, Edition, Epoch, Gid, IndexId, ShardId, Slot};
pub use key::{IndexKey, KeyRange};
pub use location::{Location, TikvAddress};
pub use name::{Labels, Name};
pub use node::{Charter, GroupId, Member, NodeId, Term};
pub use placement::{Move, SlotMap};
pub use properties::{Footprint, Properties};
pub use schema::{Entity, Index, Schema};
pub use set::{Direction, IndexRange, Neighbour, Set, Spell};
pub use statistics::{IndexCounts, Statistics};
pub use time::{Period, Timestamp};
pub use validity::Coverage;
pub use value::{Map, Text, Value};
pub use version::{AnchorInterval, Handle, Link, Object, Slice, State, Version};

/// The version of everything that this build stores: logs, checkpoints and history.
pub const FORMAT_VERSION: u32 = 1;
