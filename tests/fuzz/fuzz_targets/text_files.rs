//! Any bytes as a text file. What is read must be valid, down to the strings made of it.

#![no_main]

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::io::{Options, Reader};
use arrow_enum::{Enum8, Enum8Array, compute};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((flags, text)) = bytes.split_first() else { return };
    let level: Enum8 = "Enum8('', 'a', 'é', 'a label of more than twelve bytes')".parse().unwrap();
    let fields = [level.field("e", true), Field::new("s", DataType::Utf8, true)];
    let schema = Arc::new(Schema::new(fields[..usize::from(flags & 1) + 1].to_vec()));
    let options = Options::new().with_batch_size(4).with_ignore_case(flags & 16 != 0);
    let options = if flags & 2 != 0 { options.with_header(false) } else { options };
    let options = if flags & 32 != 0 { options.with_charset("shift_jis") } else { options };
    let reader = match flags >> 2 & 3 {
        0 => Reader::csv(text, schema, &options),
        1 => Reader::tsv(text, schema, &options),
        _ => Reader::json(text, schema, &options),
    };
    for batch in reader.into_iter().flatten().flatten() {
        batch.columns().iter().for_each(|column| column.to_data().validate_full().unwrap());
        for strings in [DataType::Utf8, DataType::Utf8View] {
            let labels =
                compute::cast(&Enum8Array::from_batch(&batch, "e").unwrap(), &strings).unwrap();
            labels.to_data().validate_full().unwrap();
        }
    }
});
