//! The Arrow-facing kernels against a list of positions, on slices with NULLs over garbage.

use arrow::array::{
    Array, AsArray, BooleanArray, Int8Array, PrimitiveArray, StringArray, UInt32Array,
};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Int8Type, Int16Type};
use arrow_enum::{
    Enum8, Enum8Array, Enum16, Enum16Array, EnumArray, EnumType, Error, Width, compute,
};
use arrow_enum_kernels::Code;
use arrow_schema::extension::ExtensionType;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::prelude::{Rng, SeedableRng, SliceRandom, StdRng};

use crate::support::{assert_error, labels, level};

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    }
}

fn label_at(position: usize) -> String {
    format!("{}{position}", "x".repeat(position % 23))
}

/// Random codes. A named type keeps them in their random order.
fn random_type<W: Width>(rng: &mut StdRng, members: usize, named: bool) -> EnumType<W> {
    let all = 1 << W::BITS;
    let mut codes: Vec<_> = rand::seq::index::sample(rng, all, members.min(all))
        .iter()
        .map(|at| at as i32 - all as i32 / 2)
        .collect();
    if named {
        codes.shuffle(rng)
    } else {
        codes.sort_unstable()
    }
    let labels: Vec<_> = (0..codes.len()).map(label_at).collect();
    let metadata =
        serde_json::json!({ "labels": labels, "codes": codes, "name": named.then_some("n") });
    EnumType::from_definition(
        EnumType::<W>::deserialize_metadata(Some(&metadata.to_string())).unwrap(),
    )
    .unwrap()
}

/// The array, and the position of each row's member.
fn random_rows<W: Width>(
    rng: &mut StdRng,
    enum_type: &EnumType<W>,
    rows: usize,
) -> (EnumArray<W>, Vec<Option<usize>>) {
    let (offset, null_share) =
        (rng.random_range(0..70), [0.0, 0.2, 1.0][rng.random_range(0..5) / 2]);
    let positions: Vec<_> = (0..offset + rows)
        .map(|_| {
            (!rng.random_bool(null_share)).then(|| rng.random_range(0..enum_type.member_count()))
        })
        .collect();
    let codes = positions.iter().map(|position| {
        W::Native::truncate(position.map_or_else(|| rng.random(), |at| enum_type.codes()[at]))
    });
    let codes =
        PrimitiveArray::new(codes.collect(), Some(positions.iter().map(Option::is_some).collect()));
    (EnumArray::new(codes, enum_type.clone()).slice(offset, rows), positions[offset..].to_vec())
}

fn check<W: Width>(seed: u64, members: usize, rows: usize, named: bool) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let enum_type = random_type::<W>(rng, members, named);
    let ((a, left), (b, right)) =
        (random_rows(rng, &enum_type, rows), random_rows(rng, &enum_type, rows));
    let pivot = rng.random_range(0..enum_type.member_count());
    let mask = |test: &dyn Fn(usize) -> Option<bool>| (0..rows).map(test).collect::<BooleanArray>();

    macro_rules! compare {
        ($($kernel:ident $op:tt),*) => {$(
            assert_eq!(compute::$kernel(&a, &label_at(pivot)).unwrap(), mask(&|row| Some(left[row]? $op pivot)));
            assert_eq!(compute::$kernel(&a, &b).unwrap(), mask(&|row| Some(left[row]? $op right[row]?)));
        )*};
    }
    compare!(eq ==, neq !=, lt <, lt_eq <=, gt >, gt_eq >=);
    assert_eq!(compute::distinct(&a, &b).unwrap(), mask(&|row| Some(left[row] != right[row])));
    assert_eq!(
        compute::not_distinct(&a, &label_at(pivot)).unwrap(),
        mask(&|row| Some(left[row] == Some(pivot)))
    );
    let listed: Vec<_> = (0..enum_type.member_count()).step_by(3).map(label_at).collect();
    assert_eq!(compute::is_in(&a, &listed).unwrap(), mask(&|row| Some(left[row]? % 3 == 0)));
    assert_eq!(
        compute::matches(&a, |label| label.ends_with('1')).unwrap(),
        mask(&|row| Some(left[row]? % 10 == 1))
    );

    let text: StringArray = right.iter().map(|position| position.map(label_at)).collect();
    let dictionary = DataType::Dictionary(Box::new(DataType::UInt16), Box::new(DataType::Utf8));
    for data_type in
        [DataType::Utf8, DataType::LargeUtf8, DataType::Utf8View, DataType::BinaryView, dictionary]
    {
        let strings = compute::cast(&b, &data_type).unwrap();
        strings.to_data().validate_full().unwrap();
        assert_eq!(*arrow::compute::cast(&strings, &DataType::Utf8).unwrap().as_string(), text);
        assert_eq!(compute::cast_to_enum(&strings, &enum_type).unwrap(), b);
        assert_eq!(
            compute::neq(&a, &strings).unwrap(),
            mask(&|row| Some(left[row]? != right[row]?))
        );
        assert_eq!(
            compute::distinct(&a, &strings).unwrap(),
            mask(&|row| Some(left[row] != right[row]))
        );
    }
    assert_eq!(
        compute::cast_to_enum(&compute::cast(&a, &DataType::Int64).unwrap(), &enum_type).unwrap(),
        a
    );
    let other = random_type::<Int16Type>(rng, enum_type.member_count(), true);
    assert_eq!(labels(&compute::recode(&a, &other).unwrap()), labels(&a));
    assert_eq!(compute::recode(&compute::recode(&a, &other).unwrap(), &enum_type).unwrap(), a);
    compute::validate(&a).unwrap();

    let options = SortOptions { descending: rng.random(), nulls_first: rng.random() };
    let mut order: Vec<_> = (0..rows as u32).collect();
    order.sort_by_key(|&row| match left[row as usize] {
        None => {
            if options.nulls_first {
                i64::MIN
            } else {
                i64::MAX
            }
        }
        Some(position) => {
            if options.descending {
                -(position as i64)
            } else {
                position as i64
            }
        }
    });
    assert_eq!(
        compute::sort(&a, Some(options)).unwrap(),
        compute::take(&a, &UInt32Array::from(order.clone())).unwrap()
    );
    for limit in [None, Some(rows / 3)] {
        assert_eq!(
            compute::sort_to_indices(&a, Some(options), limit).unwrap().values(),
            &order[..limit.unwrap_or(rows)]
        );
    }

    let mut present: Vec<_> = left.iter().flatten().copied().collect();
    present.sort_unstable();
    assert_eq!(compute::min(&a).unwrap(), present.first().copied().map(label_at).as_deref());
    assert_eq!(compute::max(&a).unwrap(), present.last().copied().map(label_at).as_deref());
    let (values, counts) = compute::value_counts(&a).unwrap();
    let counted = labels(&values)
        .into_iter()
        .flatten()
        .map(String::from)
        .zip(counts.values().iter().copied());
    assert!(
        counted.eq(present.chunk_by(|a, b| a == b).map(|run| (label_at(run[0]), run.len() as u64)))
    );
    assert_eq!(compute::unique(&a).unwrap(), values);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn kernels_agree_with_the_model(
        seed: u64,
        named: bool,
        members in prop::sample::select(vec![1, 2, 16, 17, 256, 1000]),
        rows in prop_oneof![0..3usize, 30..35usize, 62..67usize, 126..131usize, 500..5000usize],
    ) {
        check::<Int8Type>(seed, members, rows, named);
        check::<Int16Type>(seed, members, rows, named);
    }
}

