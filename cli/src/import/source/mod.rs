//! Reads delimited files as people save them: bytes to text (`decode`), text to records (`record`),
//! records to named columns (`layout`, `table`), and cells to values (`column`, `time`).
//!
//! Nothing is dropped or guessed in silence. What the file settles is detected and can be reported; what
//! it leaves open is an error that names the place and the flag that settles it. A row's number is that
//! of the line on which it starts.

mod calendar;
mod column;
mod decode;
mod epoch;
mod layout;
mod record;
mod table;
mod time;

use clap::Args;
use encoding_rs::Encoding;

pub(super) use column::{ColumnType, Typing};
pub(super) use decode::{Form, decode, encoding};
use record::Delimiter;
pub(super) use table::Table;
pub(super) use time::{TimeOptions, TimeReader};

#[derive(Args, Default)]
#[command(next_help_heading = "Reading the file")]
pub(super) struct SourceOptions {
    /// Names the columns of a file that has no header
    #[arg(long, env = "YOREDB_COLUMNS", value_name = "A,B,C", value_delimiter = ',')]
    pub(super) columns: Option<Vec<String>>,
    /// comma, tab, semicolon, pipe, space (runs of spaces and tabs), or one character [default: detected]
    #[arg(long, env = "YOREDB_DELIMITER")]
    delimiter: Option<Delimiter>,
    /// The encoding of a file without a byte-order mark, such as windows-1252 [default: UTF-8]
    #[arg(long, env = "YOREDB_ENCODING", value_parser = decode::encoding)]
    encoding: Option<&'static Encoding>,
}

/// A cell as a message shows it: on one line, and cut short.
pub(super) fn excerpt(cell: &str) -> String {
    const LENGTH: usize = 80;
    let start: String = cell.chars().take(LENGTH).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{start}{}`", if cell.chars().nth(LENGTH).is_some() { "..." } else { "" })
}
