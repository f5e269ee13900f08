//! Each format there and back, other systems' files, and bad data.

use std::fs::File;
use std::io::Cursor;
use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow_enum::io::{Encoding, Options, Reader, Writer};
use arrow_enum::{Enum8Array, Enum16, Enum16Array, Error, Result, compute};

use crate::support::{assert_error, batch, data, id_and_level, labels, level, read_all};

const FORMATS: &[&str] = &[
    "csv",
    "tsv",
    "ndjson",
    "arrow",
    "arrows",
    #[cfg(feature = "parquet")]
    "parquet",
];

fn write(format: &str, batch: &RecordBatch, options: &Options) -> Result<Vec<u8>> {
    let (output, schema) = (Vec::new(), batch.schema());
    let mut writer = match format {
        "csv" => Writer::csv(output, schema, options),
        "tsv" => Writer::tsv(output, schema, options),
        "ndjson" => Writer::json(output, schema, options),
        "arrow" => Writer::ipc(output, schema, options),
        "arrows" => Writer::ipc_stream(output, schema, options),
        #[cfg(feature = "parquet")]
        "parquet" => Writer::parquet(output, schema, options, None),
        _ => Writer::raw(output, schema, options),
    }?;
    writer.write(&batch.slice(0, 1))?;
    writer.write(&batch.slice(1, batch.num_rows() - 1))?;
    writer.finish()
}

/// A binary format is given the schema only if it is `declared`.
fn read(
    format: &str,
    bytes: &[u8],
    schema: SchemaRef,
    declared: bool,
    options: &Options,
) -> Result<RecordBatch> {
    let options = &options.clone().with_batch_size(2);
    read_all(match format {
        "csv" => Reader::csv(bytes, schema, options),
        "tsv" => Reader::tsv(bytes, schema, options),
        "ndjson" => Reader::json(bytes, schema, options),
        "arrow" => Reader::ipc(Cursor::new(bytes), declared.then_some(schema), options),
        "arrows" => Reader::ipc_stream(bytes, declared.then_some(schema), options),
        #[cfg(feature = "parquet")]
        "parquet" => {
            let mut file = tempfile::tempfile()?;
            std::io::Write::write_all(&mut file, bytes)?;
            Reader::parquet(file, declared.then_some(schema), options)
        }
        _ => Reader::raw(bytes, schema, options),
    })
}

const AWKWARD: [&str; 13] = [
    "",
    "a,b",
    "q\"q",
    "it's",
    "tab\t",
    "two\nlines",
    "cr\r",
    " pad ",
    "back\\slash",
    "NULL",
    "7",
    "日本語",
    "=1+1",
];

fn awkward(labels: &[&str]) -> Enum16Array {
    let enum_type = Enum16::from_members(labels.iter().zip((-3000..).step_by(500))).unwrap();
    Enum16Array::from_labels(labels.iter().copied().map(Some).chain([None]), &enum_type).unwrap()
}

fn assert_round_trip(format: &str, original: &RecordBatch) {
    for options in [
        Options::new(),
        Options::new().with_encoding(Encoding::Labels),
        Options::new().with_encoding(Encoding::Codes),
    ] {
        let bytes = write(format, original, &options).unwrap();
        assert_eq!(
            read(format, &bytes, original.schema(), false, &options).unwrap(),
            *original,
            "{format} {options:?}"
        );
    }
}

#[test]
fn every_format_keeps_awkward_labels_and_nulls() {
    let wide = awkward(&AWKWARD);
    let narrow = Enum8Array::from_labels(
        [Some("high"), None, Some("")].into_iter().cycle().take(wide.len()),
        &level(),
    )
    .unwrap();
    for format in FORMATS {
        assert_round_trip(
            format,
            &batch([wide.clone().into_column("w"), narrow.clone().into_column("n")]),
        );
        for alone in [&AWKWARD[..], &AWKWARD[1..], &["\\N", "x"]] {
            assert_round_trip(format, &batch([awkward(alone).into_column("e")]));
        }
    }
}

