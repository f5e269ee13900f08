//! Comparison of codes with one code, and of two slices row by row.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use crate::bitmap::{Collect, Scan, low_bits};
use crate::code::{BLOCK, Code, Vector, load, pad};

/// A comparison operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    /// `=`
    Eq,
    /// `<>`
    NotEq,
    /// `<`
    Lt,
    /// `<=`
    LtEq,
    /// `>`
    Gt,
    /// `>=`
    GtEq,
}

impl Comparison {
    /// The operator that gives the same answer with the operands swapped.
    pub fn swapped(self) -> Self {
        match self {
            Self::Eq | Self::NotEq => self,
            Self::Lt => Self::Gt,
            Self::LtEq => Self::GtEq,
            Self::Gt => Self::Lt,
            Self::GtEq => Self::LtEq,
        }
    }

    /// Compares two values.
    pub fn holds<T: Ord>(self, left: T, right: T) -> bool {
        match self {
            Self::Eq => left == right,
            Self::NotEq => left != right,
            Self::Lt => left < right,
            Self::LtEq => left <= right,
            Self::Gt => left > right,
            Self::GtEq => left >= right,
        }
    }
}

/// The bitmap of `codes[i] op code`.
pub fn compare<C: Code>(level: Level, codes: &[C], op: Comparison, code: C) -> Vec<u64> {
    dispatch!(level, simd => {
        let code = Vector::<C, _>::splat(simd, code);
        // Matching here keeps the branch out of the loop.
        macro_rules! scan {
            ($op:ident) => {
                Collect(codes).run(
                    #[inline(always)]
                    |block| compare_block(simd, block, Comparison::$op, #[inline(always)] |_| code),
                )
            };
        }
        match op {
            Comparison::Eq => scan!(Eq),
            Comparison::NotEq => scan!(NotEq),
            Comparison::Lt => scan!(Lt),
            Comparison::LtEq => scan!(LtEq),
            Comparison::Gt => scan!(Gt),
            Comparison::GtEq => scan!(GtEq),
        }
    })
}

/// The bitmap of `left[i] op right[i]`, over the rows that both have.
pub fn compare_pairs<L: Code, R: Code>(
    level: Level,
    left: &[L],
    op: Comparison,
    right: &[R],
) -> Vec<u64> {
    if size_of::<L>() < size_of::<R>() {
        return compare_pairs(level, right, op.swapped(), left);
    }
    let rows = left.len().min(right.len());
    let (left_blocks, left_rest) = left[..rows].as_chunks();
    let (right_blocks, right_rest) = right[..rows].as_chunks();
    let mut bitmap = Vec::with_capacity(rows.div_ceil(BLOCK));
    dispatch!(level, simd => {
        for (left, right) in left_blocks.iter().zip(right_blocks) {
            bitmap.push(compare_two_blocks(simd, left, op, right));
        }
        if !left_rest.is_empty() {
            let word = compare_two_blocks(simd, &pad(left_rest), op, &pad(right_rest));
            bitmap.push(word & low_bits(left_rest.len()));
        }
    });
    bitmap
}

/// `L` is at least as wide as `R`.
#[inline(always)]
fn compare_two_blocks<L: Code, R: Code, S: Simd>(
    simd: S,
    left: &[L; BLOCK],
    op: Comparison,
    right: &[R; BLOCK],
) -> u64 {
    let mut widened = [L::default(); BLOCK];
    for (wide, code) in widened.iter_mut().zip(right) {
        *wide = L::truncate(code.widen());
    }
    compare_block(
        simd,
        left,
        op,
        #[inline(always)]
        |row| load(simd, &widened, row),
    )
}

#[inline(always)]
pub(crate) fn compare_block<C: Code, S: Simd>(
    simd: S,
    left: &[C; BLOCK],
    op: Comparison,
    right: impl Fn(usize) -> Vector<C, S>,
) -> u64 {
    use Comparison::*;
    // x86 has only `=` and `>`; the other operators are cheapest as a negation of the whole word.
    let word = C::pack::<S>(
        #[inline(always)]
        |row| match op {
            Eq | NotEq => load(simd, left, row).simd_eq(right(row)),
            Lt | GtEq => load(simd, left, row).simd_lt(right(row)),
            Gt | LtEq => load(simd, left, row).simd_gt(right(row)),
        },
    );
    if matches!(op, NotEq | GtEq | LtEq) { !word } else { word }
}

impl std::fmt::Display for Comparison {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self {
            Self::Eq => "=",
            Self::NotEq => "<>",
            Self::Lt => "<",
            Self::LtEq => "<=",
            Self::Gt => ">",
            Self::GtEq => ">=",
        })
    }
}
