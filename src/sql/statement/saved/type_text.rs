//! Types and names as SQL.

use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;

use crate::sql::catalog::{NamedType, TypeScope};
use crate::sql::statement::tokens::{in_double_quotes, name, string, type_path};
use crate::types::nested::{has_enum, list_item, map_parts, type_name_with};
use crate::types::{AnyEnum, Definition, Enum16, spelling};

fn members(known: &Definition) -> String {
    known
        .members()
        .map(|(label, code)| format!("{} = {code}", string(label)))
        .collect::<Vec<_>>()
        .join(", ")
}

/// The statements that make a type. A dropped member is made and dropped, to keep its code taken.
pub(super) fn create_type(named: &NamedType, options: &ConfigOptions) -> Result<Vec<String>> {
    let (known, path) = (&named.enum_type, type_path(named, options));
    let dropped = named.dropped.iter().map(|&code| (string(&named.stand_in(code, "")), code));
    // Files of codes may hold them, so they are kept if they have come to differ.
    let is_as_new =
        named.dropped.is_empty() && Enum16::named("", known.labels())?.codes() == known.codes();
    let members = match is_as_new {
        true => known.labels().map(string).collect::<Vec<_>>().join(", "),
        false => dropped
            .clone()
            .fold(members(known), |all, (label, code)| format!("{all}, {label} = {code}")),
    };
    let drops = dropped.map(|(label, _)| format!("ALTER TYPE {path} DROP VALUE {label}"));
    Ok([format!("CREATE TYPE {path} AS ENUM ({members})")].into_iter().chain(drops).collect())
}

/// SQL's own name for the type if it has one, and else Arrow's in double quotes.
pub(super) fn column_type(field: &Field, scope: &TypeScope) -> Result<String> {
    use DataType::*;
    if let Some(known) = AnyEnum::from_field(field)? {
        let own = scope
            .types
            .iter()
            .find(|(_, named)| named.registered.is_none() && named.as_declared() == known);
        return Ok(match own {
            Some((_, named)) => type_path(named, &scope.options),
            None if known.name().is_none() && known.has_chosen_codes() => {
                format!("Enum{}({})", known.bits(), members(&known))
            }
            None => in_double_quotes(&spelling::exact(&known)),
        });
    }
    // With enums or metadata in it, a type is as near as SQL gets.
    let is_usual =
        |child: &Field| has_enum(field) || child.is_nullable() || !child.metadata().is_empty();
    let inner = |child: &Field| column_type(child, scope);
    let text = match (field.data_type(), field.extension_type_name()) {
        (Utf8, Some("arrow.json")) => "JSON",
        (FixedSizeBinary(16), Some("arrow.uuid")) => "UUID",
        (Boolean, _) => "BOOLEAN",
        (Int8, _) => "TINYINT",
        (Int16, _) => "SMALLINT",
        (Int32, _) => "INT",
        (Int64, _) => "BIGINT",
        (UInt8, _) => "TINYINT UNSIGNED",
        (UInt16, _) => "SMALLINT UNSIGNED",
        (UInt32, _) => "INT UNSIGNED",
        (UInt64, _) => "BIGINT UNSIGNED",
        (Float32, _) => "REAL",
        (Float64, _) => "DOUBLE",
        (Utf8View, _) => "VARCHAR",
        (Binary, _) => "BYTEA",
        (Date32, _) => "DATE",
        (Time64(TimeUnit::Nanosecond), _) => "TIME",
        (Timestamp(TimeUnit::Nanosecond, None), _) => "TIMESTAMP",
        (Interval(IntervalUnit::MonthDayNano), _) => "INTERVAL",
        (Decimal128(precision, scale @ 0..), _) => {
            return Ok(format!("DECIMAL({precision}, {scale})"));
        }
        (FixedSizeList(item, size), _) if is_usual(item) => {
            return Ok(format!("{}[{size}]", inner(item)?));
        }
        (List(item), _) if is_usual(item) => return Ok(format!("{}[]", inner(item)?)),
        (list, _) if let Some(item) = list_item(list).filter(|_| has_enum(field)) => {
            return Ok(format!("{}[]", inner(item)?));
        }
        (Struct(fields), _) if !fields.is_empty() && fields.iter().all(|child| is_usual(child)) => {
            let fields =
                fields.iter().map(|child| Ok(format!("{} {}", name(child.name()), inner(child)?)));
            return Ok(format!("STRUCT<{}>", fields.collect::<Result<Vec<_>>>()?.join(", ")));
        }
        (map, _) if let Some([key, value]) = map_parts(map) => {
            return Ok(format!("MAP({}, {})", inner(key)?, inner(value)?));
        }
        _ => return Ok(in_double_quotes(&type_name_with(field, &spelling::exact))),
    };
    Ok(text.into())
}
