//! What YoreDB's coordinators and shards say to each other.
