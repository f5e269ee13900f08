//! The kernels that move rows.

use super::*;

fn moving<C: Code, T: Lane>(mut case: Case<C>) {
    let (values, others) = (lanes::<C, T>(&mut case), lanes::<C, T>(&mut case));
    let (level, rows) = (case.level, values.len());
    for share in [0.005, 0.05, 0.5, 1.0] {
        let offset = *[0, case.offset].choose(&mut case.rng).unwrap();
        let bits: Vec<_> = (0..offset + rows).map(|_| case.rng.random_bool(share)).collect();
        let bytes: Vec<_> = bitmap(bits.clone()).into_iter().flat_map(u64::to_le_bytes).collect();
        let (mask, bits) =
            (Validity::new(&bytes[..bits.len().div_ceil(8)], offset), &bits[offset..]);
        let kept = values.iter().zip(bits).filter_map(|(&value, bit)| bit.then_some(value));
        let kept: Vec<_> = kept.collect();
        assert_eq!(compress(level, &values, mask), kept);
        assert_eq!(gather(&values, &positions(level, values.len() as u32, mask)), kept);

        let one = T::from_low_bits(-7);
        let at = |side, row: usize| match side {
            Side::All(value) => value,
            Side::Rows(values) => values.get(row).copied().unwrap_or_default(),
        };
        for (truthy, falsy) in [
            (Side::Rows(&values), Side::Rows(&others)),
            (Side::All(one), Side::Rows(&others[..rows / 2])),
            (Side::Rows(&values), Side::All(one)),
        ] {
            let chosen = (0..rows).map(|row| at(if bits[row] { truthy } else { falsy }, row));
            assert_eq!(select(level, rows, mask, truthy, falsy), chosen.collect::<Vec<_>>());
        }
    }
}

#[test]
fn moves_lanes_of_every_size() {
    for check in [moving::<i8, i8>, moving::<i8, i16>, moving::<i8, i32>, moving::<i8, i64>] {
        for_each_case(check);
    }
}

#[test]
fn positions_of_many_rows_at_every_density() {
    let mut rng = StdRng::seed_from_u64(3);
    for rows in [4096, 65_536, 100_003] {
        for share in [0.0, 0.00005, 0.001, 0.01, 0.08, 0.09, 0.6] {
            let bits: Vec<_> = (0..rows + 5).map(|_| rng.random_bool(share)).collect();
            let bytes: Vec<_> =
                bitmap(bits.clone()).into_iter().flat_map(u64::to_le_bytes).collect();
            for (level, offset) in levels().into_iter().flat_map(|level| [(level, 0), (level, 5)]) {
                let expected = Vec::from_iter((0..rows).filter(|&row| bits[offset + row as usize]));
                assert_eq!(positions(level, rows, Validity::new(&bytes, offset)), expected);
            }
        }
    }
}
