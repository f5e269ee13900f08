//! Moving the bits of words by masks, as x86's `pext` and `pdep` do.
//!
//! Where those are missing or slow, a bit moves by the number of unset bits below it in the mask, in one
//! step for each binary digit of that number (Warren, Hacker's Delight, 7-4). That takes no branch, so it
//! runs on vectors.

use fearless_simd::prelude::*;
use fearless_simd::u64x8;

/// The words that move at once.
pub(crate) const GROUP: usize = 8;
const STEPS: usize = u64::BITS.ilog2() as usize;

type Group = [u64; GROUP];

/// For each word, its bits under the mask, moved to its low end.
#[inline(always)]
pub(crate) fn extract<S: Simd>(simd: S, words: Group, masks: Group) -> Group {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = x86::with_fast_instructions(simd) {
        return x86::extract(avx2, words, masks);
    }
    let masks = u64x8::load_array(simd, masks);
    let mut words = u64x8::load_array(simd, words) & masks;
    for (step, movers) in movers(masks).into_iter().enumerate() {
        words = moved_down(words, words & movers, step);
    }
    words.to_array()
}

/// For each word, its low bits, moved to the places of the mask.
#[inline(always)]
pub(crate) fn deposit<S: Simd>(simd: S, words: Group, masks: Group) -> Group {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = x86::with_fast_instructions(simd) {
        return x86::deposit(avx2, words, masks);
    }
    let (mut words, masks) = (u64x8::load_array(simd, words), u64x8::load_array(simd, masks));
    for (step, movers) in movers(masks).into_iter().enumerate().rev() {
        words ^= (words ^ words << (1u32 << step)) & movers;
    }
    (words & masks).to_array()
}

#[inline(always)]
fn moved_down<S: Simd>(words: u64x8<S>, moving: u64x8<S>, step: usize) -> u64x8<S> {
    words ^ moving | moving >> (1u32 << step)
}

/// For each step of [`extract`], where the bits lie that it moves.
#[inline(always)]
fn movers<S: Simd>(mut masks: u64x8<S>) -> [u64x8<S>; STEPS] {
    let (mut movers, mut gaps) = ([masks; STEPS], !masks << 1u32);
    for (step, movers) in movers.iter_mut().enumerate() {
        // Each step keeps every other gap, so the parity of those below a bit is the next digit.
        let mut is_odd = gaps;
        for doubling in 0..STEPS {
            is_odd ^= is_odd << (1u32 << doubling);
        }
        *movers = masks & is_odd;
        (masks, gaps) = (moved_down(masks, *movers, step), gaps & !is_odd);
    }
    movers
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__cpuid, _pdep_u64, _pext_u64};
    use std::sync::LazyLock;

    use fearless_simd::{Avx2, Simd};

    use super::Group;

    /// Before Zen 3, AMD's processors run both in microcode, at several cycles for each bit of the mask.
    static ARE_FAST: LazyLock<bool> = LazyLock::new(|| {
        const ZEN_3: u32 = 0x19;
        let (vendor, version) = (__cpuid(0).ebx.to_le_bytes(), __cpuid(1).eax);
        let family = (version >> 8 & 0xf) + (version >> 20 & 0xff);
        !matches!(&vendor, b"Auth" | b"Hygo") || family >= ZEN_3
    });

    #[inline(always)]
    pub(super) fn with_fast_instructions<S: Simd>(simd: S) -> Option<Avx2> {
        simd.level().as_avx2().filter(|_| *ARE_FAST)
    }

    fearless_simd::kernel!(
        #[inline(always)]
        pub(super) fn extract(_avx2: Avx2, words: Group, masks: Group) -> Group {
            let mut moved = words;
            for (word, mask) in moved.iter_mut().zip(masks) {
                *word = _pext_u64(*word, mask);
            }
            moved
        }
    );

    fearless_simd::kernel!(
        #[inline(always)]
        pub(super) fn deposit(_avx2: Avx2, words: Group, masks: Group) -> Group {
            let mut moved = words;
            for (word, mask) in moved.iter_mut().zip(masks) {
                *word = _pdep_u64(*word, mask);
            }
            moved
        }
    );

    /// The tests of each level reach the instructions only where they are fast.
    #[test]
    fn the_instructions_agree_with_the_steps() {
        use fearless_simd::{Level, dispatch};
        use rand::prelude::*;

        let Some(avx2) = Level::new().as_avx2() else { return };
        let rng = &mut StdRng::seed_from_u64(1);
        for _ in 0..1000 {
            let (words, [a, b, c]): (Group, [u64; 3]) = rng.random();
            let masks = [0, !0, a, a & b, a | b, a & b & c, a | b | c, 1 << (c % 64)];
            let by_steps = dispatch!(Level::baseline(), simd => {
                (super::extract(simd, words, masks), super::deposit(simd, words, masks))
            });
            assert_eq!((extract(avx2, words, masks), deposit(avx2, words, masks)), by_steps);
        }
    }
}
