//! `ORDER BY` and `DISTINCT ON`.

use datafusion::common::{DFSchema, Result, plan_err};
use datafusion::logical_expr::{Distinct, DistinctOn, Expr, LogicalPlan, Sort, SortExpr};

use super::Lowering;
use super::plan::typed_schema;
use crate::sql::workarounds::{same_names, sort_names};

impl Lowering<'_> {
    pub(super) fn sort(&self, sort: Sort) -> Result<LogicalPlan> {
        if let Some(revealed) = sort_names::on_hidden_columns(&sort)? {
            return self.plan(revealed);
        }
        for hidden in sort_names::hidden_keys(&sort).iter().filter(|hidden| !hidden.is_marked) {
            let below = self.input(hidden.below.clone())?;
            let operand = self.expr(Expr::Column(hidden.column.clone()), below.schema())?;
            if operand.enum_type()?
                != self.expr(hidden.cast.clone(), below.schema())?.enum_type()?
            {
                return plan_err!(
                    "ORDER BY could mean {} or its cast, which sort differently; give the cast an \
                     alias, or run the query through arrow_enum::sql::execute",
                    hidden.column.name
                );
            }
        }
        let input = self.input(sort.input)?;
        Ok(LogicalPlan::Sort(Sort {
            expr: self.sort_keys(sort.expr, input.schema())?,
            input,
            ..sort
        }))
    }

    pub(super) fn distinct_on(&self, distinct: DistinctOn) -> Result<LogicalPlan> {
        let input = self.input(distinct.input)?;
        let schema = input.schema();
        // As sort keys, since DataFusion wants `ORDER BY` to begin with the same expressions.
        let on = distinct.on_expr.into_iter().map(|key| self.sort_key(key, schema));
        let on = same_names::distinct(on.collect::<Result<_>>()?, schema)?;
        let mut sort = distinct.sort_expr.map(|keys| self.sort_keys(keys, schema)).transpose()?;
        sort.iter_mut().flatten().zip(&on).for_each(|(key, on)| key.expr = on.clone());
        let columns = self.outputs(distinct.select_expr, schema)?;
        let select = columns.iter().map(|column| column.expr.clone()).collect();
        let mut distinct = DistinctOn::try_new(on, select, sort, input)?;
        distinct.schema = typed_schema(&distinct.schema, &columns)?;
        Ok(LogicalPlan::Distinct(Distinct::On(distinct)))
    }

    fn sort_key(&self, expr: Expr, schema: &DFSchema) -> Result<Expr> {
        self.ranked(self.expr(expr, schema)?, schema)?.into_codes()
    }

    pub(super) fn sort_keys(
        &self,
        keys: Vec<SortExpr>,
        schema: &DFSchema,
    ) -> Result<Vec<SortExpr>> {
        keys.into_iter()
            .map(|key| Ok(SortExpr { expr: self.sort_key(key.expr, schema)?, ..key }))
            .collect()
    }
}
