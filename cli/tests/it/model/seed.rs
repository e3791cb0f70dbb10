//! Which seeds a test runs, and how a failure names its seed.

use rand::SeedableRng;
use rand::rngs::StdRng;

/// Prints how to replay its run if that run panics.
pub struct Seed(u64);

/// `YOREDB_TEST_SEEDS` seeds (one by default), counting from `YOREDB_TEST_SEED`.
pub fn seeds() -> impl Iterator<Item = Seed> {
    let setting = |name: &str| {
        std::env::var(name).map_or(1, |text| text.parse().unwrap_or_else(|_| panic!("{name} is no number")))
    };
    let first: u64 = setting("YOREDB_TEST_SEED");
    (0..setting("YOREDB_TEST_SEEDS")).map(move |offset| Seed(first.wrapping_add(offset)))
}

impl Seed {
    /// Tests pass different streams, so that one seed gives each a history of its own.
    pub fn rng(&self, stream: u8) -> StdRng {
        let mut bytes = [stream; 32];
        bytes[..8].copy_from_slice(&self.0.to_le_bytes());
        StdRng::from_seed(bytes)
    }
}

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("replay this failure with YOREDB_TEST_SEED={}", self.0);
        }
    }
}
