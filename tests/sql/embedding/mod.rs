//! What a program that embeds DataFusion does, with parts of its own.

mod catalogs;
mod contexts;
mod frames;
mod functions;
mod providers;
mod stores;
mod types;

use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::{Enum8, Enum8Array, sql};
use datafusion::catalog::MemTable;
use datafusion::common::{Result, ScalarValue};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext, col, lit};

use crate::support::assert_error;
use crate::wrapper::Mine;

const LEVEL: &str = "Enum8('low' = -5, 'mid' = 0, 'high' = 7, '7' = 100)";

fn e8(text: &str) -> Enum8 {
    text.parse().unwrap()
}

fn session() -> SessionContext {
    let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2));
    sql::register(&ctx).unwrap();
    ctx
}

/// (1, high), (2, low), (3, '7'), (4, NULL), (5, mid)
fn batch() -> RecordBatch {
    let labels = [Some("high"), Some("low"), Some("7"), None, Some("mid")];
    let (codes, field) = Enum8Array::from_labels(labels, &e8(LEVEL)).unwrap().into_column("e");
    let schema = Schema::new(vec![Field::new("id", DataType::Int32, true), field]);
    let ids: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3, 4, 5]));
    RecordBatch::try_new(Arc::new(schema), vec![ids, codes]).unwrap()
}

fn with_t() -> SessionContext {
    let ctx = session();
    ctx.register_batch("t", batch()).unwrap();
    ctx
}

/// Rows joined by a space, and cells by `|`.
fn text(batches: &[RecordBatch]) -> String {
    let rows = crate::support::cells(batches).unwrap();
    rows.iter().map(|row| row.join("|")).collect::<Vec<_>>().join(" ")
}

async fn shown(frame: DataFrame) -> String {
    text(&frame.collect().await.unwrap())
}

async fn try_run(ctx: &SessionContext, statement: &str) -> Result<String> {
    Ok(text(&ctx.sql(statement).await?.collect().await?))
}

async fn run(ctx: &SessionContext, statement: &str) -> String {
    try_run(ctx, statement).await.unwrap_or_else(|error| panic!("{statement}: {error}"))
}
