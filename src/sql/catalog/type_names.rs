//! What the name of a type means in a session.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::sql::sqlparser::ast::{
    ArrayElemTypeDef, DataType, Expr, Ident, ObjectName, Visit, visit_expressions,
};

use super::named_types::NamedTypes;
use crate::types::Enum16;

/// The name of a named type as it was written, with the schema that it implies.
#[derive(Clone, Debug)]
pub(in crate::sql) struct TypePath {
    /// With its catalog, unless that is the default one.
    pub(in crate::sql) schema: String,
    pub(in crate::sql) name: String,
    pub(super) is_qualified: bool,
    pub(super) is_in_default_schema: bool,
}

impl TypePath {
    pub(in crate::sql) fn new(name: &ObjectName, options: &ConfigOptions) -> Self {
        let mut parts: Vec<_> =
            name.0.iter().filter_map(|part| part.as_ident()).map(identifier).collect();
        let name = parts.pop().unwrap_or_default();
        let schema = parts
            .pop()
            .map(|schema| schema_path(parts.last().map(String::as_str), &schema, options));
        let default = &options.catalog.default_schema;
        Self {
            is_qualified: schema.is_some(),
            is_in_default_schema: schema.as_ref().is_none_or(|schema| schema == default),
            schema: schema.unwrap_or_else(|| default.clone()),
            name,
        }
    }
}

impl fmt::Display for TypePath {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.is_qualified {
            true => write!(f, "{}.{}", self.schema, self.name),
            false => f.write_str(&self.name),
        }
    }
}

pub(in crate::sql) fn schema_path(
    catalog: Option<&str>,
    schema: &str,
    options: &ConfigOptions,
) -> String {
    match catalog.filter(|catalog| *catalog != options.catalog.default_catalog) {
        Some(catalog) => format!("{catalog}.{schema}"),
        None => schema.into(),
    }
}

pub(in crate::sql) fn identifier(ident: &Ident) -> String {
    if ident.quote_style.is_some() { ident.value.clone() } else { ident.value.to_ascii_lowercase() }
}

/// The named types at one moment, and the settings that their names are read under.
#[derive(Debug)]
pub(in crate::sql) struct TypeScope {
    pub(in crate::sql) types: Arc<NamedTypes>,
    pub(in crate::sql) options: Arc<ConfigOptions>,
}

impl TypeScope {
    pub(in crate::sql) fn named(&self, name: &ObjectName) -> Result<Option<Enum16>> {
        self.types.lookup(&TypePath::new(name, &self.options))
    }

    /// Whether there is a cast to an enum anywhere in this SQL.
    pub(in crate::sql) fn names_enum(&self, node: &impl Visit) -> bool {
        let found = visit_expressions(node, |expr| match expr {
            Expr::Cast { data_type, .. } if self.has_enum(data_type) => ControlFlow::Break(()),
            Expr::TypedString(typed) if self.has_enum(&typed.data_type) => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        });
        found.is_break()
    }

    pub(in crate::sql) fn has_enum(&self, sql_type: &DataType) -> bool {
        match sql_type {
            DataType::Enum(..) => true,
            DataType::Custom(name, _) => !matches!(self.named(name), Ok(None)),
            other => inner_types(other).into_iter().any(|inner| self.has_enum(inner)),
        }
    }
}

/// The types directly inside a type.
pub(in crate::sql) fn inner_types(sql_type: &DataType) -> Vec<&DataType> {
    use ArrayElemTypeDef::{AngleBracket, SquareBracket};
    match sql_type {
        DataType::Nullable(inner)
        | DataType::Array(AngleBracket(inner) | SquareBracket(inner, _)) => {
            vec![inner]
        }
        DataType::Struct(fields, _) => fields.iter().map(|field| &field.field_type).collect(),
        DataType::Map(key, value, _) => vec![key, value],
        _ => Vec::new(),
    }
}
