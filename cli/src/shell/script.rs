//! The shell on a pipe or a file. Each entry runs as soon as it has arrived, and the first error ends the script.

use std::io::{self, BufRead};

use anyhow::{Context, Result, anyhow, bail};
use encoding_rs::Encoding;
use tokio::sync::mpsc;

use super::entries::Entries;
use super::session::Session;
use crate::import::source::{Form, Text};

/// How far the reading may run ahead. Taking all of that at once keeps a long statement from being searched for its
/// end anew with each piece.
const PIECES_AHEAD: usize = 1024;

pub(super) async fn run(mut session: Session<'_>, encoding: Option<&'static Encoding>) -> Result<()> {
    let outcome = follow(&mut session, encoding).await;
    match (outcome, session.close().await) {
        (outcome, None) => outcome,
        (Ok(()), Some(undone)) => bail!("the script has a :begin without a :commit.\n{undone}"),
        (Err(error), Some(undone)) => bail!("{error:#}\n{undone}"),
    }
}

async fn follow(session: &mut Session<'_>, encoding: Option<&'static Encoding>) -> Result<()> {
    let (sender, mut receiver) = mpsc::channel(PIECES_AHEAD);
    // Not a task of the runtime, which would wait for it: the writer may keep the pipe open.
    std::thread::spawn(move || {
        if let Err(error) =
            read(encoding, |piece| sender.blocking_send(Ok(piece)).is_ok()).context("the script stopped")
        {
            sender.blocking_send(Err(error)).ok();
        }
    });
    let mut entries = Entries::default();
    loop {
        let mut pieces = Vec::new();
        let has_ended = tokio::select! {
            count = receiver.recv_many(&mut pieces, PIECES_AHEAD) => count == 0,
            () = session.interrupt().wait() => bail!("interrupted by Ctrl-C."),
        };
        let arrival = pieces.into_iter().try_for_each(|piece| piece.map(|text| entries.push(&text)));
        if has_ended {
            entries.end();
        }
        while let Some(entry) = entries.take()? {
            let stopped = |error| anyhow!("{error:#}\nThe script stopped at line {}.", entry.line);
            if session.run(entry).await.map_err(stopped)?.is_break() {
                return Ok(());
            }
        }
        if has_ended || arrival.is_err() {
            return arrival;
        }
    }
}

/// Hands on the text piece by piece, up to the first fault and for as long as `deliver` wants more.
fn read(encoding: Option<&'static Encoding>, mut deliver: impl FnMut(String) -> bool) -> Result<()> {
    let mut text = Text::new(Box::new(io::stdin()), encoding, Form::Script)?;
    loop {
        let piece = str::from_utf8(text.fill_buf()?)?.to_owned();
        text.consume(piece.len());
        if piece.is_empty() || !deliver(piece) {
            return Ok(());
        }
    }
}
