//! The kernels that use `unsafe`, on any input, also such as their callers never pass.

#![no_main]

use std::collections::BTreeMap;

use arrow_enum_kernels::*;
use libfuzzer_sys::arbitrary::{self, Arbitrary};

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    members: BTreeMap<i16, &'a str>,
    /// A member by its position, or else any code.
    rows: Vec<Result<u8, i16>>,
    repeats: u8,
    validity: &'a [u8],
    offset: u8,
    runs: Vec<(i16, usize)>,
    offsets: Vec<i32>,
    bytes: &'a [u8],
}

fn check<C: Code>(level: Level, input: &Input) {
    let members: BTreeMap<C, &str> =
        input.members.iter().map(|(&code, &label)| (C::truncate(code), label)).collect();
    let known: Vec<_> = members.keys().copied().collect();
    let code = |row: &Result<u8, i16>| match *row {
        Ok(position) => {
            known.get(usize::from(position) % known.len().max(1)).copied().unwrap_or_default()
        }
        Err(code) => C::truncate(code),
    };
    let codes =
        input.rows.iter().map(code).collect::<Vec<_>>().repeat(usize::from(input.repeats % 16) + 1);
    let validity = Validity::new(input.validity, input.offset.into());
    let is_valid = |row: usize| {
        let bit = row + usize::from(input.offset);
        input.validity.get(bit / 8).is_none_or(|byte| byte >> (bit % 8) & 1 == 1)
    };
    let bit = |bitmap: &[u64], row: usize| bitmap[row / 64] >> (row % 64) & 1 == 1;

    let found = known.iter().copied().collect::<CodeSet<C>>().test(level, &codes);
    let recoded = Recoder::new(&known.iter().map(|&code| (code, !code)).collect::<Vec<_>>())
        .recode(level, &codes);
    for (row, code) in codes.iter().enumerate() {
        assert_eq!(
            (bit(&found, row), bit(&recoded.found, row)),
            (members.contains_key(code), members.contains_key(code))
        );
        assert!(!members.contains_key(code) || recoded.codes[row] == !*code);
    }

    let runs = counts(level, &codes, validity, &known);
    let mut order: Vec<_> = (0..codes.len() as u32).collect();
    order.sort_by_key(|&row| is_valid(row as usize).then(|| codes[row as usize]));
    assert_eq!(sort_indices(level, &codes, validity, &runs, true, usize::MAX), order);
    let wrong_runs: Vec<_> =
        input.runs.iter().map(|&(code, rows)| (C::truncate(code), rows)).collect();
    sort_indices(level, &codes, validity, &wrong_runs, false, input.offset.into());

    let kept = (0..codes.len()).filter(|&row| is_valid(row)).map(|row| codes[row]);
    assert_eq!(compress(level, &codes, validity), kept.collect::<Vec<_>>());
    let chosen = (0..codes.len()).map(|row| if is_valid(row) { codes[row] } else { C::MIN });
    let sides = (Side::Rows(&codes), Side::All(C::MIN));
    assert_eq!(select(level, codes.len(), validity, sides.0, sides.1), chosen.collect::<Vec<_>>());
    let less = compare_numbers(level, &input.offsets, Comparison::Lt, 7);
    assert!(input.offsets.iter().enumerate().all(|(row, &number)| bit(&less, row) == (number < 7)));

    let labelled = || members.iter().map(|(&code, &label)| (label, code));
    let encoder = Encoder::new(labelled());
    encoder.encode(level, &input.offsets, input.bytes);
    encoder.encode_views(level, input.bytes, &[input.validity]);
    if let Ok((offsets, text)) = Decoder::new(labelled()).decode::<i32>(level, &codes, validity) {
        let encoded = encoder.encode(level, &offsets, &text);
        for row in (0..codes.len()).filter(|&row| is_valid(row)) {
            assert_eq!(
                &text[offsets[row] as usize..offsets[row + 1] as usize],
                members[&codes[row]].as_bytes()
            );
            assert!(
                bit(&encoded.found, row) && members[&encoded.codes[row]] == members[&codes[row]]
            );
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    for level in [Level::new(), Level::baseline()] {
        check::<i8>(level, &input);
        check::<i16>(level, &input);
    }
});
