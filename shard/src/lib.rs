//! A YoreDB shard: the current store, the transaction participant and migration.
