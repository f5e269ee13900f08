//! A Parquet file with any bytes in the place of some of its pages'. What is read must be valid.

#![no_main]

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::io::{Encoding, Options, Reader, Writer};
use arrow_enum::{Enum8, Enum8Array, compute};

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Option<u8>>, Vec<(u16, u8)>)| {
    let (as_labels, rows, changes) = input;
    let level: Enum8 = "Enum8('a' = 0, 'b' = 1, 'c' = 2, 'd' = 3, 'e' = 4)".parse().unwrap();
    let fields = vec![level.field("e", true), Field::new("v", DataType::Int64, true)];
    let codes = rows.iter().map(|row| row.map(|row| (row % 5) as i8));
    let columns: Vec<ArrayRef> = vec![
        Arc::new(codes.collect::<arrow::array::Int8Array>()),
        Arc::new(rows.iter().map(|row| row.map(i64::from)).collect::<Int64Array>()),
    ];
    let batch = RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).unwrap();
    let options = Options::new().with_batch_size(16);
    let encoding = if as_labels { Encoding::Labels } else { Encoding::Codes };
    let stated = options.clone().with_encoding(encoding);
    let plain = Some(Default::default());
    let mut writer = Writer::parquet(Vec::new(), batch.schema(), &stated, plain).unwrap();
    writer.write(&batch).unwrap();
    let mut file = writer.finish().unwrap();

    let footer = u32::from_le_bytes(file[file.len() - 8..][..4].try_into().unwrap()) as usize;
    let pages = file.len() - 8 - footer;
    changes.iter().for_each(|&(at, byte)| file[usize::from(at) % pages] = byte);
    let reader = Reader::parquet(bytes::Bytes::from(file), Some(batch.schema()), &options);
    for batch in reader.into_iter().flatten().map_while(Result::ok) {
        batch.columns().iter().for_each(|column| column.to_data().validate_full().unwrap());
        compute::cast(&Enum8Array::from_batch(&batch, "e").unwrap(), &DataType::Utf8).unwrap();
    }
});
