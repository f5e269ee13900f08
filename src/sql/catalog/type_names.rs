//! What the name of a type means in a session.

use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::sql::sqlparser::ast::{
    ArrayElemTypeDef, DataType, Expr, Ident, ObjectName, ObjectNamePart, Visit,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::named_types::NamedTypes;
use super::type_path::TypePath;
use crate::sql::syntax::any_expr;
use crate::types::nested::has_enum;
use crate::types::{AnyEnum, spelling};

/// The named types at one moment, and the settings that their names are read under.
#[derive(Debug)]
pub(in crate::sql) struct TypeScope {
    pub(in crate::sql) types: Arc<NamedTypes>,
    pub(in crate::sql) options: Arc<ConfigOptions>,
}

impl TypeScope {
    pub(in crate::sql) fn named(&self, name: &ObjectName) -> Result<Option<AnyEnum>> {
        self.types.lookup(&TypePath::new(name, &self.options))
    }

    /// The type that prints as this text, or that it names in SQL.
    pub(in crate::sql) fn by_text(&self, text: &str) -> Option<AnyEnum> {
        let printed = self.types.iter().find(|(_, named)| named.enum_type.name() == Some(text));
        printed.map(|(_, named)| named.as_declared()).or_else(|| {
            let mut parser = Parser::new(&GenericDialect).try_with_sql(text).ok()?;
            let name = parser
                .parse_object_name(false)
                .ok()
                .filter(|_| parser.peek_token() == Token::EOF)?;
            self.named(&name).ok()?
        })
    }

    /// A named type, or in double quotes any type as `toTypeName` or ClickHouse prints it.
    pub(in crate::sql) fn custom(&self, name: &ObjectName) -> Result<Option<Field>> {
        if let Some(named) = self.named(name)? {
            return Ok(Some(named.field("", true)));
        }
        let [ObjectNamePart::Identifier(Ident { value, quote_style: Some(_), .. })] = &name.0[..]
        else {
            return Ok(None);
        };
        match spelling::parse(value, &|text| self.by_text(text)) {
            Err(_) if !value.contains(['(', '{']) => Ok(None),
            parsed => Ok(Some(parsed?)),
        }
    }

    /// Whether there is a cast to an enum anywhere in this SQL.
    pub(in crate::sql) fn names_enum(&self, node: &impl Visit) -> bool {
        any_expr(node, |expr| match expr {
            Expr::Cast { data_type, .. } => self.has_enum(data_type),
            Expr::TypedString(typed) => self.has_enum(&typed.data_type),
            _ => false,
        })
    }

    pub(in crate::sql) fn has_enum(&self, sql_type: &DataType) -> bool {
        match sql_type {
            DataType::Enum(..) => true,
            DataType::Custom(name, _) => {
                self.custom(name).map_or(true, |field| field.is_some_and(|field| has_enum(&field)))
            }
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
