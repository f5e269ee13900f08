//! The DataFrame API behaves as SQL does.

use std::sync::Arc;

use arrow::array::{Int32Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::sql::expr_fn::*;
use arrow_enum::{AnyEnum, Enum8Array};
use datafusion::common::ScalarValue;
use datafusion::dataframe::DataFrameWriteOptions;
use datafusion::functions_aggregate::expr_fn::{max, sum};
use datafusion::prelude::{DataFrame, JoinType, SessionContext, cast, col, lit, placeholder, when};

use crate::support::{LEVEL, assert_error, lines, run, session, with_table};

async fn frame() -> (SessionContext, DataFrame) {
    let (codes, field) = Enum8Array::from_labels(
        [Some("high"), Some("low"), Some("7"), None],
        &LEVEL.parse().unwrap(),
    )
    .unwrap()
    .into_column("e");
    let schema = Schema::new(vec![Field::new("id", DataType::Int32, false), field]);
    let batch = RecordBatch::try_new(
        Arc::new(schema),
        vec![Arc::new(Int32Array::from(vec![1, 2, 3, 4])), codes],
    )
    .unwrap();
    let ctx = session();
    ctx.register_batch("t", batch).unwrap();
    (ctx.clone(), ctx.table("t").await.unwrap())
}

#[tokio::test]
async fn filters_sorts_and_aggregates() {
    let (_ctx, t) = frame().await;
    let filtered = |predicate| {
        lines(t.clone().filter(predicate).and_then(|rows| rows.sort_by(vec![col("e")])))
    };
    assert_eq!(filtered(col("e").eq(lit("7"))).await.unwrap(), ["3|7"]);
    assert_eq!(
        filtered(col("e").in_list(vec![lit("7"), lit("low")], false)).await.unwrap(),
        ["2|low", "3|7"]
    );
    assert_eq!(filtered(col("e").like(lit("h%"))).await.unwrap(), ["1|high"]);
    assert_eq!(filtered(to_string(col("e")).eq(lit("nope"))).await.unwrap(), [""; 0]);
    assert_error(filtered(col("e").eq(lit(7i8))).await, &["cannot compare"]);
    assert_error(filtered(col("e").gt(lit("hihg"))).await, &["did you mean 'high'"]);
    assert_eq!(
        lines(t.clone().aggregate(vec![], vec![max(col("e")), sum(to_int64(col("e")))]))
            .await
            .unwrap(),
        ["7|102"]
    );
    assert_error(lines(t.aggregate(vec![], vec![sum(col("e"))])).await, &["toInt8"]);
}

#[tokio::test]
async fn expression_builders() {
    let (_ctx, t) = frame().await;
    let other: AnyEnum = "Enum16('high' = 300, 'x')".parse().unwrap();
    let row = t.filter(col("id").eq(lit(1))).unwrap().select(vec![
        to_int16(cast_to_enum(col("e"), &other)),
        try_cast_to_enum(lit("nope"), &other),
        cast(col("e"), DataType::Utf8).alias("label"),
        when(col("id").eq(lit(0)), col("e")).otherwise(lit("7")).unwrap(),
        to_type_name(cast_to_enum(lit("x"), &other)),
        enum_first(col("e")),
        enum_range_between(col("e"), enum_last(col("e"))),
    ]);
    assert_eq!(
        lines(row).await.unwrap(),
        ["300|NULL|high|7|Enum16('high' = 300, 'x' = 301)|low|[high, 7]"]
    );
}

#[tokio::test]
async fn unions_joins_parameters_and_printing() {
    let (ctx, t) = frame().await;
    let constant =
        ctx.read_empty().unwrap().select(vec![lit(0).alias("id"), lit("mid").alias("e")]).unwrap();
    let both = t.clone().union(constant).unwrap().sort_by(vec![col("e")]).unwrap();
    assert_eq!(
        lines(Ok(both.clone())).await.unwrap(),
        ["2|low", "0|mid", "1|high", "3|7", "4|NULL"]
    );
    assert!(both.clone().to_string().await.unwrap().contains("| 1  | high |"));
    assert_eq!(
        lines(both.cache().await.unwrap().filter(col("e").eq(lit("7")))).await.unwrap(),
        ["3|7"]
    );

    let words = ctx.sql("SELECT * FROM (VALUES ('7', 7)) w(word, number)").await.unwrap();
    assert_eq!(
        lines(t.clone().join(words.clone(), JoinType::Inner, &["e"], &["word"], None))
            .await
            .unwrap(),
        ["3|7|7|7"]
    );
    assert_error(
        lines(t.clone().join(words, JoinType::Inner, &["e"], &["number"], None)).await,
        &["cannot compare"],
    );

    let bound = |frame: DataFrame, value: ScalarValue| lines(frame.with_param_values(vec![value]));
    for query in [
        t.filter(col("e").eq(placeholder("$1"))).unwrap(),
        ctx.sql("SELECT * FROM t WHERE e IN ($1)").await.unwrap(),
    ] {
        let optimized = DataFrame::new(ctx.state(), query.clone().into_optimized_plan().unwrap());
        for frame in [query, optimized] {
            assert_eq!(bound(frame.clone(), "7".into()).await.unwrap(), ["3|7"]);
            assert!(bound(frame, 7i64.into()).await.is_err());
        }
    }
}

#[tokio::test]
async fn writes_go_by_label() {
    let ctx = with_table().await;
    let insert = ctx.sql("INSERT INTO t (id, e) VALUES ($1, $2), (5, 'mid')").await.unwrap();
    lines(insert.with_param_values(vec![ScalarValue::Int32(Some(4)), "7".into()])).await.unwrap();
    let rows =
        ctx.sql("SELECT 6 AS id, '7' AS e, e AS n, e AS s FROM t WHERE id = 1").await.unwrap();
    rows.write_table("t", DataFrameWriteOptions::new()).await.unwrap();
    assert_eq!(
        run(&ctx, "SELECT * FROM t WHERE id > 3 ORDER BY id").await,
        ["4|7|NULL|NULL", "5|mid|NULL|NULL", "6|7|high|high"]
    );

    ctx.register_table(
        "v",
        ctx.table("t").await.unwrap().filter(col("e").eq(lit("7"))).unwrap().into_view(),
    )
    .unwrap();
    assert_eq!(run(&ctx, "SELECT min(id), max(e) FROM v").await, ["3|7"]);
}
