//! Values to PackStream, and the server's four messages.

use std::collections::HashMap;

use yoredb_common::{CalendarDuration, Gid, Map, Node, OffsetTime, Path, Properties, Relationship, Value};

use crate::chunk::enchunk;
use crate::marker::{self, Family, tag};
use crate::temporal::{days_of, nanos_of, seconds_of, seconds_of_local};

#[derive(Clone, Copy, Debug)]
pub enum Response<'a> {
    Success(&'a Map),
    Record(&'a [Value]),
    Ignored,
    Failure(&'a Map),
}

impl Response<'_> {
    /// Appends it to `out`, in chunks.
    pub fn write(self, out: &mut Vec<u8>) {
        enchunk(out, |out| {
            let mut out = Packer(out);
            match self {
                Self::Success(metadata) => out.structure(0x70, 1).map(metadata),
                Self::Record(row) => out.structure(0x71, 1).list(row),
                Self::Ignored => out.structure(0x7e, 0),
                Self::Failure(metadata) => out.structure(0x7f, 1).map(metadata),
            };
        });
    }
}

struct Packer<'a>(&'a mut Vec<u8>);

impl Packer<'_> {
    /// The query engine bounds how deep values are nested.
    fn value(&mut self, value: &Value) -> &mut Self {
        match value {
            Value::Null => self.raw(marker::NULL, &[]),
            Value::Boolean(boolean) => self.raw(if *boolean { marker::TRUE } else { marker::FALSE }, &[]),
            Value::Integer(integer) => self.integer(*integer),
            Value::Float(float) => self.raw(marker::FLOAT, &float.to_be_bytes()),
            Value::String(text) => self.text(text),
            Value::List(items) => self.list(items),
            Value::Map(map) => self.map(map),
            Value::Node(node) => self.node(node),
            Value::Relationship(edge) => self.relationship(edge),
            Value::Path(path) => self.path(path),
            Value::Date(date) => self.structure(tag::DATE, 1).integer(days_of(*date)),
            Value::LocalTime(time) => self.structure(tag::LOCAL_TIME, 1).integer(nanos_of(*time)),
            Value::Time(OffsetTime { time, offset }) => {
                self.structure(tag::TIME, 2).integers([nanos_of(*time), offset.seconds().into()])
            }
            Value::LocalDateTime(local) => {
                self.structure(tag::LOCAL_DATETIME, 2).integers(seconds_of_local(*local))
            }
            Value::DateTime(datetime) => {
                let instant = seconds_of(datetime.timestamp());
                match datetime.time_zone().iana_name().filter(|name| *name != "UTC") {
                    Some(zone) => self.structure(tag::ZONED_DATETIME, 3).integers(instant).text(zone),
                    None => self
                        .structure(tag::DATETIME, 3)
                        .integers(instant)
                        .integer(datetime.offset().seconds().into()),
                }
            }
            Value::Duration(duration) => {
                let CalendarDuration { months, days, seconds, nanos } = **duration;
                self.structure(tag::DURATION, 4).integers([months, days, seconds, nanos.into()])
            }
        }
    }

    fn node(&mut self, node: &Node) -> &mut Self {
        let labels = node.labels();
        self.structure(tag::NODE, 4).integer(node.id.number()).length(marker::LIST, labels.iter().count());
        labels
            .iter()
            .fold(self, |out, label| out.text(label))
            .properties(node.properties())
            .element_id(node.id)
    }

    fn relationship(&mut self, edge: &Relationship) -> &mut Self {
        let ids = [edge.link.id, edge.link.start, edge.link.end];
        self.structure(tag::RELATIONSHIP, 8).integers(ids.map(Gid::number));
        ids.into_iter().fold(self.text(&edge.link.kind).properties(edge.properties()), Self::element_id)
    }

    /// Each node and each edge once, and then the walk as their places. Edges count from 1, and are negative
    /// where they are walked backwards.
    fn path(&mut self, path: &Path) -> &mut Self {
        let (nodes, node_places) = distinct(&path.nodes, |node| node.id);
        let (edges, edge_places) = distinct(&path.relationships, |edge| edge.link.id);
        self.structure(tag::PATH, 3).length(marker::LIST, nodes.len());
        nodes.into_iter().fold(&mut *self, |out, node| out.node(node)).length(marker::LIST, edges.len());
        for edge in edges {
            self.structure(tag::PATH_STEP, 4).integer(edge.link.id.number()).text(&edge.link.kind);
            self.properties(edge.properties()).element_id(edge.link.id);
        }
        self.length(marker::LIST, 2 * path.relationships.len());
        for (step, edge) in path.relationships.iter().enumerate() {
            let sign = if edge.link.start == path.nodes[step].id { 1 } else { -1 };
            self.integers([sign * (edge_places[step] + 1), node_places[step + 1]]);
        }
        self
    }

    fn element_id(&mut self, id: Gid) -> &mut Self {
        self.text(&id.number().to_string())
    }

    fn properties(&mut self, properties: &Properties) -> &mut Self {
        self.length(marker::MAP, properties.packed().count());
        properties.iter().fold(self, |out, (name, value)| out.text(name).value(&value))
    }

    fn list(&mut self, items: &[Value]) -> &mut Self {
        items.iter().fold(self.length(marker::LIST, items.len()), Self::value)
    }

    fn map(&mut self, map: &Map) -> &mut Self {
        map.iter().fold(self.length(marker::MAP, map.len()), |out, (key, value)| out.text(key).value(value))
    }

    fn text(&mut self, text: &str) -> &mut Self {
        self.length(marker::STRING, text.len()).0.extend_from_slice(text.as_bytes());
        self
    }

    fn integers<const N: usize>(&mut self, integers: [i64; N]) -> &mut Self {
        integers.into_iter().fold(self, Self::integer)
    }

    fn integer(&mut self, integer: i64) -> &mut Self {
        let bytes = integer.to_be_bytes();
        match integer {
            -16..=127 => self.raw(bytes[7], &[]),
            _ if i8::try_from(integer).is_ok() => self.raw(marker::INT_8, &bytes[7..]),
            _ if i16::try_from(integer).is_ok() => self.raw(marker::INT_16, &bytes[6..]),
            _ if i32::try_from(integer).is_ok() => self.raw(marker::INT_32, &bytes[4..]),
            _ => self.raw(marker::INT_64, &bytes),
        }
    }

    fn length(&mut self, family: Family, length: usize) -> &mut Self {
        let bytes = (length as u32).to_be_bytes();
        match length {
            ..0x10 => self.raw(family.tiny | bytes[3], &[]),
            0x10..0x100 => self.raw(family.long, &bytes[3..]),
            0x100..0x1_0000 => self.raw(family.long + 1, &bytes[2..]),
            _ => self.raw(family.long + 2, &bytes),
        }
    }

    fn structure(&mut self, tag: u8, fields: u8) -> &mut Self {
        self.raw(marker::STRUCTURE | fields, &[tag])
    }

    fn raw(&mut self, marker: u8, bytes: &[u8]) -> &mut Self {
        self.0.push(marker);
        self.0.extend_from_slice(bytes);
        self
    }
}

/// The first item with each id, and where among those every item is.
fn distinct<T>(items: &[T], id: impl Fn(&T) -> Gid) -> (Vec<&T>, Vec<i64>) {
    let (mut firsts, mut places) = (Vec::new(), HashMap::new());
    let place = |item| {
        *places.entry(id(item)).or_insert_with(|| {
            firsts.push(item);
            firsts.len() as i64 - 1
        })
    };
    let all = items.iter().map(place).collect();
    (firsts, all)
}
