//! Providers of the program's own, also around tables over files.

use arrow_enum::{AnyEnum, AnyEnumArray};
use datafusion::datasource::listing::{
    ListingTable, ListingTableConfig, ListingTableConfigExt, ListingTableUrl,
};
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::collect;

use super::*;

#[tokio::test]
async fn exact_pushdown_can_be_trusted() {
    let (ctx, mine) = (with_t(), Mine::exact(batch()));
    ctx.register_table("mine", mine.clone()).unwrap();
    for (condition, ids) in [
        ("e = '7'", "3"),
        ("e > 'mid'", "1 3"),
        ("e IN ('low', 'high', '7')", "1 2 3"),
        ("e NOT IN ('low', NULL)", ""),
        ("e BETWEEN 'low' AND 'mid'", "2 5"),
        ("e LIKE '%i%'", "1 5"),
        ("toString(e) = 'nope'", ""),
        ("toString(e) <> 'nope'", "1 2 3 5"),
        ("e IS DISTINCT FROM 'low'", "1 3 4 5"),
        ("upper(toString(e)) = 'LOW'", "2"),
        ("e = CAST(id + 4 AS VARCHAR)", "3"),
        ("coalesce(e, 'low') = 'low'", "2 4"),
        ("id = 3 AND CAST(CAST(id + 4 AS VARCHAR) AS Enum8('7')) = '7'", "3"),
    ] {
        let got = run(&ctx, &format!("SELECT id FROM mine WHERE {condition} ORDER BY id")).await;
        let seen: Vec<String> = mine.take_seen().iter().map(|expr| expr.to_string()).collect();
        assert_eq!(got, ids, "{condition}: {seen:?}");
    }
}

/// A provider that prunes or writes SQL of its own needs plain columns and literals.
#[tokio::test]
async fn pushed_filters_are_plain_codes() {
    let (ctx, mine) = (session(), Mine::exact(batch()));
    ctx.register_table("mine", mine.clone()).unwrap();
    run(&ctx, "SELECT id FROM mine WHERE e = '7'").await;
    let seen = mine.take_seen();
    let [Expr::BinaryExpr(test)] = seen.as_slice() else { panic!("{seen:?}") };
    assert!(matches!(*test.left, Expr::Column(_)), "{seen:?}");
    assert!(matches!(*test.right, Expr::Literal(ScalarValue::Int8(Some(100)), _)), "{seen:?}");
}

/// A join's other side has other codes: no filter in its codes may reach this table.
#[tokio::test]
async fn filters_inferred_across_a_join_use_the_tables_own_codes() {
    let (ctx, mine) = (session(), Mine::exact(batch()));
    ctx.register_table("mine", mine.clone()).unwrap();
    let other = AnyEnum::from_labels(["low", "mid", "high", "7"]).unwrap();
    let labels = StringArray::from(vec!["high", "low"]);
    let other = AnyEnumArray::cast_from(&labels, &other, &Default::default()).unwrap();
    let (codes, field) = other.into_column("e");
    let other = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![codes]).unwrap();
    ctx.register_batch("o", other).unwrap();
    let got = run(&ctx, "SELECT id FROM mine JOIN o ON mine.e = o.e WHERE o.e = 'high'").await;
    assert_eq!(got, "1", "{:?}", mine.take_seen());
}

#[tokio::test]
async fn own_provider_is_given_checked_codes_on_insert() {
    let ctx = session();
    let table = MemTable::try_new(batch().schema(), vec![vec![]]).unwrap();
    ctx.register_table("mine", Mine::around(Arc::new(table))).unwrap();
    run(&ctx, "INSERT INTO mine VALUES (1, '7'), (2, NULL)").await;
    assert!(try_run(&ctx, "INSERT INTO mine VALUES (3, 'nope')").await.is_err());
    assert_eq!(run(&ctx, "SELECT * FROM mine ORDER BY id").await, "1|7 2|NULL");
}

/// Files of every format whose rows are `a`, `a` and NULL, with `a` as code 1, and the declaration
/// of a type in which it is code 2. Labels that are digits would also pass for codes.
async fn for_each_file(check: impl AsyncFn(&SessionContext, &str, &str, [&str; 2])) {
    for format in ["parquet", "arrow", "csv", "json"] {
        for [a, b] in [["a", "b"], ["1", "2"]] {
            let (ctx, folder) = (session(), tempfile::tempdir().unwrap());
            let path = format!("{}/", folder.path().display());
            let rows = format!(
                "SELECT id, CAST(s AS Enum8('{a}', '{b}')) AS e FROM (VALUES (1, '{a}'), (2, '{a}'), (3, NULL)) v(id, s)"
            );
            run(&ctx, &format!("COPY ({rows}) TO '{path}f.{format}'")).await;
            check(&ctx, format, &path, [a, b]).await;
        }
    }
}

