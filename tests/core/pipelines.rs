//! The steps of a pipeline against naive versions, with the width known only at run time.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{CastOptions, SortColumn, SortOptions, cast};
use arrow::datatypes::*;
use arrow_enum::compute::{self, SortKey};
use arrow_enum::{AnyEnum, AnyEnumArray, Enum8, Enum8Array, Enum16, EnumArray, Placement, Width};
use rand::prelude::*;

use crate::support::batch;

type Labels = Vec<Option<String>>;

fn types() -> [AnyEnum; 3] {
    let named = "Enum16('m' = -32768, 'xl' = 0)".parse::<Enum16>().unwrap().with_name("size");
    let named = named.unwrap().with_member("s", Placement::Before("m")).unwrap();
    assert!(!named.is_in_code_order());
    let many = Enum16::from_members((0..700).map(|at| (format!("c{at}"), (at - 350) * 90)));
    ["Enum8('z' = -128, 'a' = 0, 'm' = 127)".parse().unwrap(), named.into(), many.unwrap().into()]
}

fn of_labels(labels: &Labels, enum_type: &AnyEnum) -> AnyEnumArray {
    let strict = CastOptions { safe: false, ..Default::default() };
    AnyEnumArray::cast_from(&StringArray::from(labels.clone()), enum_type, &strict).unwrap()
}

/// A slice at an odd offset.
fn random(enum_type: &AnyEnum, rows: usize, null_share: f64, rng: &mut StdRng) -> AnyEnumArray {
    let members: Vec<_> = enum_type.labels().collect();
    let label =
        |_| (!rng.random_bool(null_share)).then(|| members.choose(rng).unwrap().to_string());
    of_labels(&(0..rows + 3).map(label).collect(), enum_type).slice(3, rows)
}

fn labels(array: &AnyEnumArray) -> Labels {
    array.iter().map(|label| label.unwrap().map(Into::into)).collect()
}

fn plain(name: &str, array: impl Array + 'static) -> (ArrayRef, Field) {
    let field = Field::new(name, array.data_type().clone(), true);
    (Arc::new(array), field)
}

#[test]
fn filter_zip_and_fill_null_agree_with_a_loop() {
    let rng = &mut StdRng::seed_from_u64(1);
    for enum_type in types() {
        for (rows, null_share) in [(0, 0.0), (63, 0.0), (1000, 0.2), (130, 1.0)] {
            let [left, right] = [(); 2].map(|()| random(&enum_type, rows, null_share, rng));
            let mask: BooleanArray = (0..rows + 1)
                .map(|_| *[None, Some(true), Some(false)].choose(rng).unwrap())
                .collect();
            let mask = mask.slice(1, rows);
            let (lefts, rights) = (labels(&left), labels(&right));
            let is_true = |row: usize| mask.is_valid(row) && mask.value(row);
            let each =
                |label: &dyn Fn(usize) -> Option<String>| (0..rows).map(label).collect::<Labels>();
            let first = enum_type.labels().next().unwrap();

            let kept: Labels =
                (0..rows).filter(|&row| is_true(row)).map(|row| lefts[row].clone()).collect();
            assert_eq!(labels(&compute::filter(&left, &mask).unwrap()), kept);
            let filtered =
                compute::filter_batch(&batch(vec![left.clone().into_column("e")]), &mask).unwrap();
            assert_eq!(labels(&AnyEnumArray::from_batch(&filtered, "e").unwrap()), kept);
            assert_eq!(
                labels(&compute::zip(&mask, &left, &right).unwrap()),
                each(&|row| if is_true(row) { &lefts } else { &rights }[row].clone())
            );
            assert_eq!(
                labels(&compute::zip(&mask, &left, first).unwrap()),
                each(&|row| if is_true(row) { lefts[row].clone() } else { Some(first.into()) })
            );
            assert_eq!(
                labels(&compute::fill_null(&left, &right).unwrap()),
                each(&|row| lefts[row].clone().or(rights[row].clone()))
            );
            assert!(
                compute::fill_null(&left, "none")
                    .unwrap_err()
                    .to_string()
                    .contains("unknown label")
            );
            assert!(compute::zip(&BooleanArray::new_null(rows + 1), &left, first).is_err());
        }
    }
    let [narrow, named, _] = types().map(|enum_type| random(&enum_type, 5, 0.0, rng));
    assert!(
        compute::fill_null(&narrow, &named).unwrap_err().to_string().contains("expected Enum8")
    );
}

