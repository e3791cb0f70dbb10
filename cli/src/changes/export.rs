//! `yoredb export --history`.

use std::io::Write;

use anyhow::Result;
use serde::Serialize;
use yoredb_common::Timestamp;
use yoredb_loadgen::client::Client;
use yoredb_proto::backup::Entry;

use super::Checksum;
use super::line::{FORMAT, Line, Start, VERSION};
use crate::backup::{Pages, Part};
use crate::query::render::counted;

struct Lines<'a> {
    out: &'a mut dyn Write,
    checksum: Checksum,
}

impl Lines<'_> {
    fn write(&mut self, line: &impl Serialize) -> Result<()> {
        let text = serde_json::to_string(line)?;
        self.checksum.add(&text);
        Ok(writeln!(self.out, "{text}")?)
    }

    fn write_entries(&mut self, part: Part, entries: &[Entry]) -> Result<()> {
        entries.iter().try_for_each(|entry| self.write(&Line::of(part, entry)?))
    }
}

/// Says what it has written.
pub(crate) async fn write(client: &mut Client, out: &mut dyn Write) -> Result<String> {
    let (mut pages, mut lines) =
        (Pages::new(client, "Exporting")?, Lines { out, checksum: Checksum::default() });
    let mut head = pages.head().await?;
    let (since, mut summary) = (head.base_time(), String::new());
    lines.write(&Start { format: FORMAT.to_owned(), version: VERSION })?;
    if since > Timestamp::MIN {
        pages.base(since, |entries| lines.write_entries(Part::Base, entries)).await?;
        summary = format!("the graph at {since} and ");
    }
    let commits =
        pages.commits(&mut head, since, |entries| lines.write_entries(Part::Commits, entries)).await?;
    lines.write(&Line::ending(&head))?;
    lines.write(&Line::sealing(lines.checksum.text()))?;
    summary += &counted(commits, "commit");
    Ok(if commits > 0 { format!("{summary}, through {},", head.through) } else { summary })
}
