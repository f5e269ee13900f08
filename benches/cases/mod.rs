//! Each kernel beside its peers. Their answers are compared before anything is timed.

pub(crate) mod data;
mod pipeline;

use std::hint::black_box;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, PrimitiveArray, RecordBatchReader, UInt8Array,
    UInt16Array,
};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::{self as arrow_compute, kernels::cmp};
use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::io::{Options, Reader, Writer};
use arrow_enum::{EnumArray, Width, compute};
use arrow_enum_kernels::Code;
use data::Shape;
use fearless_simd::{Level, dispatch};
use rand::prelude::*;

/// Times one kernel: its name, our run, and each peer's name and run.
pub(crate) type Measure<'a> = &'a mut dyn FnMut(&str, &dyn Fn(), &[(&str, &dyn Fn())]);

fn timed<T>(run: impl Fn() -> T) -> impl Fn() {
    move || drop(black_box(run()))
}

/// Measures a kernel whose one peer gives the same answer.
fn same<T: PartialEq>(
    measure: Measure,
    kernel: &str,
    ours: impl Fn() -> T,
    peer: &str,
    theirs: impl Fn() -> T,
) {
    assert!(ours() == theirs(), "{kernel} differs from {peer}");
    measure(kernel, &timed(ours), &[(peer, &timed(theirs))]);
}

pub(crate) fn run<W: Width>(shape: &Shape, measure: Measure) {
    let rng = &mut StdRng::seed_from_u64(W::BITS.into());
    let labels = data::labels::<W>(shape, rng);
    let enum_type = data::enum_type::<W>(&labels, shape, rng);
    let array = &data::rows(&enum_type, shape, rng);
    predicates(array, &labels, rng, measure);
    summaries(array, measure);
    let dictionary = text(array, measure);
    sorts(array, &dictionary, measure);

    let target = data::enum_type::<W>(&labels, shape, rng);
    let mut table = vec![W::Native::default(); 1 << W::BITS];
    enum_type
        .members()
        .for_each(|(label, code)| table[slot::<W>(code)] = target.try_code_of(label).unwrap());
    let (table, indices) = (PrimitiveArray::<W>::from_iter_values(table), unsigned(array));
    let ours = || compute::recode(array, &target).unwrap().into_parts().0;
    same(measure, "recode", ours, "take", || {
        arrow_compute::take(&table, &indices, None).unwrap().as_primitive().clone()
    });

    pipeline::choices(array, shape, rng, measure);
    // The peers would take a minute a run on the largest shape.
    if shape.rows <= data::BASE.rows {
        pipeline::labels(array, measure);
        pipeline::sort_by_two(array, shape, rng, measure);
    }
    if shape.name == data::BASE.name {
        csv(array, measure);
    }
}

fn slot<W: Width>(code: i16) -> usize {
    usize::from(code as u16) % (1 << W::BITS)
}

/// The same bytes as unsigned integers.
fn unsigned<W: Width>(array: &EnumArray<W>) -> ArrayRef {
    let (bytes, nulls) = (array.codes().values().inner().clone(), array.nulls().cloned());
    match W::BITS {
        8 => Arc::new(UInt8Array::new(ScalarBuffer::from(bytes), nulls)),
        _ => Arc::new(UInt16Array::new(ScalarBuffer::from(bytes), nulls)),
    }
}

fn predicates<W: Width>(
    array: &EnumArray<W>,
    labels: &[String],
    rng: &mut StdRng,
    measure: Measure,
) {
    let (codes, enum_type) = (array.codes(), array.enum_type());
    let label = enum_type.labels().nth(labels.len() / 2).unwrap();
    let code = PrimitiveArray::<W>::new_scalar(enum_type.try_code_of(label).unwrap());
    same(
        measure,
        "eq",
        || compute::eq(array, label).unwrap(),
        "cmp",
        || cmp::eq(codes, &code).unwrap(),
    );
    same(
        measure,
        "lt",
        || compute::lt(array, label).unwrap(),
        "cmp",
        || cmp::lt(codes, &code).unwrap(),
    );

    let listed: Vec<_> = labels.choose_multiple(rng, (labels.len() / 3).max(1)).collect();
    let prepare = || {
        let mut table = Box::new([false; 1 << 16]);
        listed
            .iter()
            .for_each(|label| table[usize::from(enum_type.code_of(label).unwrap() as u16)] = true);
        table
    };
    let values: &[W::Native] = codes.values();
    let lookup = |table: &[bool; 1 << 16]| {
        let found = BooleanBuffer::collect_bool(values.len(), |row| {
            table[usize::from(values[row].widen() as u16)]
        });
        BooleanArray::new(found, codes.nulls().cloned())
    };
    // Both sides prepare their table once, as a query does for all its batches.
    let (set, table) = (compute::MemberSet::try_new(enum_type, &listed).unwrap(), prepare());
    same(measure, "IN", || set.test(array).unwrap(), "table", || lookup(&table));
    same(
        measure,
        "IN with its set-up",
        || compute::is_in(array, &listed).unwrap(),
        "table",
        || lookup(&prepare()),
    );

    let read = timed(|| bare_read(codes.values().inner()));
    measure("eq / bare read", &timed(|| compute::eq(array, label)), &[("read", &read)]);
    measure("IN / bare read", &timed(|| set.test(array)), &[("read", &read)]);
    compute::validate(array).unwrap();
    measure("validate / bare read", &timed(|| compute::validate(array)), &[("read", &read)]);
    measure("min / bare read", &timed(|| compute::min(array)), &[("read", &read)]);
    measure("max / bare read", &timed(|| compute::max(array)), &[("read", &read)]);
}

