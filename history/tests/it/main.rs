//! The history tier, tested through its public surface.

mod chains;
mod compaction;
mod contract;
mod copying;
mod cost;
mod directory;
mod fixture;
mod intervals;
mod location;
mod model;
mod outages;
mod parcels;
mod ranges;
mod round_trips;
mod sharing;
mod space;
mod ticker;
mod turnover;
mod wipes;
mod world;
