//! Enum types in DDL and casts.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::logical_expr::planner::TypePlanner;
use datafusion::sql::sqlparser::ast::{
    DataType as SqlType, EnumMember, ExactNumberInfo, Ident, ObjectName,
};

use crate::error::Quoted;
use crate::sql::catalog::Registry;
use crate::sql::lower::explicit_number;
use crate::types::AnyEnum;

#[derive(Debug)]
pub(in crate::sql) struct EnumTypePlanner {
    /// The planner that the session had. It goes first, except for the enum types.
    pub(in crate::sql) inner: Option<Arc<dyn TypePlanner>>,
    pub(in crate::sql) registry: Arc<Registry>,
}

impl TypePlanner for EnumTypePlanner {
    fn plan_type_field(&self, sql_type: &SqlType) -> Result<Option<FieldRef>> {
        if let Some(enum_type) = self.enum_type(sql_type)? {
            return Ok(Some(Arc::new(enum_type.field("", true))));
        }
        let theirs =
            self.inner.as_ref().map(|inner| inner.plan_type_field(sql_type)).transpose()?.flatten();
        Ok(theirs.or_else(|| explicit_number(&number_type(sql_type)?).cloned()))
    }
}

impl EnumTypePlanner {
    fn enum_type(&self, sql_type: &SqlType) -> Result<Option<AnyEnum>> {
        Ok(match sql_type {
            SqlType::Enum(members, bits) => {
                let members = members.iter().map(member).collect::<Result<Vec<_>>>()?;
                Some(AnyEnum::from_spelling(*bits, members)?)
            }
            SqlType::Custom(name, modifiers) if modifiers.is_empty() => {
                self.registry.named_types().get(&type_name(name)).ok().map(Into::into)
            }
            SqlType::Nullable(inner) => self.enum_type(inner)?,
            _ => None,
        })
    }
}

fn member(member: &EnumMember) -> Result<(&str, Option<i128>)> {
    match member {
        EnumMember::Name(label) => Ok((label, None)),
        EnumMember::NamedValue(label, code) => match code.to_string().parse() {
            Ok(code) => Ok((label, Some(code))),
            Err(_) => Err(plan_datafusion_err!(
                "the code {code} of enum label {} is not a 16-bit integer",
                Quoted(label)
            )),
        },
    }
}

/// Types have one namespace, so a schema in the name is ignored.
pub(in crate::sql) fn type_name(name: &ObjectName) -> String {
    name.0.last().and_then(|part| part.as_ident()).map(identifier).unwrap_or_default()
}

pub(in crate::sql) fn identifier(ident: &Ident) -> String {
    if ident.quote_style.is_some() { ident.value.clone() } else { ident.value.to_ascii_lowercase() }
}

/// The same types as DataFusion gives these names.
fn number_type(sql_type: &SqlType) -> Option<DataType> {
    Some(match sql_type {
        SqlType::TinyInt(_) => DataType::Int8,
        SqlType::SmallInt(_) | SqlType::Int2(_) => DataType::Int16,
        SqlType::Int(_) | SqlType::Integer(_) | SqlType::Int4(_) => DataType::Int32,
        SqlType::BigInt(_) | SqlType::Int8(_) => DataType::Int64,
        SqlType::TinyIntUnsigned(_) => DataType::UInt8,
        SqlType::SmallIntUnsigned(_) => DataType::UInt16,
        SqlType::IntUnsigned(_) | SqlType::IntegerUnsigned(_) => DataType::UInt32,
        SqlType::BigIntUnsigned(_) => DataType::UInt64,
        SqlType::Real | SqlType::Float4 => DataType::Float32,
        SqlType::Double(ExactNumberInfo::None) | SqlType::DoublePrecision | SqlType::Float8 => {
            DataType::Float64
        }
        _ => return None,
    })
}
