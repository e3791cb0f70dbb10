//! Fragments and their rows, to and from the wire.

use std::time::Duration;

use yoredb_common::{Edition, Error, ErrorCode, Gid, Name, Result, Timestamp};

use super::reads::{count, gid, span};
use crate::wire::{self, MESSAGE_BYTES, pack, required, run_request, unpack};
use crate::{FragmentRequest, FragmentRows, Part};

/// Leaves room in a message for its other fields.
const MAX_ROWS_BYTES: usize = MESSAGE_BYTES - 64;

impl From<&FragmentRequest> for wire::RunRequest {
    fn from(request: &FragmentRequest) -> Self {
        let part = match &request.part {
            Part::Page(label, span) => run_request::Part::Page(wire::LabelPage {
                label: label.as_ref().map(Name::to_string),
                after: span.after.map(Gid::number),
                until: span.until.number(),
                limit: span.limit as u64,
            }),
            Part::Vertices(ids) => run_request::Part::Vertices(pack(ids)),
        };
        Self {
            at: request.at.micros(),
            edition: request.edition.0,
            window: pack(&request.window),
            past: request.past,
            part: Some(part),
            text: request.text.to_string(),
            params: pack(&request.params),
            timeout_micros: request.timeout.as_micros().try_into().unwrap_or(u64::MAX),
            memory_limit_bytes: request.memory_limit_bytes as u64,
        }
    }
}

impl TryFrom<wire::RunRequest> for FragmentRequest {
    type Error = Error;

    fn try_from(request: wire::RunRequest) -> Result<Self> {
        let part = match required(request.part)? {
            run_request::Part::Page(wire::LabelPage { label, after, until, limit }) => {
                Part::Page(label.as_deref().map(Name::from), span(after, until, limit)?)
            }
            run_request::Part::Vertices(ids) => Part::Vertices(unpack(&ids)?),
        };
        Ok(Self {
            at: Timestamp::from_micros(request.at),
            edition: Edition(request.edition),
            window: unpack(&request.window)?,
            past: request.past,
            part,
            text: request.text.into(),
            params: unpack(&request.params)?,
            timeout: Duration::from_micros(request.timeout_micros),
            memory_limit_bytes: count(request.memory_limit_bytes),
        })
    }
}

impl TryFrom<FragmentRows> for wire::RunReply {
    type Error = Error;

    /// A reply that cannot be framed would look like a lost one, and be asked for again.
    fn try_from(FragmentRows { rows, last, history_records }: FragmentRows) -> Result<Self> {
        let rows = pack(&rows);
        if rows.len() > MAX_ROWS_BYTES {
            return Err(ErrorCode::LimitExceeded
                .because("a shard's rows outgrow the 4 GiB of one message. Return less."));
        }
        Ok(Self { rows, last: last.map(Gid::number), history_records })
    }
}

impl TryFrom<wire::RunReply> for FragmentRows {
    type Error = Error;

    fn try_from(wire::RunReply { rows, last, history_records }: wire::RunReply) -> Result<Self> {
        Ok(Self { rows: unpack(&rows)?, last: gid(last)?, history_records })
    }
}
