//! What a kernel takes: an enum array of either width, known or not.

use std::any::Any;
use std::ops::Deref;

use super::any::AnyEnumArray;
use super::enum_array::{Enum8Array, Enum16Array, EnumArray};
use crate::types::Width;

/// An [`EnumArray`] or an [`AnyEnumArray`], or a pointer to one.
///
/// A kernel that returns an enum array returns the same kind as its input.
pub trait EnumColumn {
    /// `Int8Type` or `Int16Type`, or [`AnyWidth`] for an [`AnyEnumArray`].
    type Width: ColumnWidth;

    #[doc(hidden)]
    fn view(&self) -> View<'_>;
}

/// The width of an [`EnumColumn`].
pub trait ColumnWidth {
    /// The array of this width.
    type Array;

    /// `array` is of this width.
    #[doc(hidden)]
    fn array(array: Owned) -> Self::Array;
}

/// The width of an [`AnyEnumArray`], which is known only at run time.
#[derive(Clone, Copy, Debug)]
pub enum AnyWidth {}

// These two cannot be named or made outside the crate, which seals the traits.
#[derive(Clone, Copy)]
pub enum View<'a> {
    Enum8(&'a Enum8Array),
    Enum16(&'a Enum16Array),
}

pub struct Owned(AnyEnumArray);

/// The array as the kind that a kernel took, which had this width.
pub(crate) fn as_taken<W: ColumnWidth>(array: impl Into<AnyEnumArray>) -> W::Array {
    W::array(Owned(array.into()))
}

impl<W: Width> EnumColumn for EnumArray<W> {
    type Width = W;

    #[inline]
    fn view(&self) -> View<'_> {
        let array: &dyn Any = self;
        let view = array.downcast_ref().map(View::Enum8).or(array.downcast_ref().map(View::Enum16));
        view.expect("Width is sealed")
    }
}

impl EnumColumn for AnyEnumArray {
    type Width = AnyWidth;

    fn view(&self) -> View<'_> {
        match self {
            Self::Enum8(array) => View::Enum8(array),
            Self::Enum16(array) => View::Enum16(array),
        }
    }
}

impl<P: Deref<Target: EnumColumn>> EnumColumn for P {
    type Width = <P::Target as EnumColumn>::Width;

    fn view(&self) -> View<'_> {
        (**self).view()
    }
}

impl<W: Width> ColumnWidth for W {
    type Array = EnumArray<W>;

    fn array(Owned(array): Owned) -> EnumArray<W> {
        let (narrow, wide) = match array {
            AnyEnumArray::Enum8(array) => (Some(array), None),
            AnyEnumArray::Enum16(array) => (None, Some(array)),
        };
        let take = |slot: &mut dyn Any| slot.downcast_mut::<Option<_>>().and_then(Option::take);
        take(&mut { narrow }).or(take(&mut { wide })).expect("a kernel keeps the width")
    }
}

impl ColumnWidth for AnyWidth {
    type Array = AnyEnumArray;

    fn array(Owned(array): Owned) -> AnyEnumArray {
        array
    }
}
