//! Random definitions and rows, in the shapes that are measured.

use arrow::array::PrimitiveArray;
use arrow_enum::{EnumArray, EnumType, Width};
use arrow_enum_kernels::Code;
use rand::prelude::*;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Random,
    Sorted,
    /// Nine rows in ten hold one member.
    Skewed,
}

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) name: &'static str,
    pub(crate) rows: usize,
    /// For Enum8 and for Enum16.
    pub(crate) members: [usize; 2],
    /// The codes are drawn from a range this many times the number of members, if there is room.
    pub(crate) spread: [usize; 2],
    pub(crate) null_share: f64,
    pub(crate) order: Order,
    pub(crate) label_prefix: &'static str,
}

pub(crate) const BASE: Shape = Shape {
    name: "base",
    rows: 1 << 20,
    members: [16, 1000],
    spread: [16, 3],
    null_share: 0.0,
    order: Order::Random,
    label_prefix: "",
};

#[allow(dead_code, reason = "the criterion benchmark has only the base shape")]
pub(crate) const SHAPES: [Shape; 11] = [
    BASE,
    Shape { name: "batch", rows: 8192, ..BASE },
    Shape { name: "huge", rows: 64_000_000, ..BASE },
    Shape { name: "nulls", null_share: 0.1, ..BASE },
    Shape { name: "sorted", order: Order::Sorted, ..BASE },
    Shape { name: "skewed", order: Order::Skewed, ..BASE },
    Shape { name: "two", members: [2, 2], ..BASE },
    Shape { name: "full", members: [256, 65_536], ..BASE },
    Shape { name: "dense", spread: [1, 1], ..BASE },
    Shape { name: "sparse", members: [64, 1000], spread: [4, 65], ..BASE },
    Shape { name: "prefix", label_prefix: "https://example.org/catalogue/category/", ..BASE },
];

/// Labels of 1 to 20 letters after the prefix.
pub(crate) fn labels<W: Width>(shape: &Shape, rng: &mut StdRng) -> Vec<String> {
    let mut labels = std::collections::BTreeSet::new();
    while labels.len() < shape.members[usize::from(W::BITS / 16)] {
        let letters: String =
            (0..rng.random_range(1..=20)).map(|_| rng.random_range('a'..='z')).collect();
        labels.insert(format!("{}{letters}", shape.label_prefix));
    }
    labels.into_iter().collect()
}

/// Gives the labels random codes.
pub(crate) fn enum_type<W: Width>(
    labels: &[String],
    shape: &Shape,
    rng: &mut StdRng,
) -> EnumType<W> {
    let span = (labels.len() * shape.spread[usize::from(W::BITS / 16)]).min(1 << W::BITS);
    let codes = rand::seq::index::sample(rng, span, labels.len());
    let codes = codes.iter().map(|at| W::Native::truncate((at as i32 - span as i32 / 2) as i16));
    EnumType::from_members(labels.iter().zip(codes)).unwrap()
}

pub(crate) fn rows<W: Width>(
    enum_type: &EnumType<W>,
    shape: &Shape,
    rng: &mut StdRng,
) -> EnumArray<W> {
    let members = enum_type.codes();
    let mut pick = || match shape.order {
        Order::Skewed if rng.random_bool(0.9) => members[members.len() / 3],
        _ => *members.choose(rng).unwrap(),
    };
    let mut codes: Vec<_> = (0..shape.rows).map(|_| W::Native::truncate(pick())).collect();
    if shape.order == Order::Sorted {
        codes.sort_unstable();
    }
    let nulls = (shape.null_share > 0.0)
        .then(|| (0..shape.rows).map(|_| !rng.random_bool(shape.null_share)).collect());
    EnumArray::new(PrimitiveArray::new(codes.into(), nulls), enum_type.clone())
}
