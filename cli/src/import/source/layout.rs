//! Finds the delimiter, the names of the columns, and where the data starts.
//!
//! The header is the first line that names every column that the importer needs, so titles and comments
//! may stand above it. Without a header, the delimiter is the one that gives the most rows their width.

use anyhow::{Result, bail, ensure};

use super::record::{Cursor, Delimiter};
use super::{Text, excerpt};

/// How many lines, comments aside, are examined.
const SAMPLE: usize = 100;
const MOST_SAMPLE_BYTES: usize = 8 << 20;
pub(super) const COMMENT_MARKS: [char; 2] = ['#', '%'];

/// What an importer needs of a file's columns. The header is recognized by it.
pub(crate) trait Header {
    /// The columns that are missing among `names`, each as a message calls it.
    fn lacks(&self, names: &[String]) -> Vec<String>;

    /// What to do about a file in which no line will do.
    fn cure(&self) -> &str;
}

/// The columns of these names.
pub(crate) struct Named<'a>(pub(crate) &'a [&'a str]);

impl Header for Named<'_> {
    fn lacks(&self, names: &[String]) -> Vec<String> {
        let missing = self.0.iter().filter(|name| !names.iter().any(|it| folded(it) == folded(name)));
        missing.map(|name| excerpt(name)).collect()
    }

    fn cure(&self) -> &str {
        "If the file has no header, name its columns with --columns."
    }
}

pub(super) struct Layout {
    pub(super) delimiter: Delimiter,
    pub(super) names: Vec<String>,
    /// The row after the header.
    pub(super) first_row: usize,
    /// The rows of the titles and comments above the header.
    pub(super) skipped: Vec<usize>,
}

/// Names match whatever their letter case, and whether spaces, hyphens or underscores part their words.
pub(crate) fn folded(name: &str) -> String {
    name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_' || c == '-', "")
}

/// As much of the start of a text as its layout is told by.
pub(super) fn head(text: &mut Text) -> Result<String> {
    let (mut head, mut start, mut plain) = (String::new(), 0, 0);
    while plain < SAMPLE && head.len() < MOST_SAMPLE_BYTES && text.append_line(&mut head)? {
        plain += usize::from(!head[start..].trim().is_empty() && !is_comment(&head[start..]));
        start = head.len();
    }
    Ok(head)
}

fn is_comment(line: &str) -> bool {
    line.starts_with(COMMENT_MARKS)
}

impl Layout {
    /// `names` are given for a file without a header.
    pub(super) fn detect(
        head: &str,
        delimiter: Option<Delimiter>,
        names: Option<&[String]>,
        header: &dyn Header,
    ) -> Result<Self> {
        let delimiters = delimiter.as_ref().map_or(&Delimiter::USUAL[..], std::slice::from_ref);
        let lines = filled_lines(Cursor::new(head));
        ensure!(!lines.is_empty(), "it is empty");
        let Some(names) = names else { return Self::find_header(&lines, delimiters, header) };
        let missing = header.lacks(names);
        ensure!(missing.is_empty(), "no column is named {} among {}", missing.join(" or "), names.join(", "));
        let fitting = |delimiter: Delimiter| {
            let data = lines.iter().filter(|(_, line)| !is_comment(line));
            let widths = data.map(|(_, line)| filled(&split(line, delimiter)));
            // Failing a fit, any split at all makes for the better message.
            widths.fold((0, 0), |(fit, split), width| {
                (fit + usize::from(width == names.len()), split + usize::from(width > 1))
            })
        };
        let delimiter =
            delimiters.iter().copied().rev().max_by_key(|&it| fitting(it)).unwrap_or(Delimiter::Blanks);
        let names = names.iter().map(|name| name.trim().to_owned()).collect();
        Ok(Self { delimiter, names, first_row: 1, skipped: Vec::new() })
    }

    fn find_header(lines: &[Line<'_>], delimiters: &[Delimiter], header: &dyn Header) -> Result<Self> {
        let mut candidates = Vec::new();
        for &(cursor, line) in lines {
            for &delimiter in delimiters {
                let mut data = cursor;
                let names = header_names(&mut data, line, delimiter);
                let layout = Self { delimiter, names, first_row: data.row, skipped: Vec::new() };
                candidates.push((cursor.row, line, header.lacks(&layout.names), layout));
            }
        }
        // A header may be written as a comment, but a plain one takes precedence. Spaces are the last resort, since
        // they also part the words of a title. So is a delimiter that leaves one of the others in a lone name.
        candidates.sort_by_key(|(row, line, missing, Self { delimiter, names, .. })| {
            let is_unsplit = names.len() < 2 && line.contains(['\t', ',', ';', '|', ' ']);
            let doubts = (is_unsplit, is_comment(line), *delimiter == Delimiter::Blanks);
            (missing.len(), doubts, *row, std::cmp::Reverse(names.len()))
        });
        let mut ranked = candidates.into_iter();
        let Some(best) = ranked.next() else { bail!("it is empty") };
        // A title may happen to name a column, as `Sorted by:,ID,` does. Then a wider header follows at once.
        let next = lines.iter().find(|(it, line)| it.row > best.0 && line.contains(char::is_alphanumeric));
        let wider = ranked.find(|(row, _, missing, Self { names, delimiter, .. })| {
            let title = &best.3.names;
            missing.is_empty()
                && next.is_some_and(|(next, _)| next.row == *row)
                && *delimiter != Delimiter::Blanks
                && filled(title) < filled(names)
                && filled(title) <= 2
                && names.iter().all(|name| name.parse::<f64>().is_err())
        });
        let (row, _, missing, layout) = wider.unwrap_or(best);
        let Self { delimiter, names, .. } = &layout;
        ensure!(
            missing.is_empty(),
            "row {row}: no column is named {}; the row holds {}. {}",
            missing.join(" or "),
            names.iter().take(30).map(|name| excerpt(name)).collect::<Vec<_>>().join(", "),
            header.cure()
        );
        let above = lines.iter().take_while(|(above, _)| above.row < row);
        let like_data = |line: &str| {
            let cells = split(line, *delimiter);
            // A title may have any number of words, or be one cell, so there only digits betray a data row.
            let is_telling = (*delimiter != Delimiter::Blanks && names.len() > 1)
                || cells.iter().any(|cell| cell.parse::<f64>().is_ok());
            !is_comment(line) && filled(&cells) == names.len() && is_telling
        };
        if let Some((stray, _)) = above.clone().find(|(_, line)| like_data(line)) {
            bail!(
                "row {}: this looks like data, but the header is in row {row}. Move it, or start it with `# `.",
                stray.row
            );
        }
        Ok(Self { skipped: above.map(|(it, _)| it.row).collect(), ..layout })
    }
}

type Line<'a> = (Cursor<'a>, &'a str);

fn filled_lines(mut cursor: Cursor<'_>) -> Vec<Line<'_>> {
    let mut lines = Vec::new();
    while let Some(line) = cursor.line() {
        if !line.trim().is_empty() {
            lines.push((cursor, line));
        }
        cursor.skip_line();
    }
    lines
}

/// Reads the record at the cursor as a header. A comment mark is dropped, unless it is a whole name.
fn header_names(cursor: &mut Cursor<'_>, line: &str, delimiter: Delimiter) -> Vec<String> {
    let cells = cursor.record(delimiter).unwrap_or_default();
    let mut names: Vec<_> = cells.iter().map(|cell| cell.trim().to_owned()).collect();
    if is_comment(line)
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
