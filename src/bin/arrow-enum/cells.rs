//! Values as text.

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::Field;
use arrow::util::display::{ArrayFormatter, ArrayFormatterFactory, FormatOptions};
use arrow_enum::{LabelFormatter, Result};

use crate::table::Row;

const NULL: &str = "NULL";

/// Each value as text, with labels for enums.
pub(crate) fn display(column: &ArrayRef, field: &Field) -> Result<Vec<Option<String>>> {
    let options = FormatOptions::new()
        .with_null(NULL)
        .with_display_error(false)
        .with_formatter_factory(Some(&LabelFormatter));
    let formatter = match LabelFormatter.create_array_formatter(column, &options, Some(field))? {
        Some(labels) => labels,
        None => ArrayFormatter::try_new(column, &options)?,
    };
    let nulls = column.logical_nulls();
    let text = |row| {
        nulls
            .as_ref()
            .is_none_or(|nulls| nulls.is_valid(row))
            .then(|| formatter.value(row).try_to_string())
            .transpose()
    };
    Ok((0..column.len()).map(text).collect::<Result<_, _>>()?)
}

pub(crate) fn rows_of(batch: &RecordBatch) -> Result<Vec<Row>> {
    let mut rows: Vec<_> =
        (0..batch.num_rows()).map(|_| Vec::with_capacity(batch.num_columns())).collect();
    for (column, field) in batch.columns().iter().zip(batch.schema_ref().fields()) {
        for (row, cell) in rows.iter_mut().zip(display(column, field)?) {
            row.push(cell.unwrap_or_else(|| NULL.into()));
        }
    }
    Ok(rows)
}
