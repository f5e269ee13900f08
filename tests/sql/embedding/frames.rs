//! Each method of `DataFrame` and `SessionContext` that meets a column, on an enum.

use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow_enum::io;
use datafusion::common::{DFSchema, JoinType, UnnestOptions};
use datafusion::dataframe::DataFrameWriteOptions;
use datafusion::functions_aggregate::expr_fn::{avg, max};
use datafusion::functions_nested::expr_fn::make_array;
use datafusion::functions_window::expr_fn::lag;
use datafusion::logical_expr::{ExprFunctionExt, Partitioning, placeholder};
use datafusion::prelude::{
    CsvReadOptions, JsonReadOptions, ParquetReadOptions, SQLOptions, coalesce,
};
use futures::TryStreamExt;

use super::*;

const ALL: &str = "1|high 2|low 3|7 4|NULL 5|mid";

async fn by_id(frame: Result<DataFrame>) -> String {
    shown(frame.unwrap().sort_by(vec![col("id")]).unwrap()).await
}

/// There the label '7' becomes the number 7, which is the code of 'high'.
#[tokio::test]
async fn fill_null_takes_no_label_for_a_code() {
    let t = with_t().table("t").await.unwrap().filter(col("id").eq(lit(4))).unwrap();
    let filled = t.fill_null(&ScalarValue::from("7"), &["e"]).unwrap();
    assert_error(filled.collect().await, &["coalesce"]);
}

#[tokio::test]
async fn other_dataframe_methods() {
    let ctx = with_t();
    let t = ctx.table("t").await.unwrap();
    let parsed = t.parse_sql_expr("e >= 'high'").unwrap();
    let top = t.clone().filter(parsed).unwrap();
    assert_eq!(top.clone().count().await.unwrap(), 2);
    let rest = t.clone().except(top.clone()).unwrap().sort_by(vec![col("id")]).unwrap();
    assert_eq!(shown(rest).await, "2|low 4|NULL 5|mid");
    let copied = top.clone().with_column("f", col("e")).unwrap().drop_columns(&["e"]).unwrap();
    let both = copied.union_by_name(top).unwrap().sort_by(vec![col("f"), col("e")]).unwrap();
    let both = both.select_columns(&["id", "f", "e"]).unwrap();
    assert_eq!(shown(both).await, "1|high|NULL 3|7|NULL 1|NULL|high 3|NULL|7");
}

#[tokio::test]
async fn our_fill_null_takes_labels() {
    let t = with_t().table("t").await.unwrap().filter(col("id").eq(lit(4))).unwrap();
    let fill = |value: ScalarValue, columns| sql::fill_null(t.clone(), &value, columns);
    assert_eq!(shown(fill("low".into(), &["e"]).unwrap()).await, "4|low");
    assert_eq!(shown(fill("7".into(), &[]).unwrap()).await, "4|7");
    assert_eq!(shown(fill(7.into(), &[]).unwrap()).await, "4|NULL");
    assert_error(fill("lwo".into(), &["e"]), &["did you mean 'low'"]);
    assert_error(fill(7.into(), &["e"]), &["coalesce"]);
    assert_error(fill(7.into(), &["x"]), &["No field named x"]);
    // DataFusion drops a value that is no Int8 before any hook sees it. The docs say so.
    assert_eq!(shown(t.fill_null(&"low".into(), &["e"]).unwrap()).await, "4|NULL");
}

#[tokio::test]
async fn our_describe_gives_labels() {
    let t = with_t().table("t").await.unwrap();
    let described = shown(sql::describe(t.clone()).await.unwrap()).await;
    assert!(described.starts_with("count|5.0|4 null_count|0.0|1 mean|3.0|null"), "{described}");
    assert!(described.ends_with("min|1.0|low max|5.0|7 median|3.0|mid"), "{described}");
    assert!(t.describe().await.is_err());
}

#[tokio::test]
async fn our_physical_expressions_take_labels() {
    let (ctx, schema) = (session(), DFSchema::try_from(batch().schema()).unwrap());
    let test = sql::create_physical_expr(&ctx, col("e").eq(lit("7")), &schema).unwrap();
    let mask = test.evaluate(&batch()).unwrap().into_array(5).unwrap();
    assert_eq!(Vec::from_iter(mask.as_boolean().values().set_indices()), [2]);
    assert_error(sql::create_physical_expr(&ctx, col("e").eq(lit(7)), &schema), &["Enum8"]);
}

