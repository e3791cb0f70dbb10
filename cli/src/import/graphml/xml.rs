//! A GraphML document as a stream of keys, nodes and edges. Only the elements that are open are held.
//!
//! Entities that a document defines itself are refused, so nothing outside the file is ever read.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::import::notation::NAMESPACE;
use crate::import::source::{Form, Input, excerpt};

const MOST_DEPTH: usize = 1_000;
const ATTRIBUTES: [&str; 6] = ["id", "labels", "label", "source", "target", "directed"];
const UNDIRECTED: &str = "an undirected edge becomes one relationship, from its source to its target";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tag {
    Key,
    Node,
    Edge,
}

pub(super) struct Element {
    pub(super) tag: Tag,
    pub(super) line: usize,
    attributes: Vec<(String, String)>,
    /// The text of each `<data>` with its key, or that of a key's `<default>`.
    pub(super) data: Vec<(String, String)>,
}

impl Element {
    pub(super) fn attribute(&self, name: &str) -> Option<&str> {
        find(&self.attributes, name)
    }
}

fn find<'a>(attributes: &'a [(String, String)], name: &str) -> Option<&'a str> {
    attributes.iter().find(|(it, _)| it == name).map(|(_, value)| &**value)
}

impl fmt::Display for Element {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(["key", "node", "edge"][self.tag as usize])?;
        self.attributes
            .iter()
            .chain(&self.data)
            .try_for_each(|(name, value)| write!(out, " {name}={value:?}"))
    }
}

pub(super) struct Summary {
    pub(super) encoding: &'static str,
    /// What was passed over.
    pub(super) notes: BTreeSet<&'static str>,
}

/// An element whose end is still to come.
enum Open {
    Container,
    Element(Element),
    /// With its key, and its text so far. That is `None` once it has turned out to hold markup.
    Data(String, Option<String>),
    PassedOver,
}

#[derive(Default)]
struct Parser {
    open: Vec<Open>,
    has_root: bool,
    /// What the document calls `yoredb:type`. A program that saves it again may choose another prefix.
    own_type: Option<String>,
    notes: BTreeSet<&'static str>,
}

pub(super) fn scan(input: &Input, mut visit: impl FnMut(Element) -> Result<()>) -> Result<Summary> {
    let file = || input.name().to_owned();
    let text = input.text(Form::Markup).with_context(file)?;
    let (encoding, mut reader) = (text.encoding(), Reader::from_reader(text));
    reader.config_mut().expand_empty_elements = true;
    let (mut parser, mut buffer) = (Parser::default(), Vec::new());
    loop {
        buffer.clear();
        let line = reader.get_ref().line();
        let taken = match reader.read_event_into(&mut buffer) {
            Ok(Event::Eof) if parser.has_root && parser.open.is_empty() => break,
            Ok(event) => parser.take(event, line),
            Err(quick_xml::Error::Io(error)) => return Err(Error::new(error).context(file())),
            Err(error) => Err(anyhow!("this is not well-formed XML: {error}")),
        };
        taken.with_context(|| format!("{}: line {line}", file()))?.map_or(Ok(()), &mut visit)?;
    }
    Ok(Summary { encoding, notes: parser.notes })
}