/// Reads every byte with the widest vectors that the machine has.
fn bare_read(bytes: &[u8]) -> u8 {
    dispatch!(Level::new(), _simd => black_box(bytes).iter().fold(0, |all, byte| all | byte))
}

fn summaries<W: Width>(array: &EnumArray<W>, measure: Measure) {
    let (codes, enum_type) = (array.codes(), array.enum_type());
    let label = |code: Option<W::Native>| enum_type.label_of(code?.widen());
    same(
        measure,
        "max",
        || compute::max(array).unwrap(),
        "max",
        || label(arrow_compute::max(codes)),
    );
    let histogram = || {
        let mut counts = vec![0; 1 << W::BITS];
        codes.iter().flatten().for_each(|code| counts[slot::<W>(code.widen())] += 1);
        enum_type
            .codes()
            .iter()
            .map(|&code| counts[slot::<W>(code)])
            .filter(|&count| count > 0)
            .collect()
    };
    same(measure, "counts", || compute::value_counts(array).unwrap().1, "loop", histogram);
}

/// Returns the rows as a dictionary.
fn text<W: Width>(array: &EnumArray<W>, measure: Measure) -> ArrayRef {
    let keys = if W::BITS == 8 { DataType::UInt8 } else { DataType::UInt16 };
    let dictionary_of =
        |values: &DataType| DataType::Dictionary(Box::new(keys.clone()), Box::new(values.clone()));
    for strings in [DataType::Utf8, DataType::Utf8View] {
        let dictionary = compute::cast(array, &dictionary_of(&strings)).unwrap();
        let decode = || compute::cast(array, &strings).unwrap();
        same(measure, &format!("enum to {strings}"), decode, "cast", || {
            arrow_compute::cast(&dictionary, &strings).unwrap()
        });

        let text = decode();
        let ours = || compute::cast_to_enum(&text, array.enum_type()).unwrap();
        let theirs = || arrow_compute::cast(&text, &dictionary_of(&DataType::Utf8)).unwrap();
        assert!(
            ours() == *array
                && compute::cast_to_enum(&theirs(), array.enum_type()).unwrap() == *array
        );
        measure(&format!("{strings} to enum"), &timed(ours), &[("cast", &timed(theirs))]);
    }
    compute::cast(array, &dictionary_of(&DataType::Utf8)).unwrap()
}

fn sorts<W: Width>(array: &EnumArray<W>, dictionary: &ArrayRef, measure: Measure) {
    let theirs = || arrow_compute::sort(array.codes(), None).unwrap().as_primitive::<W>().clone();
    same(measure, "sort", || compute::sort(array, None).unwrap().into_parts().0, "sort", theirs);

    let ours = || compute::sort_to_indices(array, None, None).unwrap();
    assert!(*compute::take(array, &ours()).unwrap().codes() == theirs());
    let peer = |values: &dyn Array| {
        drop(black_box(arrow_compute::sort_to_indices(values, None, None).unwrap()))
    };
    measure(
        "sort indices",
        &timed(ours),
        &[("integers", &|| peer(array.codes())), ("dictionary", &|| peer(dictionary))],
    );
}

fn csv<W: Width>(array: &EnumArray<W>, measure: Measure) {
    let (codes, field) = array.clone().into_column("e");
    let batch = arrow::array::RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![codes])
        .unwrap();
    let mut writer = Writer::csv(Vec::new(), batch.schema(), &Options::new()).unwrap();
    writer.write(&batch).unwrap();
    let text = writer.finish().unwrap();

    let ours = || Reader::csv(&text[..], batch.schema(), &Options::new()).unwrap();
    assert!(
        arrow_compute::concat_batches(
            &batch.schema(),
            &ours().map(Result::unwrap).collect::<Vec<_>>()
        )
        .unwrap()
            == batch
    );
    let strings = Arc::new(Schema::new(vec![Field::new("e", DataType::Utf8, true)]));
    let theirs = || {
        arrow::csv::ReaderBuilder::new(strings.clone())
            .with_header(true)
            .with_batch_size(8192)
            .build(&text[..])
            .unwrap()
    };
    let read = |batches: &mut dyn RecordBatchReader| {
        assert_eq!(batches.map(|batch| batch.unwrap().num_rows()).sum::<usize>(), array.len())
    };
    measure("CSV to enum", &|| read(&mut ours()), &[("strings", &|| read(&mut theirs()))]);
}
