//! The memory allocator, and getting it to give memory back.
//!
//! mimalloc returns freed memory to the system a second late, and only in the course of later allocations.
//! A server that falls idle after a migration would keep it all. Huge pages are off for the same reason.

use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const RELEASE_INTERVAL: Duration = Duration::from_millis(500);

/// Returns the memory that has lain free for a while, again and again until the future is dropped.
pub(crate) async fn release_free_memory() {
    loop {
        tokio::time::sleep(RELEASE_INTERVAL).await;
        // SAFETY: it takes no pointers, touches only memory that is free, and may be called on any thread.
        #[expect(unsafe_code, reason = "the allocator's crate has no safe wrapper for this")]
        unsafe {
            libmimalloc_sys::mi_collect(false);
        }
    }
}
