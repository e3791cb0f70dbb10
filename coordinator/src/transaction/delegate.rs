//! Having the shards run a fragment of a query, each on its own vertices.

use std::panic::resume_unwind;

use tokio::task::JoinSet;
use tokio::time::Instant;
use yoredb_common::{ErrorCode, Gid, Result, ShardId, SlotMap};
use yoredb_cypher::{Cursor, Delegated, Domain, Fragment, When};
use yoredb_proto::{FragmentRequest, FragmentRows, Part, Span};

use super::Transaction;
use super::read::outlived_if_present;
use super::snapshot::Leg;
use crate::cluster::PerShard;

impl Transaction {
    /// Notes nothing of what the shards read, so the transaction must not write.
    pub(super) async fn run_on_shards(
        &self,
        fragment: &Fragment,
        domain: Domain<'_>,
        when: When,
    ) -> Result<Delegated> {
        let (snapshot, domain) = (self.snapshot(), &domain);
        let run = |slots: SlotMap| async move {
            let request = |(shard, part)| {
                let request = FragmentRequest {
                    at: snapshot.at,
                    edition: slots.edition(shard),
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
            let (parts, rests) = self.parts_of(domain, &slots);
            Ok((self.run_together(parts.into_iter().map(request).collect()).await?, rests))
        };
        let (answers, rests) =
            self.cluster.routed(run).await.map_err(|error| outlived_if_present(error, [when].into_iter()))?;

        let mut delegated = Delegated::default();
        for (place, (shard, FragmentRows { rows, last, history_records })) in answers.into_iter().enumerate()
        {
            snapshot.account(shard, history_records);
            delegated.rows.extend(rows);
            let next = rests.get(place).map(|rest| Cursor { shard: rest.shard, after: last.or(rest.after) });
            delegated.next.extend(next.filter(|next| next.after.is_some()));
        }
        Ok(delegated)
    }

    /// What to ask of which shard, and for each page where its scan goes on if that shard has no more.
    fn parts_of(&self, domain: &Domain<'_>, slots: &SlotMap) -> (Vec<(ShardId, Part)>, Vec<Cursor>) {
        match *domain {
            Domain::Pages { label, from, limit } => {
                let scanned = &self.catalog.slots;
                let page = |cursor: &Cursor| {
                    let span = Span { after: cursor.after, limit, ..Span::WHOLE };
                    let Leg { shard, span, resume } =
                        Leg::of(scanned, slots, scanned.shards()[cursor.shard], span);
                    ((shard, Part::Page(label.cloned(), span)), Cursor { shard: cursor.shard, after: resume })
                };
                from.iter().map(page).unzip()
            }
            Domain::Vertices(ids) => {
                let mut shares = PerShard::<Vec<Gid>>::new();
                ids.iter().for_each(|id| shares.of(slots.owner(id.slot())).push(*id));
                (shares.into_iter().map(|(shard, ids)| (shard, Part::Vertices(ids))).collect(), Vec::new())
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
