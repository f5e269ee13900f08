//! Numbers that could be labels.

use arrow_enum_kernels::{Code, CodeSet, Level};

use super::bits::mask;
use crate::array::EnumArray;
use crate::error::{Error, Result};
use crate::types::{Definition, Width};

/// How plainly it was asked that numbers stand for codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(crate) enum CodeRequest {
    /// In so many words: by `toInt8`, `'enum.encoding' 'codes'` or an integer array in Rust.
    Explicit,
    /// By a `CAST`, which does not count for a named type, whose codes are internal.
    Cast,
    /// Not at all, as where a number is written to an enum column.
    Absent,
}

impl CodeRequest {
    /// Whether every member of the type gives its code when it is made a number.
    pub(crate) fn gives_codes_of(self, definition: &Definition) -> bool {
        self == Self::Explicit || definition.name().is_none() || !definition.has_numeric_labels()
    }
}

/// Refuses the first of the rows, made from numbers, whose number could have meant a label. For a
/// named type that is any number.
pub(super) fn check_from_numbers<W: Width>(
    array: &EnumArray<W>,
    request: CodeRequest,
) -> Result<()> {
    let enum_type = array.enum_type();
    let first = array.nulls().map_or(array.values().first(), |nulls| {
        nulls.valid_indices().next().map(|row| &array.values()[row])
    });
    if let (Some(name), Some(number), false) =
        (enum_type.name(), first, request == CodeRequest::Explicit)
    {
        return Err(Error::mismatch(
            format!(
                "a label of the enum {name}, whose codes are given only as toInt16(n) or with 'enum.encoding' 'codes'"
            ),
            format!("the number {}", number.widen()),
        ));
    }
    let is_requested = request != CodeRequest::Absent;
    let suspects = (!is_requested).then(|| enum_type.tables().ambiguous_codes()).flatten();
    let Some((row, code)) = first_in(array, suspects) else { return Ok(()) };
    let spelled = enum_type.ambiguous_numbers().find(|&(number, _)| number == code);
    Err(Error::AmbiguousNumber {
        code,
        coded: enum_type.label_of(code).unwrap_or_default().into(),
        spelled: spelled.map_or("", |(_, label)| label).into(),
        type_name: enum_type.short_name(),
        row: Some(row),
    })
}

/// Refuses the first of the rows, about to become numbers, whose label could be the number meant.
pub(super) fn check_to_numbers<W: Width>(array: &EnumArray<W>, request: CodeRequest) -> Result<()> {
    let enum_type = array.enum_type();
    let suspects =
        enum_type.tables().numeric_labels().filter(|_| !request.gives_codes_of(enum_type));
    let Some((row, code)) = first_in(array, suspects) else { return Ok(()) };
    Err(Error::NumericLabel {
        label: enum_type.label_of(code).unwrap_or_default().into(),
        code,
        type_name: enum_type.short_name(),
        row: Some(row),
    })
}

fn first_in<W: Width>(
    array: &EnumArray<W>,
    codes: Option<&CodeSet<W::Native>>,
) -> Option<(usize, i16)> {
    let found = mask(codes?.test(Level::new(), array.values()), array.len(), None);
    let is_valid = |&row: &usize| array.nulls().is_none_or(|nulls| nulls.is_valid(row));
    let row = found.values().set_indices().find(is_valid)?;
    Some((row, array.values()[row].widen()))
}
