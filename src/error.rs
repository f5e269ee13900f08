//! The crate's one error type.

use std::fmt::{self, Display};

use arrow::error::ArrowError;

use crate::escape::write_quoted;

/// A result with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Everything that can go wrong with an enum.
///
/// A `type_name` is the type's text, shortened when long. A `row` is an index into an array, from
/// zero. From a reader or writer of files, it counts the file's data rows from one.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each field is explained by its variant's message")]
pub enum Error {
    /// The text is not an enum type.
    #[error("invalid enum type: expected {expected} at byte {position}")]
    Syntax { expected: &'static str, position: usize },

    /// A definition has no members.
    #[error("an enum needs at least one member")]
    NoMembers,

    /// Two members have the same label.
    #[error("enum label {} is there twice", Quoted(label))]
    DuplicateLabel { label: String },

    /// Two members have the same code.
    #[error("enum code {code} is given to both {} and {}", Quoted(first), Quoted(second))]
    DuplicateCode { code: i16, first: String, second: String },

    /// A member's code does not fit the width.
    #[error("code {code} of {} is out of range for Enum{bits}, which holds {}", Quoted(label), Range(*bits))]
    CodeOutOfRange { label: String, code: i128, bits: u8 },

    /// A label is longer than 65,535 bytes.
    #[error("an enum label of {bytes} bytes is past the limit of 65535 bytes")]
    LabelTooLong { bytes: usize },

    /// A definition takes more than 16 MiB as metadata.
    #[error("an enum definition of {bytes} bytes or more is past the limit of 16 MiB")]
    DefinitionTooLarge { bytes: usize },

    /// A field is marked as an enum, but its definition cannot be read.
    #[error("invalid enum metadata: {reason}")]
    InvalidMetadata { reason: String },

    /// The definition was written in a later version of the stored format.
    #[error("enum metadata has version {version}, but this release reads up to version 1")]
    UnsupportedVersion { version: u64 },

    /// A label is no member of the type.
    #[error("unknown label {}{} for {type_name}; {}did you mean {}?", Quoted(label), AtRow(*row), stray_spaces(label, nearest), Quoted(nearest))]
    UnknownLabel { label: String, type_name: String, row: Option<usize>, nearest: String },

    /// A number is no member's code. It is kept as text, since it may be of any numeric type.
    #[error("unknown code {code}{} for {type_name}", AtRow(*row))]
    UnknownCode { code: String, type_name: String, row: Option<usize> },

    /// A number is one member's code and spells another member's label.
    #[error(
        "the number {code}{} is the code of {} and spells the label {} in {type_name}; give the label as text, \
         with quotes or toString, or ask for the code with a CAST to an inline type or 'enum.encoding' 'codes'",
        AtRow(*row), Quoted(coded), Quoted(spelled)
    )]
    AmbiguousNumber {
        code: i16,
        coded: String,
        spelled: String,
        type_name: String,
        row: Option<usize>,
    },

    /// A member of a named type is cast to a number, and its label spells one.
    #[error(
        "the label {}{} of {type_name} spells a number, and its code is {code}; cast toString of it for the \
         label's number, or use toInt16 for the code",
        Quoted(label), AtRow(*row)
    )]
    NumericLabel { label: String, code: i16, type_name: String, row: Option<usize> },

    /// A code does not fit the numeric type that it is cast to.
    #[error("enum code {code}{} does not fit {data_type}", AtRow(*row))]
    CodeDoesNotFit { code: i16, data_type: String, row: Option<usize> },

    /// A field of a text file is not a value of its column's type.
    #[error("cannot read {}{} as {data_type}", Quoted(text), AtRow(*row))]
    InvalidValue { text: String, data_type: String, row: Option<usize> },

    /// A column that is not nullable holds a NULL.
    #[error("NULL{} in a NOT NULL column", AtRow(*row))]
    UnexpectedNull { row: Option<usize> },

    /// A value is not of the type that the operation takes.
    #[error("expected {expected}, found {found}")]
    TypeMismatch { expected: String, found: String },

    /// There is no cast between two types.
    #[error(
        "cannot cast {from} to {to}: an enum converts from and to strings, numbers and other enums"
    )]
    UnsupportedCast { from: String, to: String },

    /// Values of two types cannot be compared in the way asked for.
    #[error("cannot compare {left} with {right}: {reason}")]
    Incomparable { left: String, right: String, reason: &'static str },

    /// Two definitions cannot be merged into one.
    #[error("enum types {left} and {right} have no common type: {reason}")]
    Conflict { left: String, right: String, reason: String },

    /// Two arrays that go together row by row differ in length.
    #[error("expected an array of {expected} rows, found {found}")]
    LengthMismatch { expected: usize, found: usize },

    /// The result is more than its Arrow type can hold.
    #[error("the result overflows {data_type}; {advice}")]
    Overflow { data_type: String, advice: &'static str },

    /// A change of type gives an existing label another code.
    #[error("cannot change the code of enum label {} from {from} to {to}", Quoted(label))]
    CodeChanged { label: String, from: i16, to: i16 },

    /// A change of type removes a member that a row holds.
    #[error("cannot remove enum label {}: it is in use{}", Quoted(label), AtRow(*row))]
    MemberInUse { label: String, row: Option<usize> },

    /// The type has no code left for another member.
    #[error("enum type {type_name} is full: all of its {members} codes are in use")]
    Full { type_name: String, members: usize },

    /// An inline type has no free code at the place where a member is to go.
    #[error(
        "{type_name} has no free code at that place, and only a named type can leave code order"
    )]
    NoCodeInOrder { type_name: String },

    /// The content of a file is not what its format or the declared columns require.
    #[error("{reason}")]
    InvalidFile { reason: String },

    /// An error in one column of a batch or file.
    #[error("column {}: {source}", Quoted(column))]
    InColumn { column: String, source: Box<Error> },

    /// An error in a file.
    #[error("file {path}: {source}{}", option_for(source.root()))]
    InFile { path: String, source: Box<Error> },

    /// An error from arrow, which includes failures to read or write.
    #[error(transparent)]
    Arrow(ArrowError),
}

