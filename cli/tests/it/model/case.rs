//! The kinds of write that a history must contain, and how to make up each one for a given graph.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::graph::{Graph, Link, Object, Properties, properties};
use super::timeline::Timeline;
use super::vocabulary::{ACCOUNT_ID, KINDS, LABELS, PAID_NOTE, PERSON_CITY, PROPERTIES, values};
use super::write::{Change, Target, Write};

/// What a statement does to the graph.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    Changes,
    Nothing,
    Refused,
}

/// A kind of write. A history covers it only once such a write has had the stated effect.
pub struct Case {
    pub name: &'static str,
    pub effect: Effect,
    /// Gives `None` where the graph offers no occasion.
    pub invent: fn(&mut Dice<'_>) -> Option<Write>,
}

const fn case(name: &'static str, effect: Effect, invent: fn(&mut Dice<'_>) -> Option<Write>) -> Case {
    Case { name, effect, invent }
}

const CREATE: Case = case("create vertices", Effect::Changes, |dice| {
    let labels = LABELS.into_iter().filter(|_| dice.rng.random_bool(0.6)).collect();
    Some(Write::Create(labels, (0..dice.rng.random_range(1..=2)).map(|_| dice.properties()).collect()))
});
const CONNECT: Case =
    case("create an edge", Effect::Changes, |dice| Some(Write::Connect(dice.link()?, dice.note())));
const DISCONNECT: Case =
    case("delete an edge", Effect::Changes, |dice| Some(Target::of(dice.edge()?).change([Change::Delete])));
const DETACH: Case = case("delete a vertex with its edges", Effect::Changes, |dice| {
    Some(Target::of(dice.connected_vertex()?).change([Change::DetachDelete]))
});

pub const CASES: &[Case] = &[
    CREATE,
    CONNECT,
    DISCONNECT,
    DETACH,
    case("set a property", Effect::Changes, |dice| Some(Target::of(dice.vertex()?).change([dice.set()]))),
    case("change a vertex several times", Effect::Changes, |dice| {
        let label = Change::AddLabel(dice.pick(&LABELS)?);
        Some(Target::of(dice.vertex()?).change([dice.set(), label, dice.set(), dice.set()]))
    }),
    case("replace all properties", Effect::Changes, |dice| {
        Some(Target::of(dice.vertex()?).change([Change::Replace(dice.properties())]))
    }),
    case("write the same value", Effect::Nothing, |dice| {
        let (object, name, value) = dice.held(|_| true)?;
        Some(Target::of(object).change([Change::Set(name, value)]))
    }),
    case("change a value and change it back", Effect::Nothing, |dice| {
        let (object, name, value) = dice.held(|_| true)?;
        Some(Target::of(object).change([Change::Set(name, json!("passing")), Change::Set(name, value)]))
    }),
    case("remove a property", Effect::Changes, |dice| {
        let (object, name, _) = dice.held(|_| true)?;
        let change = dice.pick(&[Change::Remove(name), Change::Set(name, Value::Null)])?;
        Some(Target::of(object).change([change]))
    }),
    case("turn an integer into an equal float", Effect::Changes, |dice| {
        let (object, name, value) = dice.held(Value::is_i64)?;
        Some(Target::of(object).change([Change::Set(name, json!(value.as_f64()))]))
    }),
    case("change an indexed value through its index", Effect::Changes, |dice| {
        let people = Target::Having(PERSON_CITY, dice.value("city"));
        Some(people.change([Change::Set("city", dice.value("city"))]))
    }),
    case("add a label", Effect::Changes, |dice| {
        Some(Target::of(dice.vertex()?).change([Change::AddLabel(dice.pick(&LABELS)?)]))
    }),
    case("remove a label", Effect::Changes, |dice| {
        Some(Target::of(dice.vertex()?).change([Change::RemoveLabel(dice.pick(&LABELS)?)]))
    }),
    case("create a loop", Effect::Changes, |dice| {
        let link = dice.link()?;
        Some(Write::Connect(Link { end: link.start, ..link }, dice.note()))
    }),
    case("create a parallel edge", Effect::Changes, |dice| {
        Some(Write::Connect(dice.edge()?.link().clone(), dice.note()))
    }),
    case("update an edge", Effect::Changes, |dice| {
        Some(Target::of(dice.edge()?).change([Change::Set("note", dice.value("note"))]))
    }),
    case("create an edge with a key that is taken", Effect::Refused, |dice| {
        let taken = dice.pick(&dice.graph.select(|state| state.get(PAID_NOTE).is_some()))?;
        let link = Link { kind: PAID_NOTE.label.to_owned(), ..dice.link()? };
        Some(Write::Connect(link, taken.state.properties.clone()))
    }),
    case("update an edge and a vertex together", Effect::Changes, |dice| {
        let edge = (Target::of(dice.edge()?), vec![Change::Replace(dice.note())]);
        Some(Write::Update(vec![edge, (Target::of(dice.vertex()?), vec![dice.set()])]))
    }),
    case("delete a vertex that has no edges", Effect::Changes, |dice| {
        Some(Target::of(dice.vertex()?).change([Change::Delete]))
    }),
    case("delete a vertex that has edges", Effect::Refused, |dice| {
        Some(Target::of(dice.connected_vertex()?).change([Change::Delete]))
    }),
    case("delete a vertex by its key", Effect::Changes, |dice| {
        Some(Target::Having(ACCOUNT_ID, dice.account()?.1).change([Change::DetachDelete]))
    }),
    case("recreate a deleted key", Effect::Changes, |dice| Some(create_account(dice.deleted_key()?))),
    case("create a duplicate key", Effect::Refused, |dice| Some(create_account(dice.account()?.1))),
    case("change a key", Effect::Changes, |dice| {
        Some(Target::Having(ACCOUNT_ID, dice.account()?.1).change([Change::Set("id", dice.value("id"))]))
    }),
    case("change a key to one that is taken", Effect::Refused, |dice| {
        let changes = [dice.set(), Change::Set("id", dice.account()?.1)];
        Some(Target::of(dice.account()?.0).change(changes))
    }),
    case("swap two keys", Effect::Changes, |dice| {
        let ((a, key_of_a), (b, key_of_b)) = (dice.account()?, dice.account()?);
        let give = |account, key| (Target::of(account), vec![Change::Set("id", key)]);
        Some(Write::Update(vec![give(a, key_of_b), give(b, key_of_a)]))
    }),
    case("merge a new vertex", Effect::Changes, |dice| {
        let key = Some(dice.value("id")).filter(|key| dice.graph.having(ACCOUNT_ID, key).is_empty())?;
        Some(Write::MergeVertex(ACCOUNT_ID, key, dice.value("city")))
    }),
    case("merge an existing vertex", Effect::Changes, |dice| {
        Some(Write::MergeVertex(ACCOUNT_ID, dice.account()?.1, dice.value("city")))
    }),
    case("merge a new edge", Effect::Changes, |dice| Some(Write::MergeEdge(dice.link()?))),
    case("merge an existing edge", Effect::Nothing, |dice| {
        Some(Write::MergeEdge(dice.edge()?.link().clone()))
    }),
];

