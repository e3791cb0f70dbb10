//! `yoredb export`: the graph as of one time, in a form that imports again to an equal graph. For all of its history,
//! see [`changes`].
//!
//! The whole graph is first read into a scratch file (`snapshot`), because a header must know every property
//! (`columns`). So the output is not touched unless the server has given all of it.

mod columns;
mod csv;
mod cypher;
mod graphml;
mod snapshot;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum};
use yoredb_loadgen::client;

use crate::changes;
use crate::query::render::counted;
use crate::remote::Remote;
use snapshot::Snapshot;

#[derive(Args)]
#[group(skip)]
pub(crate) struct Options {
    #[command(flatten)]
    scope: Scope,
    /// The form of the files
    #[arg(long, env = "YOREDB_FORMAT")]
    format: Format,
    /// The file to write, or `-` for standard output. For csv, the folder for nodes.csv and relationships.csv
    #[arg(long, env = "YOREDB_OUT", value_name = "PATH")]
    out: PathBuf,
    #[command(flatten)]
    remote: Remote,
}

/// Which part of transaction time is exported. Its flags exclude each other.
#[derive(Args)]
#[group(multiple = false)]
struct Scope {
    /// The transaction time whose graph is written: ISO 8601, or epoch milliseconds [default: now]
    #[arg(long, env = "YOREDB_AS_OF", value_name = "TIME")]
    as_of: Option<String>,
    /// Writes all history, which only the format `changes` can hold
    #[arg(long, env = "YOREDB_EXPORT_HISTORY", value_parser = BoolishValueParser::new())]
    history: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// Two files with neo4j-admin's headers, for `import csv`
    Csv,
    /// One document, for `import graphml`
    Graphml,
    /// A script that also makes the indexes and constraints, for `import cypher`
    Cypher,
    /// Every commit as a line of JSON, for `import changes`
    Changes,
}

pub(crate) fn run(options: Options) -> Result<()> {
    let Options { scope, format, out, remote } = options;
    let is_stdout = out.as_os_str() == "-";
    if format == Format::Csv {
        ensure!(!is_stdout && !out.is_file(), "csv is two files, so --out must name a folder for them");
    } else {
        ensure!(!out.is_dir(), "{} is a folder, but --out must name a file", out.display());
    }
    let exported = match (format, scope) {
        (Format::Changes, Scope { as_of: None, .. }) => {
            write_to(&out, |out| remote.run(async |client| changes::export::write(client, out).await))?
        }
        (Format::Changes, _) => bail!("changes are all history. Pass --history in place of --as-of."),
        (_, Scope { history: true, .. }) => bail!("only changes can hold a history. Pass --format changes."),
        (_, Scope { as_of, .. }) => {
            write_graph(&remote.run(async |client| Snapshot::take(client, as_of).await)?, format, &out)?
        }
    };
    if !is_stdout {
        writeln!(io::stdout(), "Exported {exported} to {}.", out.display())?;
    }
    Ok(())
}

/// Says what it has written.
fn write_graph(snapshot: &Snapshot, format: Format, out: &Path) -> Result<String> {
    if format == Format::Csv {
        fs::create_dir_all(out).with_context(|| format!("cannot make the folder {}", out.display()))?;
        // Neither file is replaced before both have been written.
        write_to(&out.join("nodes.csv"), |nodes| {
            csv::write(&snapshot.nodes, nodes)?;
            nodes.flush()?;
            write_to(&out.join("relationships.csv"), |edges| csv::write(&snapshot.edges, edges))
        })?;
    } else {
        let write = if format == Format::Graphml { graphml::write } else { cypher::write };
        write_to(out, |out| write(snapshot, out))?;
    }
    let (nodes, edges) =
        (counted(snapshot.nodes.count, "node"), counted(snapshot.edges.count, "relationship"));
    Ok(format!("{nodes} and {edges}, as of {},", snapshot.time))
}

fn write_to<T>(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<T>) -> Result<T> {
    let finish = |out: &mut dyn Write| {
        let mut out = BufWriter::new(out);
        write(&mut out).and_then(|written| Ok(out.flush().map(|()| written)?))
    };
    if path.as_os_str() == "-" {
        return finish(&mut io::stdout().lock());
    }
    // What is no file, such as a pipe, cannot be replaced. A file is, so that half of one never looks like a whole.
    let written = match fs::symlink_metadata(path) {
        Ok(found) if !found.is_file() => {
            File::create(path).map_err(Into::into).and_then(|mut file| finish(&mut file))
        }
        found => {
            let partial = path.with_added_extension("partial");
            let replace = || {
                let mut file = File::create(&partial)?;
                found.iter().try_for_each(|found| file.set_permissions(found.permissions()))?;
                let written = finish(&mut file)?;
                file.sync_all()?;
                anyhow::Ok(fs::rename(&partial, path).map(|()| written)?)
            };
            replace().inspect_err(|_| drop(fs::remove_file(&partial)))
        }
    };
    written.map_err(|error| match error.is::<client::Error>() {
        true => error,
        false => error.context(format!("cannot write {}", path.display())),
    })
}