#[tokio::test]
async fn with_labels_gives_dictionaries_in_the_schema_and_the_batches() {
    let ctx = with_t();
    for (query, rows) in [
        ("SELECT * FROM t ORDER BY e DESC NULLS LAST LIMIT 2", "3|7 1|high"),
        ("SELECT max(e), [min(e)], {'k': max(e)} FROM t", "7|[low]|{k: 7}"),
        ("SELECT coalesce(e, 'low'), 'a'::Enum('a') AS c FROM t WHERE id = 4", "low|a"),
        ("SELECT e FROM t WHERE false", ""),
    ] {
        let frame = sql::with_labels(ctx.sql(query).await.unwrap()).unwrap();
        let schema = frame.schema().inner().clone();
        assert!(schema.flattened_fields().iter().all(|own| own.dict_is_ordered() != Some(false)));
        let mut sent = StreamWriter::try_new(Vec::new(), &schema).unwrap();
        for (ours, typed) in frame
            .collect()
            .await
            .unwrap()
            .iter()
            .zip(ctx.sql(query).await.unwrap().collect().await.unwrap())
        {
            assert_eq!(ours.schema(), schema, "{query}");
            assert_eq!(ours.columns(), io::to_dictionaries(&typed).unwrap().columns(), "{query}");
            sent.write(ours).unwrap();
        }
        let sent = sent.into_inner().unwrap();
        let received: Vec<_> = StreamReader::try_new(&sent[..], None).unwrap().flatten().collect();
        assert_eq!(text(&received), rows);
        assert!(!schema.to_string().contains("ARROW:extension"), "{schema}");
        assert!(io::recognize_enums(&schema).unwrap().to_string().contains("ARROW:extension"));
    }
}

#[tokio::test]
async fn methods_that_build_a_frame() {
    let ctx = with_t();
    let t = async || ctx.table("t").await.unwrap();
    let top = async || t().await.filter(col("e").gt(lit("mid"))).unwrap();
    let other = async || t().await.select(vec![col("id").alias("i"), col("e").alias("f")]).unwrap();
    let listed = async || top().await.with_column("e", make_array(vec![col("e")])).unwrap();
    let earlier = lag(col("e"), Some(1), None).order_by(vec![col("e").sort(true, false)]);
    let bound = t().await.filter(col("e").eq(placeholder("$1"))).unwrap();
    ctx.register_table("view", top().await.into_view()).unwrap();
    ctx.register_table("temporary", top().await.into_temporary_view()).unwrap();
    for (line, (frame, rows)) in [
        (top().await.select_exprs(&["id", "coalesce(e, 'low') AS e"]), "1|high 3|7"),
        (listed().await.unnest_columns(&["e"]), "1|high 3|7"),
        (listed().await.unnest_columns_with_options(&["e"], UnnestOptions::new()), "1|high 3|7"),
        (top().await.aggregate(vec![col("id")], vec![max(col("e"))]), "1|high 3|7"),
        (top().await.window(vec![earlier.build().unwrap()]), "1|high|NULL 3|7|high"),
        (t().await.sort_by(vec![col("e")]).unwrap().limit(1, Some(1)), "5|mid"),
        (top().await.union(top().await), "1|high 1|high 3|7 3|7"),
        (top().await.union_distinct(top().await), "1|high 3|7"),
        (top().await.union_by_name_distinct(top().await), "1|high 3|7"),
        (t().await.distinct(), ALL),
        (top().await.distinct_on(vec![col("e")], vec![col("id"), col("e")], None), "1|high 3|7"),
        (
            top().await.join(other().await, JoinType::Inner, &["e"], &["f"], None),
            "1|high|1|high 3|7|3|7",
        ),
        (
            top().await.join_on(other().await, JoinType::Inner, [col("e").lt(col("f"))]),
            "1|high|3|7",
        ),
        (t().await.repartition(Partitioning::Hash(vec![col("e")], 3)), ALL),
        (t().await.intersect(top().await), "1|high 3|7"),
        (t().await.intersect_distinct(top().await), "1|high 3|7"),
        (t().await.except_distinct(top().await), "2|low 4|NULL 5|mid"),
        (top().await.with_column_renamed("e", "f"), "1|high 3|7"),
        (bound.with_param_values(vec![ScalarValue::from("7")]), "3|7"),
        (
            top().await.with_column("e", coalesce(vec![col("e"), lit("7")])).unwrap().cache().await,
            "1|high 3|7",
        ),
        (top().await.alias("a"), "1|high 3|7"),
        (t().await.fill_nan(&ScalarValue::from(7.0), &[]), ALL),
        (ctx.table("view").await, "1|high 3|7"),
        (ctx.table("temporary").await, "1|high 3|7"),
        (ctx.read_batch(batch()), ALL),
        (ctx.read_batches([batch()]), ALL),
        (ctx.read_table(ctx.table_provider("t").await.unwrap()), ALL),
        (ctx.sql_with_options("SELECT * FROM t WHERE e = '7'", SQLOptions::new()).await, "3|7"),
        (ctx.execute_logical_plan(top().await.into_optimized_plan().unwrap()).await, "1|high 3|7"),
        (ctx.execute_logical_plan(top().await.into_unoptimized_plan()).await, "1|high 3|7"),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(by_id(frame).await, rows, "case {line}");
    }

    let mean = t().await.aggregate(vec![], vec![avg(col("e"))]).unwrap();
    assert_error(mean.collect().await, &["avg does not take an enum"]);
    let recoded = sql::expr_fn::cast_to_enum(col("e"), &"Enum8('7', 'high')".parse().unwrap());
    let recoded = top().await.with_column("e", recoded).unwrap().collect().await.unwrap();
    assert_error(ctx.read_batches([batch(), recoded[0].clone()]), &["Mismatch"]);
}

