//! Finds the delimiter, the names of the columns, and where the data starts.
//!
//! The header is the first line that names every column that the importer needs, so titles and comments
//! may stand above it. Without a header, the delimiter is the one that gives the most rows their width.

use anyhow::{Result, bail, ensure};

use super::record::{Cursor, Delimiter};
use super::{SourceOptions, excerpt};

/// How many lines, comments aside, are examined.
const SAMPLE: usize = 100;
pub(super) const COMMENT_MARKS: [char; 2] = ['#', '%'];

pub(super) struct Layout<'a> {
    pub(super) delimiter: Delimiter,
    pub(super) names: Vec<String>,
    pub(super) data: Cursor<'a>,
    /// The rows of the titles and comments above the header.
    pub(super) skipped: Vec<usize>,
}

/// Names match whatever their letter case, and whether spaces, hyphens or underscores part their words.
pub(super) fn same_name(a: &str, b: &str) -> bool {
    let fold =
        |name: &str| name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_' || c == '-', "");
    fold(a) == fold(b)
}

impl<'a> Layout<'a> {
    pub(super) fn detect(text: &'a str, options: &SourceOptions, needed: &[&str]) -> Result<Self> {
        let start = Cursor::new(text);
        let delimiters = options.delimiter.as_ref().map_or(&Delimiter::USUAL[..], std::slice::from_ref);
        let lines = sample(start);
        ensure!(!lines.is_empty(), "it is empty");
        let Some(names) = &options.columns else { return Self::find_header(&lines, delimiters, needed) };
        let fitting = |delimiter: Delimiter| {
            let data = lines.iter().filter(|(_, line)| !line.starts_with(COMMENT_MARKS));
            let widths = data.map(|(_, line)| filled(&split(line, delimiter)));
            // Failing a fit, any split at all makes for the better message.
            widths.fold((0, 0), |(fit, split), width| {
                (fit + usize::from(width == names.len()), split + usize::from(width > 1))
            })
        };
        let delimiter =
            delimiters.iter().copied().rev().max_by_key(|&it| fitting(it)).unwrap_or(Delimiter::Blanks);
        let names = names.iter().map(|name| name.trim().to_owned()).collect();
        Ok(Self { delimiter, names, data: start, skipped: Vec::new() })
    }

    fn find_header(lines: &[(Cursor<'a>, &str)], delimiters: &[Delimiter], needed: &[&str]) -> Result<Self> {
        let lacks = |names: &[String], name: &str| !names.iter().any(|it| same_name(it, name));
        let is_comment = |line: &str| line.starts_with(COMMENT_MARKS);
        // A header may itself be written as a comment, but a plain one takes precedence.
        let plain = lines.iter().filter(|(_, line)| !is_comment(line));
        let candidates = plain.chain(lines.iter().filter(|(_, line)| is_comment(line)));
        let mut closest: Option<((usize, usize), usize, Vec<String>)> = None;
        for &(cursor, line) in candidates {
            for &delimiter in delimiters {
                let mut data = cursor;
                let names = header_names(&mut data, line, delimiter);
                let found = needed.iter().filter(|name| !lacks(&names, name)).count();
                if found == needed.len() {
                    let above = lines.iter().take_while(|(above, _)| above.row < cursor.row);
                    let like_data =
                        |line: &str| !is_comment(line) && filled(&split(line, delimiter)) == names.len();
                    // A title may have any number of words, so under spaces only digits betray a data row.
                    let numeric =
                        |line: &str| split(line, delimiter).iter().any(|cell| cell.parse::<f64>().is_ok());
                    if let Some((stray, _)) = above.clone().find(|(_, line)| {
                        like_data(line) && (delimiter != Delimiter::Blanks || numeric(line))
                    }) {
                        bail!(
                            "row {}: this looks like data, but the header is in row {}. Move it, or start it with `# `.",
                            stray.row,
                            cursor.row
                        );
                    }
                    return Ok(Self {
                        delimiter,
                        names,
                        data,
                        skipped: above.map(|(it, _)| it.row).collect(),
                    });
                }
                let score = (found, usize::from(names.len() > 1));
                if closest.as_ref().is_none_or(|(best, ..)| score > *best) {
                    closest = Some((score, cursor.row, names));
                }
            }
        }
        let (_, row, names) = closest.unwrap_or_default();
        let missing: Vec<_> =
            needed.iter().filter(|name| lacks(&names, name)).map(|name| excerpt(name)).collect();
        bail!(
            "row {row}: no column is named {}; the row holds {}. If the file has no header, name its columns with \
             --columns.",
            missing.join(" or "),
            names.iter().take(30).map(|name| excerpt(name)).collect::<Vec<_>>().join(", ")
        )
    }
}

/// The first lines that are not blank.
fn sample(mut cursor: Cursor<'_>) -> Vec<(Cursor<'_>, &str)> {
    let (mut lines, mut plain) = (Vec::new(), 0);
    while let Some(line) = cursor.line().filter(|_| plain < SAMPLE) {
        if !line.trim().is_empty() {
            lines.push((cursor, line));
            plain += usize::from(!line.starts_with(COMMENT_MARKS));
        }
        cursor.skip_line();
    }
    lines
}

/// Reads the record at the cursor as a header. A comment mark is dropped, unless it is a whole name.
fn header_names(cursor: &mut Cursor<'_>, line: &str, delimiter: Delimiter) -> Vec<String> {
    let cells = cursor.record(delimiter).unwrap_or_default();
    let mut names: Vec<_> = cells.iter().map(|cell| cell.trim().to_owned()).collect();
    if line.starts_with(COMMENT_MARKS)
        && let Some(first) = names.first_mut()
    {
        match first.trim_start_matches(COMMENT_MARKS).trim() {
            "" if delimiter == Delimiter::Blanks => drop(names.remove(0)),
            "" => {}
            name => *first = name.to_owned(),
        }
    }
    names
}

fn split(line: &str, delimiter: Delimiter) -> Vec<String> {
    Cursor::new(line).record(delimiter).unwrap_or_default().into_iter().map(Into::into).collect()
}

/// The width of a record without its trailing empty cells.
pub(super) fn filled(cells: &[impl AsRef<str>]) -> usize {
    cells.iter().rposition(|cell| !cell.as_ref().is_empty()).map_or(0, |last| last + 1)
}
