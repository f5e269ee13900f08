//! Our reading of Parquet's pages, against arrow's reader.

use std::fs::File;
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use arrow_enum::io::{Options, Reader};
use arrow_enum::{Enum16, Enum16Array, compute};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterVersion};
use parquet::file::reader::ChunkReader;
use rand::prelude::*;

use crate::support::{data, read_all};

fn many() -> Enum16 {
    let members: Vec<_> = (0..700).map(|at| format!("'m{at}' = {}", at * 80 - 30_000)).collect();
    format!("Enum16({})", members.join(", ")).parse().unwrap()
}

/// Codes, their labels, and numbers of each kind, with runs of one value among them.
fn rows(rng: &mut StdRng, count: usize) -> RecordBatch {
    let nulls = *[0.0, 0.0, 0.05, 0.9, 1.0].choose(rng).unwrap();
    let (distinct, mut last) = (*[1, 2, 5, 200, 700].choose(rng).unwrap(), None);
    let numbers = (0..count).map(|row| {
        if row % 300 < 200 {
            last = (!rng.random_bool(nulls)).then(|| rng.random_range(0..distinct));
        }
        last
    });
    let numbers: Int32Array = numbers.collect();
    let codes: Int16Array = numbers.unary(|at| (at * 80 - 30_000) as i16);
    let labels: StringArray = numbers.iter().map(|at| at.map(|at| format!("m{at}"))).collect();
    let mut fields = vec![many().field("e", nulls > 0.0), Field::new("s", DataType::Utf8, true)];
    let mut columns: Vec<ArrayRef> = vec![Arc::new(codes), Arc::new(labels)];
    use DataType::*;
    let time = Timestamp(TimeUnit::Microsecond, Some("+01:00".into()));
    let types = [Int8, UInt8, UInt16, Int32, UInt32, Int64, UInt64, Float32, Float64, Date32];
    for data_type in types.into_iter().chain([time, Boolean]) {
        columns.push(cast(&numbers, &data_type).unwrap());
        fields.push(Field::new(data_type.to_string(), data_type, true));
    }
    // These are stored in four bytes, in eight, and as a string of bytes.
    let signed: Int32Array = numbers.unary(|at| 3 - at);
    for data_type in [Decimal128(9, 2), Decimal128(18, 12), Decimal128(30, 1)] {
        columns.push(cast(&signed, &data_type).unwrap());
        fields.push(Field::new(data_type.to_string(), data_type, true));
    }
    RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).unwrap()
}

fn written(rng: &mut StdRng, batch: &RecordBatch) -> Bytes {
    let version = [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0];
    let statistics = [EnabledStatistics::None, EnabledStatistics::Chunk, EnabledStatistics::Page];
    let mut properties = WriterProperties::builder()
        .set_writer_version(*version.choose(rng).unwrap())
        .set_statistics_enabled(*statistics.choose(rng).unwrap())
        .set_compression(*[Compression::UNCOMPRESSED, Compression::SNAPPY].choose(rng).unwrap())
        .set_dictionary_enabled(rng.random_bool(0.8))
        // A small dictionary overflows, and the later pages do without it.
        .set_dictionary_page_size_limit(*[64, 1 << 20].choose(rng).unwrap())
        .set_write_batch_size(50)
        .set_data_page_row_count_limit(*[1, 130, 20_000].choose(rng).unwrap())
        .set_max_row_group_row_count(Some(*[333, 1 << 20].choose(rng).unwrap()));
    if rng.random_bool(0.2) {
        properties = properties.set_column_encoding("e".into(), Encoding::BYTE_STREAM_SPLIT);
    }
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap().into()
}

fn stock(file: impl ChunkReader + 'static) -> RecordBatch {
    let reader = ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap();
    let schema = reader.schema();
    concat_batches(&schema, &reader.collect::<Result<Vec<_>, _>>().unwrap()).unwrap()
}

#[test]
fn every_layout_reads_as_with_arrows_reader() {
    for seed in 0..120 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let count = rng.random_range(1..1200);
        let batch = rows(rng, count);
        let file = written(rng, &batch);
        let options = Options::new().with_batch_size(*[7, 128, 8192].choose(rng).unwrap());
        let ours = read_all(Reader::parquet(file.clone(), None, &options)).unwrap();
        assert_eq!(ours.columns(), stock(file.clone()).columns(), "seed {seed}");

        let labels = Arc::new(Schema::new(vec![many().field("s", true)]));
        let ours = read_all(Reader::parquet(file, Some(labels), &options)).unwrap();
        assert_eq!(ours.column(0), batch.column(0), "seed {seed}");
    }
}

#[test]
fn other_writers_labels_read_as_with_arrows_reader() {
    let mut compared = 0;
    for folder in ["interop", "others"] {
        let paths = std::fs::read_dir(data(folder)).unwrap().map(|entry| entry.unwrap().path());
        for path in paths.filter(|path| path.extension().is_some_and(|end| end == "parquet")) {
            let theirs = stock(File::open(&path).unwrap());
            for (field, column) in theirs.schema().fields().iter().zip(theirs.columns()) {
                let Ok(text) = cast(column, &DataType::Utf8) else { continue };
                let labels = std::collections::BTreeSet::from_iter(text.as_string::<i32>());
                let members = labels
                    .iter()
                    .flatten()
                    .map(|label| format!("'{}'", label.replace('\\', "\\\\").replace('\'', "\\'")));
                let definition = format!("Enum16({})", Vec::from_iter(members).join(", "));
                let definition = definition.parse::<Enum16>();
                let (Ok(definition), false) = (definition, column.data_type().is_primitive())
                else {
                    continue;
                };
                let schema = Arc::new(Schema::new(vec![definition.field(field.name(), true)]));
                let file = File::open(&path).unwrap();
                let Ok(reader) = Reader::parquet(file, Some(schema), &Options::new()) else {
                    continue;
                };
                let ours = read_all(Ok(reader)).unwrap();
                let ours = Enum16Array::from_batch(&ours, field.name()).unwrap();
                assert_eq!(&compute::cast(&ours, &DataType::Utf8).unwrap(), &text, "{path:?}");
                compared += 1;
            }
        }
    }
    assert!(compared >= 7, "{compared}");
}

#[test]
fn damaged_pages_give_an_error_or_members() {
    let (rng, mut errors) = (&mut StdRng::seed_from_u64(1), 0);
    for _ in 0..40 {
        let batch = rows(rng, 400).project(&[0, 1, 5, 10]).unwrap();
        let file = written(rng, &batch);
        let footer = u32::from_le_bytes(file[file.len() - 8..][..4].try_into().unwrap()) as usize;
        for _ in 0..25 {
            let mut damaged = file.to_vec();
            damaged[rng.random_range(4..file.len() - 8 - footer)] = rng.random();
            match read_all(Reader::parquet(Bytes::from(damaged), None, &Options::new())) {
                Ok(read) => {
                    let codes = Enum16Array::from_batch(&read, "e").unwrap();
                    compute::cast(&codes, &DataType::Utf8).unwrap();
                }
                Err(_) => errors += 1,
            }
        }
    }
    assert!(errors > 50, "{errors}");
}
