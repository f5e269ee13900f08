//! Walks over SQL's syntax tree.
//!
//! The parser compiles its whole walk anew for each type of visitor, which takes half a minute. So
//! ours go behind `dyn`, and there is one walk that reads and one that writes.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, Query, Select, TableFactor, Visit, VisitMut, Visitor, VisitorMut,
};

type Flow = ControlFlow<()>;

struct Writing<'a>(&'a mut dyn VisitorMut<Break = ()>);

macro_rules! forward {
    ($($hook:ident: $node:ty),*) => {$(
        fn $hook(&mut self, node: &mut $node) -> Flow {
            self.0.$hook(node)
        }
    )*};
}

impl VisitorMut for Writing<'_> {
    type Break = ();

    forward! {
        pre_visit_query: Query, post_visit_query: Query,
        pre_visit_select: Select, post_visit_select: Select,
        pre_visit_table_factor: TableFactor, post_visit_table_factor: TableFactor,
        pre_visit_expr: Expr, post_visit_expr: Expr
    }
}

/// Shows the visitor each query, `SELECT`, table and expression, until it breaks off.
pub(super) fn rewrite(node: &mut impl VisitMut, visitor: &mut dyn VisitorMut<Break = ()>) {
    let _ = node.visit(&mut Writing(visitor));
}

struct Reading<'a> {
    expr: &'a mut dyn FnMut(&Expr) -> bool,
    table: &'a mut dyn FnMut(&TableFactor),
    query: &'a mut dyn FnMut(&Query),
}

impl Visitor for Reading<'_> {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &Expr) -> Flow {
        if (self.expr)(expr) { Flow::Break(()) } else { Flow::Continue(()) }
    }

    fn pre_visit_query(&mut self, query: &Query) -> Flow {
        (self.query)(query);
        Flow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &TableFactor) -> Flow {
        (self.table)(table);
        Flow::Continue(())
    }
}

pub(super) fn any_expr(node: &impl Visit, mut test: impl FnMut(&Expr) -> bool) -> bool {
    node.visit(&mut Reading { expr: &mut test, table: &mut |_| {}, query: &mut |_| {} }).is_break()
}

pub(super) fn for_each_table(node: &impl Visit, mut note: impl FnMut(&TableFactor)) {
    let _ = node.visit(&mut Reading { expr: &mut |_| false, table: &mut note, query: &mut |_| {} });
}

pub(super) fn for_each_query(node: &impl Visit, mut note: impl FnMut(&Query)) {
    let _ = node.visit(&mut Reading { expr: &mut |_| false, table: &mut |_| {}, query: &mut note });
}
