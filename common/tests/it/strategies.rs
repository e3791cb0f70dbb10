//! Random values of the stored types.

use jiff::civil;
use jiff::tz::{Offset, TimeZone};
use proptest::collection::{btree_map, btree_set, vec};
use proptest::option;
use proptest::prelude::*;
use yoredb_common::{
    CalendarDuration, Change, Commit, Direction, Gid, Handle, IndexId, IndexKey, IndexRange, KeyRange, Link,
    Map, Name, Neighbour, Node, Operation, Path, Period, Properties, Provenance, Relationship, Set, Slice,
    Spell, State, Timestamp, Value, Version,
};

pub fn gid() -> impl Strategy<Value = Gid> {
    (0..=Gid::MAX.number()).prop_map(|number| Gid::from_number(number).unwrap())
}

pub fn timestamp() -> impl Strategy<Value = Timestamp> {
    prop_oneof![any::<i64>(), -3..3i64, Just(i64::MIN), Just(i64::MAX)].prop_map(Timestamp::from_micros)
}

pub fn period() -> impl Strategy<Value = Period> {
    (timestamp(), timestamp()).prop_map(|(from, to)| Period::new(from, to))
}

/// Short, so that equal texts and prefixes come up, and with the least and the greatest character.
pub fn text() -> impl Strategy<Value = String> {
    vec(prop::sample::select(vec!['\0', 'a', 'b', 'é', char::MAX]), 0..4).prop_map(String::from_iter)
}

fn name() -> impl Strategy<Value = Name> {
    text().prop_map(|text| Name::from(&*text))
}

/// Within the years -6000 to 9900.
pub fn instant() -> impl Strategy<Value = jiff::Timestamp> {
    let nanos = 250_000_000_000 * 1_000_000_000i128;
    (-nanos..nanos).prop_map(|nanos| jiff::Timestamp::from_nanosecond(nanos).unwrap())
}

pub fn local() -> impl Strategy<Value = civil::DateTime> {
    instant().prop_map(|instant| Offset::UTC.to_datetime(instant))
}

pub fn at_offset(instant: jiff::Timestamp, hours: i8) -> Value {
    instant.to_zoned_datetime(TimeZone::fixed(Offset::constant(hours))).into()
}

fn scalar() -> impl Strategy<Value = Value> {
    prop_oneof![
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        text().prop_map(Value::from),
        local().prop_map(|local| Value::Date(local.date())),
        local().prop_map(Value::LocalDateTime),
        (instant(), -12..12i8).prop_map(|(instant, hours)| at_offset(instant, hours)),
        (any::<[i64; 3]>(), 0..1_000_000_000u32).prop_map(|([months, days, seconds], nanos)| {
            CalendarDuration { months, days, seconds, nanos }.into()
        }),
    ]
}

/// A value that can be a property.
pub fn value() -> impl Strategy<Value = Value> {
    prop_oneof![4 => scalar(), 1 => vec(scalar(), 0..3).prop_map(Value::from)]
}

fn properties() -> impl Strategy<Value = Properties> {
    btree_map(text(), value(), 0..4)
        .prop_map(|map| Properties::new(map.iter().map(|(name, value)| (&**name, value))).unwrap())
}

pub fn version() -> impl Strategy<Value = Version> {
    let contents = vec((option::of(timestamp()), vec(name(), 0..3), properties()), 1..4);
    (period(), btree_set(timestamp(), 2..5), contents).prop_map(|(tt, bounds, contents)| {
        let bounds = Vec::from_iter(bounds);
        let slices = bounds.windows(2).zip(contents).map(|(vt, (kept_since, labels, properties))| Slice {
            vt: Period::new(vt[0], vt[1]),
            kept_since,
            labels: labels.into_iter().collect(),
            properties,
        });
        Version { tt, state: State::from_slices(slices.collect()).unwrap() }
    })
}

/// Any value that can travel in a row, where an object has only the slice that is bound.
pub fn any_value() -> impl Strategy<Value = Value> {
    let version = || version().prop_map(|it| Version { state: it.state.slices()[0].clone().into(), ..it });
    let node =
        || (gid(), version(), any::<bool>()).prop_map(|(id, version, past)| Node::new(id, version, past));
    let edge = || {
        ([gid(), gid(), gid()], name(), version(), any::<bool>()).prop_map(
            |([id, start, end], kind, version, past)| {
                Relationship::new(Link { id, kind, start, end }, version, past)
            },
        )
    };
    let path = (node(), edge(), node()).prop_map(|(start, edge, end)| Path {
        nodes: vec![start.into(), end.into()],
        relationships: vec![edge.into()],
    });
    let leaf = prop_oneof![
        Just(Value::Null),
        scalar(),
        node().prop_map(Value::from),
        edge().prop_map(Value::from),
        path.prop_map(Value::from),
    ];
    leaf.prop_recursive(3, 6, 2, |inner| {
        let entries = vec((text().prop_map(Into::into), inner.clone()), 0..3);
        prop_oneof![
            vec(inner, 0..3).prop_map(Value::from),
            entries.prop_map(|entries| Map::from_iter(entries).into())
        ]
    })
}

pub fn set() -> impl Strategy<Value = Set> {
    let key = || value().prop_map(|value| IndexKey::of([&value]).unwrap());
    prop_oneof![
        Just(Set::Vertices),
        name().prop_map(Set::Label),
        (any::<u32>(), key()).prop_map(|(index, key)| Set::Indexed(IndexId(index), key)),
        (any::<u32>(), key()).prop_map(|(index, key)| Set::Unique(IndexId(index), key)),
        (any::<(u32, bool)>(), key(), key()).prop_map(|((index, unique), from, to)| {
            Set::Range(IndexRange { index: IndexId(index), unique, keys: KeyRange { from, to } }.into())
        }),
        gid().prop_map(|vertex| Set::Edges(vertex, Direction::Outgoing)),
        gid().prop_map(|vertex| Set::Edges(vertex, Direction::Incoming)),
    ]
}

pub fn spell() -> impl Strategy<Value = Spell> {
    let neighbour = (name(), gid(), option::of(gid())).prop_map(|(kind, vertex, start)| Neighbour {
        kind,
        vertex,
        start,
    });
    (gid(), period(), option::of(neighbour)).prop_map(|(member, tt, neighbour)| Spell {
        member,
        tt,
        neighbour,
    })
}

pub fn commit() -> impl Strategy<Value = Commit> {
    let object = prop_oneof![
        gid().prop_map(Handle::Vertex),
        (gid(), gid(), gid()).prop_map(|(id, start, end)| Handle::Edge(Link {
            id,
            kind: "K".into(),
            start,
            end
        }))
    ];
    let operation = prop::sample::select(vec![
        Operation::Create,
        Operation::Update,
        Operation::Delete,
        Operation::Erase,
        Operation::Return,
    ]);
    let change = (object, operation).prop_map(|(object, operation)| Change { object, operation });
    (timestamp(), option::of(text()), option::of(text()), vec(change, 0..4)).prop_map(
        |(time, user, meta, changes)| Commit { time, provenance: Provenance { user, meta }, changes },
    )
}
