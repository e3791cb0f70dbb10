//! `yoredb import cypher`: runs a script, as cypher-shell would.
//!
//! The whole script is cut into statements (`tokens`, `statement`) and transactions (`script`) once to check it, and
//! again to send them (`send`). Whether a statement is good Cypher is for the server to say.

mod place;
mod script;
mod send;
mod statement;
#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use yoredb_proto::parse_duration;

use self::script::{SECTION_BYTES, Script};
use super::journal::{Journal, ResumeOptions, fingerprint};
use super::source::{Decoding, Form};
use crate::remote::Remote;

#[derive(Args)]
#[group(skip)]
pub(crate) struct Options {
    /// Statements that end with `;`, or `-` for standard input; it may be gzipped
    file: PathBuf,
    #[command(flatten)]
    decoding: Decoding,
    /// How long each statement may take [default: the server's --query-timeout]
    #[arg(long, env = "YOREDB_TIMEOUT", value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    resuming: ResumeOptions,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(options: &Options) -> Result<()> {
    let started = Instant::now();
    let input = options.decoding.open(&options.file)?;
    let file = input.name();
    let pass = || {
        input.text(Form::Script).map(|text| Script::new(file, text, SECTION_BYTES)).context(file.to_owned())
    };
    let (mut script, mut bytes) = (pass()?, 0);
    while let Some(transaction) = script.next().map_err(|error| anyhow!("{error:#}\nNothing was run."))? {
        bytes += transaction.len();
    }
    ensure!(bytes > 0, "{file} holds no statements");
    let totals = options.remote.run(async |client| {
        let journal = Journal::open(client, &options.resuming, fingerprint(&[&input], "script")?).await?;
        send::send(client, pass()?, bytes, journal, options.timeout).await
    })?;
    Ok(write!(io::stdout(), "{}", totals.summary(file, started.elapsed()))?)
}
