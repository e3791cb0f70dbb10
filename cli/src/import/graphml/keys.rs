//! What the data of a node or an edge means: properties, labels, or its valid period.
//!
//! Neo4j writes labels as `labels` (`:A:B`) and a type as `label`; TinkerPop writes `labelV` and `labelE`. A key with a
//! `yoredb:type` is just what that says, whatever its name.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use yoredb_common::Period;

use super::xml::{Element, Tag};
use crate::import::graph::read_bound;
use crate::import::notation::{Kind, Properties, Spelling, Type, split_names, unquoted_name};
use crate::import::source::excerpt;

#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Property(Type),
    /// A JSON array, as APOC writes lists.
    Array(Kind),
    /// Text, unless its name marks it as labels or a type.
    Text,
    /// 0 for the start of the valid period, and 1 for its end.
    Valid(usize),
    /// The id that the slices of an object share.
    SliceOf,
}

struct Key {
    name: String,
    meaning: Meaning,
    default: Option<String>,
    /// Whether it is declared for, and whether it has been used on, nodes and edges.
    is_for: [bool; 2],
    is_used: [bool; 2],
}

#[derive(Default)]
pub(super) struct Keys {
    keys: Vec<Key>,
    /// For nodes and for edges, by their ids. Some programs give the same id to a key of each.
    places: [HashMap<String, usize>; 2],
    /// Whether some node is not numbered as Neo4j does: `n0`, `n1` and so on.
    has_other_ids: bool,
}

pub(super) struct Content {
    /// Labels, or a type.
    pub(super) names: Vec<String>,
    pub(super) slice_of: Option<String>,
    pub(super) vt: Period,
    pub(super) properties: Properties,
}

fn side(element: &Element) -> usize {
    usize::from(element.tag == Tag::Edge)
}

impl Keys {
    pub(super) fn declare(&mut self, key: &Element) -> Result<()> {
        let id = key.attribute("id").context("this <key> has no `id`.")?;
        let unknown = |name: &str| format!("the key {} has the unknown type {}.", excerpt(id), excerpt(name));
        let kind = |name: &str| Kind::named(name).with_context(|| unknown(name));
        let own_type = key.attribute("yoredb:type");
        let meaning = match (own_type, key.attribute("attr.list"), key.attribute("attr.type")) {
            (Some("VALID_FROM"), ..) => Meaning::Valid(0),
            (Some("VALID_TO"), ..) => Meaning::Valid(1),
            (Some("SLICE_OF"), ..) => Meaning::SliceOf,
            (Some(name), ..) => Meaning::Property(Type::named(name).with_context(|| unknown(name))?),
            (None, Some(name), _) => Meaning::Array(kind(name)?),
            (None, None, Some(name)) if kind(name)? != Kind::String => {
                Meaning::Property(Type::One(kind(name)?))
            }
            (None, None, _) => Meaning::Text,
        };
        let name = key.attribute("attr.name").unwrap_or(id);
        let name = if own_type.is_some() { unquoted_name(name) } else { name.to_owned() };
        let is_for =
            ["node", "edge"].map(|it| key.attribute("for").is_none_or(|owner| owner == it || owner == "all"));
        for (places, _) in self.places.iter_mut().zip(is_for).filter(|(_, is_for)| *is_for) {
            let earlier = places.insert(id.to_owned(), self.keys.len()).map(|place| &self.keys[place]);
            let is_same = earlier
                .is_none_or(|it| (&it.name, it.meaning) == (&name, meaning) || it.is_for == [false; 2]);
            ensure!(is_same, "an earlier key has the id {} too.", excerpt(id));
        }
        let default = key.data.first().map(|(_, text)| text.clone());
        self.keys.push(Key { name, meaning, default, is_for, is_used: [false; 2] });
        Ok(())
    }

    /// Notes the keys that a node or an edge uses. One that is not declared, as in Neo4j's older files, holds text.
    pub(super) fn notice(&mut self, element: &Element) {
        let (side, number) = (side(element), element.attribute("id").and_then(|id| id.strip_prefix('n')));
        self.has_other_ids |= element.tag == Tag::Node && number.is_none_or(|it| it.parse::<u64>().is_err());
        for (id, _) in element.data.iter().filter(|_| element.tag != Tag::Key) {
            // An id such as `d0` can only mean the key that has it. A name may be another property's too.
            let borrowed = || self.places[1 - side].get(id).filter(|place| self.keys[**place].name != *id);
            let known = self.places[side].get(id).or_else(borrowed).copied();
            let place = known.unwrap_or_else(|| {
                let (is_for, is_used) = Default::default();
                self.keys.push(Key {
                    name: id.clone(),
                    meaning: Meaning::Text,
                    default: None,
                    is_for,
                    is_used,
                });
                self.keys.len() - 1
            });
            self.places[side].entry(id.clone()).or_insert(place);
            self.keys[place].is_used[side] = true;
        }
    }

