//! A bare Bolt client on `boltr`'s encoding, which speaks and hears JSON values.

use std::time::Duration;

use boltr::chunk::ChunkReader;
use boltr::packstream::{decode_value, encode_value};
use boltr::types::BoltValue;
use bytes::BytesMut;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::time::{sleep, timeout};

use crate::database::Database;

pub const HELLO: u8 = 0x01;
pub const GOODBYE: u8 = 0x02;
pub const RESET: u8 = 0x0f;
pub const RUN: u8 = 0x10;
pub const BEGIN: u8 = 0x11;
pub const COMMIT: u8 = 0x12;
pub const ROLLBACK: u8 = 0x13;
pub const DISCARD: u8 = 0x2f;
pub const PULL: u8 = 0x3f;
pub const TELEMETRY: u8 = 0x54;
pub const ROUTE: u8 = 0x66;
pub const LOGON: u8 = 0x6a;
pub const LOGOFF: u8 = 0x6b;

const PATIENCE: Duration = Duration::from_secs(50);

/// A server with Bolt on a free port, and that address.
pub async fn serve(flags: &[&str]) -> (Database, String) {
    let mut database = Database::start(2, &[&["--bolt", "127.0.0.1:0"], flags].concat()).await;
    let line = database.server.wait_for_line("Bolt is at ").await.unwrap();
    (database, line.split_once("bolt://").unwrap().1.to_owned())
}

pub async fn wait_for_metric(database: &Database, name: &str, value: f64) {
    let polling = async {
        while database.client().metric(name).await.unwrap() != Some(value) {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(PATIENCE, polling).await.unwrap_or_else(|_| panic!("{name} has not become {value}"));
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    Success(Value),
    Record(Value),
    Ignored,
    /// The last part of the code, and the message.
    Failure(String, String),
    Closed,
}

pub struct Connection {
    input: ChunkReader<OwnedReadHalf>,
    output: OwnedWriteHalf,
    unsent: Vec<u8>,
}

impl Connection {
    /// Offers one version, and returns the server's choice too.
    pub async fn offering(address: &str, major: u8, minor: u8) -> (Self, [u8; 4]) {
        let (mut socket, mut choice) = (TcpStream::connect(address).await.unwrap(), [0; 4]);
        socket.set_nodelay(true).unwrap();
        socket
            .write_all(&[&[0x60, 0x60, 0xb0, 0x17, 0, 0, minor, major][..], &[0; 12]].concat())
            .await
            .unwrap();
        socket.read_exact(&mut choice).await.unwrap();
        let (input, output) = socket.into_split();
        (Self { input: ChunkReader::new(input), output, unsent: Vec::new() }, choice)
    }

    /// One that has logged on, at a version whose errors the driver's tests do not see.
    pub async fn open(address: &str) -> Self {
        let (mut connection, _) = Self::offering(address, 5, 4).await;
        connection.send(HELLO, json!([{"user_agent": "test"}])).success().await;
        connection.send(LOGON, json!([{"scheme": "none"}])).success().await;
        connection
    }

    /// Queues a request. All go out together when a reply is next awaited.
    pub fn send(&mut self, tag: u8, fields: Value) -> &mut Self {
        let fields = fields.as_array().unwrap();
        let mut message = BytesMut::from(&[0xb0 | fields.len() as u8, tag][..]);
        fields.iter().for_each(|field| encode_value(&mut message, &to_bolt(field)));
        self.send_bytes(&message)
    }

    pub fn send_bytes(&mut self, message: &[u8]) -> &mut Self {
        for chunk in message.chunks(1000).chain([&[][..]]) {
            self.unsent.extend((chunk.len() as u16).to_be_bytes().iter().chain(chunk));
        }
        self
    }

    pub fn run(&mut self, query: &str) -> &mut Self {
        self.send(RUN, json!([query, {}, {}]))
    }

    pub async fn flush(&mut self) {
        self.output.write_all(&std::mem::take(&mut self.unsent)).await.unwrap();
    }

    pub async fn reply(&mut self) -> Reply {
        self.flush().await;
        loop {
            let Ok(message) = timeout(PATIENCE, self.input.read_message()).await.expect("no reply") else {
                return Reply::Closed;
            };
            let field = || to_json(decode_value(&mut &message[2..]).unwrap());
            let text = |key: &str| field()[key].as_str().unwrap().to_owned();
            return match message[..] {
                [] => continue,
                [0xb1, 0x70, ..] => Reply::Success(field()),
                [0xb1, 0x71, ..] => Reply::Record(field()),
                [0xb0, 0x7e] => Reply::Ignored,
                [0xb1, 0x7f, ..] => {
                    Reply::Failure(text("code").rsplit('.').next().unwrap().to_owned(), text("message"))
                }
                _ => panic!("{message:02x?} is no reply"),
            };
        }
    }

    pub async fn success(&mut self) -> Value {
        let (rows, metadata) = self.rows().await;
        assert_eq!(rows, json!([]));
        metadata
    }

    /// The records up to the next success, and its metadata.
    pub async fn rows(&mut self) -> (Value, Value) {
        let mut rows = Vec::new();
        loop {
            match self.reply().await {
                Reply::Record(row) => rows.push(row),
                Reply::Success(metadata) => return (rows.into(), metadata),
                other => panic!("{other:?} is no success"),
            }
        }
    }

    /// Expects a failure, resets the connection, and returns the message.
    pub async fn failure(&mut self, expected: &str) -> String {
        let reply = self.reply().await;
        let Reply::Failure(code, message) = reply else { panic!("{reply:?} is no failure") };
        assert_eq!(code, expected, "{message}");
        self.send(RESET, json!([])).success().await;
        message
    }

    pub async fn begin(&mut self) {
        self.send(BEGIN, json!([{}])).success().await;
    }

    pub async fn query(&mut self, query: &str) -> Value {
        self.run(query).send(PULL, json!([{"n": -1}])).success().await;
        self.rows().await.0
    }
}

fn to_bolt(value: &Value) -> BoltValue {
    match value {
        Value::Null => BoltValue::Null,
        Value::Bool(boolean) => (*boolean).into(),
        Value::Number(integer) => integer.as_i64().unwrap().into(),
        Value::String(text) => text.as_str().into(),
        Value::Array(items) => BoltValue::List(items.iter().map(to_bolt).collect()),
        Value::Object(map) => {
            BoltValue::Dict(map.iter().map(|(key, item)| (key.clone(), to_bolt(item))).collect())
        }
    }
}

fn to_json(value: BoltValue) -> Value {
    match value {
        BoltValue::Null => Value::Null,
        BoltValue::Boolean(boolean) => boolean.into(),
        BoltValue::Integer(integer) => integer.into(),
        BoltValue::String(text) => text.into(),
        BoltValue::List(items) => items.into_iter().map(to_json).collect(),
        BoltValue::Dict(map) => map.into_iter().map(|(key, item)| (key, to_json(item))).collect(),
        other => panic!("these tests expect no {other}"),
    }
}
