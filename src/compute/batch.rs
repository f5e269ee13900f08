//! Filtering, sorting, splitting and joining record batches that have enums.

use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch, RecordBatchOptions};
use arrow::compute::{SortOptions, take_record_batch};
use arrow::datatypes::{DataType, FieldRef, Schema};

use super::by_member::count_by_member;
use super::conversion::Conversion;
use super::lanes::true_rows;
use super::lexsort::{SortKey, lexsort_to_indices};
use super::selection::Selection;
use super::sort::sort_to_indices;
use crate::array::AnyEnumArray;
use crate::error::{Error, Result};
use crate::types::AnyEnum;
use crate::types::nested::{as_enum, children, has_enum, map_children, short_type_name};

/// The rows where `mask`, of the same length, is true. A NULL in it counts as false.
pub fn filter_batch(batch: &RecordBatch, mask: &BooleanArray) -> Result<RecordBatch> {
    Error::check_length(batch.num_rows(), mask.len())?;
    Selection::new(true_rows(mask)).of_batch(batch)
}

/// The rows in the order of the columns that have these names, up to `limit`.
///
/// Each enum sorts in its own order, where arrow's sort would take its codes. Equal rows keep
/// their order.
pub fn sort_batch(
    batch: &RecordBatch,
    by: &[(&str, SortOptions)],
    limit: Option<usize>,
) -> Result<RecordBatch> {
    let key = |&(name, options): &(&str, _)| {
        let index = batch.schema_ref().index_of(name)?;
        SortKey::of_column(batch.column(index), batch.schema_ref().field(index), Some(options))
            .map_err(|error| error.in_column(name))
    };
    let keys = by.iter().map(key).collect::<Result<Vec<_>>>()?;
    Ok(take_record_batch(batch, &lexsort_to_indices(&keys, limit)?)?)
}

/// A label and a batch for every member of an enum column, in the enum's order. A member that no
/// row holds has an empty batch. If some rows are NULL there, they come last, under `None`.
pub fn split_by_member(
    batch: &RecordBatch,
    column: &str,
) -> Result<Vec<(Option<String>, RecordBatch)>> {
    let keys = AnyEnumArray::from_batch(batch, column)?;
    let (members, counts) = count_by_member(&keys).map_err(|error| error.in_column(column))?;
    let nulls_last = SortOptions { descending: false, nulls_first: false };
    let (sorted, mut end) =
        (take_record_batch(batch, &sort_to_indices(&keys, Some(nulls_last), None)?)?, 0);
    let parts = members.iter().zip(counts.values()).map(|(label, &rows)| {
        end += rows as usize;
        Ok((label?.map(Into::into), sorted.slice(end - rows as usize, rows as usize)))
    });
    parts.collect()
}

/// The rows of one or more batches, one after another.
///
/// They have the same columns, but for nullability and for enums whose definitions
/// [merge](AnyEnum::merge), also inside lists and structs. Every row keeps its label.
pub fn concat_batches<'a>(
    batches: impl IntoIterator<Item = &'a RecordBatch>,
) -> Result<RecordBatch> {
    let batches: Vec<_> = batches.into_iter().collect();
    let first = batches.first().ok_or_else(|| Error::mismatch("at least one batch", "none"))?;
    let mut fields = first.schema_ref().fields().to_vec();
    for other in batches.iter().map(|batch| batch.schema_ref().fields()) {
        let names = |fields: &[FieldRef]| {
            fields.iter().map(|field| field.name().clone()).collect::<Vec<_>>()
        };
        if names(&fields) != names(other) {
            return Err(Error::mismatch(
                format!("the columns {:?}", names(&fields)),
                format!("{:?}", names(other)),
            ));
        }
        for (field, other) in fields.iter_mut().zip(other) {
            *field = merged(field, other).map_err(|error| error.in_column(other.name()))?;
        }
    }
    let column = |(index, field): (usize, &FieldRef)| {
        let parts = batches.iter().map(|batch| {
            Conversion::try_new(batch.schema_ref().field(index), field)?.apply(batch.column(index))
        });
        let parts =
            parts.collect::<Result<Vec<_>>>().map_err(|error| error.in_column(field.name()))?;
        Ok(arrow::compute::concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    };
    let columns = fields.iter().enumerate().map(column).collect::<Result<_>>()?;
    let rows = RecordBatchOptions::new()
        .with_row_count(Some(batches.iter().map(|batch| batch.num_rows()).sum()));
    let schema = Schema::new_with_metadata(fields, first.schema_ref().metadata().clone());
    Ok(RecordBatch::try_new_with_options(schema.into(), columns, &rows)?)
}

fn merged(left: &FieldRef, right: &FieldRef) -> Result<FieldRef> {
    let mismatch = || Error::mismatch(short_type_name(left), short_type_name(right));
    let field = match (AnyEnum::from_field(left)?, AnyEnum::from_field(right)?) {
        (Some(ours), Some(theirs)) => as_enum(left, &ours.merge(&theirs)?),
        (None, None) if left.data_type() == right.data_type() => left.as_ref().clone(),
        (None, None) if has_enum(left) => {
            let (ours, theirs) = (children(left.data_type()), children(right.data_type()));
            let is_struct = matches!(left.data_type(), DataType::Struct(_));
            let correspond = ours.len() == theirs.len()
                && ours
                    .iter()
                    .zip(&theirs)
                    .all(|(ours, theirs)| !is_struct || ours.name() == theirs.name());
            let mut theirs = theirs.into_iter().filter(|_| correspond);
            let inner = |child: &FieldRef| merged(child, theirs.next().ok_or_else(mismatch)?);
            left.as_ref().clone().with_data_type(map_children(left.data_type(), inner)?)
        }
        _ => return Err(mismatch()),
    };
    Ok(Arc::new(field.with_nullable(left.is_nullable() || right.is_nullable())))
}
