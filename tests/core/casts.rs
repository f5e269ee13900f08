//! Casts at their edges, and inside nested types.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::OffsetBuffer;
use arrow::compute::CastOptions;
use arrow::datatypes::{DataType, Field, Int8Type};
use arrow_enum::compute::{self, Conversion};
use arrow_enum::{AnyEnumArray, Enum8, Enum8Array, Enum16, Enum16Array, Error};

use crate::support::{assert_error, batch, labels, level, pretty};

#[test]
fn a_value_that_is_no_member_is_named_with_its_row_or_made_null() {
    let arrays: [(ArrayRef, &str); 8] = [
        (Arc::new(StringArray::from(vec!["high", "7"])), "label '7'"),
        (Arc::new(BinaryArray::from(vec![&b"high"[..], b"\xff"])), "label '\u{fffd}'"),
        (
            Arc::new(DictionaryArray::new(
                Int8Array::from(vec![2, 0]),
                Arc::new(StringArray::from(vec!["x", "unused", "high"])),
            )),
            "label 'x'",
        ),
        (Arc::new(Int8Array::from(vec![7, 8])), "code 8"),
        (Arc::new(Int32Array::from(vec![7, 263])), "code 263"),
        (Arc::new(UInt64Array::from(vec![7, u64::MAX - 4])), "code 18446744073709551611"),
        (Arc::new(Float64Array::from(vec![7.0, 7.5])), "code 7.5"),
        (
            Arc::new(
                Decimal128Array::from(vec![7 * 10i128.pow(30), 7 * 10i128.pow(30) + 1])
                    .with_precision_and_scale(38, 30)
                    .unwrap(),
            ),
            "code 7.0",
        ),
    ];
    for (array, value) in arrays {
        assert_error(
            compute::cast_to_enum(&array, &level()),
            &[value, "at row 1", "Enum8('low' = -5"],
        );
        let lenient =
            compute::cast_to_enum_with_options(&array, &level(), &CastOptions::default()).unwrap();
        assert_eq!(labels(&lenient), [Some("high"), None]);
        assert_eq!(
            labels(&compute::cast_to_enum(&array.slice(0, 1), &level()).unwrap()),
            [Some("high")]
        );
    }
    assert!(matches!(
        compute::cast_to_enum(&BooleanArray::from(vec![true]), &level()),
        Err(Error::UnsupportedCast { .. })
    ));
    assert_eq!(labels(&compute::cast_to_enum(&NullArray::new(1), &level()).unwrap()), [None]);
}

#[test]
fn codes_are_free_at_their_width_and_checked_at_others() {
    let array =
        Enum16Array::from_labels(["a", "b"], &"Enum16('a' = 1, 'b' = -2049)".parse().unwrap())
            .unwrap();
    assert!(
        compute::cast(&array, &DataType::Int16).unwrap().to_data().ptr_eq(&array.codes().to_data())
    );
    for data_type in
        [DataType::Int8, DataType::UInt64, DataType::Float16, DataType::Decimal128(3, 0)]
    {
        assert_error(compute::cast(&array, &data_type), &["-2049", "row 1", "does not fit"]);
        assert_eq!(
            compute::cast_with_options(&array, &data_type, &CastOptions::default())
                .unwrap()
                .null_count(),
            1
        );
    }
    assert_error(compute::cast(&array, &DataType::Date32), &["cannot cast"]);
}

#[test]
fn a_dictionary_has_the_members_in_order_or_those_in_use() {
    let narrow_keys: DataType = "Dictionary(Int8, Utf8)".parse().unwrap();
    let values = |array: ArrayRef| {
        array
            .as_dictionary::<Int8Type>()
            .values()
            .as_string::<i32>()
            .iter()
            .flatten()
            .map(String::from)
            .collect::<Vec<_>>()
    };
    let few = Enum8Array::from_labels(["high"], &level()).unwrap();
    assert_eq!(
        values(compute::cast(&few, &narrow_keys).unwrap()),
        ["low", "mid", "", "high", "très;haut"]
    );

    let many = Enum16::from_labels((0..300).map(|number| number.to_string())).unwrap();
    assert_eq!(
        values(
            compute::cast(&Enum16Array::from_labels(["299", "5"], &many).unwrap(), &narrow_keys)
                .unwrap()
        ),
        ["5", "299"]
    );
    assert_error(
        compute::cast(&Enum16Array::from_labels(many.labels(), &many).unwrap(), &narrow_keys),
        &["wider keys"],
    );

    let shuffled = DictionaryArray::new(
        Int8Array::from(vec![1, 0, 2, 3]),
        Arc::new(StringArray::from(vec![Some("z"), Some("a"), Some("z"), None])),
    );
    let AnyEnumArray::Enum8(converted) = arrow_enum::io::from_dictionary(&shuffled).unwrap() else {
        panic!("expected Enum8")
    };
    assert_eq!(converted.enum_type().to_string(), "Enum8('z' = 1, 'a' = 2)");
    assert_eq!(labels(&converted), [Some("a"), Some("z"), Some("z"), None]);
}

#[test]
fn recoding_goes_by_label() {
    let array = Enum8Array::from_labels(["high", "low"], &level()).unwrap();
    let target: Enum8 = "Enum8('high' = -5, 'lo' = 7)".parse().unwrap();
    assert_error(compute::recode(&array, &target), &["'low' at row 1", "did you mean 'lo'"]);
    assert_eq!(
        compute::recode_with_options(&array, &target, &CastOptions::default()).unwrap().codes(),
        &Int8Array::from(vec![Some(-5), None])
    );
}

#[test]
fn what_no_row_holds_is_not_converted() {
    // 99 lies before the slice, under a NULL list, and under a NULL struct.
    let item = Arc::new(level().field("item", false));
    let codes = Arc::new(Int8Array::from(vec![99, 7, 99, -5]));
    let list = ListArray::new(
        item.clone(),
        OffsetBuffer::from_lengths([1; 4]),
        codes.clone(),
        Some(vec![true, true, false, true].into()),
    )
    .slice(1, 3);
    let structs = StructArray::new(
        vec![item].into(),
        vec![codes],
        Some(vec![true, true, false, true].into()),
    )
    .slice(1, 3);
    for (array, to, shown) in [
        (Arc::new(list) as ArrayRef, "List(Utf8)", "[high]"),
        (Arc::new(structs), r#"Struct("item": Utf8)"#, "{item: high}"),
    ] {
        let (from, to) = (
            Field::new("x", array.data_type().clone(), true),
            Field::new("x", to.parse().unwrap(), true),
        );
        let text = Conversion::try_new(&from, &to).unwrap().apply(&array).unwrap();
        let printed = pretty(&batch([(text.clone(), to.clone())]));
        assert!(printed.contains(shown) && printed.contains("NULL"), "{printed}");
        assert_eq!(pretty(&batch([(array.clone(), from.clone())])), printed);
        assert_eq!(&Conversion::try_new(&to, &from).unwrap().apply(&text).unwrap(), &array);
    }
}
