//! How a graph is written in files. Exports write it and imports read it, so both halves of each rule are here.

mod life;
mod text;
mod value;

pub(crate) use life::{Life, bound};
pub(crate) use text::{
    backticked, guarded, is_formula, is_plain, json, quoted_name, split_names, unquoted_name,
};
pub(crate) use value::{Kind, Properties, Spelling, Type};

/// What an object has in place of its properties while it is being cut into slices.
///
/// Cypher cannot add a slice to an object that has no key. So an object of several slices is created over their whole
/// span with this property, each slice is written over its part, and what is left is deleted. A node's gaps go last,
/// because its relationships span them until then.
pub(crate) const PLACEHOLDER: &str = "yoredb placeholder";

/// The XML namespace of what GraphML itself cannot say.
pub(crate) const NAMESPACE: &str = "urn:yoredb:graphml";
