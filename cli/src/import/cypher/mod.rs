//! `yoredb import cypher`: runs a script, as cypher-shell would.
//!
//! The whole script is cut into statements (`tokens`, `statement`) and transactions (`script`) before the first is
//! sent (`send`). Whether a statement is good Cypher is for the server to say.

mod script;
mod send;
mod statement;
#[cfg(test)]
mod tests;
mod tokens;

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Args;
use encoding_rs::Encoding;
use yoredb_proto::parse_duration;

use self::script::Script;
use super::source;
use crate::remote::Remote;

#[derive(Args)]
#[group(skip)]
pub(crate) struct Options {
    /// Statements that end with `;`, or `-` for standard input; it may be gzipped
    file: PathBuf,
    /// The encoding of a file without a byte-order mark, such as windows-1252 [default: UTF-8]
    #[arg(long, env = "YOREDB_ENCODING", value_parser = source::encoding)]
    encoding: Option<&'static Encoding>,
    /// How long each statement may take [default: the server's --query-timeout]
    #[arg(long, env = "YOREDB_TIMEOUT", value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn run(options: &Options) -> Result<()> {
    let started = Instant::now();
    let (file, bytes) = if options.file.as_os_str() == "-" {
        let mut bytes = Vec::new();
        ("standard input".to_owned(), io::stdin().read_to_end(&mut bytes).map(|_| bytes))
    } else {
        (options.file.display().to_string(), std::fs::read(&options.file))
    };
    let bytes = bytes.with_context(|| format!("cannot read {file}"))?;
    let (text, _) = source::decode(bytes, options.encoding, source::Form::Script).context(file.clone())?;
    let script = Script::read(&file, &text)?;
    ensure!(!script.transactions.is_empty(), "{file} holds no statements");
    let totals = options.remote.run(async |client| send::send(client, &script, options.timeout).await)?;
    Ok(write!(io::stdout(), "{}", totals.summary(&file, started.elapsed()))?)
}
