//! Clauses that DataFusion parses and then ignores without a word.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, GroupByExpr, GroupByWithModifier, Select, TableFactor, VisitorMut,
};

/// Respells those that DataFusion has another form for, and breaks with the name of any other.
#[derive(Default)]
pub(in crate::sql) struct IgnoredClauses {
    pub(in crate::sql) has_changed: bool,
    pub(in crate::sql) refused: Option<String>,
}

impl IgnoredClauses {
    fn refuse(&mut self, clause: String) -> ControlFlow<()> {
        self.refused = Some(clause);
        ControlFlow::Break(())
    }
}

impl VisitorMut for IgnoredClauses {
    type Break = ();

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        if !select.connect_by.is_empty() {
            return self.refuse("CONNECT BY".into());
        }
        if let Some(first) = select.prewhere.take() {
            let both = |second| Expr::BinaryOp {
                left: Box::new(first.clone()),
                op: BinaryOperator::And,
                right: Box::new(second),
            };
            select.selection = select.selection.take().map(both).or(Some(first));
            self.has_changed = true;
        }
        let (keys, modifiers) = match &mut select.group_by {
            GroupByExpr::Expressions(keys, modifiers) => (Some(keys), modifiers),
            GroupByExpr::All(modifiers) => (None, modifiers),
        };
        let sets = |keys: &mut Vec<Expr>| keys.drain(..).map(|key| vec![key]).collect();
        let (grouping, keys) = match (&std::mem::take(modifiers)[..], keys) {
            ([], _) => return ControlFlow::Continue(()),
            ([GroupByWithModifier::Rollup], Some(keys)) => (Expr::Rollup(sets(keys)), keys),
            ([GroupByWithModifier::Cube], Some(keys)) => (Expr::Cube(sets(keys)), keys),
            ([GroupByWithModifier::GroupingSets(sets)], Some(keys)) => (sets.clone(), keys),
            ([.., last], _) => return self.refuse(format!("GROUP BY ... {last}")),
        };
        *keys = vec![grouping];
        self.has_changed = true;
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<()> {
        match table {
            TableFactor::Table { sample: Some(_), .. }
            | TableFactor::Derived { sample: Some(_), .. } => self.refuse("TABLESAMPLE".into()),
            _ => ControlFlow::Continue(()),
        }
    }
}
