//! `yoredb query`: runs one statement. Only the result goes to stdout, so that it can be piped.

pub(crate) mod render;

use std::io::{self, BufWriter, Write};

use anyhow::{Result, anyhow};
use clap::{Args, ValueEnum};
use serde_json::Value;
use yoredb_loadgen::client::{self, Answer, Client, Query};

use crate::remote::Remote;

#[derive(Args)]
pub(crate) struct Options {
    /// The statement
    cypher: String,
    /// A parameter, which is JSON if it parses as JSON and text otherwise; may be repeated
    #[arg(long, env = "YOREDB_PARAM", value_name = "NAME=VALUE", value_parser = parameter)]
    param: Vec<(String, Value)>,
    /// Reads the graph as it was at this time: ISO 8601, or epoch milliseconds
    #[arg(long, env = "YOREDB_AS_OF", value_name = "TIME")]
    as_of: Option<String>,
    /// How to print the result
    #[arg(long, env = "YOREDB_FORMAT", default_value = "table")]
    format: Format,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
}

pub(crate) fn run(options: Options) -> Result<()> {
    let query = Query {
        params: options.param.into_iter().collect(),
        as_of: options.as_of.map(|time| time.parse::<i64>().map_or(Value::String(time), Value::from)),
        ..Query::new(&options.cypher)
    };
    let printed = options.remote.run(async |client| print(client, query, options.format).await);
    let answer = printed.map_err(|error| match error.downcast_ref().and_then(client::Error::server) {
        Some(refusal) => anyhow!(render::error(refusal, &options.cypher)),
        None => error,
    })?;
    for line in render::remarks(&answer) {
        writeln!(io::stderr(), "{line}")?;
    }
    Ok(())
}

async fn print(client: &mut Client, query: Query, format: Format) -> Result<Answer> {
    let mut out = BufWriter::new(io::stdout());
    let answer = match format {
        Format::Table => {
            let answer = client.query(query).await?;
            if !answer.columns.is_empty() {
                writeln!(out, "{}", render::table(&answer))?;
            }
            answer
        }
        Format::Json => {
            let answer = client.query(query).await?;
            writeln!(out, "{}", serde_json::to_string(&answer)?)?;
            answer
        }
        Format::Csv => {
            let mut rows = client.query_stream(query).await?;
            let mut csv = csv::Writer::from_writer(&mut out);
            if !rows.columns().is_empty() {
                csv.write_record(rows.columns()).map_err(write_error)?;
            }
            while let Some(row) = rows.next_row().await? {
                csv.write_record(row.into_iter().map(render::csv_cell)).map_err(write_error)?;
            }
            csv.flush()?;
            rows.finish().await?
        }
    };
    out.flush()?;
    Ok(answer)
}

/// Keeps the kind of an I/O error, by which a closed pipe is recognized.
fn write_error(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => io::Error::other(error),
    }
}

fn parameter(text: &str) -> Result<(String, Value), String> {
    let (name, value) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected NAME=VALUE")?;
    let json = serde_json::from_str(value).unwrap_or_else(|_| Value::from(value));
    // JSON would round such an integer to a float.
    if json.is_number() && !value.contains(['.', 'e', 'E']) && value.trim().parse::<i64>().is_err() {
        return Err(format!("the integer does not fit in 64 bits; for text, write '{name}=\"{value}\"'"));
    }
    Ok((name.to_owned(), json))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::parameter;

    #[test]
    fn a_parameter_is_json_or_else_text() {
        for (text, value) in
            [("k=7", json!(7)), ("k=007", json!("007")), ("k=\"7\"", json!("7")), ("k=a=b", json!("a=b"))]
        {
            assert_eq!(parameter(text), Ok(("k".to_owned(), value)));
        }
        assert!(parameter("k").is_err() && parameter("k=99999999999999999999").is_err());
    }
}
