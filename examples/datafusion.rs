//! A named type in SQL and in the DataFrame API.
//!
//! `cargo run --example datafusion`

use arrow_enum::sql::{self, expr_fn::to_type_name};
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::prelude::{SessionContext, col, lit};

#[tokio::main]
async fn main() -> Result<()> {
    let ctx = SessionContext::new();
    sql::register(&ctx)?;

    sql::execute(&ctx, "CREATE TYPE status AS ENUM ('new', 'paid', 'shipped', 'delivered')")
        .await?;
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/orders.csv");
    ctx.sql(&format!(
        "CREATE EXTERNAL TABLE orders (status status, amount INT) STORED AS CSV LOCATION '{path}'"
    ))
    .await?;

    ctx.table("orders")
        .await?
        .filter(col("status").gt_eq(lit("paid")))?
        .aggregate(vec![col("status")], vec![sum(col("amount")).alias("amount")])?
        .with_column("type", to_type_name(col("status")))?
        .sort_by(vec![col("status")])?
        .show()
        .await
}
