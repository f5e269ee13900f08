//! The kernels for packed values and bits.

use super::*;

/// Parquet's hybrid encoding of some values, and those values.
fn encoded(rng: &mut StdRng, width: usize, at_least: usize) -> (Vec<u8>, Vec<u32>) {
    let (mut bytes, mut values) = (Vec::new(), Vec::new());
    let longest = *[9, 70].choose(rng).unwrap();
    while values.len() < at_least {
        let (is_packed, length): (_, usize) = (rng.random_bool(0.7), rng.random_range(0..longest));
        let header = length << 1 | usize::from(is_packed);
        bytes.extend(if header < 128 { vec![header as u8] } else { vec![header as u8 | 128, 1] });
        let mut value = || (rng.random::<u64>() & ((1 << width) - 1)) as u32;
        if is_packed {
            let group: Vec<_> = (0..length * 8).map(|_| value()).collect();
            let bit = |at: usize| (group[at / width] >> (at % width) & 1) as u8;
            bytes.extend(
                (0..length * width)
                    .map(|byte| (0..8).map(|at| bit(byte * 8 + at) << at).sum::<u8>()),
            );
            values.extend(group);
        } else {
            let value = value();
            bytes.extend(&value.to_le_bytes()[..width.div_ceil(8)]);
            values.extend(std::iter::repeat_n(value, length));
        }
    }
    (bytes, values)
}

fn check_unpack<T: Lane>(level: Level, rng: &mut StdRng) {
    for width in 0..=(8 * size_of::<T>()).min(31) {
        for count in [0, 1, 7, 8, 31, 32, 33, 500, 3000] {
            let (bytes, values) = encoded(rng, width, count);
            let expected =
                values[..count].iter().map(|&value| T::from_low_bits(value.into()).to_wide());
            let bound = values[..count].iter().max().map_or(0, |highest| highest + 1);
            let found = unpack::<T>(level, &bytes, width, count, bound).unwrap();
            assert!(
                found.iter().map(|value| value.to_wide()).eq(expected),
                "{level:?} {width} {count}"
            );
            assert!(count == 0 || unpack::<T>(level, &bytes, width, count, bound - 1).is_none());
            assert!(unpack::<T>(level, &bytes, width, values.len() + 1, u32::MAX).is_none());

            let rows = Vec::from_iter((0..count as u32).filter(|_| rng.random_bool(0.1)));
            let at = |bytes, rows, bound| unpack_at::<T>(bytes, width, rows, bound);
            let picked = at(&bytes, &rows, bound).unwrap();
            let expected = rows.iter().map(|&row| found[row as usize].to_wide());
            assert!(picked.iter().map(|value| value.to_wide()).eq(expected), "{width} {count}");
            let highest = rows.iter().map(|&row| values[row as usize]).max();
            assert!(highest.is_none_or(|highest| at(&bytes, &rows, highest).is_none()));
            let beyond = [values.len() as u32];
            assert!(at(&bytes, &beyond, u32::MAX).is_none());

            let noise: Vec<u8> = (0..rng.random_range(0..300)).map(|_| rng.random()).collect();
            let unsorted = Vec::from_iter((0..9).map(|_| rng.random_range(0..99)));
            for (bytes, rows) in [(&noise, &rows), (&bytes, &unsorted)] {
                assert!(at(bytes, rows, u32::MAX).is_none_or(|all| all.len() == rows.len()));
            }
            assert!(
                unpack::<T>(level, &noise, width, count, u32::MAX)
                    .is_none_or(|all| all.len() == count)
            );
        }
    }
    assert!(unpack::<T>(level, &[2, 0, 0, 0, 0, 0], 8 * size_of::<T>() + 1, 1, 9).is_none());
}

#[test]
fn unpacking() {
    let rng = &mut StdRng::seed_from_u64(1);
    for level in levels() {
        check_unpack::<i8>(level, rng);
        check_unpack::<i16>(level, rng);
        check_unpack::<i32>(level, rng);
    }
}

#[test]
fn unpacking_bits() {
    let rng = &mut StdRng::seed_from_u64(3);
    for (level, count) in
        levels().into_iter().flat_map(|level| (0..2000).map(move |count| (level, count)))
    {
        let (bytes, values) = encoded(rng, 1, count);
        let byte =
            |bits: &[u32]| (0..8).map(|at| (*bits.get(at).unwrap_or(&1) as u8) << at).sum::<u8>();
        let expected = values[..count].chunks(8).map(byte).collect();
        assert_eq!(unpack_bits(level, &bytes, count), Some(expected), "{level:?} {count}");
        assert_eq!(unpack_bits(level, &bytes, values.len() + 1), None);

        let noise: Vec<u8> =
            (0..200).map(|_| rng.random::<u8>() >> rng.random_range(0..8)).collect();
        let is_valid = unpack::<i8>(level, &noise, 1, count % 99, 2).is_some();
        assert_eq!(unpack_bits(level, &noise, count % 99).is_some(), is_valid, "{noise:?}");
    }
}

fn check_expand<T: Lane>(level: Level, rows: usize, places: Validity, chosen: &[usize]) {
    let values: Vec<_> = chosen.iter().map(|&row| T::from_low_bits(row as i64 | 1)).collect();
    let mut expected = vec![0; rows];
    chosen.iter().zip(&values).for_each(|(&row, value)| expected[row] = value.to_wide());
    let found = expand(level, rows, &values, places);
    assert!(found.iter().map(|value| value.to_wide()).eq(expected), "{level:?} {rows}");
}

#[test]
fn moving_bits_and_expanding() {
    let rng = &mut StdRng::seed_from_u64(2);
    let bit = |bytes: &[u8], at: usize| bytes[at / 8] >> (at % 8) & 1 == 1;
    let ones = |bitmap: &[u64]| -> Vec<_> {
        (0..bitmap.len() * 64).filter(|at| bitmap[at / 64] >> (at % 64) & 1 == 1).collect()
    };
    for (level, rows) in
        levels().into_iter().flat_map(|level| (0..200).chain([999]).map(move |rows| (level, rows)))
    {
        let (offset, share) =
            (rng.random_range(0..70), *[0.0, 0.1, 0.5, 0.95, 1.0].choose(rng).unwrap());
        let mut random = |share| -> Vec<u8> {
            (0..140)
                .map(|_| (0..8).map(|at| u8::from(rng.random_bool(share)) << at).sum())
                .collect()
        };
        let (bits, mask) = (random(0.5), random(share));
        let chosen: Vec<_> = (0..rows).filter(|row| bit(&mask, offset + row)).collect();
        let (given, places) = (Validity::new(&bits, 3), Validity::new(&mask, offset));

        assert_eq!(count_bits(level, rows, places), chosen.len());
        let kept = compress_bits(level, rows, given, places);
        assert_eq!(kept.len(), chosen.len().div_ceil(64));
        assert_eq!(
            ones(&kept),
            Vec::from_iter((0..chosen.len()).filter(|&at| bit(&bits, 3 + chosen[at])))
        );
        let spread = (0..chosen.len()).filter(|at| bit(&bits, 3 + at)).map(|at| chosen[at]);
        assert_eq!(ones(&expand_bits(level, rows, given, places)), Vec::from_iter(spread));

        check_expand::<i8>(level, rows, places, &chosen);
        check_expand::<i16>(level, rows, places, &chosen);
        check_expand::<i32>(level, rows, places, &chosen);
        check_expand::<i64>(level, rows, places, &chosen);
    }
}
