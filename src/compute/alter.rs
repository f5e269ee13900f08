//! Applying a change of type to data, which keeps every code.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow_enum_kernels::{Code, CodeSet, Level};

use super::cast::cast;
use crate::array::{AnyEnumArray, EnumArray, EnumColumn, View};
use crate::error::{Error, Result};
use crate::types::{AnyEnum, Change, EnumType, Width, nested, with_width};

/// The same codes under a changed type. See [`Change`] for what may change.
///
/// At the same width nothing is copied, and nothing is read unless members are removed: then one
/// scan refuses a member that is still in use.
///
/// ```
/// use arrow_enum::{Enum8, Enum8Array, compute};
///
/// let array = Enum8Array::from_labels(["a"], &"Enum8('a' = 1, 'b' = 2)".parse()?)?;
/// let renamed = compute::alter(&array, &"Enum8('first' = 1)".parse::<Enum8>()?)?;
/// assert_eq!(renamed.label(0)?, Some("first"));
/// assert!(compute::alter(&array, &"Enum8('b' = 2)".parse::<Enum8>()?).is_err());
/// # Ok::<(), arrow_enum::Error>(())
/// ```
pub fn alter<F, T: Width>(
    array: &impl EnumColumn<Width = F>,
    to: &EnumType<T>,
) -> Result<EnumArray<T>> {
    with_width!(View, array.view(), array => {
        check_unused(array, &Change::try_new(array.enum_type().clone(), to.clone())?)?;
    });
    EnumArray::wrap(&cast(array, &T::DATA_TYPE)?, to)
}

/// As [`alter`] at the same width, without the scan: a row that holds a removed member is left
/// with a code that is no member.
pub fn alter_unchecked<W: Width>(array: &EnumArray<W>, to: &EnumType<W>) -> Result<EnumArray<W>> {
    Change::try_new(array.enum_type().clone(), to.clone())?;
    Ok(EnumArray::new(array.codes().clone(), to.clone()))
}

/// As [`alter`], for the column of a batch that has this name. It must be of the change's old
/// type, and keeps its nullability and other metadata.
pub fn alter_column(batch: &RecordBatch, column: &str, change: &Change) -> Result<RecordBatch> {
    let array = AnyEnumArray::from_batch(batch, column)?;
    let index = batch.schema_ref().index_of(column)?;
    let mut columns = batch.columns().to_vec();
    columns[index] = array.altered(change).map_err(|error| error.in_column(column))?;
    let mut fields = batch.schema_ref().fields().to_vec();
    fields[index] = Arc::new(nested::as_enum(&fields[index], change.new_type()));
    let schema = Schema::new_with_metadata(fields, batch.schema_ref().metadata().clone());
    Ok(RecordBatch::try_new(schema.into(), columns)?)
}

impl AnyEnumArray {
    /// The codes after the change.
    pub(crate) fn altered(&self, change: &Change) -> Result<arrow::array::ArrayRef> {
        let (own, old): (AnyEnum, _) = (self.enum_type(), change.old_type());
        if own != *old {
            return Err(Error::mismatch(old.short_name(), own.short_name()));
        }
        with_width!(Self, self, array => {
            check_unused(array, change)?;
            cast(array, &change.new_type().storage_type())
        })
    }
}

fn check_unused<W: Width>(array: &EnumArray<W>, change: &Change) -> Result<()> {
    if change.removed().next().is_none() {
        return Ok(());
    }
    let removed: CodeSet<_> = change.removed().map(|(_, code)| W::Native::truncate(code)).collect();
    match removed.first_inside(Level::new(), array.values(), array.validity()) {
        Some(row) => Err(Error::MemberInUse {
            label: array.label(row)?.unwrap_or_default().into(),
            row: Some(row),
        }),
        None => Ok(()),
    }
}
