//! The shell on a pipe or a file. Each entry runs as soon as it has arrived, and the first error ends the script.

use std::io::{self, BufRead};

use anyhow::{Context, Result, anyhow, bail};
use encoding_rs::{Decoder, DecoderResult, UTF_8};
use tokio::sync::mpsc;

use super::entries::Entries;
use super::session::Session;

/// How far the reading may run ahead. Taking all of that at once keeps a long statement from being searched for its
/// end anew with each piece.
const PIECES_AHEAD: usize = 1024;

pub(super) async fn run(mut session: Session<'_>) -> Result<()> {
    let outcome = follow(&mut session).await;
    match (outcome, session.close().await) {
        (outcome, None) => outcome,
        (Ok(()), Some(undone)) => bail!("the script has a :begin without a :commit.\n{undone}"),
        (Err(error), Some(undone)) => bail!("{error:#}\n{undone}"),
    }
}

async fn follow(session: &mut Session<'_>) -> Result<()> {
    let (sender, mut receiver) = mpsc::channel(PIECES_AHEAD);
    // Not a task of the runtime, which would wait for it: the writer may keep the pipe open.
    std::thread::spawn(move || {
        if let Err(error) = read(io::stdin().lock(), |piece| sender.blocking_send(Ok(piece)).is_ok()) {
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
fn read(mut input: impl BufRead, mut deliver: impl FnMut(String) -> bool) -> Result<()> {
    // A byte-order mark can still make it UTF-16.
    let (mut decoder, mut lines) = (UTF_8.new_decoder(), Lines::default());
    loop {
        let bytes = input.fill_buf().context("cannot read the script")?;
        let (length, (text, is_sound)) = (bytes.len(), decode(&mut decoder, bytes));
        input.consume(length);
        let is_wanted = deliver(text.chars().filter_map(|it| lines.unify(it)).collect());
        if !is_sound {
            bail!(
                "line {} of the script is not {} text, so it stopped there. Save it as UTF-8, or pipe it through iconv.",
                lines.count + 1,
                decoder.encoding().name()
            );
        }
        if length == 0 || !is_wanted {
            return Ok(());
        }
    }
}

/// The text that the bytes start with, and whether that is all of them. No bytes are the end of the input.
fn decode(decoder: &mut Decoder, bytes: &[u8]) -> (String, bool) {
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len()).expect("a piece is small");
    let mut text = String::with_capacity(room);
    let (result, _) = decoder.decode_to_string_without_replacement(bytes, &mut text, bytes.is_empty());
    // UTF-16 without its mark would pass for UTF-8, but for its zero bytes.
    match text.split_once('\0') {
        Some((start, _)) => (start.to_owned(), false),
        None => (text, result == DecoderResult::InputEmpty),
    }
}

/// Turns CRLF and CR into line feeds. If the first line ends with a bare line feed, a carriage return is left alone.
#[derive(Default)]
struct Lines {
    count: usize,
    ends_with_returns: Option<bool>,
    follows_return: bool,
}

impl Lines {
    fn unify(&mut self, character: char) -> Option<char> {
        let follows_return = std::mem::take(&mut self.follows_return);
        match character {
            '\n' if follows_return => return None,
            '\n' => self.ends_with_returns = self.ends_with_returns.or(Some(false)),
            '\r' if *self.ends_with_returns.get_or_insert(true) => self.follows_return = true,
            other => return Some(other),
        }
        self.count += 1;
        Some('\n')
    }
}

#[cfg(test)]
mod tests {
    use std::io::BufReader;

    use super::read;

    /// Reads a byte at a time, which splits every character and line end that can be split.
    fn text(bytes: &[u8]) -> (String, Option<String>) {
        let mut text = String::new();
        let outcome = read(BufReader::with_capacity(1, bytes), |piece| {
            text += &piece;
            true
        });
        (text, outcome.err().map(|error| error.to_string()))
    }

    #[test]
    fn marks_and_line_ends_make_no_difference() {
        let utf16: Vec<u8> = "\u{feff}é\r\n\r\nb".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in ["é\n\nb".as_bytes(), "\u{feff}é\r\n\r\nb".as_bytes(), "é\r\rb".as_bytes(), &utf16] {
            assert_eq!(text(bytes), ("é\n\nb".to_owned(), None));
        }
        assert_eq!(text(b"a\n'\r'").0, "a\n'\r'");
    }

    #[test]
    fn what_is_not_text_is_refused_with_its_line() {
        for bytes in [&b"a\nb\xe9c"[..], b"a\nb\0c", b"a\nb\xc3"] {
            let (text, error) = text(bytes);
            assert_eq!(text, "a\nb");
            assert!(error.unwrap().starts_with("line 2 of the script is not UTF-8"));
        }
    }
}
