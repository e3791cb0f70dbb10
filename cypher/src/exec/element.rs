//! What vertices and edges have in common, for the code that treats them alike.

use std::ops::Deref;
use std::sync::Arc;

use yoredb_common::{Binding, Error, ErrorCode, Gid, Handle, Node, Relationship, State, Value};

use crate::{Graph, Written};

pub(crate) trait Element: Deref<Target = Binding> + Clone + Into<Value> + Send + Sync {
    /// What messages call it.
    const KIND: &str;

    fn id(&self) -> Gid;
    fn handle(&self) -> Handle;
    fn binding_mut(&mut self) -> &mut Binding;
    fn rebound(&self, binding: Binding) -> Arc<Self>;
    fn written(graph: &dyn Graph, id: Gid) -> Option<Written<Self>>;
    fn write(self: &Arc<Self>, graph: &dyn Graph, state: Option<State>);

    fn deleted(&self) -> Error {
        ErrorCode::EntityNotFound.because(format!(
            "the {} {} has been deleted by this statement.",
            Self::KIND,
            self.id()
        ))
    }
}

impl Element for Node {
    const KIND: &str = "node";

    fn id(&self) -> Gid {
        self.id
    }

    fn handle(&self) -> Handle {
        Handle::Vertex(self.id)
    }

    fn binding_mut(&mut self) -> &mut Binding {
        &mut self.binding
    }

    fn rebound(&self, binding: Binding) -> Arc<Self> {
        Arc::new(Self { id: self.id, binding })
    }

    fn written(graph: &dyn Graph, id: Gid) -> Option<Written<Self>> {
        graph.written_node(id)
    }

    fn write(self: &Arc<Self>, graph: &dyn Graph, state: Option<State>) {
        graph.write_node(self, state);
    }
}

impl Element for Relationship {
    const KIND: &str = "relationship";

    fn id(&self) -> Gid {
        self.link.id
    }

    fn handle(&self) -> Handle {
        Handle::Edge(self.link.clone())
    }

    fn binding_mut(&mut self) -> &mut Binding {
        &mut self.binding
    }

    fn rebound(&self, binding: Binding) -> Arc<Self> {
        Arc::new(Self { link: self.link.clone(), binding })
    }

    fn written(graph: &dyn Graph, id: Gid) -> Option<Written<Self>> {
        graph.written_relationship(id)
    }

    fn write(self: &Arc<Self>, graph: &dyn Graph, state: Option<State>) {
        graph.write_relationship(self, state);
    }
}

/// Gives an object of the present, as `binding` has it, a new state or none.
pub(super) fn write(graph: &dyn Graph, object: &Handle, binding: Binding, state: Option<State>) {
    match object {
        Handle::Vertex(id) => graph.write_node(&Arc::new(Node { id: *id, binding }), state),
        Handle::Edge(link) => {
            graph.write_relationship(&Arc::new(Relationship { link: link.clone(), binding }), state)
        }
    }
}
