//! The generated gRPC code, and what every conversion to and from it needs.

use bytes::Bytes;
use tonic::{Code, Status};
use yoredb_common::codec::Codec;
use yoredb_common::{Error, ErrorCode, Result};

tonic::include_proto!("yoredb.v1");

/// Nodes that differ in this refuse each other.
pub const PROTOCOL_VERSION: u32 = 1;
/// The largest message that gRPC can frame. A transaction travels whole, and has limits of its own.
pub const MESSAGE_BYTES: usize = u32::MAX as usize;

const ERROR_CODE: &str = "yoredb-error";
/// A message travels in a header, and one that outgrew that would turn its error into a broken connection.
const MAX_ERROR_BYTES: usize = 2048;

/// What a gRPC handler returns, and a client gets.
pub type Reply<T> = Result<tonic::Response<T>, Status>;

/// Runs a handler's work.
pub async fn reply<T>(work: impl Future<Output = Result<T>>) -> Reply<T> {
    work.await.map(tonic::Response::new).map_err(status)
}

/// The outcome of a call. A failure of the transport is `Unavailable`, and may have hidden a success.
pub fn received<T>(reply: Reply<T>) -> Result<T> {
    reply.map(tonic::Response::into_inner).map_err(error)
}

pub fn status(error: Error) -> Status {
    let code = if error.code() == ErrorCode::Unavailable { Code::Unavailable } else { Code::Aborted };
    let message = error.message();
    let mut status = Status::new(code, &message[..message.floor_char_boundary(MAX_ERROR_BYTES)]);
    if let Ok(name) = format!("{:?}", error.code()).parse() {
        status.metadata_mut().insert(ERROR_CODE, name);
    }
    status
}

pub fn error(status: Status) -> Error {
    let name = status.metadata().get(ERROR_CODE).and_then(|name| name.to_str().ok());
    name.and_then(ErrorCode::named).unwrap_or(ErrorCode::Unavailable).because(status.message())
}

/// A value in its stored form.
pub fn pack(value: &impl Codec) -> Bytes {
    value.to_bytes().into()
}

pub fn unpack<T: Codec>(bytes: &[u8]) -> Result<T> {
    T::from_bytes(bytes).map_err(|error| malformed(error.message()))
}

impl Packed {
    pub fn of(value: &impl Codec) -> Self {
        Self { value: pack(value) }
    }

    pub fn unpack<T: Codec>(&self) -> Result<T> {
        unpack(&self.value)
    }
}

/// A field that the sender must set.
pub fn required<T>(field: Option<T>) -> Result<T> {
    field.ok_or_else(|| malformed("a field is missing"))
}

pub fn malformed(how: &str) -> Error {
    ErrorCode::Internal.because(format!("another node sent a message that makes no sense: {how}"))
}
