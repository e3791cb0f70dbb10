//! The crate's behaviour, through its public surface and the files that it leaves.

mod conformance;
mod damage;
mod directory;
mod journal;
mod replication;
mod restart;
mod space;
