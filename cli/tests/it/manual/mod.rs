//! The manual is true: its examples run, its commands and flags exist, and its links lead somewhere.
//!
//! The pages are read when the tests run, so editing one needs no build. `rules` says what is done with each
//! fenced block, and `scenes` what it finds when it starts.

mod examples;
mod flags;
mod links;
mod page;
mod rules;
mod scenes;
mod statements;
mod terminal;

/// Fails with all the faults at once.
#[track_caller]
fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n\n"));
}
