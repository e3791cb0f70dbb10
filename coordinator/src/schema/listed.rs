//! The objects that an index may list, vertices and edges alike, a page at a time.

use yoredb_common::{Direction, Entity, Gid, Index, Link, Node, Relationship, Result, State, Timestamp};
use yoredb_cypher::{Cursor, Graph, When};

use crate::transaction::Transaction;

/// A version of a vertex with an index's label, or of an edge with its type.
pub(crate) struct Listed {
    pub(crate) id: Gid,
    /// `None` for a vertex.
    pub(crate) link: Option<Link>,
    pub(crate) since: Timestamp,
    pub(crate) state: State,
}

impl Listed {
    fn vertex(node: &Node) -> Self {
        Self { id: node.id, link: None, since: node.tt.from, state: node.state.clone() }
    }

    fn edge(edge: &Relationship) -> Self {
        Self {
            id: edge.link.id,
            link: Some(edge.link.clone()),
            since: edge.tt.from,
            state: edge.state.clone(),
        }
    }

    /// Those among the next `vertices` vertices, or among the edges that start there.
    pub(crate) async fn page(
        txn: &Transaction,
        index: &Index,
        when: When,
        from: Cursor,
        vertices: usize,
    ) -> Result<(Vec<Self>, Option<Cursor>)> {
        if index.entity == Entity::Vertex {
            let page = txn.scan(Some(&index.label), when, from, vertices).await?;
            return Ok((page.nodes.iter().map(|node| Self::vertex(node)).collect(), page.next));
        }
        let page = txn.scan(None, when, from, vertices).await?;
        let mut starts: Vec<_> = page.nodes.iter().map(|node| (node.id, Direction::Outgoing, when)).collect();
        starts.dedup();
        let edges = txn.expand(&starts, std::slice::from_ref(&index.label)).await?;
        Ok((edges.iter().map(|(_, edge)| Self::edge(edge)).collect(), page.next))
    }

    /// What `txn` finds of the same objects in its present.
    pub(crate) async fn again(txn: &Transaction, objects: &[Self]) -> Result<Vec<Self>> {
        let (mut vertices, mut edges) = (Vec::new(), Vec::new());
        for object in objects {
            match &object.link {
                None => vertices.push((object.id, When::Present)),
                Some(link) => edges.push((link.clone(), When::Present)),
            }
        }
        let (vertices, edges) = (txn.nodes(&vertices).await?, txn.relationships(&edges).await?);
        let vertices = vertices.iter().map(|(_, node)| Self::vertex(node));
        Ok(vertices.chain(edges.iter().map(|(_, edge)| Self::edge(edge))).collect())
    }
}
