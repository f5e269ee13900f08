//! Enum types in DDL and casts.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, TableReference, internal_err, plan_datafusion_err};
use datafusion::logical_expr::planner::{ContextProvider, TypePlanner};
use datafusion::logical_expr::{AggregateUDF, HigherOrderUDF, ScalarUDF, TableSource, WindowUDF};
use datafusion::sql::planner::SqlToRel;
use datafusion::sql::sqlparser::ast::{ColumnDef, DataType as SqlType, EnumMember};

use crate::error::Quoted;
use crate::sql::catalog::{Registry, TypeScope, inner_types};
use crate::sql::workarounds::declared_types::{note_nested, note_type};
use crate::sql::workarounds::implicit_casts::{number_type, written_number};
use crate::types::AnyEnum;
use crate::types::nested::is_enum;
use crate::types::spelling::map_of;

/// What a mistyped name may have meant, besides the named types.
const COMMON_TYPES: [&str; 12] = [
    "Enum8",
    "Enum16",
    "VARCHAR",
    "TEXT",
    "INT",
    "INTEGER",
    "BIGINT",
    "DOUBLE",
    "DECIMAL",
    "BOOLEAN",
    "DATE",
    "TIMESTAMP",
];

#[derive(Clone, Debug)]
pub(in crate::sql) struct EnumTypePlanner {
    /// The planner that the session had. It goes first, except for the enum types.
    pub(in crate::sql) inner: Option<Arc<dyn TypePlanner>>,
    pub(in crate::sql) registry: Arc<Registry>,
}

impl TypePlanner for EnumTypePlanner {
    fn plan_type_field(&self, sql_type: &SqlType) -> Result<Option<FieldRef>> {
        let scope = self.registry.type_scope();
        if let Some(enum_type) = enum_type(sql_type, &scope)? {
            let field = Arc::new(enum_type.field("", true));
            note_type(&field);
            return Ok(Some(field));
        }
        if let Some(theirs) =
            self.inner.as_ref().map(|inner| inner.plan_type_field(sql_type)).transpose()?.flatten()
        {
            return Ok(Some(theirs));
        }
        if let SqlType::Custom(name, modifiers) = sql_type {
            let missing = || {
                plan_datafusion_err!("{}", scope.types.no_such(&name.to_string(), &COMMON_TYPES))
            };
            let field = scope.custom(name)?.filter(|_| modifiers.is_empty()).ok_or_else(missing)?;
            let field = written_number(field.data_type())
                .filter(|_| !is_enum(&field))
                .cloned()
                .unwrap_or(field.into());
            if is_enum(&field) || written_number(field.data_type()).is_some() {
                note_type(&field);
            }
            return Ok(Some(field));
        }
        note_nested(
            inner_types(sql_type).into_iter().map(|inner| noted_types(inner, &scope)).sum(),
        );
        match sql_type {
            // DataFusion would keep only the storage of the two.
            SqlType::Map(key, value, _) if scope.has_enum(sql_type) => {
                let column = |sql_type: &SqlType| ColumnDef {
                    name: "part".into(),
                    data_type: sql_type.clone(),
                    options: Vec::new(),
                };
                let types = OnlyTypes { planner: Arc::new(self.clone()), options: scope.options };
                let parts = SqlToRel::new(&types).build_schema(vec![column(key), column(value)])?;
                Ok(Some(Arc::new(Field::new("", map_of(parts.field(0), parts.field(1)), true))))
            }
            _ => Ok(number_type(sql_type)
                .and_then(|number| written_number(&number))
                .cloned()
                .inspect(note_type)),
        }
    }
}

/// How many enums and numbers a type is made of.
fn noted_types(sql_type: &SqlType, scope: &TypeScope) -> usize {
    match &inner_types(sql_type)[..] {
        [] => usize::from(scope.has_enum(sql_type) || number_type(sql_type).is_some()),
        inner => inner.iter().map(|inner| noted_types(inner, scope)).sum(),
    }
}

fn enum_type(sql_type: &SqlType, scope: &TypeScope) -> Result<Option<AnyEnum>> {
    Ok(match sql_type {
        SqlType::Enum(members, bits) => {
            let members = members.iter().map(member).collect::<Result<Vec<_>>>()?;
            Some(AnyEnum::from_spelling(*bits, members)?)
        }
        SqlType::Custom(name, modifiers) if modifiers.is_empty() => scope.named(name)?,
        SqlType::Nullable(inner) => enum_type(inner, scope)?,
        _ => None,
    })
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

/// As much of a session as DataFusion needs to plan a type.
struct OnlyTypes {
    planner: Arc<dyn TypePlanner>,
    options: Arc<ConfigOptions>,
}

/// Implements the methods that a planner of types never calls.
macro_rules! has_none {
    ($(fn $method:ident($($argument:ty)?) -> $result:ty;)*) => {$(
        fn $method(&self $(, _: $argument)?) -> $result {
            Default::default()
        }
    )*};
}

impl ContextProvider for OnlyTypes {
    fn get_type_planner(&self) -> Option<Arc<dyn TypePlanner>> {
        Some(Arc::clone(&self.planner))
    }

    fn options(&self) -> &ConfigOptions {
        &self.options
    }

    fn get_table_source(&self, name: TableReference) -> Result<Arc<dyn TableSource>> {
        internal_err!("a type has no table {name}")
    }

    has_none! {
        fn get_function_meta(&str) -> Option<Arc<ScalarUDF>>;
        fn get_higher_order_meta(&str) -> Option<Arc<HigherOrderUDF>>;
        fn get_aggregate_meta(&str) -> Option<Arc<AggregateUDF>>;
        fn get_window_meta(&str) -> Option<Arc<WindowUDF>>;
        fn get_variable_type(&[String]) -> Option<DataType>;
        fn udf_names() -> Vec<String>;
        fn higher_order_function_names() -> Vec<String>;
        fn udaf_names() -> Vec<String>;
        fn udwf_names() -> Vec<String>;
    }
}
