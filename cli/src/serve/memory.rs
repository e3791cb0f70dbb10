//! `--memory-limit`, from which the defaults of the other limits follow.

use std::fs::read_to_string;
use std::path::Path;

use bytesize::ByteSize;
use yoredb_common::memory::Ceiling;

/// With less, what is kept free would not do for checking a password.
const LEAST: ByteSize = ByteSize::mib(256);

#[derive(clap::Args)]
pub(super) struct MemoryFlag {
    /// All the memory that this process may use [default: its container's limit, or the machine's memory]
    #[arg(long, env = "YOREDB_MEMORY_LIMIT", value_name = "SIZE", value_parser = enough)]
    memory_limit: Option<ByteSize>,
}

impl MemoryFlag {
    pub(super) fn bytes(&self) -> usize {
        self.memory_limit.map(in_bytes).or_else(available_bytes).unwrap_or(usize::MAX / 2)
    }

    /// Call it once metrics are recorded.
    pub(super) fn impose(&self) {
        let resident_bytes = || memory_stats::memory_stats().map_or(0, |memory| memory.physical_mem);
        Ceiling::new(self.bytes(), resident_bytes, yoredb_allocator::trim).impose();
        metrics::gauge!("yoredb_memory_limit_bytes").set(self.bytes() as f64);
    }
}

pub(super) fn in_bytes(size: ByteSize) -> usize {
    usize::try_from(size.as_u64()).unwrap_or(usize::MAX)
}

fn enough(text: &str) -> Result<ByteSize, String> {
    text.parse().and_then(|size| {
        if size < LEAST { Err(format!("a server needs at least {LEAST}")) } else { Ok(size) }
    })
}

/// What Linux says: the least of the machine's memory, and of the limits of the control groups around this process.
fn available_bytes() -> Option<usize> {
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default();
    let root = Path::new("/sys/fs/cgroup");
    let files = Path::new(own).ancestors().map(|group| root.join(group).join("memory.max"));
    let files = files.chain([root.join("memory/memory.limit_in_bytes")]);
    let limits = files.filter_map(|file| read_to_string(file).ok()?.trim().parse().ok());

    let machine = read_to_string("/proc/meminfo").ok()?;
    let kib = machine.lines().find_map(|line| line.strip_prefix("MemTotal:")?.strip_suffix("kB"))?;
    limits.chain([kib.trim().parse::<usize>().ok()? << 10]).min()
}
