//! Arrays and types at the edges of what the kernels take.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, Int8Type, Int32Type};
use arrow::row::{RowConverter, SortField};
use arrow_enum::compute::{self, Conversion};
use arrow_enum::{AnyEnum, Enum8, Enum8Array, Enum16, Enum16Array, Placement};

use crate::support::{assert_error, labels};

const LEVEL: &str = "Enum8('low' = -5, 'mid' = 0, 'high' = 7, '7' = 100)";

fn e8(text: &str) -> Enum8 {
    text.parse().unwrap()
}

#[test]
fn run_encoded_enum_is_recoded_by_label() {
    let (from, to) = (e8("Enum8('a' = 1, 'b' = 2)"), e8("Enum8('b' = 1, 'a' = 2)"));
    let ends = Arc::new(Field::new("run_ends", DataType::Int32, false));
    let data_type = DataType::RunEndEncoded(ends, Arc::new(from.field("values", true)));
    let plain =
        RunArray::<Int32Type>::try_new(&Int32Array::from(vec![2]), &Int8Array::from(vec![1]));
    let data = plain.unwrap().into_data().into_builder().data_type(data_type.clone());
    let all_a = make_array(data.build().unwrap());
    let conversion = Conversion::try_new(&Field::new("e", data_type, true), &to.field("e", true));
    let codes = conversion.unwrap().apply(&all_a).unwrap();
    let array = Enum8Array::new(codes.as_primitive::<Int8Type>().clone(), to.clone());
    assert_eq!(labels(&array), [Some("a"); 2]);
    assert_eq!(compute::cast_to_enum(&all_a, &to).unwrap(), array);

    let runs = Field::new("e", all_a.data_type().clone(), true);
    let text = Conversion::try_new(&runs, &Field::new("e", DataType::Utf8, true)).unwrap();
    assert_eq!(text.apply(&all_a).unwrap().as_string::<i32>().value(1), "a");
    let back = Conversion::try_new(&to.field("e", true), &runs).unwrap();
    assert_eq!(*back.apply(&codes).unwrap(), *all_a);
}

#[test]
fn a_stray_code_has_no_rank_against_a_label() {
    let named = e8("Enum8('a' = 1, 'c' = 2)").with_name("n").unwrap();
    let named = named.with_member("b", Placement::Before("c")).unwrap();
    assert!(!named.is_in_code_order());
    let stray = Enum8Array::new(Int8Array::from(vec![99]), named);
    assert!(compute::lt(&stray, &stray).is_err());
    let (below, rest) = (compute::lt(&stray, "b"), compute::gt_eq(&stray, "b"));
    assert!(below.is_err() && rest.is_err(), "{below:?} {rest:?}");
}

#[test]
fn with_member_keeps_codes_unchosen() {
    let AnyEnum::Enum8(auto) = AnyEnum::from_labels(["a", "b"]).unwrap() else { panic!() };
    let b = Enum8Array::from_labels(["b"], &e8("Enum8('b' = 1, 'a' = 2)")).unwrap();
    let before = Enum8Array::from_labels(["a"], &auto).unwrap();
    assert_eq!(compute::eq(&before, &b).unwrap().true_count(), 0);
    let grown = auto.with_member("c", Placement::Last).unwrap();
    let after = Enum8Array::from_labels(["a"], &grown).unwrap();
    assert_eq!(compute::eq(&after, &b).unwrap().true_count(), 0, "'a' = 'b' after with_member");
}

#[test]
fn whole_decimals_of_any_scale_are_codes() {
    let wide = Enum16::from_labels((1..=30_000).map(|code| format!("m{code}"))).unwrap();
    let mut refused = Vec::new();
    for scale in 0..=33i8 {
        let values = (1..=30_000i128).map(|code| code * 10i128.pow(scale as u32));
        let decimals =
            Decimal128Array::from_iter_values(values).with_precision_and_scale(38, scale);
        if let Err(error) = compute::cast_to_enum(&decimals.unwrap(), &wide) {
            refused.push((scale, error.to_string().chars().take(60).collect::<String>()));
        }
    }
    assert!(refused.is_empty(), "{refused:?}");
}

#[test]
fn minus_zero_is_code_zero() {
    let zero = compute::cast_to_enum(&Float64Array::from(vec![-0.0]), &e8(LEVEL)).unwrap();
    assert_eq!(zero.label(0).unwrap(), Some("mid"));
}

#[test]
fn take_refuses_negative_indices() {
    let array = Enum8Array::new(Int8Array::from(vec![0i8; 300]), e8(LEVEL));
    assert!(compute::take(&array, &Int8Array::from(vec![-1])).is_err());
    assert!(compute::take(&array, &Int32Array::from(vec![Some(-1), None])).is_err());
    assert!(compute::take(&array, &Int64Array::from(vec![Some(i64::MIN), None])).is_err());
}

