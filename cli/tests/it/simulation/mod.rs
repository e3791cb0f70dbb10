//! Whole clusters in one process, on a paused clock, with faults in every seam.
//!
//! - [`world`] is all that a node can reach: its network, disk, history store, wall clock and clients.
//! - [`fault`] is what can be done to that, and [`schedule`] draws faults from a seed.
//! - [`load`] keeps the cluster busy and checks what its clients saw. [`audit`] checks the replicas.
//! - [`run`] gives each cluster a runtime, and its [`journal`] tells the story of one that failed.
//! - [`soak`], [`steps`], [`availability`], [`deposed`], [`moves`], [`damage`] and [`extremes`] are the tests.
//!
//! `YOREDB_TEST_SEED=s` replays a seed, and `YOREDB_TEST_SEEDS=n` runs n of them. A seed fixes the cluster,
//! the faults and the requests. It does not fix how they interleave, nor the fate of each message and disk
//! sector, so a failure may take several runs to show again. `YOREDB_TEST_LOG=yoredb=debug,openraft=info`
//! puts more of the nodes' logs into the journal.

mod audit;
mod availability;
mod damage;
mod deposed;
mod extremes;
mod fault;
mod journal;
mod load;
mod moves;
mod run;
mod schedule;
mod soak;
mod steps;
mod world;
