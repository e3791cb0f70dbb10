//! Bytes to text. Compression and encoding are told by the content, never by the file's name. No byte
//! is replaced, and every line of the text ends in a bare line feed.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

/// What a file is expected to hold, which only the wording of errors depends on.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Table,
    Script,
}

pub(crate) fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    [label.to_owned(), label.replace('-', ""), label.replace('-', "_")]
        .iter()
        .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252, latin1, shift_jis or gbk")
}

pub(crate) fn decode(
    mut bytes: Vec<u8>,
    given: Option<&'static Encoding>,
    form: Form,
) -> Result<(String, &'static Encoding)> {
    let (unit, zipped) = match form {
        Form::Table => ("row", "it is a zip archive or a workbook. Unpack it, or save it as CSV."),
        Form::Script => ("line", "it is a zip archive. Unpack it."),
    };
    if bytes.starts_with(&[0x1f, 0x8b]) {
        let mut unpacked = Vec::new();
        MultiGzDecoder::new(&bytes[..]).read_to_end(&mut unpacked).context("its gzip data is damaged")?;
        bytes = unpacked;
    }
    ensure!(!bytes.starts_with(b"PK\x03\x04"), zipped);
    ensure!(
        !matches!(bytes[..], [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]),
        "it is UTF-32. Save it as UTF-8."
    );
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let encoding = marked.or(given).unwrap_or(match bytes[..] {
        [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    });

    let mut decoder = encoding.new_decoder_with_bom_removal();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len()).context("it is too large")?;
    let mut text = String::with_capacity(room);
    let (result, _) = decoder.decode_to_string_without_replacement(&bytes, &mut text, true);
    let text = unify_line_ends(text);
    let row_at = |offset: usize| text[..offset].matches('\n').count() + 1;
    if let Some(offset) = text.find('\0') {
        bail!("{unit} {}: it holds a zero byte, so it is not {} text", row_at(offset), encoding.name());
    }
    if result != DecoderResult::InputEmpty {
        let cure = match marked {
            Some(_) => "although its byte-order mark says so",
            None => "so name the file's encoding, as in --encoding windows-1252",
        };
        bail!("{unit} {}: the text is not {}, {cure}", row_at(text.len()), encoding.name());
    }
    Ok((text, encoding))
}

fn unify_line_ends(text: String) -> String {
    if !text.contains('\r') {
        text
    } else if text.contains('\n')
        && !text.split('\n').next().is_some_and(|line| line.trim_end().contains('\r'))
    {
        text.replace("\r\n", "\n")
    } else {
        text.replace("\r\n", "\n").replace('\r', "\n")
    }
}
