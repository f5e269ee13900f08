//! The kernels for the integers beside the codes.

use super::*;

fn arithmetic<C: Code, T: Lane>(mut case: Case<C>) {
    use Comparison::*;
    let values = lanes::<C, T>(&mut case);
    let value = values.first().copied().unwrap_or_default();
    let others: Vec<_> = (0..values.len()).map(|row| values[row - row % 3]).collect();
    for op in [Eq, NotEq, Lt, LtEq, Gt, GtEq] {
        let expected = bitmap(values.iter().map(|&row| op.holds(row, value)));
        assert_eq!(compare_numbers(case.level, &values, op, value), expected);
        let expected =
            bitmap(values.iter().zip(&others).map(|(&row, &other)| op.holds(row, other)));
        assert_eq!(compare_number_pairs(case.level, &values, op, &others), expected);
    }
    let (wide, other) = (value.to_wide(), values.last().map_or(0, |last| last.to_wide()));
    let ends = [i64::MIN, -129, -1, wide, other, 128, 1 << 31, i64::MAX];
    for range in ends.iter().flat_map(|&low| ends.map(|high| low..=high)) {
        let expected = bitmap(values.iter().map(|row| range.contains(&row.to_wide())));
        assert_eq!(in_range(case.level, &values, range), expected);
    }
    let (set, base) = ([0b1001_0110, 0, 0b1000_0001], T::from_low_bits(-3));
    let near: Vec<_> = values
        .iter()
        .map(|value| T::from_low_bits(value.to_wide() % 30))
        .chain(values.iter().copied())
        .collect();
    let expected =
        bitmap(near.iter().map(|value| [-2, -1, 1, 4, 13, 20].contains(&value.to_wide())));
    assert_eq!(in_bits(case.level, &near, base, &set), expected);
    // Sets on both sides of each size at which the method changes.
    let bytes = [0, 1, 3, 4, 5, 16, 127, 129, 256, 257, 2048, 2049, 9001][values.len() % 13];
    let set: Vec<_> = (0..bytes).map(|at: usize| (at * 167 + at / 7) as u8).collect();
    let steps = (0..values.len() + bytes).map(|row| (row * 4099 % (bytes * 9 + 9)) as i64 - 4);
    let keys: Vec<_> = steps.map(|step| T::from_low_bits(base.to_wide() + step)).collect();
    let is_in = |key: &T| {
        let width = u64::MAX >> (64 - 8 * size_of::<T>());
        let step = (key.to_wide() - base.to_wide()) as u64 & width;
        set.get(step as usize / 8).is_some_and(|byte| byte >> (step % 8) & 1 == 1)
    };
    assert_eq!(in_bits(case.level, &keys, base, &set), bitmap(keys.iter().map(is_in)));
    let factors: Vec<_> = others.iter().map(|other| other.to_wide()).collect();
    let products = values
        .iter()
        .zip(&factors)
        .map(|(value, &factor)| (i128::from(value.to_wide()) * i128::from(factor)) as i64);
    let products: Vec<_> = products.collect();
    assert_eq!(multiply(case.level, &values, &factors), products);
    assert_eq!(widening_multiply(case.level, &values, &others), products);
    let total = values.iter().map(|value| i128::from(value.to_wide())).sum::<i128>();
    assert_eq!(sum(case.level, &values), total as i64);
    let ends = values.iter().copied().min().zip(values.iter().copied().max());
    assert_eq!(bounds(case.level, &values), ends);
    for divisor in [1, 60, 86_400_000, 86_400_000_000_000, i64::MAX] {
        let near = |(row, value): (i64, &T)| {
            let multiple = (value.to_wide() >> (row % 40)) / divisor * divisor;
            T::from_low_bits(multiple.saturating_add(row % 3 - 1))
        };
        let mut values: Vec<_> = (0..).zip(&values).map(near).collect();
        values.push(T::from_low_bits(divisor.saturating_mul(1 << 31) - 1));
        let (quotients, is_exact) = floor_divide(case.level, &values, divisor);
        let wanted = |value: &T| i32::try_from(value.to_wide().div_euclid(divisor)).ok();
        for (value, &found) in values.iter().zip(&quotients) {
            assert_eq!(wanted(value).unwrap_or(found), found, "{} / {divisor}", value.to_wide());
        }
        let divides = |value: &T| wanted(value).is_some() && value.to_wide() % divisor == 0;
        assert_eq!((quotients.len(), is_exact), (values.len(), values.iter().all(divides)));
        let multiples: Vec<_> = values.into_iter().filter(divides).collect();
        assert!(floor_divide(case.level, &multiples, divisor).1);
    }
}

#[test]
fn compares_and_sums_numbers() {
    for check in [arithmetic::<i8, i8>, arithmetic::<i8, i32>, arithmetic::<i8, i64>] {
        for_each_case(check);
    }
}
