//! Rust enums that derive their Arrow type.

use arrow::array::Int8Array;
use arrow_enum::{AnyEnumArray, ArrowEnum, Enum8Array, Enum16Array, compute};

#[derive(ArrowEnum, Clone, Copy, Debug, PartialEq)]
enum Status {
    New,
    #[arrow_enum(rename = "it's paid")]
    Paid,
}

const BASE: i16 = -300;

#[derive(ArrowEnum, Debug, PartialEq)]
#[arrow_enum(rename_all = "kebab-case")]
#[repr(i16)]
enum Level {
    VeryHigh = 7,
    Higher,
    Low = BASE + 1,
}

#[derive(ArrowEnum)]
enum Http {
    Ok = 200,
}

#[test]
fn discriminants_are_the_codes() {
    assert_eq!(Status::enum_type().labels().collect::<Vec<_>>(), ["New", "it's paid"]);
    assert_eq!(Status::enum_type().codes(), [1, 2]);
    assert_eq!(
        Level::enum_type().to_string(),
        "Enum16('low' = -299, 'very-high' = 7, 'higher' = 8)"
    );
    let wide: Enum16Array = Http::array([Http::Ok]);
    assert_eq!(wide.codes().values(), &[200]);
}

#[test]
fn variants_go_in_compare_and_come_out() {
    let values = [Some(Status::Paid), None, Some(Status::New)];
    let array: Enum8Array = Status::array(values);
    assert_eq!(Status::iter_in(&array).unwrap().collect::<Vec<_>>(), values);
    assert_eq!(
        compute::lt(&array, Status::Paid).unwrap(),
        vec![Some(false), None, Some(true)].into()
    );
    let filled = compute::fill_null(&array, Status::New).unwrap();
    assert_eq!(filled, Status::array([Status::Paid, Status::New, Status::New]));
    assert!(
        compute::eq(&array, Level::Low).unwrap_err().to_string().contains("unknown label 'low'")
    );
}

#[test]
fn reading_goes_by_label() {
    let other = "Enum8('higher' = 7, 'low' = 8)".parse().unwrap();
    let array = AnyEnumArray::from(Enum8Array::from_labels(["higher", "low"], &other).unwrap());
    assert_eq!(
        Level::iter_in(&array).unwrap().flatten().collect::<Vec<_>>(),
        [Level::Higher, Level::Low]
    );
    assert_eq!(compute::eq(&array, Level::Higher).unwrap(), vec![true, false].into());
    assert!(Status::iter_in(&array).err().unwrap().to_string().contains("unknown label 'higher'"));

    let stray = Enum8Array::new(Int8Array::from(vec![9]), other);
    assert!(Level::iter_in(&stray).err().unwrap().to_string().contains("unknown code 9"));
}