#[test]
fn formats_that_nest_keep_lists_and_structs() {
    let (codes, item) = awkward(&AWKWARD).into_column("item");
    let list = ListArray::new(
        item.into(),
        OffsetBuffer::from_lengths([5, 0, 0, 9]),
        codes,
        Some(vec![true, true, false, true].into()),
    );
    let required = Arc::new(Int8Array::from(vec![7, 99, -5, 3]));
    let fields = vec![level().field("k", false), Field::new("l", list.data_type().clone(), true)];
    let structs = StructArray::new(
        fields.into(),
        vec![required, Arc::new(list.clone())],
        Some(vec![true, false, true, true].into()),
    );
    let nested =
        RecordBatch::try_from_iter([("l", Arc::new(list) as _), ("s", Arc::new(structs) as _)])
            .unwrap();
    FORMATS[2..].iter().for_each(|format| assert_round_trip(format, &nested));
    assert_error(write("csv", &nested, &Options::new()), &["column 'l'", "nested"]);
}

#[test]
fn other_systems_files_give_the_same_rows() {
    let mut seen = 0;
    for entry in std::fs::read_dir(data("interop"))
        .unwrap()
        .chain(std::fs::read_dir(data("format-1")).unwrap())
    {
        let path = entry.unwrap().path();
        let Some(format) = FORMATS.iter().find(|format| path.extension().unwrap() == **format)
        else {
            continue;
        };
        let rows =
            read(format, &std::fs::read(&path).unwrap(), id_and_level(), true, &Options::new())
                .unwrap();
        let array = Enum8Array::from_batch(&rows, "e").unwrap();
        assert_eq!(
            labels(&array),
            [Some("high"), None, Some("low"), Some(""), Some("très;haut")],
            "{path:?}"
        );
        assert_eq!(
            compute::sort_to_indices(&array, None, None).unwrap().values(),
            &[1, 2, 3, 0, 4]
        );
        seen += 1;
    }
    assert_eq!(seen, if cfg!(feature = "parquet") { 16 } else { 10 });
}

#[test]
fn files_that_describe_an_enum_need_no_declaration() {
    let type_of = |name: &str, column| {
        let rows =
            read_all(Reader::ipc(File::open(data(name)).unwrap(), None, &Options::new())).unwrap();
        arrow_enum::AnyEnumArray::from_batch(&rows, column).unwrap().enum_type()
    };
    assert_eq!(
        type_of("interop/polars.arrow", "e").to_string(),
        "Enum8('low' = 1, 'mid' = 2, '' = 3, 'high' = 4, 'très;haut' = 5)"
    );
    for name in ["interop/pyarrow.arrow", "format-1/codes.arrow", "format-1/labels.arrow"] {
        assert_eq!(type_of(name, "e"), level().into());
    }
    for name in ["format-1/codes.arrow", "format-1/labels.arrow"] {
        let named = type_of(name, "named");
        assert!(
            named.name() == Some("size")
                && !named.is_in_code_order()
                && named.labels().take(2).eq(["small", "m9"])
        );
    }
}

