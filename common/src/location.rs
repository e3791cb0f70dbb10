//! Where a cluster keeps its history, as operators write it and as the cluster's settings store it.
//!
//! An address that has been parsed is valid, and prints as text that parses to the same address.

use std::fmt;
use std::net::Ipv6Addr;
use std::num::NonZeroU16;
use std::str::FromStr;

use crate::codec::{Codec, Decoder, Encoder, corrupt};
use crate::{Error, ErrorCode, Result};

const EMBEDDED: &str = "embedded";
const SCHEME: &str = "tikv://";
const SYNTAX: &str = "tikv://HOST:PORT[,HOST:PORT...][/PREFIX][?keyspace=NAME]";
const MAX_NAME_BYTES: usize = 64;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Location {
    #[default]
    Embedded,
    Tikv(TikvAddress),
}

/// A TiKV cluster, and the part of it that holds one YoreDB cluster's history.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TikvAddress {
    /// PD's members, each once.
    pub endpoints: Vec<String>,
    /// May be empty. Has no slash, so a slash can end it in keys.
    pub prefix: String,
    pub keyspace: Option<String>,
}

impl FromStr for Location {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            EMBEDDED => Ok(Self::Embedded),
            _ if text.starts_with(SCHEME) => text.parse().map(Self::Tikv),
            _ => Err(ErrorCode::BadRequest
                .because(format!("`{text}` is no place for history. Write `{EMBEDDED}` or {SYNTAX}."))),
        }
    }
}

impl FromStr for TikvAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse(text).map_err(|fault| {
            ErrorCode::BadRequest.because(format!("`{text}` is no TiKV address: {fault}. Write {SYNTAX}."))
        })
    }
}

fn parse(text: &str) -> Result<TikvAddress, String> {
    let rest = text.strip_prefix(SCHEME).ok_or_else(|| format!("it does not begin with {SCHEME}"))?;
    let (rest, keyspace) = match rest.split_once('?') {
        None => (rest, None),
        Some((rest, option)) => match option.strip_prefix("keyspace=") {
            None => return Err(format!("`{option}` is not an option")),
            Some("") => return Err("the keyspace is empty".to_owned()),
            Some(keyspace) => (rest, Some(name("keyspace", keyspace)?)),
        },
    };
    let (list, prefix) = rest.split_once('/').unwrap_or((rest, ""));
    let mut endpoints: Vec<String> = Vec::new();
    for endpoint in list.split(',') {
        if endpoint.is_empty() {
            return Err("a PD endpoint is missing".to_owned());
        } else if !is_endpoint(endpoint) {
            return Err(format!("`{endpoint}` is not a host and a port, such as pd-0:2379"));
        } else if endpoints.iter().any(|earlier| earlier == endpoint) {
            return Err(format!("`{endpoint}` is listed twice"));
        }
        endpoints.push(endpoint.to_owned());
    }
    Ok(TikvAddress { endpoints, prefix: name("prefix", prefix)?, keyspace })
}

fn is_endpoint(text: &str) -> bool {
    let Some((host, port)) = text.rsplit_once(':') else { return false };
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(numbers) => numbers.parse::<Ipv6Addr>().is_ok(),
        None => !host.is_empty() && is_plain(host),
    };
    is_host && is_plain(port) && port.parse::<NonZeroU16>().is_ok()
}

fn name(what: &str, text: &str) -> Result<String, String> {
    if is_plain(text) && text.len() <= MAX_NAME_BYTES {
        Ok(text.to_owned())
    } else {
        Err(format!("a {what} has at most {MAX_NAME_BYTES} letters, digits, dots, hyphens and underscores"))
    }
}

fn is_plain(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Embedded => f.write_str(EMBEDDED),
            Self::Tikv(address) => address.fmt(f),
        }
    }
}

impl fmt::Display for TikvAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{SCHEME}{}", self.endpoints.join(","))?;
        if !self.prefix.is_empty() {
            write!(f, "/{}", self.prefix)?;
        }
        self.keyspace.iter().try_for_each(|keyspace| write!(f, "?keyspace={keyspace}"))
    }
}

impl Codec for Location {
    fn encode(&self, out: &mut Encoder) {
        out.text(&self.to_string());
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        input.text()?.parse().map_err(|error: Error| corrupt(error.message()))
    }
}
