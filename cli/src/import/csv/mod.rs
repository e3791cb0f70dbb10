//! `yoredb import csv`: files of nodes, and files of relationships.
//!
//! A header says what each column is for (`header`). A first pass settles what it leaves open, which is the type of
//! the `ids` and of the columns that declare none (`property`). A `sheet` then reads its rows as nodes or edges.

mod header;
mod ids;
mod property;
mod sheet;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::builder::NonEmptyStringValueParser;
use clap::{ArgGroup, Args};

use super::Fact;
use super::graph::{self, Edge, ImpliedNodes, LoadOptions, Node, Source, Visit};
use super::source::{ColumnType, DateOptions, Input, SourceOptions, excerpt};
use header::Entity;
use ids::Spaces;
use sheet::Sheet;

#[derive(Args)]
#[group(skip)]
#[command(group = ArgGroup::new("files").required(true).multiple(true))]
pub(crate) struct Options {
    /// A file of nodes, with labels for all of them. After a comma, more files without a header
    #[arg(long, env = "YOREDB_NODES", value_name = "[LABEL=]FILE", num_args = 1.., group = "files")]
    #[arg(value_parser = Files::parse)]
    nodes: Vec<Files>,
    /// A file of relationships, with their type. After a comma, more files without a header
    #[arg(long, env = "YOREDB_RELATIONSHIPS", value_name = "[TYPE=]FILE", num_args = 1.., group = "files")]
    #[arg(value_parser = Files::parse)]
    relationships: Vec<Files>,
    /// In a plain header, the column with a node's id [default: id]
    #[arg(long, env = "YOREDB_ID", value_name = "COLUMN")]
    id: Option<String>,
    /// In a plain header, the column with the id of a relationship's source [default: src, source, from or start]
    #[arg(long, env = "YOREDB_FROM", value_name = "COLUMN", requires = "to")]
    from: Option<String>,
    /// In a plain header, the column with the id of its target [default: dst, target, to or end]
    #[arg(long, env = "YOREDB_TO", value_name = "COLUMN", requires = "from")]
    to: Option<String>,
    /// The label of the nodes for which the files name none. Without --nodes, that of the ends, which is otherwise Node
    #[arg(long, env = "YOREDB_LABEL", value_parser = NonEmptyStringValueParser::new())]
    label: Option<String>,
    #[command(flatten)]
    load: LoadOptions,
    #[command(flatten)]
    source: SourceOptions,
    #[command(flatten)]
    dates: DateOptions,
    /// Names the columns of node files that have no header
    #[arg(long, env = "YOREDB_NODE_COLUMNS", value_name = "A,B,C", value_delimiter = ',')]
    node_columns: Option<Vec<String>>,
    /// Names the columns of relationship files that have no header
    #[arg(long, env = "YOREDB_RELATIONSHIP_COLUMNS", value_name = "A,B,C", value_delimiter = ',')]
    relationship_columns: Option<Vec<String>>,
    /// Columns that stay text, whatever they look like
    #[arg(long, env = "YOREDB_TEXT_COLUMNS", value_name = "A,B,C", value_delimiter = ',')]
    text_columns: Vec<String>,
    /// What parts the items of a list, and several labels
    #[arg(long, env = "YOREDB_ARRAY_DELIMITER", value_name = "CHARACTER", default_value = ";")]
    array_delimiter: char,
}

/// Files that share a header, which the first of them has.
#[derive(Clone)]
struct Files {
    /// Labels with colons between them, or a type.
    names: Option<String>,
    paths: Vec<PathBuf>,
}

impl Files {
    /// A file whose own name has a `=` or a `,` is taken for what it is.
    fn parse(text: &str) -> Result<Self, &'static str> {
        let split = text.split_once('=').filter(|_| !Path::new(text).exists());
        let (names, paths) = split.map_or((None, text), |(names, paths)| (Some(names.to_owned()), paths));
        let paths = if Path::new(paths).exists() { vec![paths] } else { paths.split(',').collect() };
        if paths.contains(&"") || names.as_deref() == Some("") {
            return Err("expected a file, or a name and a file as in Person=people.csv");
        }
        Ok(Self { names, paths: paths.into_iter().map(PathBuf::from).collect() })
    }
}

struct Sheets {
    nodes: Vec<Sheet>,
    edges: Vec<Sheet>,
    implied: Option<ImpliedNodes>,
}

impl Sheets {
    fn read(options: &Options) -> Result<Self> {
        let mut spaces = Spaces::default();
        let mut open = |files: &[Files], entity| {
            files
                .iter()
                .map(|files| Sheet::survey(files, entity, options, &mut spaces))
                .collect::<Result<Vec<_>>>()
        };
        let (mut nodes, mut edges) =
            (open(&options.nodes, Entity::Node)?, open(&options.relationships, Entity::Edge)?);
        let ids = spaces.settle(options)?;
        nodes.iter_mut().chain(&mut edges).for_each(|sheet| sheet.ids.clone_from(&ids));
        let texts = options.text_columns.iter().map(|name| ("--text-columns", name));
        let keys = [("--id", &options.id), ("--from", &options.from), ("--to", &options.to)];
        for (flag, name) in
            texts.chain(keys.into_iter().filter_map(|(flag, name)| Some((flag, name.as_ref()?))))
        {
            let is_known = nodes.iter().chain(&edges).any(|sheet| sheet.has_column(name));
            ensure!(is_known, "{flag} names {}, but no file has such a column", excerpt(name));
        }
        let implied = nodes.is_empty().then(|| ImpliedNodes {
            label: options.label.clone().unwrap_or("Node".to_owned()),
            is_chosen: options.label.is_some(),
            has_integer_ids: ids.first().is_some_and(|ids| ids.kind != ColumnType::Text),
        });
        Ok(Self { nodes, edges, implied })
    }
}

impl Source for Sheets {
    fn nodes(&self, visit: Visit<'_, Node>) -> Result<()> {
        self.nodes.iter().try_for_each(|sheet| sheet.scan(Sheet::node, visit))
    }

    fn edges(&self, visit: Visit<'_, Edge>) -> Result<()> {
        self.edges.iter().try_for_each(|sheet| sheet.scan(Sheet::edge, visit))
    }

    fn inputs(&self) -> Vec<&Input> {
        self.nodes.iter().chain(&self.edges).flat_map(Sheet::inputs).collect()
    }

    fn facts(&self) -> Vec<Fact> {
        self.nodes.iter().chain(&self.edges).flat_map(Sheet::facts).collect()
    }

    fn implied_nodes(&self) -> Option<&ImpliedNodes> {
        self.implied.as_ref()
    }
}

pub(super) fn run(options: &Options) -> Result<()> {
    let started = Instant::now();
    graph::run(Sheets::read(options)?, &options.load, started)
}
