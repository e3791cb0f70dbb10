//! Decides whether a list-append history is strictly serializable. It does no I/O.
//!
//! The `adya` crate finds aborted and intermediate reads (G1a, G1b), duplicates, incompatible orders,
//! transactions that contradict themselves, and cycles of ww, wr, rw and real-time dependencies. This
//! module adds what it does not name: lost appends, elements that nobody appended, and a transaction's
//! appends out of order.
//!
//! Real-time edges lead only from the latest completions, at most one for each client, so their number is
//! linear in the history. A transaction of unknown outcome precedes nothing in real time, and its
//! reads say nothing.

use std::collections::HashMap;

use adya::history::{Interner, Mop, Op, OpType, ReadValue, Scalar};
use serde::Deserialize;

use super::{Element, Key, List, Operation, Step};
use crate::workload::{Anomaly, Verdict};

/// `adya`'s remark that no transaction depends on another, which breaks no rule.
const NO_DEPENDENCIES: &str = "empty-transaction-graph";

/// `adya` names the lists of an incompatible order, but not who read them.
#[derive(Deserialize)]
struct Disagreement {
    key: Key,
    values: Vec<List>,
}

pub fn check(history: &[Operation]) -> Verdict {
    let anomalies = [lost_appends(history), misplaced_elements(history), isolation(history)].concat();
    Verdict::new(history, |operation| operation.request.is_write(), anomalies)
}

fn reads(operation: &Operation) -> impl Iterator<Item = (Key, &List)> {
    operation.request.keys_read().zip(operation.outcome.iter().flatten())
}

/// The last read of a key holds every append that was acknowledged before it began.
fn lost_appends(history: &[Operation]) -> Vec<Anomaly> {
    let mut by_start = Vec::from_iter(history);
    by_start.sort_by_key(|operation| operation.invoked);
    let mut last_reads = HashMap::new();
    for reader in by_start {
        last_reads.extend(reads(reader).map(|(key, list)| (key, (reader, list))));
    }
    let mut anomalies = Vec::new();
    for writer in history.iter().filter(|operation| operation.outcome.is_ok()) {
        for (key, element) in writer.request.appends() {
            if let Some(&(reader, list)) = last_reads.get(&key)
                && writer.completed < reader.invoked
                && !list.contains(&element)
            {
                let explanation = format!("the last read of key {key} lacks element {element}");
                anomalies.push(Anomaly::new("lost-append", explanation, [writer, reader]));
            }
        }
    }
    anomalies
}

/// Each element read was appended, and directly follows any that its transaction appended just before.
fn misplaced_elements(history: &[Operation]) -> Vec<Anomaly> {
    let mut origins = HashMap::<(Key, Element), (&Operation, Option<Element>)>::new();
    for writer in history {
        let mut last = HashMap::new();
        for (key, element) in writer.request.appends() {
            origins.insert((key, element), (writer, last.insert(key, element)));
        }
    }
    let mut anomalies = Vec::new();
    for reader in history {
        for (key, list) in reads(reader) {
            for (place, element) in list.iter().enumerate() {
                match origins.get(&(key, *element)) {
                    None => {
                        let explanation = format!("nobody appended {element} to key {key}");
                        anomalies.push(Anomaly::new("foreign-element", explanation, [reader]));
                    }
                    Some(&(writer, Some(previous))) if list[..place].last() != Some(&previous) => {
                        let explanation = format!("in key {key}, {element} does not follow {previous}");
                        anomalies.push(Anomaly::new("torn-appends", explanation, [writer, reader]));
                    }
                    Some(_) => {}
                }
            }
        }
    }
    anomalies
}

fn isolation(history: &[Operation]) -> Vec<Anomaly> {
    let options = adya::Opts { models: vec!["strict-serializable".to_owned()], ..adya::Opts::default() };
    let report = adya::check(&events(history), adya::Workload::ListAppend, &options);
    let by_id: HashMap<u64, &Operation> =
        history.iter().map(|operation| (operation.id as u64, operation)).collect();
    let readers: HashMap<(Key, &List), &Operation> =
        history.iter().flat_map(|reader| reads(reader).map(move |read| (read, reader))).collect();
    let found = report.anomalies.into_values().flatten().filter(|found| found.kind != NO_DEPENDENCIES);
    let anomaly = |found: adya::Anomaly| {
        let mut involved: Vec<_> = found.ops.iter().filter_map(|id| by_id.get(id).copied()).collect();
        if let Ok(Disagreement { key, values }) = serde_json::from_value(found.detail)
            && involved.is_empty()
        {
            involved.extend(values.iter().filter_map(|list| readers.get(&(key, list)).copied()));
        }
        // A cycle's explanation opens with its transactions, which the report lists in its own way.
        let reasons = found.explanation.split_once("Then:").map_or(&*found.explanation, |(_, rest)| rest);
        Anomaly::new(&found.kind, reasons, involved)
    };
    found.map(anomaly).collect()
}

/// The invocations and completions in the order of the clients' clock.
fn events(history: &[Operation]) -> adya::History {
    let (mut interner, mut events) = (Interner::default(), Vec::new());
    for operation in history {
        let (end, lists) = match &operation.outcome {
            Ok(lists) => (OpType::Ok, lists.as_slice()),
            Err(_) if operation.has_failed() => (OpType::Fail, &[][..]),
            Err(_) => (OpType::Info, &[][..]),
        };
        for (kind, time, lists) in
            [(OpType::Invoke, operation.invoked, &[][..]), (end, operation.completed, lists)]
        {
            events.push(Op {
                index: operation.id as u64,
                kind,
                // Real time implies the order within a client, so each operation can be its own process.
                process: Some(operation.id as i64),
                value: micro_operations(&operation.request.steps, lists, &mut interner),
                time: Some(time.as_nanos() as i64),
            });
        }
    }
    // Operations that touch at one instant count as overlapping.
    events.sort_by_key(|event| (event.time, event.kind != OpType::Invoke));
    adya::History::from_ops(events, interner)
}

fn micro_operations(steps: &[Step], lists: &[List], interner: &mut Interner) -> Vec<Mop> {
    let mut intern = |number: u32| interner.intern(Scalar::Int(number.into()));
    let mut lists = lists.iter();
    let convert = |step: &Step| match *step {
        Step::Append(key, element) => Mop::Append { key: intern(key), value: intern(element) },
        Step::Read(key) => {
            let list = lists.next().map(|list| list.iter().copied().map(&mut intern).collect());
            Mop::Read { key: intern(key), value: list.map_or(ReadValue::Nil, ReadValue::List) }
        }
    };
    steps.iter().map(convert).collect()
}
