//! Having the shards count edges. Nothing is noted, so a transaction that may write lists them instead.

use yoredb_common::{Edition, ErrorCode, Name, Result, ShardId, SlotMap};
use yoredb_cypher::{Side, When};
use yoredb_proto::{CountRequest, Counted, Counts, Degree};

use super::Transaction;
use super::read::outlived_if_present;
use crate::cluster::{PerShard, together};

impl Transaction {
    pub(super) async fn count_sides(&self, sides: Vec<Side>, kinds: &[Name]) -> Result<Option<Vec<u64>>> {
        let past = sides.iter().map(|side| side.when).find(|when| *when != When::Present);
        let read = |slots: SlotMap| {
            let mut shares = PerShard::<(Vec<usize>, Vec<Degree>)>::new();
            for (number, &Side { vertex, side, when, ref except }) in sides.iter().enumerate() {
                let degree = Degree { vertex, side, instant: self.window(when).from, except: except.clone() };
                shares.of(slots.owner(vertex.slot())).extend([(number, degree)]);
            }
            together(shares.into_iter().map(move |(shard, (numbers, degrees))| {
                let counting = self.count_on(shard, slots.edition(shard), Counted::Degrees(degrees), kinds);
                async move { Ok((numbers, counting.await?)) }
            }))
        };
        let (answers, mut degrees) = (self.cluster.routed(read).await, vec![0; sides.len()]);
        for (numbers, counts) in answers.map_err(|error| outlived_if_present(error, past.into_iter()))? {
            let Some(counts) = counts else { return Ok(None) };
            numbers.into_iter().zip(counts).for_each(|(number, count)| degrees[number] = count);
        }
        Ok(Some(degrees))
    }

    pub(super) async fn count_all(&self, when: When, kinds: &[Name]) -> Result<Option<u64>> {
        let instant = self.window(when).from;
        let read =
            |slots: SlotMap| {
                let shards = slots.shards().to_vec().into_iter();
                together(shards.map(move |shard| {
                    self.count_on(shard, slots.edition(shard), Counted::All(instant), kinds)
                }))
            };
        let parts = self
            .cluster
            .routed(read)
            .await
            .map_err(|error| outlived_if_present(error, [when].into_iter()))?;
        let Some(parts) = parts.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        // An erasure that has reached only some of the shards would be in only some of the parts.
        let agree = parts.iter().all(|part| part[1] == parts[0][1]);
        let sum = agree.then(|| parts.iter().map(|part| part[0].cast_signed()).sum::<i64>());
        let negative = |_| ErrorCode::DataCorrupt.because("the commit log has more edges than the graph");
        sum.map(u64::try_from).transpose().map_err(negative)
    }

    async fn count_on(
        &self,
        shard: ShardId,
        edition: Edition,
        counted: Counted,
        kinds: &[Name],
    ) -> Result<Option<Vec<u64>>> {
        let snapshot = self.snapshot();
        let request = CountRequest { at: snapshot.at, edition, kinds: kinds.to_vec(), counted };
        let Counts { counts, history_records } = snapshot.shard(shard).count(request).await?;
        snapshot.account(shard, history_records);
        Ok(counts)
    }
}
