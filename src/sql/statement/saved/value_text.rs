//! A constant as SQL that gives exactly that value in a column of its type.

use arrow::array::{Array, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field};
use datafusion::common::Result;

use super::type_text::column_type;
use crate::sql::catalog::TypeScope;
use crate::sql::statement::tokens::string;
use crate::types::nested::{is_text, list_item};

/// One row of an array that has labels for its enums. Inside a list or a struct, no column gives the
/// value its type, and so a cast does.
pub(super) fn of(
    array: &dyn Array,
    row: usize,
    is_inner: bool,
    scope: &TypeScope,
) -> Result<String> {
    let (one, data_type) = (array.slice(row, 1), array.data_type());
    let all = |items: &dyn Array| -> Result<String> {
        let items = (0..items.len()).map(|row| of(items, row, true, scope));
        Ok(format!("[{}]", items.collect::<Result<Vec<_>>>()?.join(", ")))
    };
    if one.logical_null_count() > 0 {
        return Ok("NULL".into());
    } else if let Some(item) = list_item(data_type) {
        return all(&cast(&one, &DataType::List(item.clone()))?.as_list::<i32>().value(0));
    } else if let Some(map) = one.as_map_opt().map(|map| map.value(0)) {
        return Ok(format!("map({}, {})", all(map.column(0))?, all(map.column(1))?));
    } else if let Some(parts) = one.as_struct_opt() {
        let parts = parts.fields().iter().zip(parts.columns()).map(|(field, part)| {
            Ok(format!("{}, {}", string(field.name()), of(part, 0, true, scope)?))
        });
        return Ok(format!("named_struct({})", parts.collect::<Result<Vec<_>>>()?.join(", ")));
    } else if data_type.is_binary() {
        let bytes = cast(&one, &DataType::Binary)?;
        let digits = bytes.as_binary::<i32>().value(0).iter().map(|byte| format!("{byte:02x}"));
        return Ok(format!("X'{}'", String::from_iter(digits)));
    }
    let text = cast(&one, &DataType::Utf8)?;
    let text = text.as_string::<i32>().value(0);
    let is_plain = *data_type == DataType::Boolean
        || data_type.is_integer() && text.parse::<i64>().is_ok()
        || data_type.is_floating() && !is_inner && text.parse().is_ok_and(f64::is_normal);
    Ok(match is_plain {
        true => text.into(),
        false if is_inner && !is_text(data_type) => {
            let field = Field::new("", data_type.clone(), true);
            format!("CAST({} AS {})", string(text), column_type(&field, scope)?)
        }
        false => string(text),
    })
}
