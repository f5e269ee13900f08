//! Avro's enums, through arrow-avro. `tests/interop.py` has the same with fastavro.

use std::sync::Arc;

use arrow::array::{AsArray, Int8Array, ListArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::Field;
use arrow_avro::reader::ReaderBuilder;
use arrow_avro::writer::AvroWriter;
use arrow_enum::{AnyEnumArray, Enum8, Enum8Array, io};

use crate::support::{assert_error, batch, data, level, pretty};

fn read(bytes: &[u8]) -> RecordBatch {
    ReaderBuilder::new().build(bytes).unwrap().next().unwrap().unwrap()
}

fn written(batch: &RecordBatch) -> Vec<u8> {
    let batch = io::to_avro_enums(batch).unwrap();
    let mut writer = AvroWriter::new(Vec::new(), (*batch.schema()).clone()).unwrap();
    writer.write(&batch).unwrap();
    writer.finish().unwrap();
    writer.into_inner()
}

#[test]
fn enums_are_written_as_avro_enums_and_read_back_in_order() {
    let size: Enum8 = "Enum8('small' = -3, 'medium' = 0, 'large' = 9)".parse().unwrap();
    let sizes = Enum8Array::from_labels([Some("large"), None, Some("small")], &size).unwrap();
    let (item, codes) = (Arc::new(size.field("item", false)), Int8Array::from(vec![9, -3, 9]));
    let lists =
        ListArray::new(item.clone(), OffsetBuffer::from_lengths([2, 0, 1]), Arc::new(codes), None);
    let ours =
        batch([sizes.into_column("s"), (Arc::new(lists), Field::new_list("l", item, false))]);

    let theirs = read(&written(&ours));
    let typed = io::from_avro_enums(&theirs).unwrap();
    assert_eq!(pretty(&typed), pretty(&ours));
    let column = AnyEnumArray::from_batch(&typed, "s").unwrap();
    assert!(column.enum_type().labels().eq(["small", "medium", "large"]));
    assert_eq!(io::from_dictionary(theirs.column(0)).unwrap(), column);

    // Unless they are asked for, they are strings.
    assert_eq!(io::recognize_enums(&theirs.schema()).unwrap(), *theirs.schema());
    let (_, kept) = io::from_dictionaries(&theirs.schema(), std::slice::from_ref(&theirs)).unwrap();
    assert!(kept[0].column(0).as_any_dictionary_opt().is_some());
}

#[test]
fn fastavros_enums_are_read_and_ours_are_the_bytes_that_it_reads() {
    let typed = io::from_avro_enums(&read(&std::fs::read(data("others/fastavro.avro")).unwrap()));
    let typed = typed.unwrap();
    let column = AnyEnumArray::from_batch(&typed, "size").unwrap();
    assert!(column.enum_type().labels().eq(["small", "medium", "large"]));
    let labels: Vec<_> = column.iter().map(Result::unwrap).collect();
    assert_eq!(labels, [Some("large"), None, Some("small")]);

    // A file's last 16 bytes are a random marker, which also ends its header.
    let without_markers = |bytes: Vec<u8>| {
        let (rest, marker) = bytes.split_at(bytes.len() - 16);
        let at = rest.windows(16).position(|window| window == marker).unwrap();
        [&rest[..at], &rest[at + 16..]].concat()
    };
    let kept = std::fs::read(data("others/ours.avro")).unwrap();
    assert_eq!(without_markers(written(&typed)), without_markers(kept));
}

#[test]
fn a_label_that_is_no_avro_symbol_is_refused() {
    let column = Enum8Array::from_labels(["low"], &level()).unwrap().into_column("e");
    assert_error(io::to_avro_enums(&batch([column])), &["'e'", "Avro symbol", "''"]);
}
