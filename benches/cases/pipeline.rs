//! The steps between the tuned kernels: picking, choosing, iterating, building, and sorting by two.

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, DictionaryArray, PrimitiveArray, StringArray,
};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{self as arrow_compute, SortColumn};
use arrow::datatypes::{DataType, Int8Type, Int16Type, UInt16Type};
use arrow_enum::compute::{self, SortKey};
use arrow_enum::{EnumArray, Width};
use rand::prelude::*;
use std::sync::Arc;

use super::data::{self, Shape};
use super::{Measure, same, timed};

pub(super) fn choices<W: Width>(
    array: &EnumArray<W>,
    shape: &Shape,
    rng: &mut StdRng,
    measure: Measure,
) {
    let (codes, other) = (array.codes(), data::rows(array.enum_type(), shape, rng));
    let mut mask =
        |share| (0..array.len()).map(|_| rng.random_bool(share)).collect::<BooleanArray>();
    let bare = |array: arrow_enum::Result<EnumArray<W>>| array.unwrap().into_parts().0;
    let typed = |array: Result<ArrayRef, _>| array.unwrap().as_primitive::<W>().clone();
    for (kernel, share) in [("filter", 0.5), ("filter 2%", 0.02), ("filter 99%", 0.99)] {
        let mask = mask(share);
        let theirs = || typed(arrow_compute::filter(codes, &mask));
        same(measure, kernel, || bare(compute::filter(array, &mask)), "filter", theirs);
    }
    let mask = mask(0.5);
    let theirs = || typed(zip(&mask, codes, other.codes()));
    same(measure, "zip", || bare(compute::zip(&mask, array, &other)), "zip", theirs);

    let holes =
        PrimitiveArray::<W>::new(codes.values().clone(), Some(mask.values().clone().into()));
    let (label, holes) =
        (array.enum_type().default_member().0, EnumArray::new(holes, array.enum_type().clone()));
    let code = PrimitiveArray::<W>::new_scalar(array.enum_type().try_code_of(label).unwrap());
    let theirs = || typed(zip(&mask, holes.codes(), &code));
    same(measure, "fill_null", || bare(compute::fill_null(&holes, label)), "zip", theirs);
}

pub(super) fn labels<W: Width>(array: &EnumArray<W>, measure: Measure) {
    let as_dictionary = DataType::Dictionary(Box::new(DataType::UInt16), Box::new(DataType::Utf8));
    let dictionary = compute::cast(array, &as_dictionary).unwrap();
    let typed = dictionary.as_dictionary::<UInt16Type>().downcast_dict::<StringArray>().unwrap();
    let weight = |label: &str| label.len() + usize::from(label.as_bytes()[0]);
    let ours = || array.iter().filter_map(Result::unwrap).map(weight).sum::<usize>();
    same(measure, "iter", ours, "dictionary", || typed.into_iter().flatten().map(weight).sum());

    let labels: Vec<_> = typed.into_iter().collect();
    let ours = || EnumArray::from_labels(labels.iter().copied(), array.enum_type()).unwrap();
    let theirs = || labels.iter().copied().collect::<DictionaryArray<UInt16Type>>();
    assert!(
        ours() == *array && compute::cast_to_enum(&theirs(), array.enum_type()).unwrap() == *array
    );
    measure("from_labels", &timed(ours), &[("dictionary", &timed(theirs))]);
}

/// By this array, and then by one of the other width.
pub(super) fn sort_by_two<W: Width>(
    array: &EnumArray<W>,
    shape: &Shape,
    rng: &mut StdRng,
    measure: Measure,
) {
    fn key<W: Width>(array: &EnumArray<W>) -> (SortKey, SortColumn) {
        (
            SortKey::of_enum(array, None),
            SortColumn { values: Arc::new(array.codes().clone()), options: None },
        )
    }
    fn random<W: Width>(shape: &Shape, rng: &mut StdRng) -> (SortKey, SortColumn) {
        let labels = data::labels::<W>(shape, rng);
        key(&data::rows(&data::enum_type::<W>(&labels, shape, rng), shape, rng))
    }
    let second =
        if W::BITS == 8 { random::<Int16Type>(shape, rng) } else { random::<Int8Type>(shape, rng) };
    let (keys, columns): (Vec<_>, Vec<_>) = [key(array), second].into_iter().unzip();
    let ours = || compute::lexsort_to_indices(&keys, None).unwrap();
    let theirs = || arrow_compute::lexsort_to_indices(&columns, None).unwrap();
    for SortColumn { values, .. } in &columns {
        let sorted = |rows: &dyn Array| arrow_compute::take(values, rows, None).unwrap();
        assert!(sorted(&ours()) == sorted(&theirs()));
    }
    measure("sort indices by two", &timed(ours), &[("lexsort", &timed(theirs))]);
}