#[tokio::test]
async fn methods_that_run_a_frame() {
    let top = with_t().table("t").await.unwrap().filter(col("e").eq(lit("7"))).unwrap();
    let top = top.with_column("e", coalesce(vec![col("e"), lit("low")])).unwrap();
    let streams = top.clone().execute_stream_partitioned().await.unwrap();
    for batches in [
        top.clone().execute_stream().await.unwrap().try_collect().await.unwrap(),
        futures::stream::select_all(streams).try_collect().await.unwrap(),
        top.clone().collect_partitioned().await.unwrap().concat(),
    ] {
        assert_eq!(text(&batches), "3|7");
    }
    assert!(top.clone().to_string().await.unwrap().contains("| 3  | 7 |"));
    assert!(shown(top.explain(false, true).unwrap()).await.contains("output_rows=1"));
}

#[tokio::test]
async fn methods_that_write_and_read_files() {
    let (ctx, folder) = (with_t(), tempfile::tempdir().unwrap());
    let path = |name: &str| format!("{}/{name}", folder.path().display());
    let (t, options) = (ctx.table("t").await.unwrap(), DataFrameWriteOptions::new);
    t.clone().write_csv(&path("t.csv"), options(), None).await.unwrap();
    t.clone().write_json(&path("t.json"), options(), None).await.unwrap();
    t.clone().write_parquet(&path("t.parquet"), options(), None).await.unwrap();
    run(&ctx, &format!("COPY t TO '{}'", path("t.arrow"))).await;
    run(&ctx, "CREATE TABLE u (id INT, e Enum8('7', 'high', 'mid', 'low'))").await;
    t.clone().write_table("u", options()).await.unwrap();

    // These take a physical plan, which no hook sees, and so need the labels first.
    let plan = sql::with_labels(t).unwrap().create_physical_plan().await.unwrap();
    ctx.write_csv(plan.clone(), path("csv/")).await.unwrap();
    ctx.write_json(plan.clone(), path("json/")).await.unwrap();
    ctx.write_parquet(plan, path("parquet/"), None).await.unwrap();

    let schema = &*ctx.table_provider("u").await.unwrap().schema();
    let (csv, json) =
        (CsvReadOptions::new().schema(schema), JsonReadOptions::default().schema(schema));
    let parquet = ParquetReadOptions::new().schema(schema);
    let arrow = datafusion::execution::options::ArrowReadOptions::default().schema(schema);
    ctx.register_csv("c", path("csv/"), csv.clone()).await.unwrap();
    ctx.register_json("j", path("json/"), json.clone()).await.unwrap();
    ctx.register_parquet("p", path("parquet/"), parquet.clone()).await.unwrap();
    ctx.register_arrow("a", &path("t.arrow"), arrow.clone()).await.unwrap();
    for table in ["u", "c", "j", "p", "a"] {
        assert_eq!(by_id(ctx.table(table).await).await, ALL, "{table}");
    }
    for frame in [
        ctx.read_csv(path("t.csv"), csv).await,
        ctx.read_json(path("t.json"), json).await,
        ctx.read_parquet(path("t.parquet"), parquet).await,
        ctx.read_arrow(path("t.arrow"), arrow).await,
    ] {
        assert_eq!(by_id(frame).await, ALL);
    }
}
