//! `yoredb admin rebalance` and `drain-shard`. The cluster does the work, and these only watch it.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Result, bail};
use bytesize::ByteSize;
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use tokio::time::{Instant, sleep};
use yoredb_loadgen::client::Client;

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a coordinator may be away or behind before the command stops waiting.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Args)]
pub(super) struct Options {
    /// How much is copied in a second at most [default: 32MB]
    #[arg(long, env = "YOREDB_RATE", value_name = "SIZE")]
    rate: Option<ByteSize>,
}

pub(super) async fn run(client: &mut Client, leaving: Option<u16>, options: Options) -> Result<String> {
    let begun = client.reshard(leaving, options.rate.map(|rate| rate.as_u64())).await?;
    let style = ProgressStyle::with_template("Moving slots {wide_bar} {pos}/{len}, {elapsed}")?;
    let (bar, mut setback, mut heard) =
        (ProgressBar::new(begun.slots_left).with_style(style), None, Instant::now());
    loop {
        let answer = client.cluster().await;
        match answer.as_ref().map(|cluster| (begun.is_done_in(cluster), &cluster.resharding)) {
            Ok((true, _)) => break,
            Ok((_, Some(now))) if (&now.shards, now.leaving) == (&begun.shards, begun.leaving) => {
                bar.set_position(begun.slots_left.saturating_sub(now.slots_left));
                if let Some(why) = now.setback.as_ref().filter(|_| now.setback != setback) {
                    bar.suspend(|| writeln!(io::stderr(), "warning: {why}. The cluster keeps trying."))?;
                }
                (setback, heard) = (now.setback.clone(), Instant::now());
            }
            _ if heard.elapsed() < PATIENCE => {}
            Ok(_) => bail!("another `rebalance` or `drain-shard` has taken the place of this one"),
            Err(error) => bail!("{error}. The cluster goes on by itself; run this again to watch it."),
        }
        sleep(POLL_INTERVAL).await;
    }
    bar.finish_and_clear();
    Ok(match (leaving, begun.slots_left) {
        (None, 0) => "The shards are even already.".to_owned(),
        (None, slots) => format!("Moved {slots} slots. The {} shards are even.", begun.shards.len()),
        (Some(shard), slots) => format!(
            "Moved {slots} slots, and removed shard {shard}. Its replicas stop by themselves, and their data can be deleted."
        ),
    })
}
