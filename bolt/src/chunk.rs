//! A message travels as chunks, each a 16-bit length and that many bytes, and ends with an empty one.

use yoredb_common::memory::Claim;
use yoredb_common::{ErrorCode, Result};

/// An empty chunk between messages, which only shows that its sender is alive.
pub const NOOP: [u8; 2] = [0, 0];
const LONGEST_CHUNK: usize = u16::MAX as usize;

/// Puts messages together from bytes, however those are cut.
pub struct Dechunker {
    limit_bytes: usize,
    awaited: Awaited,
    /// An error once there is no room for it. The rest is skipped, so that the connection can go on.
    message: Result<Vec<u8>>,
    claim: Claim,
}

#[derive(Clone, Copy)]
enum Awaited {
    Length,
    RestOfLength(u8),
    Bytes(usize),
}

impl Dechunker {
    pub fn new(limit_bytes: usize) -> Self {
        Self { limit_bytes, awaited: Awaited::Length, message: Ok(Vec::new()), claim: Claim::default() }
    }

    /// How much it holds of a message that has not ended.
    pub fn held_bytes(&self) -> usize {
        self.message.as_ref().map_or(0, Vec::len)
    }

    /// Consumes `input` up to the end of the next message. `None` once it has consumed all of it.
    pub fn next_message(&mut self, input: &mut &[u8]) -> Option<Result<Vec<u8>>> {
        while !input.is_empty() {
            self.awaited = match self.awaited {
                Awaited::Length => Awaited::RestOfLength(*input.split_off_first()?),
                Awaited::RestOfLength(high) => match u16::from_be_bytes([high, *input.split_off_first()?]) {
                    0 if self.message.as_ref().is_ok_and(Vec::is_empty) => Awaited::Length,
                    0 => return Some(self.finish()),
                    length => Awaited::Bytes(length.into()),
                },
                Awaited::Bytes(length) => {
                    let part = input.split_off(..length.min(input.len()))?;
                    match (self.check_room(self.held_bytes() + part.len()), &mut self.message) {
                        (Ok(()), Ok(message)) => message.extend_from_slice(part),
                        (Err(error), message @ Ok(_)) => *message = Err(error),
                        (_, Err(_)) => {}
                    }
                    if part.len() == length { Awaited::Length } else { Awaited::Bytes(length - part.len()) }
                }
            };
        }
        None
    }

    fn check_room(&self, bytes: usize) -> Result<()> {
        if bytes > self.limit_bytes {
            return Err(ErrorCode::RequestTooLarge.because(format!(
                "the request is larger than {} bytes. Send less at a time, or raise --request-size.",
                self.limit_bytes
            )));
        }
        self.claim.cover(bytes)
    }

    fn finish(&mut self) -> Result<Vec<u8>> {
        std::mem::replace(self, Self::new(self.limit_bytes)).message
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
