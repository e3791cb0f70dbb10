//! Having the shards count edges. Nothing is noted, so a transaction that may write lists them instead.

use yoredb_common::{Name, Result, ShardId};
use yoredb_cypher::{Side, When};
use yoredb_proto::{CountRequest, Counted, Counts, Degree};

use super::Transaction;
use super::read::outlived_if_present;
use crate::cluster::{PerShard, together};

impl Transaction {
    pub(super) async fn count_sides(&self, sides: Vec<Side>, kinds: &[Name]) -> Result<Option<Vec<u64>>> {
        let (mut degrees, mut shares) = (vec![0; sides.len()], PerShard::<(Vec<usize>, Vec<Degree>)>::new());
        let past = sides.iter().map(|side| side.when).find(|when| *when != When::Present);
        for (number, Side { vertex, side, when, except }) in sides.into_iter().enumerate() {
            let degree = Degree { vertex, side, instant: self.window(when).from, except };
            shares.of(self.catalog.slots.owner(vertex.slot())).extend([(number, degree)]);
        }
        let asking = shares.into_iter().map(|(shard, (numbers, degrees))| async move {
            Ok((numbers, self.count_on(shard, Counted::Degrees(degrees), kinds).await?))
        });
        for (numbers, counts) in
            together(asking).await.map_err(|error| outlived_if_present(error, past.into_iter()))?
        {
            let Some(counts) = counts else { return Ok(None) };
            numbers.into_iter().zip(counts).for_each(|(number, count)| degrees[number] = count);
        }
        Ok(Some(degrees))
    }

    pub(super) async fn count_all(&self, when: When, kinds: &[Name]) -> Result<Option<u64>> {
        let (shards, instant) = (self.catalog.slots.shards().to_vec(), self.window(when).from);
        let counts =
            together(shards.into_iter().map(|shard| self.count_on(shard, Counted::All(instant), kinds)))
                .await;
        let counts = counts.map_err(|error| outlived_if_present(error, [when].into_iter()))?;
        Ok(counts.into_iter().map(|counts| counts?.pop()).sum())
    }

    async fn count_on(&self, shard: ShardId, counted: Counted, kinds: &[Name]) -> Result<Option<Vec<u64>>> {
        let snapshot = self.snapshot();
        let request = CountRequest { at: snapshot.at, kinds: kinds.to_vec(), counted };
        let Counts { counts, history_records } = snapshot.shards.get(shard).count(request).await?;
        snapshot.account(shard, history_records);
        Ok(counts)
    }
}
