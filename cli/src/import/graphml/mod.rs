//! `yoredb import graphml`.
//!
//! `xml` reads the document as keys, nodes and edges, and `keys` gives their data its meaning. Nodes and edges may
//! come in any order, since each pass looks at only one of the two.

mod keys;
#[cfg(test)]
mod tests;
mod xml;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use encoding_rs::Encoding;

use super::graph::{self, Edge, Key, LoadOptions, Node, Part, Source, Visit};
use super::source::{self, ColumnType, Fault, Input};
use super::{Fact, progress};
use crate::import::notation::split_names;
use keys::{Content, Keys};
use xml::{Element, Tag};

#[derive(Args)]
#[group(skip)]
pub(crate) struct Options {
    /// A GraphML document, or `-` for standard input; it may be gzipped
    file: PathBuf,
    /// The label of the nodes for which the file names none
    #[arg(long, env = "YOREDB_LABEL", value_parser = NonEmptyStringValueParser::new())]
    label: Option<String>,
    /// The property that a node's id is stored as [default: id, but none in a file from Neo4j or YoreDB]
    #[arg(long, env = "YOREDB_ID_PROPERTY", value_name = "NAME")]
    id_property: Option<String>,
    /// The encoding of a file without a byte-order mark, such as windows-1252 [default: as declared, or detected]
    #[arg(long, env = "YOREDB_ENCODING", value_parser = source::encoding)]
    encoding: Option<&'static Encoding>,
    #[command(flatten)]
    load: LoadOptions,
}

struct Document {
    input: Input,
    encoding: &'static str,
    keys: Keys,
    /// The property that the ids of nodes are stored as, and its type.
    id_property: Option<(String, ColumnType)>,
    label: Option<String>,
    edge_type: String,
    /// What the file has that a graph here has no place for.
    notes: BTreeSet<&'static str>,
}

impl Document {
    fn survey(options: &Options) -> Result<Self> {
        let input = Input::open(&options.file, options.encoding)?;
        let (mut keys, progress) = (Keys::default(), progress("Reading", None));
        let (mut has_integer_ids, mut has_database_ids, mut has_edge_ids) = (true, false, false);
        let summary = xml::scan(&input, |element| {
            match element.tag {
                Tag::Key => keys
                    .declare(&element)
                    .with_context(|| format!("{}: line {}", input.name(), element.line))?,
                Tag::Node => {
                    let is_integer =
                        |id: &str| !id.contains('.') && ColumnType::Integer(None).value(id).is_some();
                    has_integer_ids &= element.attribute("id").is_none_or(is_integer);
                    has_database_ids |= element.attribute("labels").is_some();
                }
                Tag::Edge => has_edge_ids |= element.attribute("id").is_some(),
            }
            keys.notice(&element);
            progress.inc(1);
            Ok(())
        })?;
        let name = options
            .id_property
            .clone()
            .or((!has_database_ids && !keys.has_node_property("id")).then(|| "id".into()));
        if let Some(name) = name.as_ref().filter(|name| keys.has_node_property(name)) {
            anyhow::bail!(
                "{}: its nodes have a property `{name}` already. Choose another --id-property.",
                input.name()
            );
        }
        let kind = if has_integer_ids && !options.load.rows.text_ids {
            ColumnType::Integer(None)
        } else {
            ColumnType::Text
        };
        let mut notes = summary.notes;
        notes.extend(has_edge_ids.then_some("the ids of edges are not stored"));
        Ok(Self {
            input,
            encoding: summary.encoding,
            keys,
            id_property: name.map(|name| (name, kind)),
            label: options.label.clone(),
            edge_type: options.load.edge_type.clone(),
            notes,
        })
    }

    fn scan<T>(
        &self,
        tag: Tag,
        read: fn(&Self, &Element, Content) -> Result<T, Fault>,
        visit: Visit<'_, T>,
    ) -> Result<()> {
        let each = |element: Element| {
            if element.tag != tag {
                return Ok(());
            }
            let content =
                self.keys.content(&element).map_err(|(key, problem)| self.fault(&element, &key, problem));
            let blame = |part, problem| {
                let attribute = match part {
                    Part::Id => "attribute `id`",
                    Part::End(0) => "attribute `source`",
                    Part::End(_) => "attribute `target`",
                    Part::Names | Part::Period => "",
                };
                self.fault(&element, attribute, problem)
            };
            visit(
                content.and_then(|content| read(self, &element, content)).map(|object| (object, &blame as _)),
            )
        };
        xml::scan(&self.input, each).map(drop)
    }

    fn fault(&self, element: &Element, part: &str, problem: String) -> Fault {
        let file = self.input.name().to_owned();
        Fault {
            file,
            unit: "line",
            row: element.line,
            part: part.to_owned(),
            problem,
            text: element.to_string(),
        }
    }

    fn key(&self, element: &Element, attribute: &str) -> Result<Key, Fault> {
        let missing = || self.fault(element, &format!("attribute `{attribute}`"), "it is missing".to_owned());
        Ok(Key { space: 0, id: element.attribute(attribute).ok_or_else(missing)?.into() })
    }

    fn node(&self, element: &Element, content: Content) -> Result<Node, Fault> {
        let Content { mut names, slice_of, vt, mut properties } = content;
        let key =
            slice_of.map_or_else(|| self.key(element, "id"), |id| Ok(Key { space: 0, id: id.into() }))?;
        if let Some((name, kind)) = &self.id_property {
            properties.insert(name.clone(), kind.value(&key.id).unwrap_or_else(|| key.id.as_str().into()));
        }
        names.extend(element.attribute("labels").into_iter().flat_map(|labels| split_names(labels, ":")));
        if names.is_empty() {
            names.extend(self.label.clone());
        }
        names.sort_unstable();
        names.dedup();
        Ok(Node { key: Some(key), labels: names, vt, properties })
    }

    fn edge(&self, element: &Element, content: Content) -> Result<Edge, Fault> {
        let Content { mut names, slice_of, vt, properties } = content;
        let kind = names.pop().unwrap_or_else(|| self.edge_type.clone());
        let ends = [self.key(element, "source")?, self.key(element, "target")?];
        Ok(Edge { id: slice_of.map(Into::into), kind, ends, vt, properties })
    }
}

impl Source for Document {
    fn nodes(&self, visit: Visit<'_, Node>) -> Result<()> {
        self.scan(Tag::Node, Self::node, visit)
    }

    fn edges(&self, visit: Visit<'_, Edge>) -> Result<()> {
        self.scan(Tag::Edge, Self::edge, visit)
    }

    fn inputs(&self) -> Vec<&Input> {
        vec![&self.input]
    }

    fn facts(&self) -> Vec<Fact> {
        let ids = match &self.id_property {
            Some((name, kind)) => format!("stored as `{name}`: {}", source::Typing::from(*kind)),
            None => "not stored; --id-property would keep them".to_owned(),
        };
        let mut facts =
            vec![("file", format!("{}: {}", self.input.name(), self.encoding)), ("node ids", ids)];
        facts.extend(self.keys.describe().map(|key| ("key", key)));
        facts.extend(self.notes.iter().map(|note| ("note", (*note).to_owned())));
        facts
    }
}

pub(super) fn run(options: &Options) -> Result<()> {
    let started = Instant::now();
    graph::run(Document::survey(options)?, &options.load, started)
}
