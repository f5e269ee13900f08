//! Input at and past the limits. Refusals run in a process with a cap on memory and time.

use arrow::array::Int8Array;
use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::{AnyEnum, Enum8, Enum8Array, Enum16, Error, compute, io};

use crate::support::assert_error;
use crate::types::field_with;

const CAPPED: &str = "ARROW_ENUM_TEST_CAPPED";

#[test]
fn hostile_definitions_are_refused_under_a_cap() {
    if cfg!(target_os = "linux") && std::env::var_os(CAPPED).is_none() {
        // 512 MiB of data, and 60 s of processor time for an unoptimised build.
        let script = r#"ulimit -d 524288 && ulimit -t 60 && exec "$0" --exact limits::hostile_definitions_are_refused_under_a_cap"#;
        let mut command = std::process::Command::new("sh");
        let output = command
            .args(["-c", script])
            .arg(std::env::current_exe().unwrap())
            .env(CAPPED, "1")
            .output()
            .unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
        return;
    }
    let deep = "[".repeat(1 << 20);
    let many = format!(r#"{{"labels":[{}""],"codes":[]}}"#, r#""","#.repeat(2 << 20));
    for (metadata, cause) in [
        (r#"{"labels":["a"],"cod"#, "EOF"),
        (r#"{"labels":["a","b"],"codes":[1]}"#, "2 labels but 1 codes"),
        (r#"{"labels":["a"],"codes":[128]}"#, "out of range"),
        (r#"{"labels":["a"],"codes":[1.5]}"#, "1.5"),
        (r#"{"labels":[],"codes":[]}"#, "at least one"),
        (r#"{"labels":["a"],"codes":[1],"labels":["b"]}"#, "duplicate"),
        (r#"{"labels":{"other":"shape"},"version":2}"#, "version 2"),
        (r#"[["a"],[1],null]"#, "object"),
        (&format!(r#"{{"labels":{deep}"#), "metadata"),
        (&format!(r#"{{"labels":["a"],"codes":[1],"x":{deep}}}"#), "metadata"),
        (&format!(r#"{{"labels":["a"],"codes":["{}"]}}"#, "x".repeat(1 << 20)), "expected i64"),
        (&many, "more than 65536 members"),
        (&" ".repeat(17 << 20), "16 MiB"),
    ] {
        let message = AnyEnum::from_field(&field_with(metadata)).unwrap_err().to_string();
        assert!(message.contains(cause) && message.len() < 300, "{message}");
    }
    assert!(matches!(
        Enum8::from_labels(["x".repeat(65_536)]),
        Err(Error::LabelTooLong { bytes: 65_536 })
    ));
    assert_error(Enum16::from_labels((0..).map(|number| format!("{number:065535}"))), &["16 MiB"]);
    assert_error(
        format!("Enum16({}'')", "'',".repeat(1 << 20)).parse::<AnyEnum>(),
        &["at most 65536"],
    );
    for labels in ["3;ab", "99999999999999999999;a", "1;é", "x", "1;a1;a"] {
        let polars =
            Field::new("e", DataType::Utf8, true).with_metadata([("_PL_ENUM_VALUES2", labels)]);
        assert_error(io::recognize_enums(&Schema::new(vec![polars])), &["column 'e'"]);
    }
}

#[test]
fn messages_stay_short_for_the_largest_type() {
    let full =
        Enum16::from_members((i16::MIN..=i16::MAX).map(|code| (format!("label {code}"), code)))
            .unwrap();
    let message = full.try_code_of("lable 1234").unwrap_err().to_string();
    assert!(message.len() < 300 && message.contains("did you mean 'label 1234'"), "{message}");
    assert!(full.try_code_of(&"x".repeat(1 << 20)).unwrap_err().to_string().len() < 400);
}

#[test]
fn text_past_two_gibibytes_is_an_error() {
    let array = Enum8Array::new(
        Int8Array::from(vec![1; 40_000]),
        Enum8::from_labels(["x".repeat(65_535)]).unwrap(),
    );
    assert_error(compute::cast(&array, &DataType::Utf8), &["2 GiB", "Utf8View"]);
    assert_eq!(compute::cast(&array, &DataType::Utf8View).unwrap().len(), 40_000);
}
