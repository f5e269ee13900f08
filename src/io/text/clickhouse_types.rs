//! ClickHouse's names of types, as in `CSVWithNamesAndTypes`.

use arrow::datatypes::{DataType, Field, TimeUnit};

use crate::error::Result;
use crate::types::AnyEnum;

const SIMPLE: [(&str, DataType); 13] = [
    ("Bool", DataType::Boolean),
    ("Int8", DataType::Int8),
    ("Int16", DataType::Int16),
    ("Int32", DataType::Int32),
    ("Int64", DataType::Int64),
    ("UInt8", DataType::UInt8),
    ("UInt16", DataType::UInt16),
    ("UInt32", DataType::UInt32),
    ("UInt64", DataType::UInt64),
    ("Float32", DataType::Float32),
    ("Float64", DataType::Float64),
    ("Date32", DataType::Date32),
    ("Date", DataType::Date32),
];

/// Types that Arrow lacks, or that CSV and TSV cannot hold, and how their values begin.
const READ_AS_TEXT: [(&str, &str); 5] = [
    (
        "String UUID IPv4 IPv6 Int128 Int256 UInt128 UInt256 JSON Dynamic Nothing Time BFloat16 Geometry",
        "",
    ),
    (
        "FixedString() JSON() Dynamic() Variant() Time64() SimpleAggregateFunction() AggregateFunction()",
        "",
    ),
    ("Array() Nested() Ring LineString MultiLineString Polygon MultiPolygon", "["),
    ("Map()", "{"),
    ("Tuple() Point", "("),
];

/// A type in a row of types.
#[derive(Clone, Debug)]
pub(super) struct Type {
    /// Without a name.
    pub(super) field: Field,
    /// What each value begins with.
    pub(super) opening: &'static str,
    /// False for a name that only has the shape of a type's, which is read as text.
    pub(super) is_known: bool,
}

pub(super) fn parse(name: &str) -> Option<Type> {
    let (field, opening) = known(name).unzip();
    let outer =
        name.strip_suffix(')').and_then(|name| name.split_once('(')).map_or(name, |own| own.0);
    let has_shape = outer.starts_with(|first: char| first.is_ascii_uppercase())
        && outer.bytes().all(|byte| byte.is_ascii_alphanumeric());
    has_shape.then(|| Type {
        is_known: field.is_some(),
        field: field.unwrap_or_else(|| Field::new("", DataType::Utf8, true)),
        opening: opening.unwrap_or_default(),
    })
}

fn known(mut name: &str) -> Option<(Field, &'static str)> {
    let mut is_nullable = false;
    let (outer, arguments) = loop {
        match name.split_once('(') {
            Some((wrapper @ ("Nullable" | "LowCardinality"), rest)) => {
                is_nullable |= wrapper == "Nullable";
                name = rest.strip_suffix(')')?;
            }
            Some((outer, rest)) => break (outer, rest.strip_suffix(')')?),
            None => break (name, ""),
        }
    };
    let (first, second) = arguments.split_once(',').unwrap_or((arguments, ""));
    let zone = |text: &str| Some(text.trim().strip_prefix('\'')?.strip_suffix('\'')?.into());
    let data_type = match outer {
        "Enum8" | "Enum16" => {
            return Some((name.parse::<AnyEnum>().ok()?.field("", is_nullable), ""));
        }
        "DateTime" => DataType::Timestamp(TimeUnit::Second, zone(first)),
        "DateTime64" => {
            let unit = match first.parse().ok()? {
                0u8 => TimeUnit::Second,
                1..=3 => TimeUnit::Millisecond,
                4..=6 => TimeUnit::Microsecond,
                _ => TimeUnit::Nanosecond,
            };
            DataType::Timestamp(unit, zone(second))
        }
        "Decimal" => match (first.parse().ok()?, second.trim().parse().ok()?) {
            (precision @ 1..=38, scale @ 0..=38) => DataType::Decimal128(precision, scale),
            (precision @ 39..=76, scale @ 0..=76) => DataType::Decimal256(precision, scale),
            _ => return None,
        },
        _ => match SIMPLE.iter().find(|(known, _)| *known == name) {
            Some((_, simple)) => simple.clone(),
            None => {
                let wanted = if name == outer { outer.into() } else { format!("{outer}()") };
                let is_listed = |names: &str| names.split(' ').any(|known| known == wanted);
                let (_, opening) = READ_AS_TEXT.iter().find(|(names, _)| is_listed(names))?;
                return Some((Field::new("", DataType::Utf8, is_nullable), opening));
            }
        },
    };
    Some((Field::new("", data_type, is_nullable), ""))
}

/// The name of a column's type. What ClickHouse lacks is a `String`.
pub(super) fn name_of(field: &Field) -> Result<String> {
    let name = match AnyEnum::from_field(field)? {
        // ClickHouse sorts by code, and has no named types.
        Some(named) if !named.is_in_code_order() => {
            AnyEnum::from_labels(named.labels())?.to_string()
        }
        Some(known) => {
            let members = known.members().map(|(label, code)| (label, Some(code.into())));
            AnyEnum::from_spelling(Some(known.bits()), members)?.to_string()
        }
        None => plain_name(field.data_type()),
    };
    Ok(if field.is_nullable() { format!("Nullable({name})") } else { name })
}

fn plain_name(data_type: &DataType) -> String {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => plain_name(values),
        Timestamp(unit, zone) => {
            let digits = match unit {
                TimeUnit::Second => 0,
                TimeUnit::Millisecond => 3,
                TimeUnit::Microsecond => 6,
                TimeUnit::Nanosecond => 9,
            };
            format!("DateTime64({digits}{})", if zone.is_some() { ", 'UTC'" } else { "" })
        }
        Decimal32(precision, scale @ 0..)
        | Decimal64(precision, scale @ 0..)
        | Decimal128(precision, scale @ 0..)
        | Decimal256(precision, scale @ 0..) => format!("Decimal({precision}, {scale})"),
        _ => {
            SIMPLE.iter().find(|(_, known)| known == data_type).map_or("String", |one| one.0).into()
        }
    }
}
