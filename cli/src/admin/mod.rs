//! `yoredb admin`: the state of the cluster, and maintenance on request.

mod reshard;
mod user;

use std::io::{self, Write};

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use comfy_table::{CellAlignment, Table, presets};
use indicatif::{DecimalBytes, HumanCount};
use yoredb_loadgen::client::{Checked, Cluster, Replica, Resharding, Shard};

use crate::remote::Remote;

#[derive(Args)]
pub(crate) struct Options {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum Action {
    /// Shows the coordinators, the shards and the history tier
    Status,
    /// Moves every version that has ended to the history tier
    Migrate,
    /// Migrates, then checkpoints, purges the logs and compacts the stores
    Compact,
    /// Changes a setting of the running cluster
    Set {
        /// gc-interval, anchor-interval, retention or history
        name: String,
        /// What the flag of that name takes. A new place for history waits until all of it has moved
        value: String,
    },
    /// Moves the fewest slots that even the shards out, as after starting a new one
    Rebalance(reshard::Options),
    /// Moves all slots of a shard to the others, and removes it
    DrainShard {
        shard: u16,
        #[command(flatten)]
        options: reshard::Options,
    },
    /// Removes a shard's replica or a coordinator. To add one, start it
    RemoveReplica {
        /// Its address, as `status` shows it
        rpc: String,
    },
    /// Has every replica read all that it holds, and names what is wrong
    Check,
    /// Lists, adds, changes and removes users
    #[command(subcommand)]
    User(user::Action),
}

pub(crate) fn run(options: Options) -> Result<()> {
    let report = options.remote.run(async |client| {
        Ok(match options.action {
            Action::Status => status(&client.cluster().await?),
            Action::User(action) => action.run(client).await?,
            Action::Rebalance(options) => reshard::run(client, None, options).await?,
            Action::DrainShard { shard, options } => reshard::run(client, Some(shard), options).await?,
            Action::RemoveReplica { rpc } => {
                client.remove_replica(&rpc).await?;
                format!("Removed {rpc}. It stops by itself, and its data can then be deleted.")
            }
            Action::Check => verdict(client.check().await?)?,
            Action::Migrate => {
                format!("Migrated {} versions.", HumanCount(client.migrate().await?.migrated_versions))
            }
            Action::Set { name, value } => {
                let settings = client.set(&name, &value).await?;
                format!("{name} is now {}.", settings.get(&name).unwrap_or(&value))
            }
            Action::Compact => {
                let done = client.compact().await?;
                let (versions, bytes) =
                    (HumanCount(done.migrated_versions), DecimalBytes(done.history_bytes));
                format!("Migrated {versions} versions and compacted. The history tier holds {bytes}.")
            }
        })
    })?;
    Ok(writeln!(io::stdout(), "{report}")?)
}

fn verdict(Checked { through, vertices, edges, versions, replicas, problems }: Checked) -> Result<String> {
    let [vertices, edges, versions] = [vertices, edges, versions].map(HumanCount);
    let through = through.map(|time| format!(", through {time}")).unwrap_or_default();
    let read = format!(
        "Checked {versions} versions of {vertices} vertices and {edges} edges on {replicas} replicas{through}."
    );
    if !problems.is_empty() {
        writeln!(io::stdout(), "{read}\n{}", problems.join("\n"))?;
        bail!("the check has found problems");
    }
    Ok(format!("{read} All is well."))
}

fn status(cluster: &Cluster) -> String {
    let counts = |shard: &Shard| [shard.slots, shard.vertices, shard.edges, shard.unmigrated_versions];
    let row = |name: String, counts: [u64; 4], replicas: String| {
        [&[name][..], &counts.map(|count| HumanCount(count).to_string()), &[replicas]].concat()
    };
    let mut table = Table::new();
    table.load_style(presets::ASCII_FULL_CONDENSED);
    table.set_header(["shard", "slots", "vertices", "edges", "unmigrated", "replicas"]);
    for shard in &cluster.shards {
        table.add_row(row(shard.id.to_string(), counts(shard), members(&shard.replicas, "\n")));
    }
    let totals = std::array::from_fn(|column| cluster.shards.iter().map(|shard| counts(shard)[column]).sum());
    table.add_row(row("total".to_owned(), totals, String::new()));
    table.column_iter_mut().take(5).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    let doing = match &cluster.resharding {
        Some(Resharding { slots_left, setback, .. }) => {
            let setback =
                setback.as_ref().map(|why| format!(" The last move failed: {why}")).unwrap_or_default();
            format!("\nResharding: {slots_left} slots left.{setback}")
        }
        None if cluster.restoring => "\nA restore is under way, or was interrupted.".to_owned(),
        None => String::new(),
    };
    format!(
        "Coordinators: {}\nHistory: {}, {}\n{table}{doing}",
        members(&cluster.coordinators, "\n              "),
        cluster.history.backend,
        DecimalBytes(cluster.history.bytes)
    )
}

fn members(group: &[Replica], separator: &str) -> String {
    let is_led = group.iter().any(|replica| replica.leader);
    let describe = |replica: &Replica| {
        let state = match replica {
            Replica { up: false, .. } => " (down)",
            Replica { leader: true, .. } => " (leader)",
            _ if !is_led => " (no leader)",
            Replica { ready: false, .. } => " (catching up)",
            _ => "",
        };
        format!("{}{state}", replica.rpc)
    };
    group.iter().map(describe).collect::<Vec<_>>().join(separator)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn says_how_each_member_stands() {
        let replica = |rpc: &str, up, ready, leader| Replica { rpc: rpc.to_owned(), leader, up, ready };
        let group = [
            replica("a", true, true, true),
            replica("b", true, true, false),
            replica("c", true, false, false),
            replica("d", false, false, false),
        ];
        assert_eq!(members(&group, ", "), "a (leader), b, c (catching up), d (down)");
        assert_eq!(members(&group[2..], ", "), "c (no leader), d (down)");
    }
}
