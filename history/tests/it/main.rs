//! The history tier, tested through its public surface.

mod chains;
mod compaction;
mod cost;
mod directory;
mod fixture;
mod model;
mod parcels;
mod space;
mod world;
