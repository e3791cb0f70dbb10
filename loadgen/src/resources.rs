//! What a server on this machine uses, as the operating system counts it.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

// Fields of `/proc/PID/stat`, counted from 1.
const PARENT: usize = 4;
const USER_TICKS: usize = 14;
const SYSTEM_TICKS: usize = 15;

/// User and system time of all the threads of some processes, or `None` if there is none or no `/proc`.
/// The kernel counts in ticks, usually of 10 ms, so short phases read coarsely.
pub(crate) fn cpu_time(pids: &[u32]) -> Option<Duration> {
    let of = |pid: &u32| cpu_ticks(&stat(*pid)?);
    let ticks = pids.iter().map(of).sum::<Option<u64>>().filter(|_| !pids.is_empty())?;
    Some(Duration::from_secs_f64(ticks as f64 / rustix::param::clock_ticks_per_second() as f64))
}

/// Some processes and their children.
pub(crate) fn families(parents: &[u32]) -> Vec<u32> {
    let processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let is_child = |pid: &u32| {
        stat(*pid).and_then(|stat| field(&stat, PARENT)).is_some_and(|it| parents.contains(&(it as u32)))
    };
    let children = processes.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(is_child);
    children.chain(parents.iter().copied()).collect()
}

fn stat(pid: u32) -> Option<String> {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()
}

fn cpu_ticks(stat: &str) -> Option<u64> {
    Some(field(stat, USER_TICKS)? + field(stat, SYSTEM_TICKS)?)
}

fn field(stat: &str, number: usize) -> Option<u64> {
    // The second field is the command's name in parentheses, and may itself hold any character.
    stat.rsplit_once(')')?.1.split_whitespace().nth(number - 3)?.parse().ok()
}

/// The lengths of all the files under a path. One that the server deletes meanwhile counts as empty.
pub(crate) fn stored_bytes(path: &Path) -> io::Result<u64> {
    let bytes = path.symlink_metadata().and_then(|metadata| {
        if !metadata.is_dir() {
            return Ok(metadata.len());
        }
        path.read_dir()?.map(|entry| stored_bytes(&entry?.path())).sum()
    });
    match bytes {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(0),
        bytes => bytes,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn adds_user_and_system_ticks_whatever_the_command_is_called() {
        assert_eq!(super::cpu_ticks("7 (a) b c) S 1 7 7 0 -1 4 5 0 0 0 120 34 9 9 20"), Some(154));
    }
}
