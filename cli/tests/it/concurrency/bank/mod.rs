//! A bank whose clients note all that they ask and are told, so that it can be audited afterwards.
//!
//! A transfer changes two balances, replaces the payer's one `PAID` edge, and creates a receipt. So it
//! touches vertices, both halves of two edges, a label, an index and a unique key, and the receipts say
//! which transfers happened and when.

mod audit;
mod clients;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::Value;
use yoredb_loadgen::client::{Client, Query};

pub use self::audit::Findings;
pub use self::clients::{Clients, Teller};
use super::agreement::Index;
use super::statements::{commit_time, integer, read_time, run};

const ACCOUNTS: usize = 12;
const OPENING_BALANCE: i64 = 100;
pub const LARGEST_AMOUNT: i64 = 5;

const NUMBERS: Index = Index { name: "numbers", label: "Account", property: "no" };
const BALANCES: Index = Index { name: "balances", label: "Account", property: "balance" };
const RECEIPTS: Index = Index { name: "receipts", label: "Receipt", property: "serial" };
/// How many indexes opening the bank builds.
pub const INDEXES: u64 = 3;

/// Each account's balance, and its latest transfer and payee.
const OVERVIEW: &str = "MATCH (a:Account) OPTIONAL MATCH (a)-[p:PAID]->(b)
                        RETURN a.no AS no, a.balance, p.serial, b.no ORDER BY no";

type Rows = Vec<Vec<Value>>;

#[derive(Clone, Copy, Debug)]
struct Transfer {
    from: usize,
    to: usize,
    amount: i64,
}

/// What a client knows of its transfer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Unknown,
    Refused,
    Committed(i64),
}

#[derive(Default)]
struct Books {
    /// A transfer's place here is its serial number.
    transfers: Vec<(Transfer, Fate)>,
    /// The overviews that were read live, by read time.
    overviews: BTreeMap<i64, Rows>,
    /// The latest time in any answer.
    latest: i64,
}

impl Books {
    /// Notes the time of an answer, whose request was sent when `floor` was the latest.
    fn witness(&mut self, floor: i64, time: i64) {
        assert!(time > floor, "{time} is not after {floor}, which had been answered before it was asked");
        self.latest = self.latest.max(time);
    }
}

#[derive(Clone)]
pub struct Bank {
    opened: i64,
    /// The shard of each account.
    shards: Arc<[i64]>,
    books: Arc<Mutex<Books>>,
}

impl Bank {
    pub async fn open(client: &mut Client, shards: u32) -> Self {
        for command in [NUMBERS.create_unique(), BALANCES.create(), RECEIPTS.create_unique()] {
            run(client, command).await;
        }
        let opening = "UNWIND range(0, $accounts - 1) AS no CREATE (a:Account {no: no, balance: $balance})
                       RETURN id(a) ORDER BY no";
        let opening = Query::new(opening).param("accounts", ACCOUNTS).param("balance", OPENING_BALANCE);
        let opened = run(client, opening).await;
        // The top 10 of an id's 53 bits are its slot, and each shard has an equal run of slots.
        let shard = |row: &Vec<Value>| (integer(&row[0]) >> 43) * i64::from(shards) / 1024;
        let books = Books { latest: commit_time(&opened), ..Books::default() };
        let bank = Self {
            opened: commit_time(&opened),
            shards: opened.rows.iter().map(shard).collect(),
            books: Arc::new(Mutex::new(books)),
        };
        assert_eq!(bank.is_sharded(), shards > 1);
        bank
    }

    /// How many transfers their clients know this of.
    pub fn count(&self, wanted: impl Fn(Fate) -> bool) -> usize {
        self.books().transfers.iter().filter(|(_, fate)| wanted(*fate)).count()
    }

    pub fn acknowledged(&self) -> usize {
        self.count(|fate| matches!(fate, Fate::Committed(_)))
    }

    pub fn looks(&self) -> usize {
        self.books().overviews.len()
    }

    /// Reads the overview live, and keeps it for the audit.
    pub async fn look(&self, client: &mut Client) {
        let floor = self.books().latest;
        let answer = run(client, OVERVIEW).await;
        assert_total(&answer.rows);
        let (mut books, time) = (self.books(), read_time(&answer));
        books.witness(floor, time);
        books.overviews.insert(time, answer.rows);
    }

    fn is_sharded(&self) -> bool {
        self.shards.iter().any(|shard| *shard != self.shards[0])
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap()
    }
}

fn assert_total(overview: &Rows) {
    let total: i64 = overview.iter().map(|row| integer(&row[1])).sum();
    assert_eq!(total, ACCOUNTS as i64 * OPENING_BALANCE, "money came or went: {overview:?}");
}
