//! A history as JSON Lines, which `export --history` writes and `import changes` reads. It is a backup in text.
//!
//! The server replays a history without checking its constraints again, so the last line has a checksum of the others,
//! and a file that has been cut or edited is refused. It is of the text, and outlasts a change of encoding or line ends.

pub(crate) mod export;
pub(crate) mod import;
mod line;
mod value;

use sha2::{Digest, Sha256};

use crate::backup::hex;

/// Of lines in UTF-8, each with a line feed after it.
#[derive(Default)]
struct Checksum(Sha256);

impl Checksum {
    fn add(&mut self, line: &str) {
        self.0.update(line);
        self.0.update("\n");
    }

    fn text(&self) -> String {
        hex(&self.0.clone().finalize())
    }
}
