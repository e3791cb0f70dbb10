//! The graph as GraphML, with labels and types as Neo4j writes them.
//!
//! Other programs see a plain type for each key, or text. Its exact type is in the attribute `yoredb:type`. Each slice is
//! an element: the first of a node has the node's id, and all name their object if it has several.

use std::collections::HashMap;
use std::io::Write;

use anyhow::Result;
use quick_xml::escape::escape;

use super::snapshot::{Objects, Slice, Snapshot};
use crate::import::notation::{Kind, NAMESPACE, Type, json, quoted_name};

pub(super) fn write(snapshot: &Snapshot, out: &mut dyn Write) -> Result<()> {
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:yoredb="{NAMESPACE}">"#)?;
    let all = [&snapshot.nodes, &snapshot.edges];
    all.iter().try_for_each(|objects| write_keys(objects, out))?;
    writeln!(out, r#"  <graph id="G" edgedefault="directed">"#)?;
    for objects in all {
        let mut written = HashMap::<u64, usize>::new();
        for slice in objects.slices() {
            let slice = slice?;
            let number = objects
                .sliced(slice.id)
                .map(|_| *written.entry(slice.id).and_modify(|it| *it += 1).or_default());
            write_slice(objects, &slice, number, out)?;
        }
    }
    Ok(writeln!(out, "  </graph>\n</graphml>")?)
}

fn tag(objects: &Objects) -> &'static str {
    if objects.are_nodes { "node" } else { "edge" }
}

/// Lists are JSON here, as Neo4j's are.
fn declared(column: Type) -> Type {
    if matches!(column, Type::List(_)) { Type::Json } else { column }
}

fn write_keys(objects: &Objects, out: &mut dyn Write) -> Result<()> {
    let (tag, names) = (tag(objects), if objects.are_nodes { "labels" } else { "label" });
    writeln!(out, r#"  <key id="{names}" for="{tag}" attr.name="{names}" attr.type="string"/>"#)?;
    let mut key = |id: &str, name: &str, plain: &str, exact: &str| {
        let name = escape(name);
        writeln!(
            out,
            r#"  <key id="{tag}.{id}" for="{tag}" attr.name="{name}" attr.type="{plain}" yoredb:type="{exact}"/>"#
        )
    };
    let is_timed = !objects.lives.is_empty();
    for (role, is_needed) in
        [("VALID_FROM", is_timed), ("VALID_TO", is_timed), ("SLICE_OF", objects.has_sliced())]
    {
        if is_needed {
            key(role, &format!(":{role}"), "string", role)?;
        }
    }
    for (number, (name, column)) in objects.columns.0.iter().enumerate() {
        let plain = match column.declared {
            Type::One(kind @ (Kind::Boolean | Kind::Integer | Kind::Float)) => kind,
            _ => Kind::String,
        };
        key(&number.to_string(), &quoted_name(name), plain.name(), &declared(column.declared).to_string())?;
    }
    Ok(())
}

/// `number` counts the slices of an object that has several, from 0.
fn write_slice(objects: &Objects, slice: &Slice, number: Option<usize>, out: &mut dyn Write) -> Result<()> {
    let tag = tag(objects);
    let object = format!("{}{}", &tag[..1], slice.id);
    let id =
        number.filter(|number| *number > 0).map_or(object.clone(), |number| format!("{object}.{number}"));
    if objects.are_nodes {
        let labels = String::from_iter(slice.labels.iter().map(|label| format!(":{}", quoted_name(label))));
        write!(out, r#"    <node id="{id}" labels="{0}"><data key="labels">{0}</data>"#, escape(labels))?;
    } else {
        write!(out, r#"    <edge id="{id}" source="n{}" target="n{}" "#, slice.start, slice.end)?;
        write!(out, r#"label="{0}"><data key="label">{0}</data>"#, escape(quoted_name(&slice.kind)))?;
    }
    let mut data = |key: &dyn std::fmt::Display, text: Option<&str>| {
        text.map_or(Ok(()), |text| write!(out, r#"<data key="{tag}.{key}">{}</data>"#, escape(text)))
    };
    data(&"VALID_FROM", slice.vt.from.as_deref())?;
    data(&"VALID_TO", slice.vt.to.as_deref())?;
    data(&"SLICE_OF", number.map(|_| &*object))?;
    for (number, (name, column)) in objects.columns.0.iter().enumerate() {
        let text =
            |value| if declared(column.declared) == Type::Json { json(value) } else { Kind::write(value) };
        data(&number, slice.properties.get(name).map(text).as_deref())?;
    }
    Ok(writeln!(out, "</{tag}>")?)
}
