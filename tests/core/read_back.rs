//! Whatever is written is read back the same with the same options, or is refused in writing.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field};
use arrow_enum::io::{Options, Reader, Writer};
use arrow_enum::{Enum8, Enum8Array, Result};
use rand::prelude::*;

use crate::support::{batch, read_all};

const PIECES: &[&str] = &[
    "",
    " ",
    "a",
    "b",
    "7",
    "NA",
    "NULL",
    "\\N",
    "\\",
    "\\t",
    "\"",
    "\"\"",
    "'",
    ",",
    ";",
    "|",
    "\t",
    "\n",
    "\r",
    "\r\n",
    "#",
    "é",
    "¥",
    "日",
    "\u{feff}",
    "\0",
    "sep=;",
    "String",
    "Ring",
    "Date",
    "c0",
    "c1",
    "BZh91AY&SY",
    "[",
    "{",
];

fn hostile(rng: &mut StdRng) -> String {
    (0..rng.random_range(1..4)).map(|_| *PIECES.choose(rng).unwrap()).collect()
}

fn column(rng: &mut StdRng, name: String, rows: usize) -> (ArrayRef, Field) {
    let mut texts: Vec<_> = (0..4).map(|_| hostile(rng)).collect();
    texts.sort();
    texts.dedup();
    let kind = rng.random_range(0..5);
    let values = (0..rows).map(|_| texts.choose(rng).filter(|_| rng.random_bool(0.8)));
    match kind {
        0 => {
            let numbers: Int32Array = values.map(|text| Some(text?.len() as i32)).collect();
            (Arc::new(numbers), Field::new(name, DataType::Int32, true))
        }
        1 | 2 => {
            (Arc::new(values.collect::<StringArray>()), Field::new(name, DataType::Utf8, true))
        }
        _ => {
            let labels = values.map(|text| text.map(String::as_str));
            let array = Enum8Array::from_labels(labels, &Enum8::from_labels(&texts).unwrap());
            let (codes, field) = array.unwrap().into_column(&name);
            (codes, field.with_nullable(true))
        }
    }
}

fn options(rng: &mut StdRng) -> Options {
    let changes: [fn(Options, &mut StdRng) -> Options; _] = [
        |options, _| options.with_header(false),
        |options, _| options.with_types_row(true),
        |options, rng| options.with_delimiter(*b";\t| ".choose(rng).unwrap()),
        |options, rng| options.with_null_value(*["NA", "", "NULL", "\\N"].choose(rng).unwrap()),
        |options, rng| {
            options.with_charset(*["utf-16le", "shift_jis", "gb18030"].choose(rng).unwrap())
        },
        |options, rng| options.with_escapes(rng.random()),
        |options, rng| options.with_quotes(rng.random()),
        |options, rng| options.with_skip_lines(rng.random_range(0..3)),
        |options, rng| options.with_skip_blank_lines(rng.random()),
        |options, rng| options.with_batch_size(rng.random_range(1..9)),
    ];
    let changed = |options, change: &fn(_, &mut StdRng) -> _| match rng.random_bool(0.15) {
        true => change(options, rng),
        false => options,
    };
    changes.iter().fold(Options::new(), changed)
}

fn written(format: &str, rows: &RecordBatch, options: &Options) -> Result<Vec<u8>> {
    let mut writer = match format {
        "csv" => Writer::csv(Vec::new(), rows.schema(), options),
        "tsv" => Writer::tsv(Vec::new(), rows.schema(), options),
        _ => Writer::json(Vec::new(), rows.schema(), options),
    }?;
    writer.write(rows)?;
    writer.finish()
}

#[test]
fn quotes_around_spaces_do_not_make_other_quoted_text_null() {
    let text = |name: &str, values: [&str; 2]| {
        (
            Arc::new(StringArray::from(values.to_vec())) as ArrayRef,
            Field::new(name, DataType::Utf8, true),
        )
    };
    let blank = batch(vec![text("a", [" ", "\\N"])]);
    let spaced = batch(vec![text("a,", ["\\N", ","]), text(" b", [",", "\\N"])]);
    for (rows, has_header) in [(blank, false), (spaced, true)] {
        let options = Options::new().with_header(has_header);
        let bytes = written("csv", &rows, &options).unwrap();
        assert_eq!(read_all(Reader::csv(&bytes[..], rows.schema(), &options)).unwrap(), rows);
    }
}

#[test]
fn a_space_after_the_last_quote_keeps_the_quotes_of_tsv() {
    for text in ["\"\" ", "\"word\" "] {
        let values = Arc::new(StringArray::from(vec![text])) as ArrayRef;
        let rows = batch(vec![(values, Field::new("a", DataType::Utf8, true))]);
        let file = format!("a\n{text}\n");
        let found = read_all(Reader::tsv(file.as_bytes(), rows.schema(), &Options::new()));
        assert_eq!(found.unwrap(), rows);
    }
}

#[test]
fn hostile_text_is_read_back_or_refused() {
    let seeds = std::env::var("READ_BACK_SEEDS").map_or(3000, |seeds| seeds.parse().unwrap());
    let mut refused = 0;
    for seed in 0..seeds {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (width, len) = (rng.random_range(1..4), *[0, 1, 2, 5, 40].choose(rng).unwrap());
        let columns = (0..width).map(|place| {
            let name = if rng.random_bool(0.2) { hostile(rng) } else { String::new() };
            column(rng, format!("{name}c{place}"), len)
        });
        let rows = batch(columns.collect::<Vec<_>>());
        let options = options(rng);
        for format in ["csv", "tsv", "json"] {
            let Ok(bytes) = written(format, &rows, &options) else {
                refused += 1;
                continue;
            };
            let found = read_all(match format {
                "csv" => Reader::csv(&bytes[..], rows.schema(), &options),
                "tsv" => Reader::tsv(&bytes[..], rows.schema(), &options),
                _ => Reader::json(&bytes[..], rows.schema(), &options),
            });
            let text = String::from_utf8_lossy(&bytes);
            assert!(
                found.as_ref().is_ok_and(|found| *found == rows),
                "seed {seed}, {format}: {text:?} with {options:?} gave {:?}",
                found.map(|found| found.columns().to_vec())
            );
        }
    }
    assert!(refused < seeds / 2, "{refused} of {} files were refused", 3 * seeds);
}
