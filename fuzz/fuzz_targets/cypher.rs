//! Any text, through the lexer, the parser and the planner. An error must lie inside the text, and must not
//! be the engine's own fault.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use yoredb_common::{Entity, ErrorCode, Index, IndexId, Schema, Statistics, Timestamp};
use yoredb_cypher::{Environment, Procedures, compile};

/// Indexes on the dictionary's names, so that the planner has choices to make.
static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    let index = |id, entity, properties: &[&str], unique| Index {
        id: IndexId(id),
        name: format!("index{id}"),
        entity,
        label: "L".into(),
        properties: properties.iter().map(|name| (*name).into()).collect(),
        unique,
        covers_from: Some(Timestamp::MIN),
        past_listed: None,
    };
    let indexes = vec![
        index(0, Entity::Vertex, &["k"], true),
        index(1, Entity::Vertex, &["p", "k"], false),
        index(2, Entity::Edge, &["p"], false),
    ];
    Schema { indexes }
});

fuzz_target!(|text: &str| {
    let (statistics, procedures) = (&Statistics::default(), &Procedures::default());
    if let Err(error) = compile(text, Environment { schema: &SCHEMA, statistics, procedures }) {
        assert_ne!(error.code(), ErrorCode::Internal, "{error}");
        if let Some(position) = error.position() {
            let line = text.split('\n').nth(position.line as usize - 1).expect("the line exists");
            assert!((1..=line.chars().count() + 1).contains(&(position.column as usize)), "{error}");
        }
    }
});