/// The case that brings a graph back to a size at which patterns match, and checks stay quick.
pub fn correction(graph: &Graph) -> Option<&'static Case> {
    match (graph.vertices().len(), graph.edges().len()) {
        (..5, _) => Some(&CREATE),
        (_, ..4) => Some(&CONNECT),
        (10.., _) => Some(&DETACH),
        (_, 9..) => Some(&DISCONNECT),
        _ => None,
    }
}

fn create_account(key: Value) -> Write {
    Write::Create(vec![ACCOUNT_ID.label], vec![properties([(ACCOUNT_ID.property, key)])])
}

/// Random picks from a graph.
pub struct Dice<'a> {
    pub rng: &'a mut StdRng,
    pub graph: &'a Graph,
    pub timeline: &'a Timeline,
}

impl<'a> Dice<'a> {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> Option<T> {
        choices.choose(self.rng).cloned()
    }

    fn value(&mut self, property: &str) -> Value {
        self.pick(&values(property)).expect("every property has values")
    }

    fn set(&mut self) -> Change {
        let name = self.pick(&PROPERTIES).expect("there are properties");
        Change::Set(name, self.value(name))
    }

    fn properties(&mut self) -> Properties {
        let mut properties = Properties::new();
        for name in PROPERTIES {
            if self.rng.random_bool(0.75) {
                properties.insert(name.to_owned(), self.value(name));
            }
        }
        properties
    }

    fn note(&mut self) -> Properties {
        if self.rng.random_bool(0.7) { properties([("note", self.value("note"))]) } else { Properties::new() }
    }

    fn vertex(&mut self) -> Option<&'a Object> {
        self.pick(&self.graph.vertices())
    }

    fn edge(&mut self) -> Option<&'a Object> {
        self.pick(&self.graph.edges())
    }

    fn connected_vertex(&mut self) -> Option<&'a Object> {
        let link = self.edge()?.link();
        Some(&self.graph.objects[&self.pick(&[link.start, link.end])?])
    }

    fn link(&mut self) -> Option<Link> {
        Some(Link { kind: self.pick(&KINDS)?.to_owned(), start: self.vertex()?.id, end: self.vertex()?.id })
    }

    /// A vertex or an edge, with the name and value of one of its properties.
    fn held(&mut self, wanted: fn(&Value) -> bool) -> Option<(&'a Object, &'static str, Value)> {
        let name = self.pick(&PROPERTIES)?;
        let object = self.pick(&self.graph.select(|state| state.properties.get(name).is_some_and(wanted)))?;
        Some((object, name, object.state.properties[name].clone()))
    }

    fn account(&mut self) -> Option<(&'a Object, Value)> {
        let account = self.pick(&self.graph.select(|state| state.get(ACCOUNT_ID).is_some()))?;
        Some((account, account.state.get(ACCOUNT_ID)?.clone()))
    }

    /// A key that a vertex held which has been deleted since.
    fn deleted_key(&mut self) -> Option<Value> {
        let past = self.timeline.during(i64::MIN..=i64::MAX);
        let accounts = self.timeline.graph(self.rng.random_range(past)).vertices();
        let deleted = accounts.into_iter().filter(|account| !self.graph.objects.contains_key(&account.id));
        self.pick(&deleted.filter_map(|account| account.state.get(ACCOUNT_ID).cloned()).collect::<Vec<_>>())
    }
}