#[test]
fn bad_data_is_refused_with_its_place() {
    let options = Options::new().with_path("in.x");
    let codes = options.clone().with_encoding(Encoding::Codes);
    let text =
        |format, text: &str, options| read(format, text.as_bytes(), id_and_level(), true, options);
    let typo = ["file in.x", "column 'e'", "'hihg' at row 3", "did you mean 'high'"];
    assert_error(text("csv", "id,e\n1,low\n2,low\n3,hihg\n", &options), &typo);
    assert_error(text("tsv", "id\te\n1\tlow\n2\tlow\n3\thihg\n", &options), &typo);
    assert_error(text("ndjson", r#"{"id":1}{"id":2}{"id":3,"e":"hihg"}"#, &options), &typo);
    assert_error(text("csv", "id,e\n1,7\n", &options), &["label '7'"]);
    assert_error(text("ndjson", r#"{"id":1,"e":7}"#, &options), &["expected string"]);
    assert_error(text("csv", "id,e\n1,7\n2,263\n", &codes), &["code 263 at row 2"]);
    assert_error(text("ndjson", r#"{"id":1,"e":7.5}"#, &codes), &["code 7.5 at row 1"]);
    assert_error(text("csv", "id,e\n1,low\nx,low\n", &options), &["column 'id'", "'x' at row 2"]);
    assert_error(text("csv", "id,e\n\\N,low\n", &options), &["column 'id'", "NULL at row 1"]);
    assert!(matches!(
        text("csv", "id,e\n1,x\n", &options).unwrap_err().root(),
        Error::UnknownLabel { row: Some(1), .. }
    ));

    let numbers = RecordBatch::try_from_iter([
        ("id", Arc::new(Int32Array::from(vec![1, 2, 3])) as _),
        ("e", Arc::new(Int32Array::from(vec![7, 7, 263])) as _),
    ])
    .unwrap();
    let stray = batch([Enum8Array::new(Int8Array::from(vec![7, 7, 8]), level()).into_column("e")]);
    for format in FORMATS {
        assert_error(write(format, &stray, &codes), &["column 'e'", "code 8 at row 3"]);
    }
    for format in &FORMATS[3..] {
        let bytes = write(format, &numbers, &Options::new()).unwrap();
        assert_error(
            read(format, &bytes, id_and_level(), true, &options),
            &["file in.x", "code 263 at row 3"],
        );
    }
}

#[test]
fn a_writer_takes_no_batch_of_another_type() {
    let other = batch([Enum8Array::from_labels(["a"], &"Enum8('a' = 7)".parse().unwrap())
        .unwrap()
        .into_column("e")]);
    let mut writer = Writer::csv(
        Vec::new(),
        Arc::new(Schema::new(vec![level().field("e", true)])),
        &Options::new(),
    )
    .unwrap();
    assert_error(writer.write(&other), &["found Enum8('a' = 7)"]);
    assert_error(
        write("csv", &batch([awkward(&["", "\\N"]).into_column("e")]), &Options::new()),
        &["no way to write NULL"],
    );
}

#[test]
fn raw_codes_are_little_endian() {
    let array = awkward(&["a", "b"]);
    let (rows, options) = (batch([array.slice(0, 2).into_column("e")]), Options::new());
    assert_eq!(write("raw", &rows, &options).unwrap(), [0x48, 0xf4, 0x3c, 0xf6]);
    assert_eq!(
        read("raw", &[0x48, 0xf4, 0x3c, 0xf6], rows.schema(), true, &options).unwrap(),
        rows
    );
    assert_error(read("raw", &[0x48, 0xf4, 0x3c], rows.schema(), true, &options), &["middle"]);
    assert_error(read("raw", &[1, 0], rows.schema(), true, &options), &["code 1 at row 1"]);
    assert_error(write("raw", &batch([array.into_column("e")]), &options), &["NULL at row 3"]);
}

#[test]
fn the_c_data_interface_keeps_the_type() {
    use arrow_schema::ffi::FFI_ArrowSchema;
    let exported = FFI_ArrowSchema::try_from(&level().field("e", true)).unwrap();
    assert_eq!(arrow_enum::Enum8::try_from(&Field::try_from(&exported).unwrap()).unwrap(), level());
}

#[test]
fn reading_takes_no_more_input_than_a_batch_needs() {
    struct Endless(usize);
    impl std::io::Read for Endless {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            buffer.iter_mut().zip(self.0..).for_each(|(byte, at)| *byte = b"1,low\n"[at % 6]);
            self.0 += buffer.len();
            assert!(self.0 < 1 << 20, "the reader holds on to its input");
            Ok(buffer.len())
        }
    }
    let reader =
        Reader::csv(Endless(0), id_and_level(), &Options::new().with_header(false)).unwrap();
    assert_eq!(reader.take(3).map(|batch| batch.unwrap().num_rows()).sum::<usize>(), 3 * 8192);
}
