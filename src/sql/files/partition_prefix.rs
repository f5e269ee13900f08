//! A filter on a partition column whose name or value would be escaped in the folder's name.
//!
//! For `p = 'a=b'` DataFusion lists only `p=a=b`. pyarrow writes `p=a%3Db`, and so do we. This one
//! also acts on statements without enums, as the files may have been written from an enum.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::ListingTable;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use percent_encoding::utf8_percent_encode;

use super::stage::ESCAPED;

/// The same filter, in a form that DataFusion tests on each folder.
pub(super) fn hidden(filter: Expr, table: &ListingTable) -> Result<Transformed<Expr>> {
    let partitions = &table.options().table_partition_cols;
    filter.transform_up(|expr| {
        let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = &expr else {
            return Ok(Transformed::no(expr));
        };
        let is_escaped = |text: String| utf8_percent_encode(&text, ESCAPED).to_string() != text;
        Ok(match (&**left, &**right) {
            (Expr::Column(column), Expr::Literal(value, _))
            | (Expr::Literal(value, _), Expr::Column(column))
                if partitions.iter().any(|(name, _)| *name == column.name)
                    && (is_escaped(value.to_string()) || is_escaped(column.name.clone())) =>
            {
                Transformed::yes(left.clone().in_list(vec![*right.clone()], false))
            }
            _ => Transformed::no(expr),
        })
    })
}
