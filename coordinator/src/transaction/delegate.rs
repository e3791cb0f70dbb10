//! Having the shards run a fragment of a query, each on its own vertices.

use std::panic::resume_unwind;

use tokio::task::JoinSet;
use tokio::time::Instant;
use yoredb_common::{ErrorCode, Gid, Result, ShardId};
use yoredb_cypher::{Cursor, Delegated, Domain, Fragment, When};
use yoredb_proto::{FragmentRequest, FragmentRows, Part, Span};

use super::Transaction;
use super::read::outlived_if_present;
use crate::cluster::PerShard;

impl Transaction {
    /// Notes nothing of what the shards read, so the transaction must not write.
    pub(super) async fn run_on_shards(
        &self,
        fragment: &Fragment,
        domain: Domain<'_>,
        when: When,
    ) -> Result<Delegated> {
        let snapshot = self.snapshot();
        let request = |(shard, part)| {
            let request = FragmentRequest {
                at: snapshot.at,
                window: self.window(when),
                past: when != When::Present,
                part,
                text: fragment.text.clone(),
                params: fragment.params.clone(),
                timeout: fragment.deadline.saturating_duration_since(Instant::now()),
                memory_limit_bytes: fragment.memory_limit_bytes,
            };
            (shard, request)
        };
        let requests = self.parts_of(domain).into_iter().map(request).collect();
        let answers = self.run_together(requests).await;
        let answers = answers.map_err(|error| outlived_if_present(error, [when].into_iter()))?;

        let mut delegated = Delegated::default();
        for (shard, FragmentRows { rows, last, history_records }) in answers {
            snapshot.account(shard, history_records);
            delegated.rows.extend(rows);
            let shard = self.catalog.slots.shards().partition_point(|other| *other < shard);
            delegated.next.extend(last.map(|last| Cursor { shard, after: Some(last) }));
        }
        Ok(delegated)
    }

    fn parts_of(&self, domain: Domain<'_>) -> Vec<(ShardId, Part)> {
        let slots = &self.catalog.slots;
        match domain {
            Domain::Pages { label, from, limit } => {
                let page = |cursor: &Cursor| Part::Page(label.cloned(), Span { after: cursor.after, limit });
                from.iter().map(|cursor| (slots.shards()[cursor.shard], page(cursor))).collect()
            }
            Domain::Vertices(ids) => {
                let mut shares = PerShard::<Vec<Gid>>::new();
                ids.iter().for_each(|id| shares.of(slots.owner(id.slot())).push(*id));
                shares.into_iter().map(|(shard, ids)| (shard, Part::Vertices(ids))).collect()
            }
        }
    }

    /// Several requests each get a task, because a shard in this process works in its caller's. The first failure
    /// stops the others, as does dropping the future.
    async fn run_together(
        &self,
        requests: Vec<(ShardId, FragmentRequest)>,
    ) -> Result<Vec<(ShardId, FragmentRows)>> {
        let (mut tasks, mut answers) = (JoinSet::new(), Vec::new());
        let is_alone = requests.len() == 1;
        for (place, (shard, request)) in requests.into_iter().enumerate() {
            let shards = self.cluster.shards.clone();
            let running =
                async move { Result::<_>::Ok((place, (shard, shards.get(shard).run(request).await?))) };
            if is_alone {
                answers.push(running.await?);
            } else {
                tasks.spawn(running);
            }
        }
        while let Some(ended) = tasks.join_next().await {
            match ended {
                Ok(answer) => answers.push(answer?),
                Err(error) if error.is_panic() => resume_unwind(error.into_panic()),
                Err(_) => return Err(ErrorCode::Unavailable.because("the coordinator is stopping")),
            }
        }
        answers.sort_by_key(|(place, _)| *place);
        Ok(answers.into_iter().map(|(_, answer)| answer).collect())
    }
}
