//! Plan nodes that say how far a plan with enums has come.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DFSchemaRef, Result, internal_datafusion_err, plan_err};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNodeCore};

use crate::types::nested::{has_enum, is_enum};

fn extension<T: 'static>(plan: &LogicalPlan) -> Option<&T> {
    match plan {
        LogicalPlan::Extension(extension) => extension.node.as_any().downcast_ref(),
        _ => None,
    }
}

/// The root of a plan whose enums have been lowered.
///
/// DataFusion analyzes some plans twice, as in `CREATE TABLE AS`. Without this, the second pass
/// would meet `e = Int8(7)` and refuse it.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Lowered {
    pub(in crate::sql) input: LogicalPlan,
    /// The input's schema, with the enum marks that it had before it was optimized.
    schema: DFSchemaRef,
}

impl Lowered {
    pub(in crate::sql) fn wrap(input: LogicalPlan) -> LogicalPlan {
        let schema = Arc::clone(input.schema());
        LogicalPlan::Extension(Extension { node: Arc::new(Self { input, schema }) })
    }

    /// `typed` has a field for each column, and says which of them are enums.
    pub(in crate::sql) fn with_types<'a>(
        input: LogicalPlan,
        typed: impl Iterator<Item = &'a Field>,
    ) -> Result<Self> {
        let fields = input.schema().iter().zip(typed).map(|((qualifier, field), typed)| {
            let field = match is_enum(field) || is_enum(typed) {
                true => Arc::new(Field::clone(field).with_metadata(typed.metadata().clone())),
                false => Arc::clone(field),
            };
            (qualifier.cloned(), field)
        });
        let schema =
            DFSchema::new_with_metadata(fields.collect(), input.schema().metadata().clone())?;
        let schema = schema
            .with_functional_dependencies(input.schema().functional_dependencies().clone())?;
        Ok(Self { input, schema: Arc::new(schema) })
    }

    pub(in crate::sql) fn of(plan: &LogicalPlan) -> Option<&Self> {
        extension(plan)
    }
}

impl UserDefinedLogicalNodeCore for Lowered {
    fn name(&self) -> &str {
        "EnumsLowered"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        let input =
            inputs.pop().ok_or_else(|| internal_datafusion_err!("EnumsLowered has one input"))?;
        Self::with_types(input, self.schema.fields().iter().map(AsRef::as_ref))
    }

    fn necessary_children_exprs(&self, _: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![(0..self.schema.fields().len()).collect()])
    }
}

impl PartialOrd for Lowered {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.input.partial_cmp(&other.input).filter(|order| order.is_ne() || self == other)
    }
}

/// A plan kept from the optimizer until it has been analyzed.
///
/// `PREPARE` optimizes without analyzing, which would fold `CAST('7' AS Enum8(...))` to code 7.
/// This node has no input. It shows only its placeholders, so that `EXECUTE` can fill them in.
#[derive(Debug, PartialEq, Eq, PartialOrd, Hash)]
pub(in crate::sql) struct Deferred {
    plan: LogicalPlan,
    names: Vec<String>,
    values: Vec<Expr>,
}

impl Deferred {
    /// Marks a constant whose code our entry point worked out, as opposed to DataFusion's cast.
    pub(in crate::sql) const CHECKED_KEY: &str = "arrow_enum.checked";

    pub(in crate::sql) fn wrap(plan: LogicalPlan) -> Result<LogicalPlan> {
        let mut parameters: Vec<_> = plan.get_parameter_fields()?.into_iter().collect();
        parameters.sort_by(|(left, _), (right, _)| left.cmp(right));
        if let Some((name, _)) =
            parameters.iter().find(|(_, field)| field.as_deref().is_some_and(has_enum))
        {
            return plan_err!(
                "EXECUTE would take the enum parameter {name} for a number; run this PREPARE through \
                 arrow_enum::sql::execute"
            );
        }
        let placeholder =
            |(id, _): &(String, _)| Expr::Placeholder(Placeholder { id: id.clone(), field: None });
        let values = parameters.iter().map(placeholder).collect();
        let names = parameters.into_iter().map(|(name, _)| name).collect();
        Ok(LogicalPlan::Extension(Extension { node: Arc::new(Self { plan, names, values }) }))
    }

    pub(in crate::sql) fn of(plan: &LogicalPlan) -> Option<&Self> {
        extension(plan)
    }

    /// Brings back each deferred plan, with the values of its parameters.
    pub(super) fn unwrap(plan: LogicalPlan) -> Result<LogicalPlan> {
        let unwrapped = plan.transform_down(|node| match Self::of(&node) {
            Some(deferred) => {
                Ok(Transformed::new(deferred.bound()?, true, TreeNodeRecursion::Jump))
            }
            None => Ok(Transformed::no(node)),
        });
        Ok(unwrapped?.data)
    }

    fn bound(&self) -> Result<LogicalPlan> {
        let bind = |expr: Expr| {
            let Expr::Placeholder(placeholder) = &expr else { return Ok(Transformed::no(expr)) };
            let Some(index) = self.names.iter().position(|name| *name == placeholder.id) else {
                return Ok(Transformed::no(expr));
            };
            if let Expr::Literal(value, Some(metadata)) = &self.values[index]
                && is_enum(&metadata.add_to_field(Field::new("", value.data_type(), true)))
                && !metadata.inner().contains_key(Self::CHECKED_KEY)
            {
                return plan_err!(
                    "give an enum parameter as its label, or run EXECUTE through arrow_enum::sql::execute"
                );
            }
            Ok(Transformed::yes(self.values[index].clone()))
        };
        map_all_exprs(self.plan.clone(), &bind)
    }
}

/// Rewrites each expression of a plan that has not been lowered, and keeps column names.
pub(in crate::sql) fn map_all_exprs(
    plan: LogicalPlan,
    map: &dyn Fn(Expr) -> Result<Transformed<Expr>>,
) -> Result<LogicalPlan> {
    let mapped = plan.transform_up_with_subqueries(|node| {
        let names = NamePreserver::new(&node);
        let keep_name = |expr: Expr| {
            let name = names.save(&expr);
            Ok(expr.transform_up(map)?.update_data(|expr| name.restore(expr)))
        };
        node.map_expressions(|expr| match expr {
            Expr::GroupingSet(_) => expr.map_children(keep_name),
            _ => keep_name(expr),
        })
    });
    Ok(mapped?.data)
}

impl UserDefinedLogicalNodeCore for Deferred {
    fn name(&self) -> &str {
        "EnumsDeferred"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        Vec::new()
    }

    fn schema(&self) -> &DFSchemaRef {
        self.plan.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        self.values.clone()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }

    fn with_exprs_and_inputs(&self, values: Vec<Expr>, _: Vec<LogicalPlan>) -> Result<Self> {
        let values = values.into_iter().map(Expr::unalias).collect();
        Ok(Self { plan: self.plan.clone(), names: self.names.clone(), values })
    }
}