fn other_columns(rows: usize, rng: &mut StdRng) -> Vec<ArrayRef> {
    let mut numbers = |bound: i64| -> Int64Array {
        (0..rows).map(|_| rng.random_bool(0.9).then(|| rng.random_range(-bound..=bound))).collect()
    };
    let (small, huge) = (numbers(40), numbers(i64::MAX));
    let floats = [f64::NAN, -f64::NAN, -0.0, 0.0, f64::INFINITY, -1.5, -2.5, 1e300];
    let floats: Float64Array = small.unary(|at| floats[at.rem_euclid(8) as usize]);
    let text: StringArray = small
        .iter()
        .map(|at| at.map(|at| format!("same{}{at}", "\0x".repeat(at as usize % 7))))
        .collect();
    let decimals: Decimal128Array = huge.unary(|value| i128::from(value) * (i128::from(value) % 3));
    let types = [DataType::Int8, DataType::UInt16, DataType::Boolean, DataType::Decimal128(20, 2)];
    let mut columns: Vec<_> = types.iter().map(|to| cast(&small, to).unwrap()).collect();
    columns.extend([
        cast(&floats, &DataType::Float32).unwrap(),
        cast(&text, &DataType::Utf8View).unwrap(),
    ]);
    columns.push(cast(&text, &DataType::Binary).unwrap());
    columns.push(Arc::new(huge.unary::<_, UInt64Type>(|value| value as u64)));
    columns.extend([
        Arc::new(huge) as ArrayRef,
        Arc::new(floats),
        Arc::new(text),
        Arc::new(decimals),
    ]);
    columns
}

#[test]
fn several_keys_sort_as_arrow_compares_them() {
    for seed in 0..300 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let rows = *[0, 1, 70, 3000].choose(rng).unwrap();
        let others = other_columns(rows, rng);
        let (mut keys, mut columns) = (Vec::new(), Vec::new());
        for _ in 0..rng.random_range(1..=4) {
            let options = Some(SortOptions { descending: rng.random(), nulls_first: rng.random() });
            let values = if rng.random_bool(0.6) {
                let enum_type = types().choose(rng).unwrap().clone();
                let array = random(&enum_type, rows, *[0.0, 0.2].choose(rng).unwrap(), rng);
                keys.push(SortKey::of_enum(&array, options));
                let position = |label: &str| {
                    enum_type.position_of(enum_type.code_of(label).unwrap()).unwrap() as u32
                };
                Arc::new(
                    array.iter().map(|label| label.unwrap().map(position)).collect::<UInt32Array>(),
                )
            } else {
                let array = others.choose(rng).unwrap().clone();
                keys.push(SortKey::of_array(array.clone(), options));
                array
            };
            columns.push(SortColumn { values, options });
        }
        let comparator = arrow::compute::LexicographicalComparator::try_new(&columns).unwrap();
        let mut expected: Vec<_> = (0..rows as u32).collect();
        expected.sort_by(|&left, &right| -> Ordering {
            comparator.compare(left as usize, right as usize)
        });
        for limit in [None, Some(0), Some(rows / 3)] {
            let sorted = compute::lexsort_to_indices(&keys, limit).unwrap();
            assert_eq!(sorted.values()[..], expected[..limit.unwrap_or(rows)], "seed {seed}");
        }
    }
}

#[test]
fn a_batch_sorts_in_the_order_of_a_named_type_also_in_a_struct() {
    let size = of_labels(&["xl", "s", "m"].map(|label| Some(label.into())).into(), &types()[1]);
    let (codes, field) = size.into_column("size");
    let nested = StructArray::new(vec![field.clone()].into(), vec![codes.clone()], None);
    let shirts = batch(vec![
        (codes, field),
        plain("nested", nested),
        plain("id", Int32Array::from(vec![3, 1, 2])),
    ]);
    for column in ["size", "nested"] {
        let sorted =
            compute::sort_batch(&shirts, &[(column, SortOptions::default())], None).unwrap();
        assert_eq!(sorted["id"].as_primitive::<Int32Type>().values(), &[1, 2, 3]);
    }
}

