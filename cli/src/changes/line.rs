//! The lines of a file of changes: a [`Start`], the entries of the base and the commits, an [`End`], and the
//! checksum.

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use yoredb_common::{
    ClusterId, Entity, Gid, Handle, IndexId, Link, Name, Operation, Period, Provenance, Schema, State,
    Timestamp,
};
use yoredb_proto::backup::{Edit, Entry, Head};

use super::value::{Time, stored, written};
use crate::backup::Part;
use crate::import::notation::Properties;

pub(super) const FORMAT: &str = "yoredb-changes";
/// Of these lines alone. Every later release reads it.
pub(super) const VERSION: u32 = 1;

#[derive(Deserialize, Serialize)]
pub(super) struct Start {
    pub(super) format: String,
    pub(super) version: u32,
}

/// Any later line. It has just one of `since`, `commitTime`, `end` and `sha256`.
#[derive(Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct Line {
    /// In the base: when the object's version began.
    #[serde(skip_serializing_if = "Option::is_none")]
    since: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    commit_time: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    meta: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    changes: Option<Vec<Change>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) end: Option<End>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) sha256: Option<String>,
}

/// What is only known once all the commits have been read.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct End {
    cluster: String,
    horizon: Option<Time>,
    through: Option<Time>,
    next_serial: u64,
    indexes: Vec<Index>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct Index {
    name: String,
    kind: Kind,
    label: String,
    properties: Vec<String>,
    unique: bool,
    since: Option<Time>,
}

#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Node,
    Relationship,
}

#[derive(Deserialize, Serialize)]
#[serde(remote = "Operation", rename_all = "lowercase")]
enum Op {
    Create,
    Update,
    Delete,
    Erase,
    #[serde(rename = "recreate")]
    Return,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct Change {
    kind: Kind,
    #[serde(with = "Op")]
    op: Operation,
    id: i64,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    edge_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    start: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    end: Option<i64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    after: Vec<Slice>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Slice {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    labels: Vec<String>,
    properties: Properties,
    #[serde(skip_serializing_if = "Option::is_none")]
    valid_from: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    valid_to: Option<Time>,
    /// The earlier commit that wrote it, if this one has left it alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    since: Option<Time>,
}

impl Line {
    pub(super) fn of(part: Part, Entry { time, provenance, edits }: &Entry) -> Result<Self> {
        Ok(Self {
            since: (part == Part::Base).then_some(Time(*time)),
            commit_time: (part == Part::Commits).then_some(Time(*time)),
            user: provenance.user.clone(),
            meta: provenance.meta.clone().map(RawValue::from_string).transpose()?,
            changes: Some(edits.iter().map(Change::of).collect()),
            ..Self::default()
        })
    }

    pub(super) fn ending(head: &Head) -> Self {
        let index = |index: &yoredb_common::Index| Index {
            name: index.name.clone(),
            kind: if index.entity == Entity::Vertex { Kind::Node } else { Kind::Relationship },
            label: index.label.to_string(),
            properties: index.properties.iter().map(Name::to_string).collect(),
            unique: index.unique,
            since: index.covers_from.and_then(Time::bound),
        };
        let end = End {
            cluster: head.cluster.to_string(),
            horizon: Time::bound(head.horizon),
            through: Time::bound(head.through),
            next_serial: head.serials,
            indexes: head.schema.indexes.iter().map(index).collect(),
        };
        Self { end: Some(end), ..Self::default() }
    }

    pub(super) fn sealing(sha256: String) -> Self {
        Self { sha256: Some(sha256), ..Self::default() }
    }

    pub(super) fn into_entry(self) -> Result<(Part, Entry)> {
        let (part, Time(time)) = match (self.since, self.commit_time) {
            (Some(time), None) => (Part::Base, time),
            (None, Some(time)) => (Part::Commits, time),
            _ => bail!("it must have either `commitTime` or `since`"),
        };
        let changes = self.changes.context("it has no `changes`")?.into_iter().enumerate();
        let edits =
            changes.map(|(at, change)| change.into_edit().with_context(|| format!("change {}", at + 1)));
        let provenance = Provenance { user: self.user, meta: self.meta.map(|meta| meta.get().to_owned()) };
        Ok((part, Entry { time, provenance, edits: edits.collect::<Result<_>>()? }))
    }
}

impl End {
    pub(super) fn into_head(self) -> Result<Head> {
        let index = |index: Index| yoredb_common::Index {
            // The database that takes it gives it an id.
            id: IndexId::default(),
            name: index.name,
            entity: if index.kind == Kind::Node { Entity::Vertex } else { Entity::Edge },
            label: index.label.as_str().into(),
            properties: index.properties.iter().map(|name| name.as_str().into()).collect(),
            unique: index.unique,
            covers_from: Some(start(index.since)),
            past_listed: None,
        };
        Ok(Head {
            cluster: ClusterId(u64::from_str_radix(&self.cluster, 16).context("`cluster`")?),
            horizon: start(self.horizon),
            through: start(self.through),
            serials: self.next_serial,
            schema: Schema { indexes: self.indexes.into_iter().map(index).collect() },
        })
    }
}

impl Change {
    fn of(Edit { object, operation, state }: &Edit) -> Self {
        let slice = |slice: &yoredb_common::Slice| Slice {
            labels: slice.labels.iter().map(Name::to_string).collect(),
            properties: written(&slice.properties),
            valid_from: Time::bound(slice.vt.from),
            valid_to: Time::bound(slice.vt.to),
            since: slice.kept_since.map(Time),
        };
        let link = object.link();
        Self {
            kind: if link.is_some() { Kind::Relationship } else { Kind::Node },
            op: *operation,
            id: object.id().number(),
            edge_type: link.map(|link| link.kind.to_string()),
            start: link.map(|link| link.start.number()),
            end: link.map(|link| link.end.number()),
            after: state.iter().flat_map(State::slices).map(slice).collect(),
        }
    }

    fn into_edit(self) -> Result<Edit> {
        let gid = |number| Gid::from_number(number).with_context(|| format!("{number} is no id"));
        let object = match (self.kind, self.edge_type, self.start, self.end) {
            (Kind::Node, None, None, None) => Handle::Vertex(gid(self.id)?),
            (Kind::Relationship, Some(kind), Some(start), Some(end)) => Handle::Edge(Link {
                id: gid(self.id)?,
                kind: kind.as_str().into(),
                start: gid(start)?,
                end: gid(end)?,
            }),
            _ => bail!("a relationship has `type`, `start` and `end`, and a node none of them"),
        };
        let slice = |slice: Slice| {
            Ok(yoredb_common::Slice {
                vt: Period::new(
                    start(slice.valid_from),
                    slice.valid_to.map_or(Timestamp::MAX, |time| time.0),
                ),
                kept_since: slice.since.map(|time| time.0),
                labels: slice.labels.iter().map(|label| label.as_str().into()).collect(),
                properties: stored(slice.properties)?,
            })
        };
        let state = State::from_slices(self.after.into_iter().map(slice).collect::<Result<_>>()?);
        ensure!(state.is_some() == self.op.leaves_a_state(), "its slices do not fit its `op`, or each other");
        Ok(Edit { object, operation: self.op, state })
    }
}

fn start(time: Option<Time>) -> Timestamp {
    time.map_or(Timestamp::MIN, |time| time.0)
}