impl Parser {
    /// Gives an element when it ends.
    fn take(&mut self, event: Event<'_>, line: usize) -> Result<Option<Element>> {
        match event {
            Event::Start(start) => {
                ensure!(self.open.len() < MOST_DEPTH, "elements are nested more than {MOST_DEPTH} deep");
                let opened = self.start(&start, line)?;
                self.open.push(opened);
            }
            Event::End(_) => match (self.open.pop(), self.open.last_mut()) {
                (Some(Open::Element(element)), _) => return Ok(Some(element)),
                (Some(Open::Data(key, Some(text))), Some(Open::Element(owner))) => {
                    owner.data.push((key, text))
                }
                _ => {}
            },
            Event::Text(text) => self.append(&text.xml10_content()),
            Event::CData(text) => self.append(&text.xml10_content()),
            Event::GeneralRef(entity) => match (entity.resolve_char_ref()?, resolve_xml_entity(&entity)) {
                (Some(character), _) => self.append(character.encode_utf8(&mut [0; 4])),
                (None, Some(text)) => self.append(text),
                (None, None) => {
                    bail!("the entity {} is not one of XML's own. Write its text out.", excerpt(&entity))
                }
            },
            Event::Eof if self.has_root => {
                bail!("the document ends before its elements do. Is the file cut short?")
            }
            Event::Eof => bail!("there is no <graphml> element, so this is not GraphML."),
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) | Event::DocType(_) => {}
        }
        Ok(None)
    }

    fn append(&mut self, more: &str) {
        if let Some(Open::Data(_, Some(text))) = self.open.last_mut() {
            text.push_str(more);
        }
    }

    fn learn_prefix(&mut self, attributes: &[(String, String)]) {
        let prefix = attributes
            .iter()
            .find(|(_, value)| value == NAMESPACE)
            .and_then(|(name, _)| name.strip_prefix("xmlns:"));
        self.own_type = prefix.map(|prefix| format!("{prefix}:type")).or(self.own_type.take());
    }

    fn element(&mut self, tag: Tag, start: &BytesStart<'_>, line: usize) -> Result<Open> {
        let mut attributes = attributes(start)?;
        if tag == Tag::Key {
            self.learn_prefix(&attributes);
            let own = attributes.iter_mut().find(|(name, _)| Some(name) == self.own_type.as_ref());
            own.into_iter().for_each(|(name, _)| "yoredb:type".clone_into(name));
        } else if attributes.iter().any(|(name, _)| !ATTRIBUTES.contains(&name.as_str())) {
            self.notes.insert("attributes of nodes and edges are left out, except for ids, ends and labels");
        }
        self.notes.extend((find(&attributes, "directed") == Some("false")).then_some(UNDIRECTED));
        Ok(Open::Element(Element { tag, line, attributes, data: Vec::new() }))
    }

    fn start(&mut self, start: &BytesStart<'_>, line: usize) -> Result<Open> {
        let note = match (self.open.last_mut(), start.local_name().into_inner()) {
            (None, "graphml") => {
                self.has_root = true;
                self.learn_prefix(&attributes(start)?);
                return Ok(Open::Container);
            }
            (None, other) => bail!("the document is a {}, and not <graphml>.", excerpt(other)),
            (Some(Open::PassedOver), _) => return Ok(Open::PassedOver),
            (Some(Open::Data(_, text)), _) => {
                *text = None;
                "data that holds markup, such as yEd's drawings, is left out"
            }
            (Some(Open::Container), "key") => return self.element(Tag::Key, start, line),
            (Some(Open::Container), "node") => return self.element(Tag::Node, start, line),
            (Some(Open::Container), "edge") => return self.element(Tag::Edge, start, line),
            (Some(parent), "graph") => {
                if matches!(parent, Open::Element(_)) {
                    self.notes.insert("graphs inside nodes are imported, but not their nesting");
                }
                if find(&attributes(start)?, "edgedefault") == Some("undirected") {
                    self.notes.insert(UNDIRECTED);
                }
                return Ok(Open::Container);
            }
            (Some(Open::Element(_)), "default") => return Ok(Open::Data(String::new(), Some(String::new()))),
            (Some(Open::Element(_)), "data") => {
                let key = find(&attributes(start)?, "key").context("this <data> has no `key`.")?.to_owned();
                return Ok(Open::Data(key, Some(String::new())));
            }
            (_, "data") => "the data of the graph itself is left out",
            (_, "desc") => "descriptions are left out",
            (_, "port") => "ports are left out",
            (_, "hyperedge") => bail!("a relationship joins two nodes, so a <hyperedge> cannot be imported."),
            (_, other) => bail!("GraphML has no element {} in this place.", excerpt(other)),
        };
        self.notes.insert(note);
        Ok(Open::PassedOver)
    }
}

fn attributes(start: &BytesStart<'_>) -> Result<Vec<(String, String)>> {
    let read = |attribute: Result<quick_xml::events::attributes::Attribute<'_>, _>| {
        let attribute = attribute?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
        quick_xml::Result::Ok((attribute.key.into_inner().to_owned(), value.into_owned()))
    };
    start.attributes().map(read).collect::<Result<_, _>>().context("this is not well-formed XML")
}
