//! What the allocator gives a thread, and a pool that watches and refuses.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::{MemoryPool, MemoryReservation};

thread_local! {
    /// The bytes in use, and the most that have been.
    static ALLOCATED: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
    static CALLS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(change: isize) {
    CALLS.set(CALLS.get() + 1);
    let (now, peak) = ALLOCATED.get();
    ALLOCATED.set((now + change, peak.max(now + change)));
}

// SAFETY: every call goes to the system's allocator unchanged, and counting does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller keeps the contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller keeps the contract.
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        // SAFETY: the caller keeps the contract.
        unsafe { System.realloc(pointer, layout, size) }
    }
}

/// The most bytes that this thread has taken since the last call.
pub(super) fn take_peak() -> usize {
    ALLOCATED.replace((0, 0)).1 as usize
}

/// How often this thread has called the allocator since the last call: a measure of its work.
pub(super) fn take_calls() -> usize {
    CALLS.take()
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Refuses {
    #[default]
    Nothing,
    /// The request of this number.
    Request(usize),
    /// Each request of our operators from this number on, and none of DataFusion's.
    OursFrom(usize),
}

#[derive(Debug, Default)]
pub(super) struct Pool {
    pub(super) refuses: Refuses,
    pub(super) requests: AtomicUsize,
    pub(super) reserved: AtomicUsize,
    pub(super) peak: AtomicUsize,
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "watched"
    }

    fn grow(&self, _: &MemoryReservation, bytes: usize) {
        self.peak.fetch_max(self.reserved.fetch_add(bytes, Relaxed) + bytes, Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, bytes: usize) {
        self.reserved.fetch_sub(bytes, Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        let is_ours = reservation.consumer().name().starts_with("Enum");
        let number = || self.requests.fetch_add(1, Relaxed);
        match self.refuses {
            Refuses::Request(refused) if number() == refused => resources_err!("refused"),
            Refuses::OursFrom(first) if is_ours && number() >= first => resources_err!("refused"),
            _ => {
                self.grow(reservation, bytes);
                Ok(())
            }
        }
    }

    fn reserved(&self) -> usize {
        self.reserved.load(Relaxed)
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
