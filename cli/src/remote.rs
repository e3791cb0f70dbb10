//! What every client command shares: the flags that name a server and a user, and a runtime to talk to the server on.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use clap::Args;
use yoredb_loadgen::client::{Client, Login};

#[derive(Args)]
pub(crate) struct Remote {
    /// The server's address
    #[arg(long, env = "YOREDB_URL", default_value = "http://127.0.0.1:7474", global = true)]
    url: String,
    #[command(flatten)]
    login: Login,
}

impl Remote {
    pub(crate) fn run<T>(&self, command: impl AsyncFnOnce(&mut Client) -> Result<T>) -> Result<T> {
        self.run_with(async |[client]| command(client).await)
    }

    /// Like [`Self::run`], for a command that has several requests in flight.
    pub(crate) fn run_with<const N: usize, T>(
        &self,
        command: impl AsyncFnOnce(&mut [Client; N]) -> Result<T>,
    ) -> Result<T> {
        let mut login = self.login.clone();
        if let (Some(user), None, true) = (&login.user, &login.password, io::stdin().is_terminal()) {
            let typed = rpassword::prompt_password(format!("Password for {user}: "));
            login.password = Some(typed.context("cannot read the password")?);
        }
        let client = Client::new(&self.url)?;
        let mut clients = std::array::from_fn(|_| {
            Client::new(client.url()).expect("the URL has been checked").with(&login)
        });
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(command(&mut clients))
    }
}
