//! The kernels' lookup tables for one definition, each built on first use.

use std::any::Any;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use arrow::array::make_view;
use arrow::buffer::Buffer;
use arrow_enum_kernels::{Code, CodeSet, CodeTable, Decoder, Encoder, Finder, Recoder};

use super::definition::Definition;

/// Recoders kept for each definition. A pipeline rarely has more targets for one source.
const KEPT_RECODERS: usize = 8;

pub(crate) struct Tables<C> {
    definition: Definition,
    sorted_codes: OnceLock<Vec<C>>,
    members: OnceLock<CodeSet<C>>,
    ambiguous: OnceLock<Option<CodeSet<C>>>,
    numeric: OnceLock<Option<CodeSet<C>>>,
    positions: OnceLock<CodeTable<C, u16>>,
    ranks: OnceLock<Recoder<C, C>>,
    encoder: OnceLock<Encoder<C>>,
    finder: OnceLock<Finder<C>>,
    labels: OnceLock<LabelTable>,
    decoder: OnceLock<Decoder<C>>,
    views: OnceLock<(CodeTable<C, u128>, Buffer)>,
    recoders: Mutex<Vec<(Definition, Arc<dyn Any + Send + Sync>)>>,
}

/// The label of each code from `first` on, or for Enum8 of each byte.
struct LabelTable {
    first: i16,
    labels: Vec<Option<Box<str>>>,
}

impl<C: Code> Tables<C> {
    /// The definition's codes fit `C`.
    pub(super) fn new(definition: Definition) -> Self {
        Self {
            definition,
            sorted_codes: OnceLock::new(),
            members: OnceLock::new(),
            ambiguous: OnceLock::new(),
            numeric: OnceLock::new(),
            positions: OnceLock::new(),
            ranks: OnceLock::new(),
            encoder: OnceLock::new(),
            finder: OnceLock::new(),
            labels: OnceLock::new(),
            decoder: OnceLock::new(),
            views: OnceLock::new(),
            recoders: Mutex::default(),
        }
    }

    pub(super) fn definition(&self) -> &Definition {
        &self.definition
    }

    fn labelled_codes(&self) -> impl Iterator<Item = (&str, C)> + Clone {
        self.definition.members().map(|(label, code)| (label, C::truncate(code)))
    }

    fn codes(&self) -> impl Iterator<Item = C> + Clone {
        self.labelled_codes().map(|(_, code)| code)
    }

    /// The codes in ascending order.
    pub(crate) fn sorted_codes(&self) -> &[C] {
        self.sorted_codes.get_or_init(|| {
            let mut codes: Vec<_> = self.codes().collect();
            codes.sort_unstable();
            codes
        })
    }

    pub(crate) fn members(&self) -> &CodeSet<C> {
        self.members.get_or_init(|| self.codes().collect())
    }

    /// The codes that another member's label spells, if there are any.
    pub(crate) fn ambiguous_codes(&self) -> Option<&CodeSet<C>> {
        let codes = self.definition.ambiguous_numbers().map(|(code, _)| code);
        self.ambiguous.get_or_init(|| set_of(codes)).as_ref()
    }

    /// The codes of the members whose label spells a number, if there are any.
    pub(crate) fn numeric_labels(&self) -> Option<&CodeSet<C>> {
        let codes = self.definition.numeric_labels().map(|(_, code, _)| code);
        self.numeric.get_or_init(|| set_of(codes)).as_ref()
    }

    /// Each member's place in the sort order. Other codes give zero.
    pub(crate) fn positions(&self) -> &CodeTable<C, u16> {
        self.positions.get_or_init(|| CodeTable::new(self.codes().zip(0..=u16::MAX), 0))
    }

    /// Maps each member to its [`rank`](Definition::first_rank).
    pub(crate) fn ranks(&self) -> &Recoder<C, C> {
        self.ranks.get_or_init(|| {
            let ranks = (self.definition.first_rank()..=i16::MAX).map(C::truncate);
            Recoder::new(&self.codes().zip(ranks).collect::<Vec<_>>())
        })
    }

    pub(crate) fn encoder(&self) -> &Encoder<C> {
        self.encoder.get_or_init(|| Encoder::new(self.labelled_codes()))
    }

    #[inline]
    pub(crate) fn finder(&self) -> &Finder<C> {
        self.finder.get_or_init(|| Finder::new(self.labelled_codes()))
    }

    /// Gives the label of a code with one load.
    #[inline]
    pub(crate) fn labels<'a>(&'a self) -> impl Fn(C) -> Option<&'a str> + Copy {
        // A byte's whole range has slots, which saves each row a subtraction and a test.
        let slots = if size_of::<C>() == 1 { 256 } else { 0 };
        let slot_of = move |code: i16, first: i16| match slots {
            0 => usize::from(code.wrapping_sub(first).cast_unsigned()),
            _ => usize::from(code as u8),
        };
        let LabelTable { first, labels } = self.labels.get_or_init(|| {
            let (first, mut labels) = (self.definition.default_member().1, vec![None; slots]);
            for (label, code) in self.definition.members() {
                let slot = slot_of(code, first);
                labels.resize(labels.len().max(slot + 1), None);
                labels[slot] = Some(label.into());
            }
            LabelTable { first, labels }
        });
        let (first, labels) = (*first, if slots == 0 { &labels[..] } else { &labels[..slots] });
        move |code| labels.get(slot_of(code.widen(), first))?.as_deref()
    }

    pub(crate) fn decoder(&self) -> &Decoder<C> {
        self.decoder.get_or_init(|| Decoder::new(self.labelled_codes()))
    }

    /// Each member's string view, and the one buffer they point into. Other codes have a
    /// negative length.
    pub(crate) fn views(&self) -> &(CodeTable<C, u128>, Buffer) {
        self.views.get_or_init(|| {
            let (mut views, mut text) = (Vec::new(), Vec::new());
            for (label, code) in self.labelled_codes() {
                views.push((code, make_view(label.as_bytes(), 0, text.len() as u32)));
                text.extend_from_slice(label.as_bytes());
            }
            (CodeTable::new(views.into_iter(), u128::MAX), text.into())
        })
    }

    /// Maps each member to the member of `target` that has its label.
    pub(crate) fn recoder<T: Code>(&self, target: &Definition) -> Arc<Recoder<C, T>> {
        let mut kept = self.recoders.lock().unwrap_or_else(PoisonError::into_inner);
        let mut same_target = kept.iter().filter(|(definition, _)| definition == target);
        if let Some(recoder) =
            same_target.find_map(|(_, recoder)| Arc::clone(recoder).downcast().ok())
        {
            return recoder;
        }
        let pair = |(label, code)| Some((code, T::truncate(target.code_of(label)?)));
        let recoder =
            Arc::new(Recoder::new(&self.labelled_codes().filter_map(pair).collect::<Vec<_>>()));
        kept.truncate(KEPT_RECODERS - 1);
        kept.insert(0, (target.clone(), Arc::clone(&recoder) as _));
        recoder
    }
}

fn set_of<C: Code>(codes: impl Iterator<Item = i16>) -> Option<CodeSet<C>> {
    let mut codes = codes.map(C::truncate).peekable();
    codes.peek().is_some().then(|| codes.collect())
}
