//! Labels in arrow's pretty printer.

use std::fmt::Write;

use arrow::array::Array;
use arrow::datatypes::Field;
use arrow::error::ArrowError;
use arrow::util::display::{
    ArrayFormatter, ArrayFormatterFactory, DisplayIndex, FormatOptions, FormatResult,
};

use super::any::AnyEnumArray;
use crate::types::AnyEnum;

/// Makes arrow's pretty printer show enums as labels, also inside lists and structs.
///
/// ```
/// use arrow::array::RecordBatch;
/// use arrow::datatypes::Schema;
/// use arrow::util::display::FormatOptions;
/// use arrow::util::pretty::pretty_format_batches_with_options;
/// use arrow_enum::{Enum8Array, LabelFormatter};
///
/// let array = Enum8Array::from_labels(["paid"], &"Enum8('new', 'paid')".parse()?)?;
/// let (codes, field) = array.into_column("status");
/// let batch = RecordBatch::try_new(Schema::new(vec![field]).into(), vec![codes])?;
///
/// let options = FormatOptions::new().with_formatter_factory(Some(&LabelFormatter));
/// let table = pretty_format_batches_with_options(&[batch], &options)?;
/// assert!(table.to_string().contains("| paid "));
/// # Ok::<(), arrow_enum::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct LabelFormatter;

impl ArrayFormatterFactory for LabelFormatter {
    fn create_array_formatter<'a>(
        &self,
        array: &'a dyn Array,
        options: &FormatOptions<'a>,
        field: Option<&'a Field>,
    ) -> Result<Option<ArrayFormatter<'a>>, ArrowError> {
        match field.map(AnyEnum::from_field).transpose()?.flatten() {
            Some(enum_type) => {
                Ok(Some(AnyEnumArray::try_new(array, &enum_type)?.formatter(options)))
            }
            None => Ok(None),
        }
    }
}

impl AnyEnumArray {
    pub(crate) fn formatter<'a>(self, options: &FormatOptions<'a>) -> ArrayFormatter<'a> {
        ArrayFormatter::new(Box::new(Labels { array: self, null: options.null() }), options.safe())
    }
}

struct Labels<'a> {
    array: AnyEnumArray,
    null: &'a str,
}

impl DisplayIndex for Labels<'_> {
    fn write(&self, row: usize, output: &mut dyn Write) -> FormatResult {
        let label = self.array.label(row).map_err(ArrowError::from)?;
        Ok(output.write_str(label.unwrap_or(self.null))?)
    }
}
