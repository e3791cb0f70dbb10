//! Running part of a query beside the data.
//!
//! A fragment is Cypher text, which the shard compiles for itself. Its vertices are read first, and it then runs
//! against a [`graph`] that has only those and their outgoing edges. Both are ordinary reads, so a fragment
//! waits for the same locks and is served by the same replicas.

mod graph;

use std::sync::Arc;

use quick_cache::sync::Cache;
use tokio::time::{Instant, timeout_at};
use yoredb_common::{ErrorCode, Gid, Node, Object, Result, Schema, Set, Statistics, Value};
use yoredb_cypher::{Environment, Input, Plan, Procedures, Statement};
use yoredb_proto::{FragmentRequest, FragmentRows, Part, Span};

use self::graph::LocalGraph;
use crate::read::Reader;
use crate::shard::Shard;
use crate::store::Selection;

const CACHED_PLANS: usize = 256;
const MAX_CACHED_TEXT_BYTES: usize = 4096;
const MAX_PAGE: usize = 65_536;

/// The plans of recent fragments. They depend on nothing but their text.
pub(crate) struct Plans(Cache<Arc<str>, Arc<Plan>>);

impl Plans {
    pub(crate) fn new() -> Self {
        Self(Cache::new(CACHED_PLANS))
    }

    fn compile(&self, text: &Arc<str>) -> Result<Arc<Plan>> {
        if let Some(plan) = self.0.get(text) {
            return Ok(plan);
        }
        let (schema, statistics, procedures) =
            (&Schema::default(), &Statistics::default(), &Procedures::default());
        // The coordinator has held the query to its own bound.
        let environment = Environment { schema, statistics, procedures };
        let plan = match yoredb_cypher::compile_within(text, environment, yoredb_cypher::GREATEST_NESTING)? {
            Statement::Query(plan) if !plan.writes() => Arc::new(plan),
            _ => return Err(graph::refused("write")),
        };
        if text.len() <= MAX_CACHED_TEXT_BYTES {
            self.0.insert(text.clone(), plan.clone());
        }
        Ok(plan)
    }
}

impl Shard {
    pub(crate) async fn run_fragment(&self, request: FragmentRequest) -> Result<FragmentRows> {
        let deadline = Instant::now() + request.timeout;
        match timeout_at(deadline, self.run_until(deadline, request)).await {
            // A place in the fragment's text would mean nothing to the client.
            Ok(result) => result.map_err(|error| error.code().because(error.message())),
            Err(_) => Err(ErrorCode::Timeout
                .because("the query ran past its deadline. Make it do less, or raise `timeoutMs`.")),
        }
    }

    async fn run_until(&self, deadline: Instant, request: FragmentRequest) -> Result<FragmentRows> {
        let (plan, reader) = (self.plans.compile(&request.text)?, &Reader::new(request.at, None));
        let (mut nodes, mut last) = self.read_part(reader, &request).await?;
        let FragmentRequest { window, past, part, params, memory_limit_bytes, .. } = request;
        let input = Input { params, as_of: None, deadline, memory_limit_bytes };
        loop {
            let graph =
                LocalGraph { shard: self, reader, window, past, nodes: &nodes, schema: Schema::default() };
            let error = match rows_of(&plan, &graph, &input).await {
                Ok(rows) => {
                    return Ok(FragmentRows { rows, last, history_records: reader.history_records() });
                }
                Err(error) => error,
            };
            // The query could have streamed what is too much for one answer, so the page gives way.
            let is_too_much = error.code() == ErrorCode::LimitExceeded && matches!(part, Part::Page(..));
            last = Some(is_too_much.then(|| shorten(&mut nodes)).flatten().ok_or(error)?);
        }
    }

    /// The versions that the fragment scans, and the last vertex of its page if more may follow.
    async fn read_part(
        &self,
        reader: &Reader,
        FragmentRequest { window, past, part, .. }: &FragmentRequest,
    ) -> Result<(Vec<Arc<Node>>, Option<Gid>)> {
        match part {
            Part::Page(label, span) => {
                let probe = (label.clone().map_or(Set::Vertices, Set::Label), *window);
                let span = Span { limit: span.limit.clamp(1, MAX_PAGE), ..*span };
                let selection = Selection { span, with_versions: true, ..Selection::ALL };
                let members = self.read_members(reader, &[probe], selection).await?;
                let nodes =
                    members.here.into_iter().map(|hit| Arc::new(Node::new(hit.member, hit.version, *past)));
                Ok((nodes.collect(), members.last))
            }
            Part::Vertices(ids) => {
                let probes: Vec<_> = ids.iter().map(|id| (Object::Vertex(*id), *window)).collect();
                let versions = self.read_versions(reader, &probes).await?.into_iter();
                Ok((
                    versions
                        .map(|(number, version)| Arc::new(Node::new(ids[number], version, *past)))
                        .collect(),
                    None,
                ))
            }
        }
    }
}

async fn rows_of(plan: &Plan, graph: &LocalGraph<'_>, input: &Input) -> Result<Vec<Vec<Value>>> {
    let (mut execution, mut rows, mut bytes) = (plan.run(graph, input)?, Vec::new(), 0);
    while let Some(batch) = execution.next_batch().await? {
        bytes += size_of_val(&batch[..]) + batch.iter().flatten().map(size_bytes).sum::<usize>();
        if bytes > input.memory_limit_bytes {
            return Err(
                ErrorCode::LimitExceeded.because("a shard's rows outgrow --query-memory. Return less.")
            );
        }
        rows.extend(batch);
    }
    Ok(rows)
}

/// Roughly the size of a value once it has been sent, when it shares nothing any more.
fn size_bytes(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) => text.len(),
            Value::List(items) => items.iter().map(size_bytes).sum(),
            Value::Map(map) => map.iter().map(|(key, item)| key.len() + size_bytes(item)).sum(),
            Value::Node(node) => size_of_val(&**node) + node.properties().size_bytes(),
            Value::Relationship(edge) => size_of_val(&**edge) + edge.properties().size_bytes(),
            _ => 0,
        }
}

/// Cuts a page to about a quarter, never parting one vertex's versions, and returns its last vertex. `None` if it
/// has only one.
fn shorten(page: &mut Vec<Arc<Node>>) -> Option<Gid> {
    let greatest = page.last()?.id;
    let others = &page[..page.partition_point(|node| node.id < greatest)];
    let last = others.get(others.len() / 4)?.id;
    page.truncate(page.partition_point(|node| node.id <= last));
    Some(last)
}
