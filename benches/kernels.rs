//! Criterion benchmarks of each kernel beside its arrow-rs peer.
//!
//! `cargo bench --no-default-features --bench kernels`

mod cases;

use std::time::Duration;

use arrow::datatypes::{Int8Type, Int16Type};
use arrow_enum::Width;
use cases::data::BASE;
use criterion::{Criterion, Throughput};

fn bench<W: Width>(criterion: &mut Criterion) {
    cases::run::<W>(&BASE, &mut |kernel, ours, peers| {
        let mut group = criterion.benchmark_group(format!("Enum{} {kernel}", W::BITS));
        group.throughput(Throughput::Elements(BASE.rows as u64));
        for (name, run) in [("arrow-enum", ours)].iter().chain(peers) {
            group.bench_function(*name, |bencher| bencher.iter(run));
        }
        group.finish();
    });
}

fn main() {
    let quick = Criterion::default().sample_size(20).warm_up_time(Duration::from_millis(300));
    let mut criterion = quick.measurement_time(Duration::from_secs(1)).configure_from_args();
    bench::<Int8Type>(&mut criterion);
    bench::<Int16Type>(&mut criterion);
    criterion.final_summary();
}
