//! Telling the code page of a file that is not UTF-8, where its text is enough to go by.

use std::collections::BTreeSet;
use std::io::{self, BufRead, Read};

use anyhow::{Result, bail};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, WINDOWS_1252};

use super::decode::MOST_RECORD_BYTES;
use super::excerpt;

/// The lines outside ASCII are looked at up to this size.
const SAMPLE_BYTES: usize = 1 << 20;
/// With fewer bytes outside ASCII, or fewer different ones, only the commonest code page is believed.
const LEAST_BYTES: usize = 16;
const LEAST_DIFFERENT_BYTES: usize = 6;

#[derive(Clone)]
pub(super) struct Guess {
    pub(super) encoding: &'static Encoding,
    /// The first word outside ASCII, as it reads then.
    pub(super) word: String,
}

/// `None` for UTF-8, and for a file that is partly UTF-8: no one encoding reads that right.
pub(super) fn guess(mut bytes: impl BufRead) -> Result<Option<Guess>> {
    let (mut line, mut sample, mut utf8_lines, mut other_lines) = (Vec::new(), Vec::new(), 0_u64, 0_u64);
    while next_line(&mut bytes, &mut line)? {
        match str::from_utf8(&line) {
            Ok(text) => utf8_lines += u64::from(!text.is_ascii()),
            // It is no text, or else a line without end has been cut inside a character.
            Err(_) if line.contains(&0) || line.len() == MOST_RECORD_BYTES => return Ok(None),
            Err(_) => {
                other_lines += 1;
                sample.extend(if sample.len() < SAMPLE_BYTES { &line[..] } else { &[] });
            }
        }
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, true);
    // The detector would take a lone `£` for a Polish letter.
    let is_wordy = |byte: &u8| !byte.is_ascii() || byte.is_ascii_alphabetic();
    let has_words = sample.array_windows::<2>().any(|pair| !pair.is_ascii() && pair.iter().all(is_wordy));
    let encoding = if has_words { detector.guess(None, Utf8Detection::Deny) } else { WINDOWS_1252 };
    // Characters of two bytes are now and then UTF-8 by chance. Single ones hardly ever are.
    let by_chance = if encoding.is_single_byte() { 0 } else { other_lines / 10 };
    if other_lines == 0 || utf8_lines > by_chance {
        return Ok(None);
    }
    let read = |encoding: &'static Encoding| encoding.decode_without_bom_handling(&sample).0;
    let text = read(encoding);
    let mut words = text.split(|c: char| c.is_ascii() && !c.is_alphanumeric());
    let word = excerpt(words.find(|word| !word.is_ascii()).unwrap_or_default());
    let evidence = sample.iter().filter(|byte| !byte.is_ascii());
    let is_enough = evidence.clone().count() >= LEAST_BYTES
        && BTreeSet::from_iter(evidence).len() >= LEAST_DIFFERENT_BYTES;
    if !is_enough && text != read(WINDOWS_1252) {
        let name = encoding.name();
        bail!(
            "it is not UTF-8, and has too little text outside ASCII to tell its code page. If it says {word}, pass \
             --encoding {name}. Otherwise name another, such as windows-1252."
        );
    }
    Ok(Some(Guess { encoding, word }))
}

fn next_line(bytes: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    Ok(bytes.take(MOST_RECORD_BYTES as u64).read_until(b'\n', line)? > 0)
}