#[test]
fn kernels_agree_for_a_full_type_and_across_chunks() {
    check::<Int16Type>(1, 65_536, 20_000, false);
    check::<Int16Type>(2, 65_536, 300, true);
    check::<Int8Type>(3, 40, 40_000, true);
}

#[test]
fn a_code_that_is_no_member_has_no_label() {
    let array = Enum8Array::new(Int8Array::from(vec![Some(7), None, Some(101)]), level());
    let place = ["code 101", "row 2"];
    assert_error(compute::validate(&array), &place);
    assert_error(array.label(2), &place);
    assert_error(compute::max(&array), &place);
    assert_error(compute::recode(&array, &level()), &place);
    for data_type in [DataType::Utf8, DataType::Utf8View, "Dictionary(Int8, Utf8)".parse().unwrap()]
    {
        assert_error(compute::cast(&array, &data_type), &place);
    }
    assert_eq!(
        compute::matches(&array, |_| true).unwrap(),
        BooleanArray::from(vec![Some(true), None, Some(false)])
    );
    assert_eq!(
        compute::sort(&array, None).unwrap().codes(),
        &Int8Array::from(vec![None, Some(7), Some(101)])
    );

    let ranked = Enum8::try_from(&crate::types::field_with(
        r#"{"labels":["a","b"],"codes":[9,7],"name":"n"}"#,
    ))
    .unwrap();
    let array = Enum8Array::new(array.codes().clone(), ranked);
    assert_error(compute::sort(&array, None), &place);
    assert_error(compute::lt(&array, &array), &place);
}

#[test]
fn comparisons_refuse_what_has_no_one_meaning() {
    let array = Enum8Array::from_labels(["low", "high"], &level()).unwrap();
    let strings = StringArray::from(vec!["low", "nope"]);
    assert_eq!(compute::eq(&array, &strings).unwrap(), BooleanArray::from(vec![true, false]));
    assert_error(compute::lt(&array, &strings), &["either"]);
    assert_error(compute::eq(&array, array.codes() as &dyn Array), &["only with labels"]);
    assert_error(compute::eq(&array, "hihg"), &["'hihg'", "did you mean 'high'"]);
    assert_error(compute::is_in(&array, &["low", "nope"]), &["'nope'"]);
    assert!(matches!(
        compute::eq(&array, &array.slice(0, 1)),
        Err(Error::LengthMismatch { expected: 2, found: 1 })
    ));

    let wide =
        Enum16Array::from_labels(["x", "y"], &"Enum16('x' = -5, 'y' = 263)".parse().unwrap())
            .unwrap();
    assert_eq!(compute::lt(&array, &wide).unwrap(), BooleanArray::from(vec![false, true]));
    let named = Enum16Array::from_labels(["a", "a"], &Enum16::named("n", ["a"]).unwrap()).unwrap();
    assert_error(compute::eq(&array, &named), &["named"]);
}

#[test]
fn selecting_rows_keeps_the_type() {
    let array = Enum8Array::from_labels([Some("low"), None, Some("")], &level()).unwrap();
    let picked =
        compute::filter(&array, &BooleanArray::from(vec![None, Some(true), Some(true)])).unwrap();
    assert_eq!(
        labels(&compute::concat(&[&picked, &array.slice(0, 1)]).unwrap()),
        [None, Some(""), Some("low")]
    );
    assert_error(compute::take(&array, &UInt32Array::from(vec![3])), &["out of bounds"]);
    assert_error(compute::take(&array, &Int8Array::from(vec![-1])), &["out of bounds"]);
    assert_error(compute::filter(&array, &BooleanArray::from(vec![true])), &["3 rows"]);
    let other = Enum8Array::from_labels(["a"], &"Enum('a')".parse().unwrap()).unwrap();
    assert_error(compute::concat(&[&array, &other]), &["expected Enum8('low'"]);
}
