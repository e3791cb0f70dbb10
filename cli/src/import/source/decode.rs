//! Bytes to text, a piece at a time. Compression and encoding are told by the content, never by the
//! file's name, and no byte is replaced.
//!
//! The first line end says how the file was saved. After CRLF or CR, all are turned into line feeds. After
//! a bare line feed the text is left as it is, so that a quoted cell can hold a carriage return.
//!
//! A script is not read ahead by more than it has to be, so that the shell can follow a pipe that stays open.

use std::io::{self, BufRead, Cursor, Read};

use anyhow::{Result, bail, ensure};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

const PIECE_BYTES: usize = 64 << 10;
/// No line, and no record, may be longer.
pub(super) const MOST_RECORD_BYTES: usize = 32 << 20;

type Bytes = Box<dyn Read + Send>;

/// What a file is expected to hold.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Table,
    Script,
    /// XML, which may declare its encoding.
    Markup,
}

#[derive(Clone, Copy, PartialEq)]
enum LineEnds {
    Lf,
    CrLf,
    Cr,
}

pub(crate) fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    [label.to_owned(), label.replace('-', ""), label.replace('-', "_")]
        .iter()
        .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252, latin1, shift_jis or gbk")
}

pub(crate) struct Text {
    bytes: Bytes,
    decoder: Decoder,
    form: Form,
    has_mark: bool,
    line_ends: Option<LineEnds>,
    /// The piece in hand, and how much of it has been read.
    piece: String,
    offset: usize,
    /// The end of the last piece, if it may be the start of a line end.
    held_back: String,
    /// What follows the piece in hand, where that is not more text.
    fault: Option<String>,
    has_ended: bool,
    line: usize,
}

impl Text {
    pub(crate) fn new(mut bytes: Bytes, given: Option<&'static Encoding>, form: Form) -> Result<Self> {
        let mut start = peek(&mut bytes, form)?;
        if start.starts_with(&[0x1f, 0x8b]) {
            bytes = Box::new(Unpacked(MultiGzDecoder::new(bytes)));
            start = peek(&mut bytes, form)?;
        }
        match (&start[..], form) {
            ([b'P', b'K', 3, 4, ..], Form::Table) => {
                bail!("it is a zip archive or a workbook. Unpack it, or save it as CSV.")
            }
            ([b'P', b'K', 3, 4, ..], _) => bail!("it is a zip archive. Unpack it."),
            ([0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..], _) => bail!("it is UTF-32. Save it as UTF-8."),
            _ => {}
        }
        let marked = Encoding::for_bom(&start).map(|(encoding, _)| encoding);
        let encoding = match (marked.or(given), &start[..]) {
            (Some(encoding), _) => encoding,
            (None, [1..=255, 0, 1..=255, 0, ..]) => UTF_16LE,
            (None, [0, 1..=255, 0, 1..=255, ..]) => UTF_16BE,
            (None, _) if form == Form::Markup => declared(&start)?,
            (None, _) => UTF_8,
        };
        Ok(Self {
            bytes,
            decoder: encoding.new_decoder_with_bom_removal(),
            form,
            has_mark: marked.is_some(),
            line_ends: None,
            piece: String::new(),
            offset: 0,
            held_back: String::new(),
            fault: None,
            has_ended: false,
            line: 1,
        })
    }

    /// The bytes, unpacked, of a file that is taken for UTF-8 only because nothing says otherwise.
    pub(super) fn into_presumed_utf8(self) -> Option<impl BufRead> {
        (self.decoder.encoding() == UTF_8 && !self.has_mark).then(|| io::BufReader::new(self.bytes))
    }

