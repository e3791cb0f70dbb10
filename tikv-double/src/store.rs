//! One TiKV store: the raw calls, behind the checks that TiKV makes and the faults that tests ask for.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use parking_lot::Mutex;
use prost::Message;
use tonic::{Request, Response, Status};

use crate::Fault;
use crate::cluster::Cluster;
use crate::protocol::errorpb;
use crate::protocol::kvrpcpb::*;
use crate::protocol::tikvpb::tikv_server::Tikv;
use crate::regions::Region;

/// TiKV's default `storage.max-key-size`.
const MAX_KEY_BYTES: usize = 8 << 10;
/// TiKV's default `raftstore.raft-entry-max-size`.
const MAX_ENTRY_BYTES: usize = 8 << 20;

type Reply<T> = Result<Response<T>, Status>;

pub(crate) struct Store {
    pub(crate) number: usize,
    pub(crate) cluster: Arc<Mutex<Cluster>>,
}

/// What the checks need to know of a request.
struct Call<'a> {
    context: Option<&'a Context>,
    /// For a scan, the starts of its ranges.
    keys: Vec<&'a [u8]>,
    /// The size of the Raft entry that it makes, if any.
    entry_bytes: usize,
}

enum Refusal {
    Region(Box<errorpb::Error>),
    Invalid(&'static str),
}

impl From<errorpb::Error> for Refusal {
    fn from(error: errorpb::Error) -> Self {
        Self::Region(Box::new(error))
    }
}

/// A reply's outcome, region error and message, of which at most one is set.
type Outcome<T> = (T, Option<errorpb::Error>, String);

impl Store {
    /// `apply` is given the region, and how many of the call's keys to act on.
    async fn serve<T: Default>(
        &self,
        call: Call<'_>,
        apply: impl FnOnce(&mut Cluster, &Region, usize) -> Result<T, Refusal>,
    ) -> Result<Outcome<T>, Status> {
        let wave = self.arrive().await;
        let cluster = &mut *self.cluster.lock();
        cluster.traffic.waves = cluster.traffic.waves.max(wave);
        let fault = cluster.faults.pop_front();
        let keys = if fault == Some(Fault::HalfApplied) { call.keys.len() / 2 } else { call.keys.len() };
        let outcome = self.admit(cluster, &call, fault).and_then(|region| apply(cluster, &region, keys));
        let is_broken = matches!(fault, Some(Fault::HalfApplied | Fault::LostReply));
        cluster.traffic.refusals += u64::from(is_broken || outcome.is_err());
        match outcome {
            _ if is_broken => Err(Status::unavailable("the call broke off")),
            Ok(outcome) => Ok((outcome, None, String::new())),
            Err(Refusal::Region(error)) => Ok((T::default(), Some(*error), String::new())),
            Err(Refusal::Invalid(message)) => Ok((T::default(), None, message.to_owned())),
        }
    }

    /// Counts a request, holds it back, and returns its wave.
    async fn arrive(&self) -> u64 {
        let (wave, latency) = {
            let mut cluster = self.cluster.lock();
            cluster.last_arrival = std::time::Instant::now();
            cluster.traffic.requests += 1;
            (cluster.traffic.waves + 1, cluster.latencies[self.number])
        };
        let mut wait = latency;
        loop {
            if !wait.is_zero() {
                tokio::time::sleep(wait).await;
            }
            let cluster = self.cluster.lock();
            wait = cluster.quiet.saturating_sub(cluster.last_arrival.elapsed());
            if wait.is_zero() {
                return wave;
            }
        }
    }

