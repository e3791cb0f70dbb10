//! `yoredb query`: runs one statement. Only the result goes to stdout, so that it can be piped.

mod format;
pub(crate) mod render;

use std::io::{self, BufWriter, Write};

use anyhow::{Result, anyhow};
use clap::Args;
use serde_json::Value;
use yoredb_loadgen::client::{self, Answer, Client, Query};

use self::format::Csv;
pub(crate) use self::format::Format;
use crate::remote::Remote;

#[derive(Args)]
pub(crate) struct Options {
    /// The statement
    cypher: String,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    remote: Remote,
}

/// How statements are run and their results printed, here and in the shell.
#[derive(Args)]
pub(crate) struct Settings {
    /// A parameter, which is JSON if it parses as JSON and text otherwise; may be repeated
    #[arg(long, env = "YOREDB_PARAM", value_name = "NAME=VALUE", value_parser = parameter)]
    pub(crate) param: Vec<(String, Value)>,
    /// Reads the graph as it was at this time: ISO 8601, or epoch milliseconds
    #[arg(long, env = "YOREDB_AS_OF", value_name = "TIME", value_parser = |text: &str| anyhow::Ok(time(text)))]
    pub(crate) as_of: Option<Value>,
    /// How to print the result
    #[arg(long, env = "YOREDB_FORMAT", default_value = "table")]
    pub(crate) format: Format,
}

pub(crate) fn run(options: Options) -> Result<()> {
    let Settings { param, as_of, format } = options.settings;
    let query = Query { params: param.into_iter().collect(), as_of, ..Query::new(&options.cypher) };
    let printed = options.remote.run(async |client| print(client, query, format).await);
    let answer = printed.map_err(|error| match error.downcast_ref().and_then(client::Error::server) {
        Some(refusal) => anyhow!(render::error(refusal, &options.cypher, 1)),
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
        Format::Table | Format::Json => {
            let answer = client.query(query).await?;
            format.write(&answer, &mut out)?;
            answer
        }
        Format::Csv => {
            let mut rows = client.query_stream(query).await?;
            let mut csv = Csv::start(rows.columns(), &mut out)?;
            while let Some(row) = rows.next_row().await? {
                csv.write(&row)?;
            }
            csv.finish()?;
            rows.finish().await?
        }
    };
    out.flush()?;
    Ok(answer)
}

/// A time as the server takes it. Whether it is one is for the server to say.
pub(crate) fn time(text: &str) -> Value {
    text.parse::<i64>().map_or_else(|_| Value::from(text), Value::from)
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
