//! Every kernel, at every SIMD level this machine can run, against a naive version.

#[path = "levels/floats.rs"]
mod floats;
#[path = "levels/moves.rs"]
mod moves;
#[path = "levels/numbers.rs"]
mod numbers;
#[path = "levels/packed.rs"]
mod packed;

use std::collections::{BTreeMap, BTreeSet};

use arrow_enum_kernels::*;
use rand::prelude::*;

fn levels() -> Vec<Level> {
    let best = Level::new();
    let mut levels = vec![best, Level::baseline()];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    levels.extend(
        [best.as_sse4_2().map(Level::Sse4_2), best.as_avx2().map(Level::Avx2)]
            .into_iter()
            .flatten(),
    );
    levels.sort_by_key(|level| format!("{level:?}"));
    levels.dedup_by_key(|level| format!("{level:?}"));
    levels
}

/// Random rows over some members: a slice at an odd offset, perhaps with NULLs over garbage.
struct Case<C> {
    level: Level,
    rng: StdRng,
    members: Vec<C>,
    storage: Vec<C>,
    bits: Option<Vec<u8>>,
    offset: usize,
}

fn any_code<C: Code>(rng: &mut StdRng) -> C {
    match rng.random_range(0..8) {
        0 => C::MIN,
        1 => C::MAX,
        _ => C::truncate(rng.random()),
    }
}

impl<C: Code> Case<C> {
    fn new(level: Level, seed: u64, members: usize, rows: usize) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let all = 1usize << (8 * size_of::<C>());
        let members = members.min(all);
        let span = (members * [1, 2, 9, 40, 5000].choose(&mut rng).unwrap()).min(all);
        let base = *[0, rng.random_range(0..=all - span), all - span].choose(&mut rng).unwrap();
        let mut members: Vec<_> = rand::seq::index::sample(&mut rng, span, members)
            .iter()
            .map(|at| C::truncate(C::MIN.widen().wrapping_add((base + at) as i16)))
            .collect();
        members.sort();

        let offset = rng.random_range(0..70);
        let null_share = *[0.0, 0.0, 0.1, 0.9, 1.0].choose(&mut rng).unwrap();
        let stray_share = *[0.0, 0.0, 0.002, 0.3].choose(&mut rng).unwrap();
        let mut bits = vec![0u8; (offset + rows).div_ceil(8)];
        let mut storage: Vec<_> = (0..offset + rows)
            .map(|row| {
                let valid = !rng.random_bool(null_share);
                bits[row / 8] |= u8::from(valid) << (row % 8);
                if valid && !rng.random_bool(stray_share) {
                    *members.choose(&mut rng).unwrap()
                } else {
                    any_code(&mut rng)
                }
            })
            .collect();
        if rng.random_bool(0.2) {
            storage.sort();
        }
        Self { level, rng, members, storage, bits: (null_share > 0.0).then_some(bits), offset }
    }

    fn codes(&self) -> &[C] {
        &self.storage[self.offset..]
    }

    fn validity(&self) -> Validity<'_> {
        self.bits.as_ref().map(|bits| Validity::new(bits, self.offset)).unwrap_or_default()
    }

    fn rows(&self) -> Vec<Option<C>> {
        let valid =
            |at: usize| self.bits.as_ref().is_none_or(|bits| bits[at / 8] >> (at % 8) & 1 == 1);
        (self.offset..self.storage.len()).map(|at| valid(at).then_some(self.storage[at])).collect()
    }

    /// A label for each member: short, long with a shared prefix, or differing only in the middle.
    fn labels(&mut self) -> BTreeMap<C, String> {
        let style = self.rng.random_range(0..5);
        let label = |at: usize| match style {
            _ if at == 1 => String::new(),
            0 => format!("{at}"),
            1 => format!("{at}{}", "é\0".repeat(at % 9)),
            2 => format!("shared_prefix_{at}"),
            3 => format!("{}{at}", "long prefix ".repeat(at % 8)),
            _ => format!("the same head {at:05} the same tail"),
        };
        self.members.iter().enumerate().map(|(at, &code)| (code, label(at))).collect()
    }
}

