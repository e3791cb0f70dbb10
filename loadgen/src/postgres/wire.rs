//! As much of PostgreSQL's protocol as prepared statements over integers need. Both directions are binary.

use anyhow::{Result, anyhow, bail};
use bytes::{BufMut, BytesMut};
use fallible_iterator::FallibleIterator;
use postgres_protocol::IsNull;
use postgres_protocol::message::backend::{ERROR_RESPONSE_TAG, Header, Message, READY_FOR_QUERY_TAG};
use postgres_protocol::message::frontend;
use tokio::net::TcpStream;

use super::USER;
use crate::driver::{Protocol, connect, exchange};

const BINARY: i16 = 1;
const BIGINT: u32 = 20;
/// The message that the answer to a call begins with.
const BIND_COMPLETE_BYTES: usize = 5;
/// The field of an error that holds its code.
const UNIQUE_VIOLATION: &[u8] = b"\0C23505\0";

pub(crate) type Rows = Vec<Vec<i64>>;

/// A statement to prepare. Its parameters are `bigint`.
#[derive(Clone, Debug)]
pub(crate) struct Sql {
    pub(crate) name: &'static str,
    pub(crate) parameters: usize,
    pub(crate) text: String,
}

/// One use of a prepared statement, as one transaction and one round trip.
pub(crate) struct Call {
    pub(crate) name: &'static str,
    pub(crate) arguments: Vec<i64>,
}

impl Call {
    pub(super) fn encode(&self) -> Result<Vec<u8>> {
        let mut out = BytesMut::new();
        let put = |argument: &i64, out: &mut BytesMut| {
            out.put_i64(*argument);
            Ok(IsNull::No)
        };
        frontend::bind("", self.name, [BINARY], &self.arguments, put, [BINARY], &mut out)
            .map_err(|_| anyhow!("a call of {} cannot be encoded", self.name))?;
        frontend::execute("", 0, &mut out)?;
        frontend::sync(&mut out);
        Ok(out.into())
    }
}

pub(super) struct Wire {
    pub(super) address: String,
    pub(super) statements: Vec<Sql>,
}

impl Wire {
    pub(super) async fn execute(&self, sql: &str) -> Result<Rows> {
        let mut request = BytesMut::new();
        frontend::parse("", sql, [], &mut request)?;
        request.extend(Call { name: "", arguments: Vec::new() }.encode()?);
        ask(&mut self.log_in().await?, &request).await
    }

    async fn log_in(&self) -> Result<TcpStream> {
        let (mut connection, mut request) = (connect(&self.address).await?, BytesMut::new());
        frontend::startup_message([("user", USER), ("database", "postgres")], &mut request)?;
        ask(&mut connection, &request).await.map(|_| connection)
    }
}

async fn ask(connection: &mut TcpStream, request: &[u8]) -> Result<Rows> {
    let mut received = Vec::new();
    exchange::<Wire>(connection, request, &mut received).await?;
    decode(&received)
}

impl Protocol for Wire {
    type Connection = TcpStream;

    const HAS_SESSIONS: bool = true;

    async fn connect(&self) -> Result<TcpStream> {
        let (mut connection, mut request) = (self.log_in().await?, BytesMut::new());
        for Sql { name, parameters, text } in &self.statements {
            frontend::parse(name, text, vec![BIGINT; *parameters], &mut request)?;
        }
        frontend::sync(&mut request);
        ask(&mut connection, &request).await.map(|_| connection)
    }

    fn is_whole(mut received: &[u8]) -> Result<bool> {
        // This spares most walks over the messages, but a row could end in the same bytes.
        if !received.ends_with(&[READY_FOR_QUERY_TAG, 0, 0, 0, 5, b'I']) {
            return Ok(false);
        }
        while let Some(header) = Header::parse(received)? {
            let Some(rest) = received.get(1 + header.len() as usize..) else { break };
            if header.tag() == READY_FOR_QUERY_TAG {
                return Ok(true);
            }
            received = rest;
        }
        Ok(false)
    }

    /// At the default level of isolation the only one is a key that another transaction has taken.
    fn is_conflict(answer: &[u8]) -> bool {
        answer.get(BIND_COMPLETE_BYTES) == Some(&ERROR_RESPONSE_TAG)
            && answer.windows(UNIQUE_VIOLATION.len()).any(|bytes| bytes == UNIQUE_VIOLATION)
    }
}

/// The rows of an answer, or its error.
pub(super) fn decode(answer: &[u8]) -> Result<Rows> {
    let (mut answer, mut rows) = (BytesMut::from(answer), Vec::new());
    while let Some(message) = Message::parse(&mut answer)? {
        match message {
            Message::DataRow(row) => {
                let cells =
                    row.ranges().iterator().map(|range| integer(range?.map(|range| &row.buffer()[range])));
                rows.push(cells.collect::<Result<_>>()?);
            }
            Message::ErrorResponse(error) => {
                let message = error.fields().find(|field| Ok(field.type_() == b'M'))?;
                bail!(
                    "{}",
                    String::from_utf8_lossy(message.as_ref().map_or(&[], |field| field.value_bytes()))
                );
            }
            _ => {}
        }
    }
    Ok(rows)
}

fn integer(cell: Option<&[u8]>) -> Result<i64> {
    match cell {
        Some(&[high, low]) => Ok(i16::from_be_bytes([high, low]).into()),
        Some(bytes) => Ok(i64::from_be_bytes(bytes.try_into()?)),
        None => bail!("a column is null"),
    }
}
