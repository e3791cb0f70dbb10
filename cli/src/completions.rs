//! `yoredb completions`: a script by which a shell completes commands and flags. It is made from the same
//! definitions that parse them, so it always fits the binary.

use std::io::{self, Write};

use anyhow::Result;
use clap::{Args, CommandFactory};
use clap_complete::Shell;

#[derive(Args)]
pub(crate) struct Options {
    /// The shell that is to load the script
    shell: Shell,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    // The generator panics if it cannot write, as when the reader closes the pipe.
    let mut script = Vec::new();
    clap_complete::generate(options.shell, &mut crate::Command::command(), "yoredb", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
