//! Any text as a type name, as our metadata and as Polars'. What parses must survive being written.

#![no_main]

use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::{AnyEnum, io};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let stored = |name, data_type| {
        let metadata = [("ARROW:extension:name", name), ("ARROW:extension:metadata", text)];
        AnyEnum::from_field(&Field::new("e", data_type, true).with_metadata(metadata))
    };
    let polars = Field::new("e", DataType::Utf8, true).with_metadata([("_PL_ENUM_VALUES2", text)]);
    for parsed in [
        text.parse().map(Some),
        stored("arrow_enum.enum8", DataType::Int8),
        stored("arrow_enum.enum16", DataType::Int16),
        io::recognize_enums(&Schema::new(vec![polars]))
            .and_then(|schema| AnyEnum::from_field(schema.field(0))),
    ] {
        match parsed {
            Ok(Some(parsed)) => {
                assert_eq!(
                    AnyEnum::from_field(&parsed.field("e", true)).unwrap().as_ref(),
                    Some(&parsed)
                );
                if parsed.name().is_none() {
                    assert_eq!(parsed.to_string().parse::<AnyEnum>().unwrap(), parsed);
                }
                assert!(
                    parsed
                        .try_code_of(text)
                        .map_or_else(|error| error.to_string().len() < 2000, |_| true)
                );
            }
            Ok(None) => {}
            Err(error) => assert!(error.to_string().len() < 1000),
        }
    }
});
