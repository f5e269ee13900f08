//! JSON keys that spell a field's name in another letter case.
//!
//! arrow's decoder matches keys exactly. It gets one more field for each such spelling, at any
//! depth, and those fill the NULLs of the declared field afterwards.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StructArray, make_array};
use arrow::compute::is_null;
use arrow::compute::kernels::zip::zip;
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema};
use foldhash::HashSet;

use crate::error::Result;
use crate::io::names::loosely;
use crate::types::nested::{children, map_children};

/// Keys that are data, such as ids, would fill the memory.
const MAX_REMEMBERED: usize = 4096;

pub(super) struct Spellings {
    /// The names of all fields, as `loosely` has them.
    names: HashSet<String>,
    longest_key: usize,
    /// Keys as they are written.
    seen: HashSet<Box<[u8]>>,
    found: Vec<String>,
}

impl Spellings {
    pub(super) fn new(schema: &Schema) -> Self {
        let fields = schema.flattened_fields();
        let names: HashSet<_> = fields.iter().map(|field| loosely(field.name())).collect();
        // `\u00e9` is six bytes for one character.
        let longest_key = 6 * names.iter().map(String::len).max().unwrap_or(0) + 16;
        Self { names, longest_key, seen: HashSet::default(), found: Vec::new() }
    }

    /// Looks at every key of these rows. Text that only looks like one does no harm.
    pub(super) fn search(&mut self, rows: &[u8]) {
        for colon in memchr::memchr_iter(b':', rows) {
            let Some(before) = rows[..colon].trim_ascii_end().strip_suffix(b"\"") else { continue };
            let near = &before[before.len().saturating_sub(self.longest_key)..];
            let opens = |&at: &usize| at == 0 || near[at - 1] != b'\\';
            let Some(start) = memchr::memrchr_iter(b'"', near).find(opens) else { continue };
            let key = &near[start..];
            if self.seen.contains(key) {
                continue;
            }
            if self.seen.len() == MAX_REMEMBERED {
                self.seen.clear();
            }
            self.seen.insert(key.into());
            if let Ok(name) = serde_json::from_slice::<String>(&[key, b"\""].concat())
                && self.names.contains(&loosely(&name))
                && !self.found.contains(&name)
            {
                self.found.push(name);
            }
        }
    }

    /// `fields`, and after them one for each other spelling that is not itself among the `declared`.
    pub(super) fn added_to(&self, fields: &Fields, declared: &Fields) -> Fields {
        let own: Vec<_> = fields.iter().map(|field| self.added_inside(field)).collect();
        let others = self.found.iter().filter(|name| declared.find(name).is_none());
        let others = others.filter_map(|name| {
            let field = own.iter().find(|field| loosely(field.name()) == loosely(name))?;
            Some(Arc::new(Field::clone(field).with_name(name).with_nullable(true)))
        });
        own.iter().cloned().chain(others).collect()
    }

    fn added_inside(&self, field: &FieldRef) -> FieldRef {
        let data_type = match field.data_type() {
            DataType::Struct(fields) => DataType::Struct(self.added_to(fields, fields)),
            // A map's entries are a struct too, whose fields are no keys.
            DataType::Map(entries, sorted) => {
                let parts = children(entries.data_type()).into_iter();
                let parts = DataType::Struct(parts.map(|part| self.added_inside(part)).collect());
                DataType::Map(Arc::new(Field::clone(entries).with_data_type(parts)), *sorted)
            }
            other => {
                let Ok(mapped) = map_children(other, |child| {
                    Ok::<_, std::convert::Infallible>(self.added_inside(child))
                });
                mapped
            }
        };
        Arc::new(Field::clone(field).with_data_type(data_type))
    }
}

/// An array that was decoded with added fields, as the type without them.
pub(super) fn merged(array: &ArrayRef, wanted: &DataType) -> Result<ArrayRef> {
    if array.data_type() == wanted {
        return Ok(Arc::clone(array));
    }
    if let DataType::Struct(fields) = wanted {
        let decoded = array.as_struct();
        let added = decoded.fields().iter().zip(decoded.columns()).skip(fields.len());
        let columns = fields.iter().zip(decoded.columns()).map(|(field, column)| {
            let mut others = added.clone().filter(|(other, values)| {
                loosely(other.name()) == loosely(field.name())
                    && values.data_type() == column.data_type()
            });
            others.try_fold(merged(column, field.data_type())?, |column, (_, other)| {
                Ok(zip(&is_null(&column)?, &merged(other, field.data_type())?, &column)?)
            })
        });
        let (columns, nulls) = (columns.collect::<Result<_>>()?, array.nulls().cloned());
        return Ok(Arc::new(StructArray::try_new_with_length(
            fields.clone(),
            columns,
            nulls,
            array.len(),
        )?));
    }
    let data = array.to_data();
    let parts = data.child_data().iter().zip(children(wanted));
    let parts = parts
        .map(|(part, field)| Ok(merged(&make_array(part.clone()), field.data_type())?.to_data()));
    let parts = parts.collect::<Result<_>>()?;
    Ok(make_array(data.into_builder().data_type(wanted.clone()).child_data(parts).build()?))
}