async fn assert_labels(ctx: &SessionContext, format: &str, [a, b]: [&str; 2]) {
    for pushdown in [false, true] {
        run(ctx, &format!("SET datafusion.execution.parquet.pushdown_filters = {pushdown}")).await;
        for (query, rows) in [
            ("SELECT e FROM mine ORDER BY id".into(), format!("{a} {a} NULL")),
            ("SELECT min(e), max(e) FROM mine".into(), format!("{a}|{a}")),
            (format!("SELECT count(*) FROM mine WHERE e = '{a}'"), "2".into()),
            (format!("SELECT count(*) FROM mine WHERE e = '{b}'"), "0".into()),
        ] {
            assert_eq!(run(ctx, &query).await, rows, "{format}: {query}");
        }
    }
}

#[tokio::test]
async fn a_wrapper_around_our_table_keeps_labels() {
    for_each_file(async |ctx, format, path, [a, b]| {
        let declared =
            format!("f (id BIGINT, e Enum8('{b}', '{a}')) STORED AS {format} LOCATION '{path}'");
        run(ctx, &format!("CREATE EXTERNAL TABLE {declared}")).await;
        let table = ctx.table_provider("f").await.unwrap();
        ctx.register_table("mine", Mine::around(table.clone())).unwrap();
        assert_labels(ctx, format, [a, b]).await;

        // With no planner at all, as under a node of the program's that hides its input.
        let scan = table.scan(&ctx.state(), Some(&[1]), &[], None).await.unwrap();
        assert_eq!(text(&collect(scan, ctx.task_ctx()).await.unwrap()), format!("{a} {a} NULL"));

        run(ctx, &format!("INSERT INTO mine VALUES (4, '{b}')")).await;
        assert_eq!(run(ctx, "SELECT e FROM f WHERE id = 4").await, b, "{format}");
    })
    .await;
}

#[tokio::test]
async fn a_wrapper_around_text_declared_over_codes_keeps_labels() {
    for_each_file(async |ctx, format, path, labels| {
        let declared = format!("f (id BIGINT, e VARCHAR) STORED AS {format} LOCATION '{path}'");
        run(ctx, &format!("CREATE EXTERNAL TABLE {declared}")).await;
        ctx.register_table("mine", Mine::around(ctx.table_provider("f").await.unwrap())).unwrap();
        assert_labels(ctx, format, labels).await;
    })
    .await;
}

#[tokio::test]
async fn a_listing_table_of_the_programs_keeps_labels_also_in_a_wrapper() {
    for_each_file(async |ctx, format, path, [a, b]| {
        let declared = e8(&format!("Enum8('{b}', '{a}')")).field("e", true);
        let schema = Schema::new(vec![Field::new("id", DataType::Int64, true), declared]);
        let config = ListingTableConfig::new(ListingTableUrl::parse(path).unwrap());
        let config = config.infer_options(&ctx.state()).await.unwrap().with_schema(schema.into());
        let table = Arc::new(ListingTable::try_new(config).unwrap());
        ctx.register_table("mine", table.clone()).unwrap();
        assert_labels(ctx, format, [a, b]).await;

        ctx.deregister_table("mine").unwrap();
        ctx.register_table("mine", Mine::around(table)).unwrap();
        assert_labels(ctx, format, [a, b]).await;
        let inserted = try_run(ctx, &format!("INSERT INTO mine VALUES (4, '{b}')")).await;
        match format {
            "csv" | "json" => assert_error(inserted, &["would write the codes"]),
            _ => assert_eq!(run(ctx, "SELECT e FROM mine WHERE id = 4").await, b),
        }
    })
    .await;
}

#[tokio::test]
async fn a_wrapper_finds_partitions_with_escaped_names() {
    let (ctx, folder) = (with_t(), tempfile::tempdir().unwrap());
    let place = format!("STORED AS CSV PARTITIONED BY (p) LOCATION '{}/'", folder.path().display());
    run(&ctx, &format!("CREATE EXTERNAL TABLE f (e {LEVEL}, p VARCHAR) {place}")).await;
    ctx.register_table("mine", Mine::around(ctx.table_provider("f").await.unwrap())).unwrap();
    run(&ctx, "INSERT INTO mine VALUES ('7', 'a=b'), ('low', 'c')").await;
    assert_eq!(run(&ctx, "SELECT e FROM mine WHERE p = 'a=b'").await, "7");
}