impl Error {
    /// The error itself, without the [`InFile`](Self::InFile) and [`InColumn`](Self::InColumn)
    /// around it.
    pub fn root(&self) -> &Self {
        match self {
            Self::InColumn { source, .. } | Self::InFile { source, .. } => source.root(),
            _ => self,
        }
    }

    pub(crate) fn in_column(self, column: &str) -> Self {
        Self::InColumn { column: column.into(), source: Box::new(self) }
    }

    /// Renumbers the row, for a caller whose rows are not those of the array that failed.
    pub(crate) fn map_row(mut self, renumber: impl FnOnce(usize) -> Option<usize>) -> Self {
        if let Some(row) = self.row_mut() {
            *row = row.and_then(renumber);
        }
        self
    }

    fn row_mut(&mut self) -> Option<&mut Option<usize>> {
        match self {
            Self::UnknownLabel { row, .. }
            | Self::UnknownCode { row, .. }
            | Self::AmbiguousNumber { row, .. }
            | Self::NumericLabel { row, .. }
            | Self::CodeDoesNotFit { row, .. }
            | Self::InvalidValue { row, .. }
            | Self::UnexpectedNull { row }
            | Self::MemberInUse { row, .. } => Some(row),
            Self::InColumn { source, .. } => source.row_mut(),
            _ => None,
        }
    }

    pub(crate) fn invalid_file(reason: impl Into<String>) -> Self {
        Self::InvalidFile { reason: reason.into() }
    }

    pub(crate) fn check_length(expected: usize, found: usize) -> Result<()> {
        if expected == found { Ok(()) } else { Err(Self::LengthMismatch { expected, found }) }
    }

    pub(crate) fn mismatch(expected: impl Display, found: impl Display) -> Self {
        Self::TypeMismatch { expected: expected.to_string(), found: found.to_string() }
    }
}

impl From<ArrowError> for Error {
    /// Recovers an [`Error`] that travelled inside an [`ArrowError`].
    fn from(error: ArrowError) -> Self {
        match error {
            ArrowError::ExternalError(source) => match source.downcast() {
                Ok(ours) => *ours,
                Err(source) => Self::Arrow(ArrowError::ExternalError(source)),
            },
            other => Self::Arrow(other),
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Arrow(error.into())
    }
}

impl From<Error> for ArrowError {
    fn from(error: Error) -> Self {
        match error {
            Error::Arrow(error) => error,
            other => Self::ExternalError(Box::new(other)),
        }
    }
}

fn stray_spaces(label: &str, nearest: &str) -> &'static str {
    if label.trim() == nearest { "it has spaces around it, so " } else { "" }
}

/// The option of a file's reader that may settle an error.
fn option_for(error: &Error) -> &'static str {
    match error {
        Error::UnknownLabel { label, nearest, .. } => {
            if label.trim().to_lowercase() == nearest.to_lowercase() && label.trim() != nearest {
                " The option 'enum.ignore_case' 'true' reads labels in any letter case"
            } else if label.trim().parse::<i16>().is_ok() {
                " If the file holds codes, set the option 'enum.encoding' 'codes'"
            } else {
                ""
            }
        }
        _ => "",
    }
}

/// A label for a message: quoted, and cut short when long.
pub(crate) struct Quoted<'a>(pub(crate) &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let end = self.0.floor_char_boundary(100);
        write_quoted(f, &self.0[..end])?;
        f.write_str(if end < self.0.len() { "..." } else { "" })
    }
}

/// Someone else's message, with its middle cut out if it is longer than `bytes`.
pub(crate) fn shortened(mut message: String, bytes: usize) -> String {
    if message.len() > bytes {
        let end = message.floor_char_boundary(message.len() - bytes / 2);
        message.replace_range(message.floor_char_boundary(bytes / 2)..end, "...");
    }
    message
}

struct AtRow(Option<usize>);

impl Display for AtRow {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.map_or(Ok(()), |row| write!(f, " at row {row}"))
    }
}

struct Range(u8);

impl Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if self.0 == 8 { "-128 to 127" } else { "-32768 to 32767" })
    }
}
