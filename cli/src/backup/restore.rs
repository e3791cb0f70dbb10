//! `yoredb restore`: checks all of a backup, and only then sends it.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use indicatif::HumanCount;
use yoredb_common::{Timestamp, Value};
use yoredb_proto::backup::Head;

use super::folder::Folder;
use super::replay;
use crate::remote::Remote;

#[derive(Args)]
pub(crate) struct Options {
    /// A directory that `yoredb backup` has written
    dir: PathBuf,
    /// Leaves out the commits after this time: ISO 8601, or epoch milliseconds
    #[arg(long, env = "YOREDB_AS_OF", value_name = "TIME", value_parser = parse_time)]
    as_of: Option<Timestamp>,
    #[command(flatten)]
    remote: Remote,
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    let value = text.parse::<i64>().map_or_else(|_| Value::from(text.to_owned()), Value::from);
    yoredb_cypher::to_timestamp(&value).map_err(|error| error.message().to_owned())
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let folder = Folder::to_read(&options.dir);
    let backup = folder.existing_backup()?;
    let head = cut(&backup.head, options.as_of)?;
    let survey = folder.survey(&backup, head.through)?;
    let through =
        if head.through > Timestamp::MIN { format!(" through {}", head.through) } else { String::new() };
    let entries = backup.files.iter().flat_map(|file| folder.entries(file));
    options.remote.run(async |client| replay(client, head, &survey, entries).await)?;
    Ok(writeln!(io::stdout(), "Restored {} commits{through}.", HumanCount(survey.commits))?)
}

/// The head of a backup that would have been made at `as_of`.
fn cut(head: &Head, as_of: Option<Timestamp>) -> Result<Head> {
    let mut head = head.clone();
    if let Some(time) = as_of {
        ensure!(
            time <= head.through,
            "the backup ends at {}, before {time}. Leave --as-of out.",
            head.through
        );
        ensure!(
            time >= head.base_time(),
            "the backup begins at {}, after {time}. Integers are milliseconds.",
            head.base_time()
        );
        (head.through, head.schema) = (time, head.schema.at(time));
    }
    Ok(head)
}