    /// In TinkerPop's form Neo4j parts labels with one colon, which TinkerPop's own may hold.
    fn label_separator(&self) -> &'static str {
        if self.has_other_ids { "::" } else { ":" }
    }

    pub(super) fn has_node_property(&self, name: &str) -> bool {
        self.keys
            .iter()
            .any(|key| key.name == name && (key.is_used[0] || key.is_for[0] && key.default.is_some()))
    }

    /// Fails with the part that is at fault, and the problem.
    pub(super) fn content(&self, element: &Element) -> Result<Content, (String, String)> {
        let side = side(element);
        let given = element.data.iter().filter_map(|(id, text)| Some((*self.places[side].get(id)?, text)));
        let given = Vec::from_iter(given);
        let defaults =
            self.keys.iter().enumerate().filter_map(|(place, key)| Some((place, key.default.as_ref()?)));
        let defaults = defaults
            .filter(|(place, _)| self.keys[*place].is_for[side] && given.iter().all(|it| it.0 != *place));

        let stated_type =
            element.attribute("label").filter(|it| side == 1 && !it.is_empty()).map(unquoted_name);
        let has_tinkerpop_type = given
            .iter()
            .map(|(place, _)| &self.keys[*place])
            .any(|key| key.name == "labelE" && key.meaning == Meaning::Text);
        let mut content = Content {
            names: Vec::from_iter(stated_type),
            slice_of: None,
            vt: Period::ALWAYS,
            properties: Properties::new(),
        };
        for (place, text) in given.iter().copied().chain(defaults) {
            let key = &self.keys[place];
            let is_type = |content: &Content| {
                !has_tinkerpop_type && content.names.iter().all(|it| *it == unquoted_name(text))
            };
            match (key.meaning, element.tag, &*key.name) {
                (Meaning::Text, Tag::Node, "labelV") => {
                    content.names.extend(split_names(text, self.label_separator()))
                }
                (Meaning::Text, Tag::Node, "labels") if text.trim().starts_with(':') || text.is_empty() => {
                    content.names.extend(split_names(text, ":"));
                }
                (Meaning::Text, Tag::Edge, name @ ("labelE" | "label"))
                    if name == "labelE" || is_type(&content) =>
                {
                    content.names.extend((!text.trim().is_empty()).then(|| unquoted_name(text)));
                }
                _ => key
                    .read(text, &mut content)
                    .map_err(|why| (format!("key {}", excerpt(&key.name)), why))?,
            }
        }
        Ok(content)
    }

    pub(super) fn describe(&self) -> impl Iterator<Item = String> {
        self.keys.iter().filter(|key| key.is_used.contains(&true) || key.default.is_some()).map(|key| {
            let meaning = match (key.meaning, &*key.name, key.is_used) {
                (Meaning::Text, "labelV", [true, _]) => {
                    format!("labels, parted by `{}`", self.label_separator())
                }
                (Meaning::Text, "labels", [true, _]) => {
                    "labels where it starts with `:`, or else string".to_owned()
                }
                (Meaning::Text, "labelE" | "label", [_, true]) => "an edge's type".to_owned(),
                (Meaning::Text, ..) => "string".to_owned(),
                (Meaning::Property(declared), ..) => declared.to_string(),
                (Meaning::Array(kind), ..) => Type::List(kind).to_string(),
                (Meaning::Valid(end), ..) => format!("valid {}", ["from", "to"][end]),
                (Meaning::SliceOf, ..) => "the object that a slice belongs to".to_owned(),
            };
            format!("{} = {meaning}", key.name)
        })
    }
}

impl Key {
    fn read(&self, text: &str, content: &mut Content) -> Result<(), String> {
        let spelling = Spelling::default();
        let (value, declared) = match self.meaning {
            Meaning::Text | Meaning::Property(Type::One(Kind::String)) => {
                (Some(text.into()), Type::One(Kind::String))
            }
            _ if text.trim().is_empty() => return Ok(()),
            Meaning::Property(declared) => (declared.read(text, ';', &spelling), declared),
            Meaning::Array(kind) => {
                let read = |items: Vec<Value>| {
                    items.iter().map(|it| kind.read(&Kind::write(it), &spelling)).collect()
                };
                let items = serde_json::from_str::<Vec<Value>>(text).ok();
                (
                    items.filter(|items| items.iter().all(|it| Kind::of(it).is_some())).and_then(read),
                    Type::List(kind),
                )
            }
            Meaning::Valid(0) => return read_bound(text, &spelling).map(|from| content.vt.from = from),
            Meaning::Valid(_) => return read_bound(text, &spelling).map(|to| content.vt.to = to),
            Meaning::SliceOf => {
                content.slice_of = Some(text.to_owned());
                return Ok(());
            }
        };
        let value =
            value.ok_or_else(|| format!("{} is not of the key's type, {declared}.", excerpt(text)))?;
        match content.properties.insert(self.name.clone(), value) {
            Some(_) => Err("this property is given twice. Keep one value, or make it a list.".to_owned()),
            None => Ok(()),
        }
    }
}