/// Every offset and tail, with codes that are no member under the NULLs.
#[test]
fn slices_with_garbage_under_nulls() {
    let level = e8(LEVEL);
    let valid: Vec<bool> = (0..700usize).map(|row| row % 5 != 0 && row % 67 != 3).collect();
    let codes: Vec<i8> = (0..700usize)
        .map(|row| if valid[row] { [-5, 0, 7, 100][row * 7 % 11 % 4] } else { -128 })
        .collect();
    let whole = Enum8Array::new(Int8Array::new(codes.into(), Some(NullBuffer::from(valid))), level);
    for offset in 0..10 {
        for len in [0, 1, 63, 64, 65, 127, 128, 129, 511, 512, 513, 690] {
            let array = whole.slice(offset, len);
            let labels: Vec<Option<&str>> = array.iter().map(|label| label.unwrap()).collect();
            for to in [DataType::Utf8, DataType::Utf8View, DataType::LargeUtf8] {
                let strings = compute::cast(&array, &to).unwrap();
                strings.to_data().validate_full().unwrap();
                assert_eq!(
                    compute::cast_to_enum(strings.as_ref(), array.enum_type()).unwrap(),
                    array
                );
            }
            let highs = labels.iter().filter(|label| **label == Some("high")).count();
            let mask = compute::eq(&array, "high").unwrap();
            assert_eq!(compute::filter(&array, &mask).unwrap().len(), highs);
            let counted: u64 = compute::value_counts(&array).unwrap().1.values().iter().sum();
            assert_eq!(counted as usize, labels.iter().flatten().count());
            let order = compute::sort_to_indices(&array, None, None).unwrap();
            assert_eq!(
                compute::take(&array, &order).unwrap(),
                compute::sort(&array, None).unwrap()
            );
            compute::validate(&compute::fill_null(&array, "low").unwrap()).unwrap();
        }
    }
}

#[test]
fn a_full_enum16() {
    let AnyEnum::Enum16(full) = AnyEnum::from_labels((0..65_536).map(|n| format!("m{n}"))).unwrap()
    else {
        panic!()
    };
    let array = Enum16Array::from_labels([Some("m65535"), None, Some("m0")], &full).unwrap();
    assert_eq!(compute::max(&array).unwrap(), Some("m65535"));
    assert_eq!(compute::sort_to_indices(&array, None, None).unwrap().values(), &[1, 2, 0]);
    assert_eq!(compute::count_by_member(&array).unwrap().1.len(), 65_537);
    let keys = DataType::Dictionary(Box::new(DataType::UInt16), Box::new(DataType::Utf8));
    let dictionary = compute::cast(&array, &keys).unwrap();
    assert_eq!(compute::cast_to_enum(dictionary.as_ref(), &full).unwrap(), array);
}

#[test]
fn codes_stay_implicit_through_a_rename_and_a_merge_of_widths() {
    let narrow = AnyEnum::from_labels(["a", "b"]).unwrap();
    let chosen: AnyEnum = "Enum16('a', 'b')".parse().unwrap();
    let wide = AnyEnum::from(Enum16::from_definition(narrow.definition().clone()).unwrap());
    let renamed = Enum8::from_definition(narrow.definition().clone()).unwrap();
    let renamed = AnyEnum::from(renamed.with_label_renamed("b", "c").unwrap());
    let merged = [narrow.merge(&wide), wide.merge(&narrow), narrow.merge(&chosen)];
    for implicit in merged.map(Result::unwrap).into_iter().chain([renamed]) {
        let field = implicit.field("e", true);
        assert!(field.extension_type_metadata().unwrap().contains("automatic_codes"), "{implicit}");
    }
    assert_eq!(narrow.merge(&wide).unwrap().storage_type(), DataType::Int16);
}

#[test]
fn ranks_sort_as_the_enum_in_arrow_row() {
    let named = e8("Enum8('a' = 1, 'c' = 2)").with_name("n").unwrap();
    let named = named.with_member("b", Placement::Before("c")).unwrap();
    let array = Enum8Array::from_labels([Some("c"), Some("b"), None, Some("a")], &named).unwrap();
    let converter = RowConverter::new(vec![SortField::new(DataType::Int8)]).unwrap();
    let rows = converter.convert_columns(&[compute::ranks(&array).unwrap()]).unwrap();
    let mut order = Vec::from_iter(0..4);
    order.sort_by_key(|&row| rows.row(row));
    assert_eq!(order, [2, 3, 1, 0]);
    assert_error(compute::ranks(&Enum8Array::new(vec![99].into(), e8(LEVEL))), &["99"]);
}