fn for_each_case<C: Code>(check: impl Fn(Case<C>)) {
    let lengths =
        [0, 1, 7, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 128, 129, 511, 512, 513, 4033, 20_001];
    let mut seed = 0;
    for level in levels() {
        for members in [1, 2, 5, 16, 17, 100, 256, 1000] {
            for rows in lengths {
                seed += 1;
                check(Case::new(level, seed, members, rows));
            }
        }
        for rows in [65, 5000] {
            check(Case::new(level, seed + rows as u64, 65_536, rows));
        }
    }
}

fn bitmap(bits: impl IntoIterator<Item = bool>) -> Vec<u64> {
    let bits: Vec<_> = bits.into_iter().collect();
    bits.chunks(64)
        .map(|word| word.iter().rfold(0, |word, &bit| word << 1 | u64::from(bit)))
        .collect()
}

fn assert_converted<C: Code>(actual: &Converted<C>, expected: &[Option<C>]) {
    assert_eq!(actual.found, bitmap(expected.iter().map(Option::is_some)));
    assert_eq!(actual.codes.len(), expected.len());
    for (&actual, expected) in actual.codes.iter().zip(expected) {
        assert_eq!(actual, expected.unwrap_or(actual));
    }
}

fn comparison<C: Code, D: Code>(mut case: Case<C>) {
    use Comparison::*;
    let constants = [*case.members.choose(&mut case.rng).unwrap(), any_code(&mut case.rng)];
    let mut others: Vec<D> = case.codes().iter().map(|code| D::truncate(code.widen())).collect();
    others.iter_mut().step_by(2).for_each(|code| *code = any_code(&mut case.rng));
    for op in [Eq, NotEq, Lt, LtEq, Gt, GtEq] {
        for constant in constants {
            let expected = bitmap(case.codes().iter().map(|&code| op.holds(code, constant)));
            assert_eq!(compare(case.level, case.codes(), op, constant), expected);
        }
        let pairs = case.codes().iter().zip(&others);
        let expected = bitmap(pairs.map(|(left, right)| op.holds(left.widen(), right.widen())));
        assert_eq!(compare_pairs(case.level, case.codes(), op, &others), expected);
    }
}

fn membership<C: Code>(mut case: Case<C>) {
    for share in [0.0, 0.33, 1.0] {
        let chosen: BTreeSet<_> =
            case.members.iter().copied().filter(|_| case.rng.random_bool(share)).collect();
        let set: CodeSet<C> = chosen.iter().chain(chosen.first()).copied().collect();
        let (level, codes, rows) = (case.level, case.codes(), case.rows());
        assert_eq!(set.test(level, codes), bitmap(codes.iter().map(|code| chosen.contains(code))));
        let first = |inside| {
            rows.iter().position(|row| row.is_some_and(|code| chosen.contains(&code) == inside))
        };
        assert_eq!(set.first_inside(level, codes, case.validity()), first(true));
        assert_eq!(set.first_outside(level, codes, case.validity()), first(false));
    }
}

fn one_stray<C: Code>(mut case: Case<C>) {
    let (set, stray) = (CodeSet::from_iter(case.members.clone()), any_code::<C>(&mut case.rng));
    let mut codes: Vec<_> = case.members.iter().copied().cycle().take(case.codes().len()).collect();
    let Some(row) = (0..codes.len()).choose(&mut case.rng) else { return };
    codes[row] = stray;
    let expected = (case.rows()[row].is_some() && !case.members.contains(&stray)).then_some(row);
    assert_eq!(set.first_outside(case.level, &codes, case.validity()), expected);
}

fn aggregates<C: Code>(case: Case<C>) {
    let valid = || case.rows().into_iter().flatten();
    assert_eq!(min(case.level, case.codes(), case.validity()), valid().min());
    assert_eq!(max(case.level, case.codes(), case.validity()), valid().max());
    let mut expected = BTreeMap::new();
    valid().for_each(|code| *expected.entry(code).or_insert(0) += 1);
    for hint in [&case.members[..], &[], &[case.members[0]; 2]] {
        assert_eq!(
            counts(case.level, case.codes(), case.validity(), hint),
            Vec::from_iter(expected.clone())
        );
    }
}

