//! mimalloc, with the small blocks that one thread frees handed straight back to it.
//!
//! Planning takes and frees tens of thousands of them. mimalloc goes through all the free blocks of a
//! page before it reuses one, so most have left the cache. Reusing the latest makes a short query
//! about 5% faster.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr::NonNull;

use mimalloc::MiMalloc;

/// A small block has this alignment, and its size is rounded up to a multiple of it.
const STEP: usize = 16;
const SIZES: usize = 64;
/// At most this many of each size are kept, which comes to 2 MB.
const MAX_KEPT: usize = 64;

type Link = Option<NonNull<u8>>;

/// Free blocks of one size, each of which begins with a link to the next.
struct Stack {
    top: Cell<Link>,
    room: Cell<usize>,
}

thread_local! {
    static KEPT: [Stack; SIZES] =
        const { [const { Stack { top: Cell::new(None), room: Cell::new(0) } }; SIZES] };
}

impl Stack {
    fn pop(&self) -> Link {
        let block = self.top.get()?;
        // SAFETY: `push` wrote the link, and nothing else has had the block since.
        self.top.set(unsafe { block.cast().read() });
        self.room.update(|room| room + 1);
        Some(block)
    }

    /// Whether there was room.
    ///
    /// # Safety
    ///
    /// The block is of this stack's size, and the caller gives it up.
    unsafe fn push(&self, block: *mut u8) -> bool {
        let Some(room) = self.room.get().checked_sub(1) else { return false };
        // SAFETY: every small block is large enough for a link, and aligned for one.
        unsafe { block.cast::<Link>().write(self.top.replace(NonNull::new(block))) };
        self.room.set(room);
        true
    }
}

/// Runs `work` with this thread's blocks reused. Other threads keep none, and so leak none as they end.
pub(crate) fn reusing_blocks(work: impl FnOnce()) {
    KEPT.with(|kept| kept.iter().for_each(|stack| stack.room.set(MAX_KEPT)));
    work();
    KEPT.with(|kept| {
        for (number, stack) in kept.iter().enumerate() {
            while let Some(block) = stack.pop() {
                // SAFETY: mimalloc gave it with this layout, and it is no longer in the stack.
                unsafe { MiMalloc.dealloc(block.as_ptr(), layout_of(number)) };
            }
            stack.room.set(0);
        }
    });
}

/// The number of the stack that serves a layout, if it is small.
fn stack_for(layout: Layout) -> Option<usize> {
    let number = layout.size().wrapping_sub(1) / STEP;
    (number < SIZES && layout.align() <= STEP).then_some(number)
}

fn layout_of(stack: usize) -> Layout {
    Layout::from_size_align((stack + 1) * STEP, STEP).expect("the alignment is a power of two")
}

/// What mimalloc is asked for. A block may be freed on any thread, so all of them round up.
fn rounded(layout: Layout) -> Layout {
    stack_for(layout).map_or(layout, layout_of)
}

pub(crate) struct Allocator;

// SAFETY: each block comes from `MiMalloc` with the rounded layout, which is at least as large and as
// aligned as the caller's. It goes back with that layout, or waits in the stack for just that layout.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let kept = stack_for(layout).and_then(|number| KEPT.with(|kept| kept[number].pop()));
        // SAFETY: as above.
        kept.map_or_else(|| unsafe { MiMalloc.alloc(rounded(layout)) }, NonNull::as_ptr)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { MiMalloc.alloc_zeroed(rounded(layout)) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe {
            if !stack_for(layout).is_some_and(|number| KEPT.with(|kept| kept[number].push(block))) {
                MiMalloc.dealloc(block, rounded(layout));
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above. The caller vouches for the new layout.
        unsafe {
            let wanted = Layout::from_size_align_unchecked(size, layout.align());
            if stack_for(layout).or(stack_for(wanted)).is_none() {
                return MiMalloc.realloc(block, layout, size);
            }
            let moved = self.alloc(wanted);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_block_is_reused_only_on_request() {
        let address = |size| {
            let block = std::hint::black_box(Vec::<u8>::with_capacity(size));
            block.as_ptr().addr()
        };
        reusing_blocks(|| assert_eq!(address(STEP + 1), address(2 * STEP)));
        address(STEP);
        assert!(KEPT.with(|kept| kept.iter().all(|stack| stack.top.get().is_none())));
    }

    #[test]
    fn blocks_keep_their_bytes_and_alignment_through_every_size() {
        reusing_blocks(|| {
            let mut all: Vec<Vec<u128>> = vec![Vec::new(); 2 * MAX_KEPT];
            for len in (1..2 * SIZES).chain((1..2 * SIZES).rev()) {
                for (value, block) in (0..).zip(&mut all) {
                    block.resize(len, value);
                    block.shrink_to_fit();
                    assert!(block.as_ptr().is_aligned());
                    assert!(block.iter().all(|&own| own == value));
                }
            }
        });
    }
}
