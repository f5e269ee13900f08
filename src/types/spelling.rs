//! Any type as text: what `toTypeName` prints, and ClickHouse's names.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};

use super::any::AnyEnum;
use super::definition::Definition;
use crate::error::{Error, Quoted, Result};

const MAX_DEPTH: usize = 64;

/// Finds a named type.
pub(crate) type Names<'a> = &'a dyn Fn(&str) -> Option<AnyEnum>;

/// An enum with all that is stored about it, for one that its usual text does not tell whole.
pub(crate) fn exact(enum_type: &AnyEnum) -> String {
    format!("Enum{}{}", enum_type.bits(), enum_type.json())
}

/// A nullable field without a name.
pub(crate) fn parse(text: &str, names: Names) -> Result<Field> {
    parse_at(text, names, 0)
}

fn parse_at(text: &str, names: Names, depth: usize) -> Result<Field> {
    let unknown = || Error::mismatch("the name of a type", Quoted(text));
    let (plain, trimmed) = (|data_type| Ok(Field::new("", data_type, true)), text.trim());
    if let Some(named) = names(text).or_else(|| names(trimmed)) {
        return Ok(named.field("", true));
    }
    let (head, rest) = trimmed.split_at(trimmed.find(['(', '{']).unwrap_or(trimmed.len()));
    let known = match (head.trim_end(), rest.starts_with('{')) {
        (head @ ("Enum8" | "Enum16"), true) => {
            let bits = if head == "Enum8" { 8 } else { 16 };
            Some(AnyEnum::with_bits(Definition::from_json(rest, bits)?, bits)?)
        }
        ("Enum" | "Enum8" | "Enum16", _) => Some(trimmed.parse()?),
        _ => None,
    };
    if let Some(known) = known {
        return Ok(known.field("", true));
    }
    let (arguments, levels) = arguments(rest).ok_or_else(unknown)?;
    if depth + levels > MAX_DEPTH {
        return Err(Error::mismatch(format!("a type of up to {MAX_DEPTH} levels"), "a deeper one"));
    }
    if let Ok(data_type) = trimmed.parse() {
        return plain(data_type);
    }
    let inner = |text| parse_at(text, names, depth + 1);
    match (head.trim_end(), &arguments[..]) {
        ("String", []) => plain(DataType::Utf8View),
        ("Bool", []) => plain(DataType::Boolean),
        ("Date", []) => plain(DataType::Date32),
        ("Decimal", [_, _]) => plain(format!("Decimal128{rest}").parse().map_err(|_| unknown())?),
        ("Nullable" | "LowCardinality", [only]) => inner(only),
        ("Array" | "List", [item]) => {
            plain(DataType::List(Arc::new(inner(item)?.with_name("item"))))
        }
        ("Map", [key, value]) => plain(map_of(&inner(key)?, &inner(value)?)),
        ("Map", [entries]) => match inner(entries)?.data_type() {
            DataType::Struct(parts) if parts.len() == 2 => plain(map_of(&parts[0], &parts[1])),
            _ => Err(unknown()),
        },
        ("Struct", [_, ..]) => {
            let fields = arguments.iter().map(|field| {
                let (name, rest) = debug_string(field.trim_start()).ok_or_else(unknown)?;
                Ok(inner(rest.strip_prefix(':').ok_or_else(unknown)?)?.with_name(name))
            });
            plain(DataType::Struct(fields.collect::<Result<_>>()?))
        }
        _ => Err(unknown()),
    }
}

/// A map as DataFusion names its parts.
pub(crate) fn map_of(key: &Field, value: &Field) -> DataType {
    let parts = [
        key.clone().with_name("key").with_nullable(false),
        value.clone().with_name("value").with_nullable(true),
    ];
    DataType::Map(Arc::new(Field::new_struct("entries", Vec::from(parts), false)), false)
}

/// The parts of `(a, b)`, and how deeply it nests.
fn arguments(text: &str) -> Option<(Vec<&str>, usize)> {
    if text.is_empty() {
        return Some((Vec::new(), 0));
    }
    let inside = text.strip_prefix('(')?.strip_suffix(')')?;
    let (mut parts, mut start, mut quote) = (Vec::new(), 0, None);
    let (mut depth, mut deepest, mut bytes) = (1usize, 1, inside.bytes().enumerate());
    while let Some((at, byte)) = bytes.next() {
        match (quote, byte) {
            (Some(_), b'\\') => drop(bytes.next()),
            (Some(open), _) => quote = quote.filter(|_| byte != open),
            (None, b'\'' | b'"') => quote = Some(byte),
            (None, b'(' | b'{') => (depth, deepest) = (depth + 1, deepest.max(depth + 1)),
            (None, b')' | b'}') => depth = depth.checked_sub(1)?,
            (None, b',') if depth == 1 => {
                parts.push(&inside[std::mem::replace(&mut start, at + 1)..at])
            }
            _ => {}
        }
    }
    parts.push(&inside[start..]);
    Some((parts, deepest))
}

/// The string that `text` begins with as Rust's `Debug` prints it, and the rest.
pub(crate) fn debug_string(text: &str) -> Option<(String, &str)> {
    let (mut rest, mut string) = (text.strip_prefix('"')?.chars(), String::new());
    loop {
        string.push(match rest.next()? {
            '"' => return Some((string, rest.as_str())),
            '\\' => match rest.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                '0' => '\0',
                'u' => {
                    let (digits, after) = rest.as_str().strip_prefix('{')?.split_once('}')?;
                    rest = after.chars();
                    char::from_u32(u32::from_str_radix(digits, 16).ok()?)?
                }
                itself => itself,
            },
            other => other,
        });
    }
}
