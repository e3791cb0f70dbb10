//! `yoredb export`: the graph as of one time, in a form that imports again to an equal graph.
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

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use indicatif::HumanCount;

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
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// Two files with neo4j-admin's headers, for `import csv`
    Csv,
    /// One document, for `import graphml`
    Graphml,
    /// A script that also makes the indexes and constraints, for `import cypher`
    Cypher,
}

pub(crate) fn run(options: Options) -> Result<()> {
    let Options { scope, format, out, remote } = options;
    let is_stdout = out.as_os_str() == "-";
    if format == Format::Csv {
        ensure!(!is_stdout && !out.is_file(), "csv is two files, so --out must name a folder for them");
    } else {
        ensure!(!out.is_dir(), "{} is a folder, but --out must name a file", out.display());
    }
    let snapshot = remote.run(async |client| Snapshot::take(client, scope.as_of).await)?;
    match format {
        Format::Csv => {
            fs::create_dir_all(&out).with_context(|| format!("cannot make the folder {}", out.display()))?;
            write_to(&out.join("nodes.csv"), |out| csv::write(&snapshot.nodes, out))?;
            write_to(&out.join("relationships.csv"), |out| csv::write(&snapshot.edges, out))?;
        }
        Format::Graphml => write_to(&out, |out| graphml::write(&snapshot, out))?,
        Format::Cypher => write_to(&out, |out| cypher::write(&snapshot, out))?,
    }
    if !is_stdout {
        let [nodes, edges] = [&snapshot.nodes, &snapshot.edges].map(|objects| HumanCount(objects.count));
        let (time, out) = (&snapshot.time, out.display());
        writeln!(io::stdout(), "Exported {nodes} nodes and {edges} relationships, as of {time}, to {out}.")?;
    }
    Ok(())
}

fn write_to(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let finish = |out: &mut dyn Write| {
        let mut out = BufWriter::new(out);
        write(&mut out).and_then(|()| Ok(out.flush()?))
    };
    if path.as_os_str() == "-" {
        return finish(&mut io::stdout().lock());
    }
    // What is no file, such as a pipe, cannot be replaced. A file is, so that half of one never looks like a whole.
    let written = match fs::symlink_metadata(path) {
        Ok(found) if !found.is_file() => {
            File::create(path).map_err(Into::into).and_then(|mut file| finish(&mut file))
        }
        _ => {
            let partial = path.with_added_extension("partial");
            let replace = || {
                let mut file = File::create(&partial)?;
                finish(&mut file)?;
                file.sync_all()?;
                anyhow::Ok(fs::rename(&partial, path)?)
            };
            replace().inspect_err(|_| drop(fs::remove_file(&partial)))
        }
    };
    written.with_context(|| format!("cannot write {}", path.display()))
}
