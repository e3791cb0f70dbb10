//! What the planner knows of a value before it is computed.
//!
//! A type says which vertices and edges a value *may* hold, at any depth, and errs on the side of more:
//! the plan's footprint, and with it serializability, rests on that.

use std::fmt;

use yoredb_common::Value;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Type {
    pub shape: Shape,
    /// For a list, the shape of all its items.
    pub item: Shape,
    pub nodes: bool,
    pub relationships: bool,
    /// Whether those objects may lie inside a map, so that looking up a property can yield one.
    pub in_map: bool,
    pub origin: Origin,
}

/// What a value is, unless it is null.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Shape {
    #[default]
    Unknown,
    Node,
    Relationship,
    Path,
    List,
    /// The list of edges that a variable-length pattern has bound.
    Trail,
    Map,
    Boolean,
    Number,
    String,
    /// None of the above.
    Other,
}

/// The time under which the objects in a value were bound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The value holds no objects.
    #[default]
    Nowhere,
    /// The time that the request starts under.
    Request,
    /// The statement's time clauses, as they stood after so many changes.
    Clause(u32),
    Present,
    Several,
}

impl Type {
    pub fn plain(shape: Shape) -> Self {
        Self { shape, ..Self::default() }
    }

    /// What a pattern binds: a vertex, an edge, a trail or a path.
    pub fn bound(shape: Shape, origin: Origin) -> Self {
        let nodes = matches!(shape, Shape::Node | Shape::Path);
        Self { nodes, relationships: shape != Shape::Node, origin, ..Self::plain(shape) }
    }

    pub fn shaped(self, shape: Shape) -> Self {
        Self { shape, item: Shape::Unknown, ..self }
    }

    /// The type of an item of such a list.
    pub fn of_item(self) -> Self {
        self.shaped(self.item)
    }

    /// The type of a value that has one of these types.
    pub fn either(types: impl IntoIterator<Item = Self> + Clone) -> Self {
        let mut shapes = types.clone().into_iter().map(|ty| ty.shape);
        let first = shapes.next().unwrap_or_default();
        Self::holding(if shapes.all(|shape| shape == first) { first } else { Shape::Unknown }, types)
    }

    /// The type of a value that is put together from values of these types.
    pub fn holding(shape: Shape, parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::plain(shape), |whole, part| Self {
            shape,
            item: Shape::Unknown,
            nodes: whole.nodes || part.nodes,
            relationships: whole.relationships || part.relationships,
            in_map: whole.in_map || part.in_map,
            origin: match (whole.origin, part.origin) {
                (Origin::Nowhere, origin) | (origin, Origin::Nowhere) => origin,
                (one, other) if one == other => one,
                _ => Origin::Several,
            },
        })
    }

    /// The type of what lies under a key of such a value. A stored property holds no object.
    pub fn entry(self) -> Self {
        if self.in_map { self.shaped(Shape::Unknown) } else { Self::default() }
    }

    pub fn inside_map(self) -> Self {
        Self { in_map: self.nodes || self.relationships, ..self }
    }
}

impl Shape {
    /// The shape of a value that holds no object.
    pub fn of(value: &Value) -> Self {
        match value {
            Value::Null => Self::Unknown,
            Value::Boolean(_) => Self::Boolean,
            Value::Integer(_) | Value::Float(_) => Self::Number,
            Value::String(_) => Self::String,
            Value::List(_) => Self::List,
            Value::Map(_) => Self::Map,
            _ => Self::Other,
        }
    }

    pub fn is_list(self) -> bool {
        matches!(self, Self::List | Self::Trail)
    }

    /// Whether a value of this shape can stand where a pattern has `wanted`.
    pub fn fits(self, wanted: Self) -> bool {
        self == wanted || self == Self::Unknown || (self.is_list() && wanted.is_list())
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unknown => "a value",
            Self::Node => "a node",
            Self::Relationship => "a relationship",
            Self::Path => "a path",
            Self::List | Self::Trail => "a list",
            Self::Map => "a map",
            Self::Boolean => "a boolean",
            Self::Number => "a number",
            Self::String => "a string",
            Self::Other => "a plain value",
        })
    }
}