fn sorting<C: Code>(mut case: Case<C>) {
    let rows = case.rows();
    let mut runs = counts(case.level, case.codes(), case.validity(), &case.members);
    runs.shuffle(&mut case.rng);
    let rank: BTreeMap<_, _> =
        runs.iter().zip(1..).map(|(&(code, _), rank)| (code, rank)).collect();
    for nulls_first in [false, true] {
        let null_rank = if nulls_first { 0 } else { usize::MAX };
        let mut expected: Vec<_> = (0..rows.len() as u32).collect();
        expected
            .sort_by_cached_key(|&row| rows[row as usize].map_or(null_rank, |code| rank[&code]));
        for limit in [usize::MAX, rows.len() / 2, 3, 0] {
            let actual =
                sort_indices(case.level, case.codes(), case.validity(), &runs, nulls_first, limit);
            assert_eq!(actual, expected[..limit.min(rows.len())]);
        }
    }
}

fn recoding<C: Code, D: Code>(mut case: Case<C>) {
    let shift: i16 = case.rng.random();
    let share = *[0.0, 0.7, 1.0, 1.0].choose(&mut case.rng).unwrap();
    let kept = case.members.iter().filter(|_| case.rng.random_bool(share));
    let pairs: Vec<_> = kept
        .zip(0i32..)
        .map(|(&code, at)| (code, D::truncate(shift.wrapping_sub(at as i16))))
        .collect();
    let mapping = BTreeMap::from_iter(pairs.clone());
    let expected: Vec<_> = case.codes().iter().map(|code| mapping.get(code).copied()).collect();
    assert_converted(&Recoder::new(&pairs).recode(case.level, case.codes()), &expected);
}

fn looking_up<C: Code>(case: Case<C>) {
    let table = CodeTable::new(case.members.iter().copied().zip(1..), -1);
    let value =
        |code: C| case.members.binary_search(&code).map_or(-1, |position| position as i32 + 1);
    assert_eq!(
        table.lookup(case.level, case.codes()),
        Vec::from_iter(case.codes().iter().copied().map(value))
    );
    let values: Vec<_> = case.rows().into_iter().map(|code| code.map_or(0, value)).collect();
    let expected = values.iter().position(|&value| value < 0).map_or(Ok(values.clone()), Err);
    assert_eq!(
        table.try_lookup(case.level, case.codes(), case.validity(), 0, |&value| value < 0),
        expected
    );
}

fn encoding<C: Code>(mut case: Case<C>) {
    let labels = case.labels();
    let by_label: BTreeMap<_, _> =
        labels.iter().map(|(&code, label)| (label.as_bytes(), code)).collect();
    let (mut offsets, mut data, mut views, mut expected) =
        (vec![3i32], vec![b'0'; 3], Vec::new(), Vec::new());
    for code in case.codes().to_vec() {
        let mut text =
            labels.get(&code).map_or(b"stray".to_vec(), |label| label.as_bytes().to_vec());
        // Near misses: one byte more, fewer or changed.
        match (case.rng.random_range(0..12), text.len()) {
            (0, _) => text.push(0),
            (1, _) => drop(text.pop()),
            (2, len @ 1..) => text[case.rng.random_range(0..len)] ^= 1,
            _ => {}
        }
        expected.push(by_label.get(&text[..]).copied());
        let mut view = [0; 16];
        view[..4].copy_from_slice(&(text.len() as u32).to_le_bytes());
        if text.len() <= 12 {
            view[4..4 + text.len()].copy_from_slice(&text);
        } else {
            view[4..8].copy_from_slice(&text[..4]);
            view[8] = 1;
            view[12..].copy_from_slice(&(data.len() as u32).to_le_bytes());
        }
        views.extend(view);
        data.extend(text);
        offsets.push(data.len() as i32);
    }
    let encoder = Encoder::new(labels.iter().map(|(&code, label)| (label.as_str(), code)));
    assert_converted(&encoder.encode(case.level, &offsets, &data), &expected);
    let wide: Vec<_> = offsets.iter().map(|&offset| i64::from(offset)).collect();
    assert_converted(&encoder.encode(case.level, &wide, &data), &expected);
    assert_converted(&encoder.encode_views(case.level, &views, &[b"other", &data]), &expected);
    let finder = Finder::new(labels.iter().map(|(&code, label)| (label.as_str(), code)));
    let found = wide.windows(2).map(|row| finder.find(&data[row[0] as usize..row[1] as usize]));
    assert_eq!(found.collect::<Vec<_>>(), expected);
}

