//! mimalloc, by its fastest entry where that will do.
//!
//! The `mimalloc` crate asks for an alignment with each block. Planning takes tens of thousands of
//! small ones, and without that a short query is 2 to 4% faster.

use std::alloc::{GlobalAlloc, Layout};

use libmimalloc_sys::mi_malloc;
use mimalloc::MiMalloc;

pub(crate) struct Allocator;

// SAFETY: each block of mimalloc's is aligned to a word, and is freed and resized in the same way
// whichever function gave it. All else is `MiMalloc`, whose callers have the same duties as ours.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe {
            match layout.align() <= align_of::<usize>() {
                true => mi_malloc(layout.size()).cast(),
                false => MiMalloc.alloc(layout),
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { MiMalloc.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        unsafe { MiMalloc.realloc(block, layout, size) }
    }
}
