//! Raft groups for YoreDB: a shared log, checkpoints and the transport seam.
