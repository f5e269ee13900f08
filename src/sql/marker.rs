//! Plan nodes that say how far a plan with enums has come.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DFSchemaRef, Result, internal_datafusion_err, plan_err};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNodeCore};

use super::logical_tools::map_all_exprs;
use crate::types::nested::{as_plain, has_enum, is_enum};

pub(super) fn extension<T: 'static>(plan: &LogicalPlan) -> Option<&T> {
    match plan {
        LogicalPlan::Extension(extension) => extension.node.as_any().downcast_ref(),
        _ => None,
    }
}

/// The field with the enum mark of `typed`, or with none if that is no enum.
pub(super) fn with_mark(field: &FieldRef, typed: Option<&FieldRef>) -> FieldRef {
    match typed.filter(|typed| is_enum(typed)) {
        Some(typed) => Arc::new(Field::clone(field).with_metadata(typed.metadata().clone())),
        None if is_enum(field) => Arc::new(as_plain(field, field.data_type().clone())),
        None => Arc::clone(field),
    }
}

/// The schema with each field replaced by what `map` makes of it and its position.
pub(super) fn with_fields(
    schema: &DFSchema,
    map: impl Fn(usize, &FieldRef) -> FieldRef,
) -> Result<DFSchemaRef> {
    let fields = schema.iter().enumerate();
    let fields = fields.map(|(index, (qualifier, field))| (qualifier.cloned(), map(index, field)));
    let mapped = DFSchema::new_with_metadata(fields.collect(), schema.metadata().clone())?;
    Ok(Arc::new(mapped.with_functional_dependencies(schema.functional_dependencies().clone())?))
}

/// The root of a plan whose enums have been lowered.
///
/// DataFusion analyzes some plans twice, as in `CREATE TABLE AS`. Without this, the second pass
/// would meet `e = Int8(7)` and refuse it.
#[derive(Debug, PartialEq, Eq)]
pub(in crate::sql) struct Lowered {
    pub(in crate::sql) input: LogicalPlan,
    /// The input's schema, with the enum marks that it had before it was optimized.
    pub(in crate::sql) schema: DFSchemaRef,
    pub(in crate::sql) purpose: Purpose,
}

/// The optimizer hashes the plan after each pass, to see whether another may change it. The schemas
/// are left out, since they hold every definition once for each node.
impl Hash for Lowered {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let hashed = self.input.apply(|node| {
            (std::mem::discriminant(node), node.schema().fields().len()).hash(state);
            match node {
                LogicalPlan::TableScan(scan) => (&scan.projection, scan.fetch).hash(state),
                LogicalPlan::Join(join) => join.join_type.hash(state),
                LogicalPlan::Sort(sort) => sort.fetch.hash(state),
                _ => {}
            }
            node.apply_expressions(|expr| {
                expr.hash(state);
                Ok(TreeNodeRecursion::Continue)
            })
        });
        hashed.is_ok().hash(state);
    }
}

/// What the rows of a lowered plan are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub(in crate::sql) enum Purpose {
    Result,
    /// A new table, whose columns are nullable as they were declared.
    Table,
    /// The node above, which reads the marks: a sink, or a node of the user's.
    Input,
}

impl Lowered {
    pub(in crate::sql) fn wrap(input: LogicalPlan, purpose: Purpose) -> LogicalPlan {
        Self { schema: Arc::clone(input.schema()), input, purpose }.into_plan()
    }

    pub(in crate::sql) fn into_plan(self) -> LogicalPlan {
        LogicalPlan::Extension(Extension { node: Arc::new(self) })
    }

    /// `typed` has a field for each column, and says which of them are enums.
    pub(in crate::sql) fn with_types(
        input: LogicalPlan,
        typed: &[FieldRef],
        purpose: Purpose,
    ) -> Result<Self> {
        let schema = with_fields(input.schema(), |index, field| {
            let marked = with_mark(field, typed.get(index));
            match typed.get(index).filter(|_| purpose == Purpose::Table) {
                Some(declared) => {
                    Arc::new(Field::clone(&marked).with_nullable(declared.is_nullable()))
                }
                None => marked,
            }
        })?;
        Ok(Self { input, schema, purpose })
    }

    /// Whether this is a lowered plan, or a statement around one.
    pub(in crate::sql) fn is_at_top(plan: &LogicalPlan) -> bool {
        Self::of(plan).is_some() || plan.inputs().into_iter().any(|input| Self::of(input).is_some())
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
        // The optimizer asks for this after each of its rules, of which most change nothing.
        if Arc::ptr_eq(input.schema(), self.input.schema()) {
            return Ok(Self { input, schema: Arc::clone(&self.schema), purpose: self.purpose });
        }
        Self::with_types(input, self.schema.fields(), self.purpose)
    }

    fn necessary_children_exprs(&self, _: &[usize]) -> Option<Vec<Vec<usize>>> {
        Some(vec![(0..self.schema.fields().len()).collect()])
    }
}

/// Gives plan nodes the `PartialOrd` that DataFusion asks for and does not use. A derived one would
/// compile that of every plan again. Their `Hash` has to be whole: the optimizer stops by it.
macro_rules! unordered_nodes {
    ($($node:ty),*) => {$(
        impl PartialOrd for $node {
            fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
                (self == other).then_some(std::cmp::Ordering::Equal)
            }
        }
    )*};
}
pub(super) use unordered_nodes;

unordered_nodes!(Lowered, Deferred);

/// A plan kept from the optimizer until it has been analyzed.
///
/// `PREPARE` optimizes without analyzing, which would fold `CAST('7' AS Enum8(...))` to code 7.
/// This node has no input. It shows only its placeholders, so that `EXECUTE` can fill them in.
#[derive(Debug, PartialEq, Eq, Hash)]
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

    /// Brings back each deferred plan as `update` leaves it, and then gives its parameters their values.
    pub(super) fn unwrap(
        plan: LogicalPlan,
        update: &dyn Fn(LogicalPlan) -> Result<LogicalPlan>,
    ) -> Result<LogicalPlan> {
        let unwrapped = plan.transform_down(|node| match Self::of(&node) {
            Some(deferred) => Ok(Transformed::new(
                deferred.bound(update(deferred.plan.clone())?)?,
                true,
                TreeNodeRecursion::Jump,
            )),
            None => Ok(Transformed::no(node)),
        });
        Ok(unwrapped?.data)
    }

    fn bound(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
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
        map_all_exprs(plan, &bind)
    }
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
