//! The memory allocator of any program that uses this crate, and getting it to give memory back.
//!
//! mimalloc returns freed memory to the system a second late, and only in the course of later allocations.
//! A server that falls idle after a migration would keep it all. Huge pages are off for the same reason.
//!
//! It also hands out all the free blocks of a page before it reuses one, so each small query would work in memory
//! that has left the processor's caches. Each thread therefore keeps the last few blocks of each size that it has
//! freed, and takes the newest first. That saves a tenth of the CPU of a point read, a hop or a write.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr;
use std::time::Duration;

use mimalloc::MiMalloc;

#[global_allocator]
static ALLOCATOR: Recycling = Recycling;

const RELEASE_INTERVAL: Duration = Duration::from_millis(500);
/// The step between the sizes that are kept, and the alignment of their blocks.
const STEP_BYTES: usize = 16;
const SIZES: usize = 256;
const KEPT_BYTES_PER_SIZE: usize = 8 << 10;

struct Recycling;

/// The free blocks of one size. Each begins with the address of the next.
struct Shelf {
    top: Cell<*mut u8>,
    bytes: Cell<usize>,
}

struct Shelves([Shelf; SIZES]);

thread_local! {
    static SHELVES: Shelves = const { Shelves([const { Shelf { top: Cell::new(ptr::null_mut()), bytes: Cell::new(0) } }; SIZES]) };
}

/// The shelf for a layout, and the layout that all of its blocks have.
#[inline]
fn shelf_of(layout: Layout) -> Option<(usize, Layout)> {
    let shelf = (layout.size().max(1) - 1) / STEP_BYTES;
    let shared = Layout::from_size_align((shelf + 1) * STEP_BYTES, STEP_BYTES).ok()?;
    (shelf < SIZES && layout.align() <= STEP_BYTES).then_some((shelf, shared))
}

#[expect(unsafe_code, reason = "an allocator handles raw memory")]
impl Shelf {
    #[inline]
    fn take(&self, bytes: usize) -> Option<*mut u8> {
        let block = Some(self.top.get()).filter(|block| !block.is_null())?;
        // SAFETY: `keep` wrote an address to the start of this block, and nobody else has had it since.
        self.top.set(unsafe { block.cast::<*mut u8>().read() });
        self.bytes.set(self.bytes.get() - bytes);
        Some(block)
    }

    /// # Safety
    ///
    /// `block` has this shelf's layout, and the caller gives it up if this returns true.
    #[inline]
    unsafe fn keep(&self, block: *mut u8, bytes: usize) -> bool {
        let has_room = self.bytes.get() + bytes <= KEPT_BYTES_PER_SIZE;
        if has_room {
            // SAFETY: every block is large and aligned enough for an address.
            unsafe { block.cast::<*mut u8>().write(self.top.replace(block)) };
            self.bytes.set(self.bytes.get() + bytes);
        }
        has_room
    }
}

#[expect(unsafe_code, reason = "an allocator handles raw memory")]
impl Drop for Shelves {
    fn drop(&mut self) {
        for (shelf, bytes) in self.0.iter().zip((STEP_BYTES..).step_by(STEP_BYTES)) {
            while let Some(block) = shelf.take(bytes) {
                // SAFETY: it came from mimalloc, and is on no shelf any more.
                unsafe { libmimalloc_sys::mi_free(block.cast()) };
            }
        }
    }
}

// SAFETY: every block comes from mimalloc, and one that is small has the layout of its shelf however it was asked
// for. So any thread may keep it, and give it out for any layout of that shelf. A thread that is ending has no
// shelves, and uses mimalloc alone.
#[expect(unsafe_code, reason = "an allocator handles raw memory")]
unsafe impl GlobalAlloc for Recycling {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some((shelf, shared)) = shelf_of(layout) else { return unsafe { MiMalloc.alloc(layout) } };
        let kept = SHELVES.try_with(|shelves| shelves.0[shelf].take(shared.size()));
        kept.ok().flatten().unwrap_or_else(|| unsafe { MiMalloc.alloc(shared) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let keep = |(shelf, shared): (usize, Layout)| {
            SHELVES.try_with(|shelves| unsafe { shelves.0[shelf].keep(block, shared.size()) }).ok()
        };
        if shelf_of(layout).and_then(keep) != Some(true) {
            unsafe { MiMalloc.dealloc(block, layout) };
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { MiMalloc.alloc_zeroed(shelf_of(layout).map_or(layout, |(_, shared)| shared)) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, old: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the caller vouches for the new size.
        let new = unsafe { Layout::from_size_align_unchecked(bytes, old.align()) };
        match (shelf_of(old), shelf_of(new)) {
            (None, None) => unsafe { MiMalloc.realloc(block, old, bytes) },
            (from, to) if from == to => block,
            _ => unsafe {
                let moved = self.alloc(new);
                if !moved.is_null() {
                    ptr::copy_nonoverlapping(block, moved, old.size().min(bytes));
                    self.dealloc(block, old);
                }
                moved
            },
        }
    }
}

/// Returns the memory that has lain free for a while, again and again until the future is dropped.
pub async fn release_free_memory() {
    loop {
        tokio::time::sleep(RELEASE_INTERVAL).await;
        collect(false);
    }
}

/// Returns what is free at once.
pub fn trim() {
    collect(true);
}

#[expect(unsafe_code, reason = "the allocator's crate has no safe wrapper for this")]
fn collect(at_once: bool) {
    // SAFETY: it takes no pointers, touches only memory that is free, and may be called on any thread.
    unsafe { libmimalloc_sys::mi_collect(at_once) };
}

#[cfg(test)]
mod tests {
    /// Blocks of every size grow and shrink across the shelves, and are freed by other threads, which then end.
    #[test]
    fn no_block_is_given_out_twice_or_loses_its_bytes() {
        let fill = |bytes: usize| vec![bytes as u8; bytes];
        let mut blocks: Vec<Vec<u8>> = Vec::new();
        for round in 0..4 {
            let churn = move || {
                blocks.retain(|block| block.len() % 4 != round);
                for bytes in 1..super::SIZES * super::STEP_BYTES + 64 {
                    let block = blocks.push_mut(fill(bytes));
                    block.reserve_exact(bytes % 97);
                    drop(fill(bytes + round));
                    block.shrink_to_fit();
                    assert!(vec![0u8; bytes].iter().all(|byte| *byte == 0));
                }
                blocks
            };
            blocks = std::thread::spawn(churn).join().unwrap();
            assert!(blocks.iter().all(|block| *block == fill(block.len())));
        }
    }
}
