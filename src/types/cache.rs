//! The types most recently read from field metadata.
//!
//! Arrow hands a field with every batch. Without this, each batch would parse the definition and
//! build its lookup tables again.

use std::any::Any;
use std::sync::{Mutex, PoisonError};

use arrow::datatypes::Metadata;

use super::definition::Definition;
use super::enum_type::{EnumType, METADATA_KEY};
use super::metadata;
use super::width::Width;
use crate::error::Result;

const MAX_TYPES: usize = 256;
const MAX_TEXT_BYTES: usize = 32 << 20;

/// Most recent first. Holding the metadata keeps its address from being reused.
static RECENT: Mutex<Vec<(Metadata, Box<dyn Any + Send>)>> = Mutex::new(Vec::new());

pub(super) fn read<W: Width>(field_metadata: &Metadata) -> Result<EnumType<W>> {
    let json = json_of(field_metadata).ok_or_else(metadata::missing)?;
    let recent = || RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    {
        let mut recent = recent();
        let found = recent.iter().enumerate().find_map(|(index, (metadata, known))| {
            let known = known.downcast_ref::<EnumType<W>>()?;
            let text = json_of(metadata)?;
            (std::ptr::eq(text, json) || text == json).then(|| (index, known.clone()))
        });
        if let Some((index, known)) = found {
            recent[index].0 = field_metadata.clone();
            recent[..=index].rotate_right(1);
            return Ok(known);
        }
    }
    let parsed = EnumType::from_definition(Definition::from_json(json, W::BITS)?)?;
    let mut recent = recent();
    recent.insert(0, (field_metadata.clone(), Box::new(parsed.clone())));
    recent.truncate(MAX_TYPES);
    let mut bytes = 0;
    recent.retain(|(metadata, _)| {
        bytes += json_of(metadata).map_or(0, str::len);
        bytes <= MAX_TEXT_BYTES
    });
    Ok(parsed)
}

fn json_of(metadata: &Metadata) -> Option<&str> {
    metadata.get(METADATA_KEY).map(String::as_str)
}
