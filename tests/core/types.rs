//! Definitions, their text and their metadata.

use arrow::datatypes::{DataType, Field};
use arrow_enum::{AnyEnum, Enum8, Enum16, Error};
use arrow_schema::extension::ExtensionType;
use proptest::prelude::*;

use crate::support::{assert_error, data, level};

pub(crate) fn field_with(metadata: &str) -> Field {
    let metadata =
        [("ARROW:extension:name", "arrow_enum.enum8"), ("ARROW:extension:metadata", metadata)];
    Field::new("e", DataType::Int8, true).with_metadata(metadata)
}

#[test]
fn reads_and_writes_the_names_that_clickhouse_prints() {
    let cases: Vec<serde_json::Value> =
        serde_json::from_slice(&std::fs::read(data("interop/type_names.json")).unwrap()).unwrap();
    assert_eq!(cases.len(), 3);
    for case in cases {
        let parsed: AnyEnum = case["type"].as_str().unwrap().parse().unwrap();
        assert_eq!(serde_json::json!(parsed.labels().collect::<Vec<_>>()), case["labels"]);
        assert_eq!(serde_json::json!(parsed.codes()), case["codes"]);
        assert_eq!(parsed.to_string(), case["type"]);
    }
}

#[test]
fn spellings_mean_the_same() {
    for (spelling, canonical) in [
        ("Enum('a', 'b')", "Enum8('a' = 1, 'b' = 2)"),
        (" enum8 ( 'b'=+2 , 'a'=- 1,'c' ) ", "Enum8('a' = -1, 'c' = 0, 'b' = 2)"),
        ("Enum('a' = 127, 'b')", "Enum16('a' = 127, 'b' = 128)"),
        ("Enum16('it''s', '')", r"Enum16('it\'s' = 1, '' = 2)"),
        (r"Enum('\xc3\xa9\q')", r"Enum8('é\\q' = 1)"),
    ] {
        assert_eq!(spelling.parse::<AnyEnum>().unwrap().to_string(), canonical);
    }
}

#[test]
fn bad_spellings_name_their_fault() {
    for (spelling, fault) in [
        ("Int8", "Enum8, Enum16 or Enum"),
        ("Enum8()", "at least one member"),
        ("Enum8('a", "closing quote"),
        ("Enum8('a',)", "single quotes"),
        ("Enum8('a' = 1.5)", "a comma or )"),
        ("Enum8('a') x", "the end"),
        ("Enum8('a' = 127, 'b')", "code 128 of 'b'"),
        ("Enum('a' = 32768)", "32768"),
        ("Enum8('a' = 170141183460469231731687303715884105727, 'b')", "out of range"),
        ("Enum8('a', 'a')", "'a' is there twice"),
        ("Enum8('a' = 2, 'b' = 1, 'c')", "code 2"),
        (r"Enum8('\xff')", "UTF-8"),
    ] {
        assert_error(spelling.parse::<AnyEnum>(), &[fault]);
    }
    assert_error("Enum16('a')".parse::<Enum8>(), &["expected Enum8, found Enum16"]);
}

#[test]
fn the_stored_format_has_one_spelling() {
    let inline = Enum8::from_members([("high", 7), ("low", -5)]).unwrap();
    let field = Field::new("e", DataType::Int8, true).with_extension_type(inline.clone());
    assert_eq!(field, inline.field("e", true));
    assert_eq!(field.extension_type_name(), Some("arrow_enum.enum8"));
    assert_eq!(
        field.extension_type_metadata(),
        Some(r#"{"labels":["low","high"],"codes":[-5,7]}"#)
    );
    let named = inline.with_name("size").unwrap().serialize_metadata().unwrap();
    assert_eq!(named, r#"{"labels":["low","high"],"codes":[-5,7],"name":"size"}"#);
    assert_eq!(Enum16::NAME, "arrow_enum.enum16");

    let other = field_with(
        r#" { "version": 1, "codes": [7, -5], "x": {"y": [null]}, "labels": ["hi\u0067h", "low"] } "#,
    );
    assert_eq!(other.try_extension_type::<Enum8>().unwrap(), inline);
}

#[test]
fn only_a_named_type_keeps_an_order_of_its_own() {
    let named =
        Enum8::try_from(&field_with(r#"{"labels":["a","b"],"codes":[9,2],"name":"n"}"#)).unwrap();
    assert!(named.labels().eq(["a", "b"]) && !named.is_in_code_order());
    assert_eq!((named.default_member(), named.to_string().as_str()), (("b", 2), "n"));
}

#[test]
fn a_lookup_tells_no_enum_from_a_malformed_one() {
    assert_eq!(AnyEnum::from_field(&Field::new("e", DataType::Int8, true)).unwrap(), None);
    assert_error(AnyEnum::from_field(&field_with("{}")), &["labels"]);
    assert_error(
        AnyEnum::from_field(&level().field("e", true).with_data_type(DataType::Int16)),
        &["expected Int8"],
    );
    assert_error(level().field("e", true).try_extension_type::<Enum16>(), &["arrow_enum.enum16"]);
}

#[test]
fn an_unknown_label_gets_the_nearest_member() {
    for (typo, expected) in
        [("hihg", "high"), ("LOW", "low"), (" mid ", "mid"), ("tres;haut", "très;haut")]
    {
        assert!(
            matches!(level().try_code_of(typo), Err(Error::UnknownLabel { nearest, .. }) if nearest == expected)
        );
    }
}

#[test]
fn merging_keeps_every_code() {
    let parse = |text: &str| text.parse::<AnyEnum>().unwrap();
    let base = parse("Enum8('a' = 1, 'b' = 2)");
    assert_eq!(
        base.merge(&parse("Enum16('b' = 2, 'c' = 0)")).unwrap(),
        parse("Enum16('c' = 0, 'a' = 1, 'b' = 2)")
    );
    assert_error(base.merge(&parse("Enum8('a' = 3)")), &["'a' has the codes 1 and 3"]);
    assert_error(base.merge(&parse("Enum8('x' = 1)")), &["code 1 is both 'a' and 'x'"]);
    assert_error(base.merge(&Enum8::named("n", ["a"]).unwrap().into()), &["named"]);
}

proptest! {
    #![proptest_config(crate::kernels::seeded())]

    #[test]
    fn any_labels_survive_text_and_metadata(labels in prop::collection::btree_set("(?s)[\\\\'\",=)\\x00-\\x20a-z]{0,6}|.{0,4}", 1..20)) {
        let original = Enum16::from_labels(&labels).unwrap();
        prop_assert_eq!(&original.to_string().parse::<Enum16>().unwrap(), &original);
        let stored = Enum16::deserialize_metadata(original.serialize_metadata().as_deref()).unwrap();
        prop_assert_eq!(&stored, original.definition());
    }
}
