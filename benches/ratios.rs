//! Prints how many times faster each kernel is than its fastest peer, for each shape of data.
//!
//! `cargo bench --no-default-features --bench ratios [-- SHAPE...]`

mod cases;

use std::time::{Duration, Instant};

use arrow::datatypes::{Int8Type, Int16Type};
use arrow_enum::Width;
use cases::data::{SHAPES, Shape};

/// The median seconds of each run. They take turns, so that a slow spell of the machine hits all.
fn medians(runs: &[&dyn Fn()]) -> Vec<f64> {
    let mut samples = vec![Vec::new(); runs.len()];
    let start = Instant::now();
    while samples[0].len() < 3 || start.elapsed() < Duration::from_millis(200) {
        for (run, samples) in runs.iter().zip(&mut samples) {
            let (turn, mut count) = (Instant::now(), 0);
            while count == 0 || turn.elapsed() < Duration::from_millis(3) {
                run();
                count += 1;
            }
            samples.push(turn.elapsed().as_secs_f64() / f64::from(count));
        }
    }
    let median = |mut samples: Vec<f64>| {
        samples.sort_by(f64::total_cmp);
        samples[samples.len() / 2]
    };
    samples.into_iter().map(median).collect()
}

fn table<W: Width>(shapes: &[&Shape]) {
    let mut rows: Vec<(String, Vec<String>)> = Vec::new();
    for (column, shape) in shapes.iter().enumerate() {
        cases::run::<W>(shape, &mut |kernel, ours, peers| {
            let times = medians(
                &[ours].into_iter().chain(peers.iter().map(|&(_, run)| run)).collect::<Vec<_>>(),
            );
            let fastest = times[1..].iter().copied().fold(f64::INFINITY, f64::min);
            let nanoseconds = |time: f64| time * 1e9 / shape.rows as f64;
            eprintln!(
                "Enum{} {} {kernel}: {:.3} ns a row, peer {:.3}",
                W::BITS,
                shape.name,
                nanoseconds(times[0]),
                nanoseconds(fastest)
            );
            let row = rows.iter().position(|(known, _)| known == kernel).unwrap_or_else(|| {
                rows.push((kernel.into(), vec![String::new(); shapes.len()]));
                rows.len() - 1
            });
            let ratio = fastest / times[0];
            rows[row].1[column] =
                format!("{ratio:.*}", if ratio < 2.0 { 2 } else { usize::from(ratio < 20.0) });
        });
    }
    let names: Vec<_> = shapes.iter().map(|shape| shape.name).collect();
    println!("\n| Enum{} | {} |\n|---|{}", W::BITS, names.join(" | "), "--:|".repeat(shapes.len()));
    rows.iter().for_each(|(kernel, ratios)| println!("| {kernel} | {} |", ratios.join(" | ")));
}

fn main() {
    let wanted: Vec<_> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let shapes: Vec<_> = SHAPES
        .iter()
        .filter(|shape| wanted.is_empty() || wanted.iter().any(|name| name == shape.name))
        .collect();
    assert!(shapes.len() >= wanted.len(), "the shapes are {:?}", SHAPES.map(|shape| shape.name));
    table::<Int8Type>(&shapes);
    table::<Int16Type>(&shapes);
}
