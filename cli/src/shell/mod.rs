//! `yoredb shell`: runs statements and commands as they are typed (`terminal`) or piped in (`script`).
//!
//! Either source is cut into `entries`, each a `command` or a statement, which the `session` carries out over its
//! `link` to the server. Input is read on another thread, so that connections and Ctrl-C are served meanwhile.

mod command;
mod entries;
mod interrupt;
mod link;
mod parameters;
mod script;
mod session;
mod terminal;

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use encoding_rs::Encoding;
use yoredb_proto::parse_duration;

use self::link::Link;
use self::session::Session;
use crate::import::source;
use crate::query::Settings;
use crate::remote::Remote;

#[derive(Args)]
pub(crate) struct Options {
    #[command(flatten)]
    settings: Settings,
    /// How long each statement may take [default: the server's --query-timeout]
    #[arg(long, env = "YOREDB_TIMEOUT", value_name = "DURATION", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Where to keep what was typed, or `off` [default: ~/.yoredb_history]
    #[arg(long, env = "YOREDB_HISTORY_FILE", value_name = "FILE")]
    history_file: Option<PathBuf>,
    /// The encoding of a script without a byte-order mark, such as windows-1252 [default: UTF-8]
    #[arg(long, env = "YOREDB_ENCODING", value_parser = source::encoding)]
    encoding: Option<&'static Encoding>,
    #[command(flatten)]
    remote: Remote,
}

pub(crate) fn run(options: Options) -> Result<()> {
    let Options { settings, timeout, history_file, encoding, remote } = options;
    let history_file = match history_file {
        Some(file) => (file.as_os_str() != "off").then_some(file),
        None => std::env::home_dir().map(|home| home.join(".yoredb_history")),
    };
    remote.run_with(async |[client, canceller]| {
        let session = Session::open(Link::new(client, canceller, timeout)?, settings).await?;
        if io::stdin().is_terminal() {
            terminal::run(session, history_file).await
        } else {
            script::run(session, encoding).await
        }
    })
}

/// Tells the user what is not a result. With nowhere to tell it, the work goes on.
fn tell(message: impl Display) {
    writeln!(io::stderr(), "{message}").ok();
}
