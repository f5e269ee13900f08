//! Sorting numbers that carry their row in their low bits.

/// Bits of a pass: few enough that its cursors and the lines that they point to stay in cache.
const PASS_BITS: u32 = 11;
/// Past this many passes, or with fewer numbers than a pass has cursors, comparing is faster.
const MAX_PASSES: u32 = 4;

/// Sorts numbers that have no bit at or above `high`, and ascend already in the bits below `low`.
pub fn sort_packed(numbers: &mut Vec<u64>, low: u32, high: u32) {
    let bits = high.min(u64::BITS).saturating_sub(low);
    let passes = bits.div_ceil(PASS_BITS);
    if passes == 0 || numbers.is_sorted() {
        return;
    }
    if passes > MAX_PASSES || numbers.len() < 1 << PASS_BITS {
        return numbers.sort_unstable();
    }
    let width = bits.div_ceil(passes);
    let mut sorted = vec![0; numbers.len()];
    for shift in (0..passes).map(|pass| low + pass * width) {
        let digit =
            |number: u64| (number >> shift & ((1 << width) - 1)) as usize % (1 << PASS_BITS);
        let mut cursors = [0usize; 1 << PASS_BITS];
        numbers.iter().for_each(|&number| cursors[digit(number)] += 1);
        let mut end = 0;
        for cursor in &mut cursors {
            (*cursor, end) = (end, end + *cursor);
        }
        for &number in numbers.iter() {
            let cursor = &mut cursors[digit(number)];
            sorted[*cursor] = number;
            *cursor += 1;
        }
        std::mem::swap(numbers, &mut sorted);
    }
}
