//! `bank`: clients move money between accounts, and read all balances, live and as of past times.
//!
//! A transfer that would overdraw its payer is declined. Any other leaves an edge with its operation's id,
//! so the edges form a ledger that settles what became of every transfer, acknowledged or not. Replayed in
//! the order of its commit times, the ledger must explain every answer.
//!
//! Times that are plain integers are the database's, in microseconds since 1970.

mod check;
mod record;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use check::check;
pub use record::record;

const OPENING_BALANCE: i64 = 100;

pub type Operation = crate::workload::Operation<Request, Reply>;

/// By account number.
type Balances = Vec<i64>;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Transfer {
    from: usize,
    to: usize,
    amount: i64,
}

/// An `explicit` request is a transaction of several statements.
#[derive(Clone, Copy, Debug)]
pub enum Request {
    Transfer { transfer: Transfer, explicit: bool },
    Read { explicit: bool },
    ReadPast { time: i64 },
}

#[derive(Clone, Debug)]
pub enum Reply {
    Committed {
        time: i64,
    },
    /// The payer had too little at this read time.
    Declined {
        time: i64,
    },
    Balances {
        time: i64,
        balances: Balances,
    },
}

/// The edge that a transfer left.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
struct Entry {
    time: i64,
    id: usize,
    transfer: Transfer,
}

#[derive(Clone, Debug)]
pub struct History {
    accounts: usize,
    /// The last is the final read, which began after all the others had ended.
    pub operations: Vec<Operation>,
    /// The edges at the time of the final read, as found from their payers.
    ledger: Vec<Entry>,
    /// The same, as found from their payees.
    incoming: Vec<Entry>,
    /// For the time of each read, the answer when it was asked again after the run.
    asked_again: BTreeMap<i64, Balances>,
}
