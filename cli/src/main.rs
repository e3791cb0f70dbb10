//! The `yoredb` command.

fn main() {}