    pub(crate) fn encoding(&self) -> &'static str {
        self.decoder.encoding().name()
    }

    /// The number of the line that is read next.
    pub(crate) fn line(&self) -> usize {
        self.line
    }

    /// Appends a line with its line feed. False at the end of the text.
    pub(super) fn append_line(&mut self, text: &mut String) -> Result<bool> {
        let start = text.len();
        while !self.fill_buf()?.is_empty() {
            let rest = &self.piece[self.offset..];
            let end = rest.find('\n').map(|end| end + 1);
            text.push_str(&rest[..end.unwrap_or(rest.len())]);
            self.offset = end.map_or(self.piece.len(), |end| self.offset + end);
            let limit = MOST_RECORD_BYTES >> 20;
            ensure!(
                text.len() - start <= MOST_RECORD_BYTES,
                "row {}: it is over {limit} MiB long",
                self.line
            );
            if end.is_some() {
                self.line += 1;
                break;
            }
        }
        Ok(text.len() > start)
    }

    fn decode_piece(&mut self) -> io::Result<()> {
        let mut bytes = vec![0; PIECE_BYTES];
        let length = loop {
            match self.bytes.read(&mut bytes) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                length => break length?,
            }
        };
        bytes.truncate(length);
        self.has_ended = length == 0;
        let mut text = std::mem::take(&mut self.held_back);
        text.reserve(self.decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
        let (result, _) =
            self.decoder.decode_to_string_without_replacement(&bytes, &mut text, self.has_ended);
        if let Some(offset) = text.find('\0') {
            text.truncate(offset);
            self.fault = Some(format!("it holds a zero byte, so it is not {} text", self.encoding()));
        } else if result != DecoderResult::InputEmpty {
            let cure = match self.has_mark {
                true => "although its byte-order mark says so",
                false => "so name the file's encoding, as in --encoding windows-1252",
            };
            self.fault = Some(format!("the text is not {}, {cure}", self.encoding()));
        } else if !self.has_ended {
            self.held_back = text.split_off(text.trim_end_matches('\r').len());
        }
        self.line_ends = self.line_ends.or_else(|| LineEnds::of(&text));
        self.offset = 0;
        self.piece = match self.line_ends {
            None | Some(LineEnds::Lf) => text,
            Some(LineEnds::CrLf) => text.replace("\r\n", "\n"),
            Some(LineEnds::Cr) => text.replace("\r\n", "\n").replace('\r', "\n"),
        };
        Ok(())
    }
}

impl BufRead for Text {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.offset == self.piece.len() {
            if let Some(fault) = &self.fault {
                let unit = if self.form == Form::Table { "row" } else { "line" };
                return Err(io::Error::other(format!("{unit} {}: {fault}", self.line)));
            }
            if self.has_ended {
                break;
            }
            self.decode_piece()?;
        }
        Ok(&self.piece.as_bytes()[self.offset..])
    }

    fn consume(&mut self, length: usize) {
        let read = &self.piece.as_bytes()[self.offset..][..length];
        self.line += read.iter().filter(|&&byte| byte == b'\n').count();
        self.offset += length;
    }
}

impl Read for Text {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(out)?;
        self.consume(length);
        Ok(length)
    }
}

impl LineEnds {
    fn of(text: &str) -> Option<Self> {
        let rest = &text[text.find(['\r', '\n'])?..];
        Some(match (rest.starts_with('\r'), rest.trim_start_matches('\r').starts_with('\n')) {
            (false, _) => Self::Lf,
            (true, true) => Self::CrLf,
            (true, false) => Self::Cr,
        })
    }
}

/// A gzip stream whose errors say what they are about.
struct Unpacked(MultiGzDecoder<Bytes>);

impl Read for Unpacked {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).map_err(|error| io::Error::other(format!("its gzip data is damaged: {error}")))
    }
}

/// The first bytes, which are still there to be read.
fn peek(bytes: &mut Bytes, form: Form) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    bytes.by_ref().take(if form == Form::Markup { 256 } else { 4 }).read_to_end(&mut start)?;
    let rest = std::mem::replace(bytes, Box::new(io::empty()));
    *bytes = Box::new(Cursor::new(start.clone()).chain(rest));
    Ok(start)
}

/// The encoding that an XML declaration names. One that can be read as ASCII is not in UTF-16, whatever it says.
fn declared(start: &[u8]) -> Result<&'static Encoding> {
    let start = String::from_utf8_lossy(start);
    let declaration = start.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let label = declaration.and_then(|it| it.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    let Some(label) = label else { return Ok(UTF_8) };
    match encoding(label) {
        Ok(encoding) => Ok(encoding.output_encoding()),
        Err(_) => bail!("line 1: it declares the unknown encoding `{label}`. Name another with --encoding."),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives a byte at a time, which splits every character and line end that can be split.
    struct Trickle(std::vec::IntoIter<u8>);

    impl Read for Trickle {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            Ok(self.0.next().map(|byte| out[0] = byte).map_or(0, |()| 1))
        }
    }

    fn text(bytes: &[u8]) -> (String, Option<String>) {
        let (trickle, mut read) = (Trickle(Vec::from(bytes).into_iter()), Vec::new());
        let outcome = Text::new(Box::new(trickle), None, Form::Script).unwrap().read_to_end(&mut read);
        (String::from_utf8(read).unwrap(), outcome.err().map(|error| error.to_string()))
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
            assert!(error.is_some_and(|error| error.starts_with("line 2: ") && error.contains("UTF-8")));
        }
    }
}