    fn admit(&self, cluster: &mut Cluster, call: &Call<'_>, fault: Option<Fault>) -> Result<Region, Refusal> {
        let context = call.context.ok_or(Refusal::Invalid("the request has no context"))?;
        let is_v2 = !cluster.keyspaces.is_empty();
        if is_v2 != (context.api_version() == ApiVersion::V2) {
            return Err(Refusal::Invalid("ApiVersionNotMatched"));
        } else if is_v2 && call.keys.iter().any(|key| !key.starts_with(b"r")) {
            return Err(Refusal::Invalid("InvalidKeyMode"));
        } else if call.entry_bytes > 0 && call.keys.iter().any(|key| key.len() > MAX_KEY_BYTES) {
            return Err(Refusal::Invalid("KeyTooLarge"));
        }
        let place = cluster.regions.admit(self.number, context).map_err(Refusal::Region)?;
        let (region, mut error) = (cluster.regions.all[place].clone(), errorpb::Error::default());
        let region_id = region.id;
        if let Some(stray) = call.keys.iter().find(|key| !region.contains(key)) {
            return Err(cluster.regions.not_in_region(&region, stray).into());
        }
        let middle = call.keys.get(call.keys.len() / 2).copied().unwrap_or(&region.start);
        match fault {
            Some(Fault::NotLeader) => cluster.move_leader(place),
            Some(Fault::Split) => {
                // A scan names only its start, so this steps over a stored key to land inside it.
                let stored = cluster.data.range::<[u8], _>((Included(middle), Unbounded)).nth(1);
                let key = stored.map(|(key, _)| &key[..]).filter(|key| region.contains(key));
                let key = key.unwrap_or(middle).to_vec();
                cluster.split(&key);
            }
            Some(Fault::NoLeader) => error.not_leader = Some(errorpb::NotLeader { region_id, leader: None }),
            Some(Fault::KeyNotInRegion) => error = cluster.regions.not_in_region(&region, middle),
            Some(Fault::ServerIsBusy) => error.server_is_busy = Some(errorpb::ServerIsBusy::default()),
            _ if call.entry_bytes > MAX_ENTRY_BYTES => {
                let entry_size = call.entry_bytes as u64;
                error.raft_entry_too_large = Some(errorpb::RaftEntryTooLarge { region_id, entry_size });
            }
            _ => {}
        }
        if error != errorpb::Error::default() {
            return Err(error.into());
        }
        cluster.regions.admit(self.number, context).map(|_| region).map_err(Refusal::Region)
    }
}

fn scan(
    cluster: &mut Cluster,
    region: &Region,
    request: &RawBatchScanRequest,
) -> Result<Vec<KvPair>, Refusal> {
    if request.reverse {
        return Err(Refusal::Invalid("reverse scans are not served"));
    }
    let mut pairs = Vec::new();
    for KeyRange { start_key, end_key } in &request.ranges {
        if !end_key.is_empty() && start_key >= end_key {
            return Err(Refusal::Invalid("Invalid KeyRanges"));
        }
        let end = if end_key.is_empty() { Unbounded } else { Excluded(end_key) };
        let found = cluster.data.range::<Vec<u8>, _>((Included(start_key), end));
        let found = found.take_while(|(key, _)| region.contains(key)).take(request.each_limit as usize);
        pairs.extend(found.map(|(key, value)| KvPair {
            error: None,
            key: key.clone(),
            value: if request.key_only { Vec::new() } else { value.clone() },
        }));
    }
    cluster.traffic.keys_scanned += pairs.len() as u64;
    Ok(pairs)
}

/// A reply that has no field for a message carries it in a pair.
fn or_failure(pairs: Vec<KvPair>, abort: String) -> Vec<KvPair> {
    if abort.is_empty() {
        return pairs;
    }
    vec![KvPair { error: Some(KeyError { abort, ..Default::default() }), ..Default::default() }]
}

#[tonic::async_trait]
impl Tikv for Store {
    async fn raw_get(&self, request: Request<RawGetRequest>) -> Reply<RawGetResponse> {
        let request = request.get_ref();
        let call = Call { context: request.context.as_ref(), keys: vec![&request.key], entry_bytes: 0 };
        let (value, region_error, error) =
            self.serve(call, |cluster, _, _| Ok(cluster.data.get(&request.key).cloned())).await?;
        let (not_found, value) = (value.is_none(), value.unwrap_or_default());
        Ok(Response::new(RawGetResponse { region_error, error, value, not_found }))
    }

