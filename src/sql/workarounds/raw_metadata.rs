//! DataFusion prints an enum inside a list, a struct or a map as its storage and raw metadata: in
//! errors, `DESCRIBE` and `information_schema.columns`. Only the text can be mended.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};

use arrow::array::{AsArray, StringArray};
use arrow::datatypes::DataType;
use datafusion::catalog::Session;
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, ScalarUDF, Show, ShowKind, Volatility, create_udf,
};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use regex::{Captures, Regex};

use crate::sql::functions::Provisional;
use crate::sql::logical_tools::{columns_of, project};
use crate::sql::physical_tools::column_of;
use crate::types::nested::any_enum;
use crate::types::spelling::debug_string;
use crate::types::{AnyEnum, Definition};

const COLUMN: &str = "data_type";

/// The text with `name_of` each enum in the place of its metadata.
fn named(text: &str, name_of: fn(&AnyEnum) -> String) -> Cow<'_, str> {
    static METADATA: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = r#"(?:Int8, metadata: |Int16, metadata: )?\{"ARROW:extension:metadata": ("(?:[^"\\]|\\.)*"), "ARROW:extension:name": "arrow_enum.enum(8|16)"(?:, "(?:[^"\\]|\\.)*": "(?:[^"\\]|\\.)*")*\}"#;
        Regex::new(pattern).expect("the pattern is valid")
    });
    METADATA.replace_all(text, |found: &Captures| {
        let name = || {
            let (bits, (json, _)) = (found[2].parse().ok()?, debug_string(&found[1])?);
            Some(name_of(&AnyEnum::with_bits(Definition::from_json(&json, bits).ok()?, bits).ok()?))
        };
        name().unwrap_or_else(|| found[0].into())
    })
}

/// The error without raw metadata and the names of stand-ins.
pub(in crate::sql) fn readable(error: DataFusionError) -> DataFusionError {
    let message = error.strip_backtrace();
    let mended = named(&message, AnyEnum::short_name)
        .replace(Provisional::NAME, "")
        .replace(Provisional::AS_WRITTEN, "");
    if mended == message {
        error
    } else {
        DataFusionError::Plan(mended.replace("Error during planning: ", ""))
    }
}

pub(in crate::sql) fn function() -> Arc<ScalarUDF> {
    static FUNCTION: LazyLock<Arc<ScalarUDF>> = LazyLock::new(|| {
        let mend = |args: &[ColumnarValue]| {
            let types = ColumnarValue::values_to_arrays(args)?;
            let types = types.iter().filter_map(|types| types.as_string_opt::<i32>()).flatten();
            let mended: StringArray =
                types.map(|text| Some(named(text?, ToString::to_string))).collect();
            Ok(ColumnarValue::Array(Arc::new(mended)))
        };
        Arc::new(create_udf(
            "enum_type_names",
            vec![DataType::Utf8],
            DataType::Utf8,
            Volatility::Immutable,
            Arc::new(mend),
        ))
    });
    Arc::clone(&FUNCTION)
}

/// Whether the node is a scan of `information_schema.columns` that gives types.
pub(in crate::sql) fn lists_types(node: &LogicalPlan) -> bool {
    matches!(node, LogicalPlan::TableScan(scan) if scan.table_name.schema() == Some("information_schema") && scan.table_name.table() == "columns")
        && node.schema().has_column_with_unqualified_name(COLUMN)
}

pub(in crate::sql) fn in_listing(scan: LogicalPlan) -> Result<LogicalPlan> {
    let mend = |column: Expr| match column.try_as_col().is_some_and(|column| column.name == COLUMN)
    {
        true => function().call(vec![column]),
        false => column,
    };
    let columns = columns_of(scan.schema()).into_iter().map(mend).collect();
    project(scan, columns)
}

/// The physical plan of `plan`, mended if that describes a table with enums.
pub(in crate::sql) fn in_description(
    plan: &LogicalPlan,
    physical: Arc<dyn ExecutionPlan>,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let may_have_enums = match plan {
        LogicalPlan::Show(Show { kind: ShowKind::Describe { schema }, .. }) => {
            any_enum(schema.fields())
        }
        LogicalPlan::Show(Show { kind: ShowKind::Columns { .. }, .. }) => true,
        _ => false,
    };
    if !may_have_enums {
        return Ok(physical);
    }
    let (schema, options) = (physical.schema(), session.config().options());
    let columns = schema.fields().iter().enumerate().map(|(index, field)| {
        let mut column = column_of(&schema, index);
        if field.name() == COLUMN {
            column = Arc::new(ScalarFunctionExpr::new(
                COLUMN,
                function(),
                vec![column],
                Arc::clone(field),
                Arc::clone(options),
            ));
        }
        (column, field.name().clone())
    });
    Ok(Arc::new(ProjectionExec::try_new(columns.collect::<Vec<_>>(), physical)?))
}
