//! The types most recently read from field metadata.
//!
//! Arrow hands a field with every batch. Without this, each batch would parse the definition and
//! build its lookup tables again.

use std::any::Any;
use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use arrow::datatypes::Metadata;
use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::definition::Definition;
use super::enum_type::{EnumType, METADATA_KEY};
use super::metadata;
use super::width::Width;
use crate::error::Result;

/// What one generation may keep alive, by [`weight`].
const GENERATION_BYTES: usize = 64 << 20;

/// What is used moves to the young generation. When that is full, the old one is dropped.
#[derive(Default)]
struct Cache {
    young: HashMap<Key, Entry>,
    old: HashMap<Key, Entry>,
    young_bytes: usize,
}

/// Each with the width. The address of a text spares hashing it, and it may be megabytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    Address(u8, usize),
    Hash(u8, u64),
}

#[derive(Clone)]
struct Entry {
    /// Keeps the address of its text from being reused.
    metadata: Metadata,
    enum_type: Arc<dyn Any + Send + Sync>,
    bytes: usize,
}

static CACHE: LazyLock<Mutex<Cache>> = LazyLock::new(Mutex::default);

impl Cache {
    fn get<W: Width>(&mut self, key: Key, json: &str) -> Option<EnumType<W>> {
        if let Some(entry) = self.old.remove(&key) {
            self.insert(key, entry);
        }
        let entry = self.young.get(&key)?;
        let text = json_of(&entry.metadata)?;
        (std::ptr::eq(text, json) || text == json)
            .then(|| entry.enum_type.downcast_ref().cloned())?
    }

    fn insert(&mut self, key: Key, entry: Entry) {
        self.young_bytes += entry.bytes;
        if self.young_bytes > GENERATION_BYTES {
            (self.old, self.young_bytes) = (std::mem::take(&mut self.young), entry.bytes);
        }
        self.young.insert(key, entry);
    }
}

pub(super) fn read<W: Width>(field_metadata: &Metadata) -> Result<EnumType<W>> {
    let json = json_of(field_metadata).ok_or_else(metadata::missing)?;
    let cache = || CACHE.lock().unwrap_or_else(PoisonError::into_inner);
    let address = Key::Address(W::BITS, json.as_ptr().addr());
    if let Some(known) = cache().get(address, json) {
        return Ok(known);
    }
    let entry = |enum_type: &EnumType<W>, bytes| Entry {
        metadata: field_metadata.clone(),
        enum_type: Arc::new(enum_type.clone()),
        bytes,
    };
    let hash = Key::Hash(W::BITS, FixedState::default().hash_one(json));
    let known = cache().get(hash, json);
    let enum_type = match known {
        Some(known) => known,
        None => {
            let parsed = EnumType::from_definition(Definition::from_json(json, W::BITS)?)?;
            cache().insert(hash, entry(&parsed, weight(&parsed)));
            parsed
        }
    };
    cache().insert(address, entry(&enum_type, json.len() + ENTRY_BYTES));
    Ok(enum_type)
}

const ENTRY_BYTES: usize = 512;

/// About the bytes of a type with its lookup tables, which have a slot for each code in its span.
fn weight(definition: &Definition) -> usize {
    let codes = definition.codes().iter();
    let span = codes.clone().min().zip(codes.max()).map_or(0, |(min, &max)| min.abs_diff(max));
    ENTRY_BYTES + 2 * definition.json().len() + 16 * usize::from(span)
}

fn json_of(metadata: &Metadata) -> Option<&str> {
    metadata.get(METADATA_KEY).map(String::as_str)
}
