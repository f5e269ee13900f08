//! Types and names as SQL.

use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{ResolvedTableReference, Result};

use crate::sql::catalog::{NamedType, TypeScope};
use crate::sql::statement::named_type::check_usable;
use crate::sql::statement::tokens::{in_double_quotes, name, string};
use crate::types::nested::{has_enum, list_item, map_parts, type_name_with};
use crate::types::{AnyEnum, Definition, Enum16, spelling};

/// The name of a table or a type, with no more of its path than it needs.
pub(super) fn path(
    ResolvedTableReference { catalog, schema, table }: &ResolvedTableReference,
    options: &ConfigOptions,
) -> String {
    match (**catalog == options.catalog.default_catalog, **schema == options.catalog.default_schema)
    {
        (true, true) => name(table),
        (true, false) => format!("{}.{}", name(schema), name(table)),
        (false, _) => format!("{}.{}.{}", name(catalog), name(schema), name(table)),
    }
}

fn type_path(named: &NamedType, options: &ConfigOptions) -> String {
    let mut parts: Vec<_> = named
        .schema
        .split('.')
        .filter(|_| named.schema != options.catalog.default_schema)
        .collect();
    parts.push(&named.name);
    let quoted = |part: &str| {
        if check_usable(&name(part)).is_ok() { name(part) } else { in_double_quotes(part) }
    };
    parts.into_iter().map(quoted).collect::<Vec<_>>().join(".")
}

fn members(known: &Definition) -> String {
    known
        .members()
        .map(|(label, code)| format!("{} = {code}", string(label)))
        .collect::<Vec<_>>()
        .join(", ")
}

pub(super) fn create_type(named: &NamedType, options: &ConfigOptions) -> Result<String> {
    let known = &named.enum_type;
    // Files of codes may hold them, so they are kept if they have come to differ.
    let members = match Enum16::named("", known.labels())?.codes() == known.codes() {
        true => known.labels().map(string).collect::<Vec<_>>().join(", "),
        false => members(known),
    };
    Ok(format!("CREATE TYPE {} AS ENUM ({members})", type_path(named, options)))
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
    // With enums in it, a type is as near as SQL gets.
    let is_usual =
        |child: &Field| has_enum(field) || child.is_nullable() && child.metadata().is_empty();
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
