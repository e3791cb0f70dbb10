//! An allocator that tells how much memory a piece of work has held at most.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    /// What this thread holds, and the most that it has held, since it last began to measure.
    static BYTES: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

struct Meter;

#[global_allocator]
static METER: Meter = Meter;

fn note(change: isize) {
    let (held, peak) = BYTES.get();
    BYTES.set((held + change, peak.max(held + change)));
}

// SAFETY: every call goes to the system's allocator unchanged. The counter has no destructor and needs no
// initialization, so using it neither allocates nor unwinds.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Meter {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout.size().cast_signed());
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        note(-layout.size().cast_signed());
        unsafe { System.dealloc(memory, layout) }
    }
}

pub fn peak_bytes<T>(work: impl FnOnce() -> T) -> (T, usize) {
    BYTES.set((0, 0));
    let outcome = work();
    (outcome, BYTES.get().1.cast_unsigned())
}
