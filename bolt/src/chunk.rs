//! A message travels as chunks, each a 16-bit length and that many bytes, and ends with an empty one.

use yoredb_common::{ErrorCode, Result};

/// An empty chunk between messages, which only shows that its sender is alive.
pub const NOOP: [u8; 2] = [0, 0];
const LONGEST_CHUNK: usize = u16::MAX as usize;

/// Puts messages together from bytes, however those are cut.
pub struct Dechunker {
    limit_bytes: usize,
    awaited: Awaited,
    /// `None` once it has outgrown the limit. The rest is skipped, so that the connection can go on.
    message: Option<Vec<u8>>,
}

#[derive(Clone, Copy)]
enum Awaited {
    Length,
    RestOfLength(u8),
    Bytes(usize),
}

impl Dechunker {
    pub fn new(limit_bytes: usize) -> Self {
        Self { limit_bytes, awaited: Awaited::Length, message: Some(Vec::new()) }
    }

    /// Consumes `input` up to the end of the next message. `None` once it has consumed all of it.
    pub fn next_message(&mut self, input: &mut &[u8]) -> Option<Result<Vec<u8>>> {
        while !input.is_empty() {
            self.awaited = match self.awaited {
                Awaited::Length => Awaited::RestOfLength(*input.split_off_first()?),
                Awaited::RestOfLength(high) => match u16::from_be_bytes([high, *input.split_off_first()?]) {
                    0 if self.message.as_ref().is_some_and(Vec::is_empty) => Awaited::Length,
                    0 => return Some(self.finish()),
                    length => Awaited::Bytes(length.into()),
                },
                Awaited::Bytes(length) => {
                    let part = input.split_off(..length.min(input.len()))?;
                    self.message.take_if(|message| message.len() + part.len() > self.limit_bytes);
                    if let Some(message) = &mut self.message {
                        message.extend_from_slice(part);
                    }
                    if part.len() == length { Awaited::Length } else { Awaited::Bytes(length - part.len()) }
                }
            };
        }
        None
    }

    fn finish(&mut self) -> Result<Vec<u8>> {
        self.awaited = Awaited::Length;
        self.message.replace(Vec::new()).ok_or_else(|| {
            ErrorCode::RequestTooLarge.because(format!(
                "the request is larger than {} bytes. Send less at a time, or raise --request-size.",
                self.limit_bytes
            ))
        })
    }
}

/// Appends what `write` appends, as chunks.
pub(crate) fn enchunk(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([0, 0]);
    write(out);
    match u16::try_from(out.len() - start - 2) {
        Ok(length) => out[start..start + 2].copy_from_slice(&length.to_be_bytes()),
        Err(_) => {
            for chunk in out.split_off(start)[2..].chunks(LONGEST_CHUNK) {
                out.extend((chunk.len() as u16).to_be_bytes());
                out.extend_from_slice(chunk);
            }
        }
    }
    out.extend(NOOP);
}
