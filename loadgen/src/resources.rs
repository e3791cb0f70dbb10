//! What a server on this machine uses, as the operating system counts it.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

/// User and system time of all the threads of some processes, or `None` if there is none or no `/proc`.
/// The kernel counts in ticks, usually of 10 ms, so short phases read coarsely.
pub(crate) fn cpu_time(pids: &[u32]) -> Option<Duration> {
    let of = |pid| cpu_ticks(&std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?);
    let ticks = pids.iter().map(of).sum::<Option<u64>>().filter(|_| !pids.is_empty())?;
    Some(Duration::from_secs_f64(ticks as f64 / rustix::param::clock_ticks_per_second() as f64))
}

fn cpu_ticks(stat: &str) -> Option<u64> {
    // The second field is the command's name in parentheses, and may itself hold any character.
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace().skip(11);
    Some(fields.next()?.parse::<u64>().ok()? + fields.next()?.parse::<u64>().ok()?)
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