#[test]
fn members_without_rows_are_kept() {
    let grade: AnyEnum = "Enum8('c' = 1, 'b' = 5, 'a' = 9)".parse().unwrap();
    let rows = [Some("a"), None, Some("c"), Some("a")].map(|label| label.map(Into::into));
    let (keys, values) = (of_labels(&rows.into(), &grade), Int8Array::from(vec![100, 7, -3, 101]));

    let (members, counts) = compute::count_by_member(&keys).unwrap();
    assert_eq!(labels(&members), [Some("c".into()), Some("b".into()), Some("a".into()), None]);
    assert_eq!(counts.values(), &[1, 0, 2, 1]);
    let (_, sums) = compute::sum_by_member(&keys, &values).unwrap();
    assert_eq!(*sums, Int64Array::from(vec![Some(-3), None, Some(201), Some(7)]));
    let cents = cast(&values, &DataType::Decimal128(5, 2)).unwrap();
    let (_, sums) = compute::sum_by_member(&keys, &cents).unwrap();
    assert_eq!(sums.as_primitive::<Decimal128Type>().value_as_string(2), "201.00");
    let too_much = compute::sum_by_member(&keys, &Int64Array::from(vec![i64::MAX; 4]));
    assert!(too_much.unwrap_err().to_string().contains("overflows Int64"));

    let parts =
        compute::split_by_member(&batch(vec![keys.into_column("e"), plain("v", values)]), "e")
            .unwrap();
    let parts: Vec<_> = parts
        .iter()
        .map(|(label, part)| {
            (label.as_deref(), part["v"].as_primitive::<Int8Type>().values().to_vec())
        })
        .collect();
    assert_eq!(
        parts,
        [(Some("c"), vec![-3]), (Some("b"), vec![]), (Some("a"), vec![100, 101]), (None, vec![7])]
    );

    let stray = AnyEnumArray::try_new(&Int8Array::from(vec![2]), &grade).unwrap();
    assert!(compute::count_by_member(&stray).unwrap_err().to_string().contains("unknown code 2"));
}

#[test]
fn batches_concatenate_if_their_definitions_merge() {
    let one = |spelling: &str, label: &str| {
        of_labels(&vec![Some(label.into())], &spelling.parse().unwrap())
    };
    let (old, new, clash) =
        (one("Enum8('a' = 1)", "a"), one("Enum16('b' = 300)", "b"), one("Enum8('x' = 1)", "x"));
    let as_batch = |array: &AnyEnumArray| {
        let (codes, field) = array.clone().into_column("e");
        let list = FixedSizeListArray::new(field.clone().into(), 1, codes.clone(), None);
        batch(vec![(codes, field), plain("list", list)])
    };
    let both = compute::concat_batches(&[as_batch(&old), as_batch(&new)]).unwrap();
    let column = AnyEnumArray::from_batch(&both, "e").unwrap();
    assert_eq!(column.enum_type().to_string(), "Enum16('a' = 1, 'b' = 300)");
    assert_eq!(labels(&column), [Some("a".into()), Some("b".into())]);
    assert_eq!(**both["list"].as_fixed_size_list().values(), *column.codes());
    assert_eq!(AnyEnumArray::concat(&[&old, &new]).unwrap(), column);

    let error =
        compute::concat_batches(&[as_batch(&old), as_batch(&clash)]).unwrap_err().to_string();
    assert!(error.contains("column 'e'") && error.contains("code 1 is both"), "{error}");
    let bare = batch(vec![plain("e", Int8Array::from(vec![1]))]);
    assert!(compute::concat_batches(&[as_batch(&old).project(&[0]).unwrap(), bare]).is_err());
}

#[test]
fn kernels_take_either_width_and_pointers() {
    fn generic<W: Width>(array: &EnumArray<W>) -> EnumArray<W> {
        compute::sort::<W>(array, None).unwrap()
    }
    let size: Enum8 = "Enum8('s', 'l')".parse().unwrap();
    let typed = Enum8Array::from_labels(["l", "s"], &size).unwrap();
    let (shared, any) = (Arc::new(typed.clone()), AnyEnumArray::from(typed.clone()));
    let filter: fn(&Enum8Array, &BooleanArray) -> arrow_enum::Result<Enum8Array> = compute::filter;

    let mask = compute::eq::<Int8Type>(&shared, "l").unwrap();
    assert_eq!(mask, compute::gt(&any, "s").unwrap());
    assert_eq!(compute::filter(&any, &mask).unwrap(), filter(&typed, &mask).unwrap().into());
    assert_eq!(compute::sort(&any, None).unwrap(), generic(&typed).into());
    assert_eq!(compute::max(&any).unwrap(), Some("l"));
    assert_eq!(compute::eq(&typed, &any).unwrap().true_count(), 2);
    let wider: AnyEnum = "Enum16('s', 'l', 'xl' = 999)".parse().unwrap();
    assert_eq!(labels(&any.alter(&wider).unwrap()), labels(&any));
}
