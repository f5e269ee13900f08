//! The name of a named type, and the schema that it is in.

use std::fmt;

use datafusion::common::config::ConfigOptions;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};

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
