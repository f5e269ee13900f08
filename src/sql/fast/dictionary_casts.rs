//! A Parquet scan of strings that the statement casts to enums.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::physical_plan::{FileScanConfigBuilder, FileSource, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column, Literal, lit};
use datafusion::physical_expr::{conjunction, split_conjunction};
use datafusion::physical_plan::ExecutionPlan;

use crate::io::Stated;
use crate::sql::fast::kernel_exprs::{Expr, for_scan, function, inlined, is_total, with_labels};
use crate::sql::files::dictionary_pages::{self, dictionary_of, map_files};
use crate::sql::files::{
    EnumAdapterFactory, adapter_of, map_columns, parquet_config, projection_of,
};
use crate::sql::functions::EnumCast;
use crate::types::nested::{any_enum, is_enum, is_text};

type Plan = Arc<dyn ExecutionPlan>;

/// The columns that expressions cast to enums, and those that they need as they are.
#[derive(Default)]
pub(super) struct Uses {
    pub(super) in_casts: BTreeSet<usize>,
    pub(super) as_text: BTreeSet<usize>,
}

impl Uses {
    pub(super) fn add(&mut self, expr: &Expr) -> Result<()> {
        let index = |expr: &Expr| expr.downcast_ref().map(Column::index);
        let walk = expr.apply(|part| {
            let cast = function::<EnumCast>(part).filter(|(cast, _)| is_enum(&cast.to));
            if let Some(column) = cast.and_then(|(_, value)| index(value)) {
                self.in_casts.insert(column);
                return Ok(TreeNodeRecursion::Jump);
            }
            self.as_text.extend(index(part));
            Ok(TreeNodeRecursion::Continue)
        });
        walk.map(drop)
    }
}

/// Whether `plan` is a Parquet scan of a table with enums.
pub(super) fn reads_enums(plan: &Plan) -> bool {
    parquet_config(plan.as_ref()).is_some_and(|config| any_enum(config.file_schema().fields()))
}

/// The scan with its own conditions on casts, and those `above` it, also as conditions on the strings.
pub(super) fn with_conditions(plan: &Plan, above: &[Expr]) -> Result<Option<Plan>> {
    let scan = plan
        .downcast_ref::<DataSourceExec>()
        .and_then(DataSourceExec::downcast_to_file_source::<ParquetSource>);
    let Some((config, source)) = scan else { return Ok(None) };
    let (own, schema, projection) =
        (source.filter(), source.table_schema().table_schema(), projection_of(config));
    let mut known: Vec<_> = own.iter().flat_map(split_conjunction).cloned().collect();
    let above = above
        .iter()
        .filter(|_| config.limit.is_none())
        .filter_map(|condition| inlined(condition, &projection));
    let count = known.len();
    for condition in known.clone().into_iter().chain(above) {
        let by_labels = with_labels(condition, schema)?;
        if by_labels.transformed
            && is_total(&by_labels.data, schema)
            && !known.contains(&by_labels.data)
        {
            known.push(by_labels.data);
        }
    }
    Ok((known.len() > count).then(|| {
        let source = Arc::new(source.with_predicate(conjunction(known)));
        DataSourceExec::from_data_source(
            FileScanConfigBuilder::from(config.clone()).with_source(source).build(),
        ) as _
    }))
}

/// The scan reading as dictionaries the strings that it and the nodes `above` only cast to enums.
pub(super) fn with_dictionaries(plan: &Plan, above: &Uses) -> Result<Option<Plan>> {
    let Some(config) = parquet_config(plan.as_ref()) else { return Ok(None) };
    let mut uses = Uses::default();
    for (index, given) in projection_of(config).iter().enumerate() {
        match given.expr.downcast_ref::<Column>().filter(|_| !above.as_text.contains(&index)) {
            Some(column) => {
                uses.in_casts.extend(above.in_casts.get(&index).map(|_| column.index()))
            }
            None => uses.add(&given.expr)?,
        }
    }
    let table = Arc::clone(config.file_schema());
    let is_stored_so = |index: &usize| {
        table.fields().get(*index).is_some_and(|field| {
            field.data_type().is_string() && dictionary_pages::has_dictionary(config, field.name())
        })
    };
    let columns: Vec<_> =
        uses.in_casts.difference(&uses.as_text).copied().filter(is_stored_so).collect();
    if columns.is_empty() {
        return Ok(None);
    }
    let plain = || EnumAdapterFactory {
        users: config.expr_adapter_factory.clone(),
        stated: Default::default(),
        speedup: None,
    };
    let adapter = adapter_of(config).cloned().unwrap_or_else(plain);
    let mut config = map_columns(config.clone(), |index, column| {
        columns
            .contains(&index)
            .then(|| Arc::new(CastExpr::new(column, dictionary_of(DataType::Utf8), None)) as _)
    })?;
    dictionary_pages::as_dictionaries(&mut config, |name| {
        columns.iter().any(|&index| table.field(index).name() == name)
    });
    map_files(&mut config, |file| file.with_extension(adapter.clone()));
    let config = FileScanConfigBuilder::from(config).with_expr_adapter(Some(Arc::new(adapter)));
    Ok(Some(DataSourceExec::from_data_source(config.build())))
}

/// An expression of a scan, over one file, on dictionaries and kernels.
pub(super) fn speedup(expr: Expr, stored: &Schema, stated: &Stated) -> Result<Expr> {
    let expr = expr.transform_up(|expr| on_dictionary(expr, stored))?.data;
    for_scan(expr, stored, !stated.ignore_case)
}

/// Leaves out the cast that would turn a dictionary into strings, for what takes either.
fn on_dictionary(expr: Expr, schema: &Schema) -> Result<Transformed<Expr>> {
    let dictionary = |operand: &Expr| {
        let cast = operand
            .downcast_ref::<CastExpr>()
            .filter(|cast| cast.cast_type().is_string() && cast.expr().is::<Column>())?;
        let stored = cast
            .expr()
            .data_type(schema)
            .ok()
            .filter(|stored| matches!(stored, DataType::Dictionary(..)) && is_text(stored))?;
        Some((Arc::clone(cast.expr()), stored))
    };
    let Some((column, stored)) = expr.children().first().and_then(|first| dictionary(first)) else {
        return Ok(Transformed::no(expr));
    };
    let equals = expr.downcast_ref::<BinaryExpr>().filter(|binary| *binary.op() == Operator::Eq);
    Ok(if function::<EnumCast>(&expr).is_some() {
        Transformed::yes(expr.with_new_children(vec![column])?)
    } else if expr.downcast_ref::<CastExpr>().is_some_and(|cast| *cast.cast_type() == stored) {
        Transformed::yes(column)
    } else if let Some(label) = equals.and_then(|equals| equals.right().downcast_ref::<Literal>()) {
        Transformed::yes(Arc::new(BinaryExpr::new(
            column,
            Operator::Eq,
            lit(label.value().cast_to(&stored)?),
        )))
    } else {
        Transformed::no(expr)
    })
}
