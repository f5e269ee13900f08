//! The kernels for floats.

use super::*;

fn floats(rng: &mut StdRng, rows: usize) -> Vec<f64> {
    let edges =
        [0.0, 0.5, 0.49999999999999994, 2.5, 5e-324, 4503599627370497.0, f64::INFINITY, f64::NAN];
    let mut size =
        || if rng.random() { *edges.choose(rng).unwrap() } else { rng.random_range(0.0..9.0) };
    let sizes: Vec<f64> = (0..rows).map(|_| size()).collect();
    sizes.into_iter().map(|size| if rng.random() { -size } else { size }).collect()
}

#[test]
fn comparing() {
    use Comparison::*;
    let rng = &mut StdRng::seed_from_u64(1);
    let holds = |op: Comparison, left: f64, right: f64| {
        let [left, right] = [left, right].map(|float| if float == 0.0 { 0.0 } else { float });
        op.holds(left.total_cmp(&right) as i8, 0)
    };
    for (level, rows) in
        levels().into_iter().flat_map(|level| (1..200).map(move |rows| (level, rows)))
    {
        let (left, right) = (floats(rng, rows), floats(rng, rows));
        let [ours, theirs] = [&left, &right].map(|floats| bytemuck::cast_slice::<_, i64>(floats));
        for op in [Eq, NotEq, Lt, LtEq, Gt, GtEq] {
            let expected = bitmap(left.iter().map(|&row| holds(op, row, right[0])));
            assert_eq!(compare_floats(level, ours, op, theirs[0]), expected);
            let expected =
                bitmap(left.iter().zip(&right).map(|(&row, &other)| holds(op, row, other)));
            assert_eq!(compare_float_pairs(level, ours, op, theirs), expected);
        }
    }
}

#[test]
fn rounding() {
    let values = floats(&mut StdRng::seed_from_u64(2), 999);
    let ways = [
        (Rounding::Down, f64::floor as fn(_) -> _),
        (Rounding::Up, f64::ceil),
        (Rounding::Nearest, f64::round),
    ];
    for (level, (rounding, whole)) in
        levels().into_iter().flat_map(|level| ways.map(|way| (level, way)))
    {
        for factor in [1.0, 100.0, 0.1] {
            let found = round(level, &values, rounding, factor);
            let expected = values.iter().map(|value| (whole(value * factor) / factor).to_string());
            assert!(
                found.iter().map(f64::to_string).eq(expected),
                "{level:?} {rounding:?} {factor}"
            );
        }
    }
}
