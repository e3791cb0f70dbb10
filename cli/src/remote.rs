//! What every client command shares: the `--url` flag, and a runtime to talk to the server on.

use anyhow::Result;
use clap::Args;
use yoredb_loadgen::client::Client;

#[derive(Args)]
pub(crate) struct Remote {
    /// The server's address
    #[arg(long, env = "YOREDB_URL", default_value = "http://127.0.0.1:7474", global = true)]
    url: String,
}

impl Remote {
    pub(crate) fn run<T>(&self, command: impl AsyncFnOnce(&mut Client) -> Result<T>) -> Result<T> {
        let mut client = Client::new(&self.url)?;
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(command(&mut client))
    }
}
