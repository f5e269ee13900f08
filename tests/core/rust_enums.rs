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

#[test]
fn derive_raw_identifiers_and_shadowed_names() {
    #[allow(non_camel_case_types)]
    #[derive(ArrowEnum, Debug, PartialEq)]
    #[arrow_enum(rename_all = "UPPERCASE")]
    enum Word {
        r#type,
        None,
        Some,
        Option,
        #[cfg(any())]
        Absent,
        r#match,
    }
    assert_eq!(
        Word::enum_type().labels().collect::<Vec<_>>(),
        ["TYPE", "NONE", "SOME", "OPTION", "MATCH"]
    );
    assert_eq!(Word::from_code(2), Some(Word::None));
}

#[test]
fn derive_partial_discriminants() {
    #[derive(ArrowEnum)]
    #[repr(u8)]
    enum Mixed {
        A,
        B = 200,
        C,
    }
    assert_eq!(Mixed::enum_type().to_string(), "Enum16('A' = 0, 'B' = 200, 'C' = 201)");
}

#[test]
#[allow(non_camel_case_types, non_upper_case_globals, dead_code)]
fn the_derive_takes_no_name_from_its_surroundings() {
    #[derive(ArrowEnum, Debug, PartialEq)]
    enum Dimension {
        Width,
        Height,
    }
    #[derive(ArrowEnum, Debug, PartialEq)]
    enum Part {
        code,
        label,
        enum_type,
        #[expect(clippy::upper_case_acronyms)]
        TYPE,
    }
    #[allow(unused_imports)]
    use Part::*;
    struct i16;
    struct i128;
    struct str;
    struct bool;
    mod core {}
    mod std {}
    assert_eq!(Dimension::from_code(1), Some(Dimension::Width));
    assert_eq!(<Part as ArrowEnum>::from_code(2), Some(Part::label));
    assert_eq!(<Part as ArrowEnum>::enum_type().member_count(), 4);
}
