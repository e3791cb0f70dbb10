//! YoreDB's history tier: anchors, deltas and ended memberships in an ordered store.