fn decoding<C: Code>(mut case: Case<C>) {
    let labels = case.labels();
    let decoder = Decoder::new(labels.iter().map(|(&code, label)| (label.as_str(), code)));
    let expected = case.rows().into_iter().enumerate().try_fold(
        (vec![0], Vec::new()),
        |(mut offsets, mut data), (row, code)| {
            if let Some(code) = code {
                data.extend(labels.get(&code).ok_or(DecodeError::UnknownCode { row })?.bytes());
            }
            offsets.push(data.len() as i32);
            Ok((offsets, data))
        },
    );
    assert_eq!(decoder.decode::<i32>(case.level, case.codes(), case.validity()), expected);
}

/// The case's rows as lanes of any size, each other than its neighbours.
fn lanes<C: Code, T: Lane>(case: &mut Case<C>) -> Vec<T> {
    (0..case.codes().len()).map(|_| T::from_low_bits(case.rng.random())).collect()
}

fn numbering<C: Code>(case: Case<C>) {
    let (base, last) = (case.members[0].to_wide(), case.members.last().unwrap().to_wide());
    let digit = Digit { base, span: (last - base + 1) as u32, stride: 3 };
    let number = |row: Option<C>| match row.map(Lane::to_wide) {
        Some(value) => (base..=last).contains(&value).then(|| 1 + 3 * (value - base) as u32),
        None => Some(1 + 3 * digit.span),
    };
    let expected: Option<Vec<_>> = case.rows().into_iter().map(number).collect();
    let wide: Vec<_> = case.codes().iter().map(|code| code.to_wide()).collect();
    let [mut ours, mut theirs] = [(); 2].map(|()| vec![1; wide.len()]);
    let fits = add_digits(case.level, case.codes(), case.validity(), digit, &mut ours);
    assert_eq!(fits.then_some(ours), expected);
    let fits = add_digits(case.level, &wide, case.validity(), digit, &mut theirs);
    assert_eq!(fits.then_some(theirs), expected);
}

macro_rules! at_both_widths {
    ($($name:ident: $check:ident $(<$other:ty>)?),* $(,)?) => {$(
        #[test]
        fn $name() {
            for_each_case($check::<i8 $(, $other)?>);
            for_each_case($check::<i16 $(, $other)?>);
        }
    )*};
}

at_both_widths! {
    compares_with_bytes: comparison<i8>,
    compares_with_words: comparison<i16>,
    tests_membership: membership,
    finds_extremes_and_counts: aggregates,
    finds_a_lone_stray: one_stray,
    sorts_stably: sorting,
    recodes_to_bytes: recoding<i8>,
    recodes_to_words: recoding<i16>,
    looks_values_up: looking_up,
    encodes_labels: encoding,
    decodes_labels: decoding,
    numbers_keys: numbering,
}

#[test]
fn sorts_packed_numbers() {
    let mut rng = StdRng::seed_from_u64(1);
    for (rows, bits) in [(0, 5), (100, 7), (5000, 0), (5000, 1), (5000, 23), (5000, 44), (5000, 51)]
    {
        let mut numbers: Vec<u64> =
            (0..rows).map(|row| rng.random_range(0..1u64 << bits) << 13 | row).collect();
        let mut expected = numbers.clone();
        expected.sort();
        sort_packed(&mut numbers, 13, 13 + bits);
        assert_eq!(numbers, expected);
    }
}

#[test]
fn strings_out_of_bounds_are_not_found() {
    let encoder = Encoder::new([("a", 1i8), ("", 2)].into_iter());
    for level in levels() {
        let encoded = encoder.encode(level, &[0, 1, -5, i32::MAX, 1000, 0], &[b'a'; 40]);
        assert_converted(&encoded, &[Some(1), None, None, None, None]);
        assert_converted(&encoder.encode_views(level, &[0xff; 48], &[]), &[None; 3]);
    }
}

#[test]
fn text_past_the_offsets_is_refused() {
    let label = "x".repeat(65_535);
    let decoder = Decoder::new([(label.as_str(), 0i8)].into_iter());
    let decoded = decoder.decode::<i32>(Level::new(), &[0; 32_769], Validity::default());
    assert_eq!(decoded, Err(DecodeError::Overflow));
}
