//! Asking for memory before it is read. A loop that does real work on each line has too few loads in
//! flight to keep the memory busy.

/// Far enough to cover the wait for memory, and near enough to stay in the first cache.
const BYTES_AHEAD: usize = 2048;
const LINE_BYTES: usize = 64;

/// Asks for what lies a little after `block`, which is being read in order.
#[inline(always)]
pub(crate) fn prefetch_after<B>(block: &B) {
    for line in 0..size_of::<B>().div_ceil(LINE_BYTES) {
        prefetch(std::ptr::from_ref(block).wrapping_byte_add(BYTES_AHEAD + line * LINE_BYTES));
    }
}

#[inline(always)]
pub(crate) fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, which reads nothing and takes any address.
    unsafe {
        use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}