    async fn raw_batch_get(&self, request: Request<RawBatchGetRequest>) -> Reply<RawBatchGetResponse> {
        let request = request.get_ref();
        let keys = request.keys.iter().map(Vec::as_slice).collect();
        let call = Call { context: request.context.as_ref(), keys, entry_bytes: 0 };
        let get = |cluster: &mut Cluster, _: &Region, _| {
            let found = request.keys.iter().filter_map(|key| cluster.data.get_key_value(key));
            Ok(found
                .map(|(key, value)| KvPair { error: None, key: key.clone(), value: value.clone() })
                .collect())
        };
        let (pairs, region_error, error) = self.serve(call, get).await?;
        Ok(Response::new(RawBatchGetResponse { region_error, pairs: or_failure(pairs, error) }))
    }

    async fn raw_put(&self, request: Request<RawPutRequest>) -> Reply<RawPutResponse> {
        let RawPutRequest { context, key, value, .. } = request.into_inner();
        let batch = RawBatchPutRequest {
            context,
            pairs: vec![KvPair { error: None, key, value }],
            ..Default::default()
        };
        let RawBatchPutResponse { region_error, error } =
            self.raw_batch_put(Request::new(batch)).await?.into_inner();
        Ok(Response::new(RawPutResponse { region_error, error }))
    }

    async fn raw_batch_put(&self, request: Request<RawBatchPutRequest>) -> Reply<RawBatchPutResponse> {
        let request = request.get_ref();
        let keys = request.pairs.iter().map(|pair| &pair.key[..]).collect();
        let call = Call { context: request.context.as_ref(), keys, entry_bytes: request.encoded_len() };
        let put = |cluster: &mut Cluster, _: &Region, keys: usize| {
            cluster
                .data
                .extend(request.pairs[..keys].iter().map(|pair| (pair.key.clone(), pair.value.clone())));
            Ok(())
        };
        let ((), region_error, error) = self.serve(call, put).await?;
        Ok(Response::new(RawBatchPutResponse { region_error, error }))
    }

    async fn raw_batch_delete(
        &self,
        request: Request<RawBatchDeleteRequest>,
    ) -> Reply<RawBatchDeleteResponse> {
        let request = request.get_ref();
        let keys = request.keys.iter().map(Vec::as_slice).collect();
        let call = Call { context: request.context.as_ref(), keys, entry_bytes: request.encoded_len() };
        let delete = |cluster: &mut Cluster, _: &Region, keys: usize| {
            request.keys[..keys].iter().for_each(|key| drop(cluster.data.remove(key)));
            Ok(())
        };
        let ((), region_error, error) = self.serve(call, delete).await?;
        Ok(Response::new(RawBatchDeleteResponse { region_error, error }))
    }

    async fn raw_batch_scan(&self, request: Request<RawBatchScanRequest>) -> Reply<RawBatchScanResponse> {
        let request = request.get_ref();
        let keys = request.ranges.iter().map(|range| &range.start_key[..]).collect();
        let call = Call { context: request.context.as_ref(), keys, entry_bytes: 0 };
        let (kvs, region_error, error) =
            self.serve(call, |cluster, region, _| scan(cluster, region, request)).await?;
        Ok(Response::new(RawBatchScanResponse { region_error, kvs: or_failure(kvs, error) }))
    }

    async fn raw_compare_and_swap(&self, request: Request<RawCasRequest>) -> Reply<RawCasResponse> {
        let request = request.get_ref();
        let (context, entry_bytes) = (request.context.as_ref(), request.encoded_len());
        let expected = (!request.previous_not_exist).then_some(&request.previous_value);
        let swap = |cluster: &mut Cluster, _: &Region, keys: usize| {
            let previous = cluster.data.get(&request.key).cloned();
            let succeed = keys == 1 && previous.as_ref() == expected;
            if succeed {
                cluster.data.insert(request.key.clone(), request.value.clone());
            }
            Ok((previous, succeed))
        };
        let ((previous, succeed), region_error, error) =
            self.serve(Call { context, keys: vec![&request.key], entry_bytes }, swap).await?;
        let (previous_not_exist, previous_value) = (previous.is_none(), previous.unwrap_or_default());
        Ok(Response::new(RawCasResponse { region_error, error, succeed, previous_not_exist, previous_value }))
    }
}
