//! `ALTER` copies nothing, races safely, and keeps `pg_enum` in order.

use arrow::array::{Array, RecordBatch};
use arrow_enum::sql;
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionContext;
use rand::prelude::*;

use crate::support::{assert_error, cells, physical_plan, run, session, try_run};

async fn rows(ctx: &SessionContext) -> Vec<RecordBatch> {
    ctx.sql("SELECT * FROM t").await.unwrap().collect().await.unwrap()
}

async fn with_rows() -> SessionContext {
    let ctx = session();
    run(&ctx, "CREATE TYPE n AS ENUM ('x', 'y')").await;
    run(&ctx, "CREATE TABLE t (e Enum8('a', 'b', 'c'), named n, s VARCHAR)").await;
    run(&ctx, "INSERT INTO t VALUES ('a', 'x', 'a'), ('b', NULL, 'b')").await;
    ctx
}

#[tokio::test]
async fn the_buffers_are_the_same_after_a_change() {
    let ctx = with_rows().await;
    let before = rows(&ctx).await;
    for change in [
        "TABLE t MODIFY COLUMN e Enum8('a', 'b', 'c', 'd')",
        "TABLE t MODIFY COLUMN e Enum8('first', 'b')",
        "TYPE n ADD VALUE 'w' BEFORE 'x'",
        "TYPE n RENAME VALUE 'x' TO 'z'",
    ] {
        run(&ctx, &format!("ALTER {change}")).await;
        let columns = rows(&ctx).await[0].columns().to_vec();
        assert!(
            columns
                .iter()
                .zip(before[0].columns())
                .all(|(after, before)| after.to_data().ptr_eq(&before.to_data())),
            "{change}"
        );
    }
    assert_eq!(run(&ctx, "SELECT * FROM t").await, ["first|z|a", "b|NULL|b"]);
}

#[tokio::test]
async fn statements_under_way_finish_or_fail_clearly() {
    let ctx = with_rows().await;
    let query = physical_plan(&ctx, "SELECT e FROM t WHERE e = 'a'").await;
    let insert = physical_plan(&ctx, "INSERT INTO t (e) VALUES ('a')").await;
    let removed = physical_plan(&ctx, "INSERT INTO t (e) VALUES ('c')").await;
    let update = physical_plan(&ctx, "UPDATE t SET e = 'b'").await;
    run(&ctx, "ALTER TABLE t MODIFY COLUMN e Enum16('first', 'b')").await;

    assert_eq!(cells(&collect(query, ctx.task_ctx()).await.unwrap()).unwrap(), [["a"]]);
    collect(insert, ctx.task_ctx()).await.unwrap();
    assert_error(collect(removed, ctx.task_ctx()).await, &["'c'"]);
    assert_error(collect(update, ctx.task_ctx()).await, &["altered"]);
    assert_eq!(run(&ctx, "SELECT e FROM t ORDER BY e").await, ["first", "first", "b"]);
}

#[tokio::test]
async fn a_table_that_datafusion_is_writing_is_not_altered() {
    let ctx = session();
    run(&ctx, "CREATE TABLE t (s VARCHAR)").await;
    let insert =
        ctx.sql("INSERT INTO t VALUES ('a')").await.unwrap().create_physical_plan().await.unwrap();
    assert_error(
        try_run(&ctx, "ALTER TABLE t MODIFY COLUMN s Enum8('a')").await,
        &["being written"],
    );
    collect(insert, ctx.task_ctx()).await.unwrap();
    run(&ctx, "ALTER TABLE t MODIFY COLUMN s Enum8('a')").await;
    assert_eq!(run(&ctx, "SELECT toInt8(s) FROM t").await, ["1"]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn inserts_that_race_changes_lose_no_rows() {
    let ctx = with_rows().await;
    let writer = |ctx: SessionContext| {
        tokio::spawn(async move {
            for _ in 0..40 {
                sql::execute(&ctx, "INSERT INTO t VALUES ('b', 'y', 'b')")
                    .await
                    .unwrap()
                    .collect()
                    .await
                    .unwrap();
            }
        })
    };
    let writers = [writer(ctx.clone()), writer(ctx.clone())];
    for round in 0..40 {
        run(&ctx, &format!("ALTER TYPE n ADD VALUE 'v{round}' AFTER 'x'")).await;
        run(&ctx, &format!("ALTER TABLE t MODIFY COLUMN e Enum{}('a', 'b')", 8 << (round % 2)))
            .await;
    }
    for writer in writers {
        writer.await.unwrap();
    }
    assert_eq!(run(&ctx, "SELECT count(*) FROM t WHERE e = 'b' AND named = 'y'").await, ["80"]);
}

#[tokio::test]
async fn random_changes_agree_with_a_list() {
    for seed in 0..4 {
        let (ctx, mut rng) = (session(), StdRng::seed_from_u64(seed));
        run(&ctx, "CREATE TYPE n AS ENUM ('m0')").await;
        run(&ctx, "CREATE TABLE t (e n)").await;
        run(&ctx, "INSERT INTO t VALUES ('m0')").await;
        let code_of =
            async |label: &str| run(&ctx, &format!("SELECT toInt16('{label}'::n)")).await.remove(0);
        let mut model = vec![("m0".to_string(), code_of("m0").await)];
        for step in 1..70 {
            // Mostly near the start, so that codes and sort orders run out there.
            let at = if rng.random_bool(0.85) { 0 } else { rng.random_range(0..model.len()) };
            let (label, neighbour) = (format!("m{step}"), model[at].0.clone());
            let (place, position) = match rng.random_range(0..12) {
                0 => {
                    run(&ctx, &format!("ALTER TYPE n RENAME VALUE '{neighbour}' TO '{label}'"))
                        .await;
                    model[at].0 = label;
                    continue;
                }
                1 => (String::new(), model.len()),
                2 if seed > 0 => (format!("BEFORE '{neighbour}'"), at),
                _ => (format!("AFTER '{neighbour}'"), at + 1),
            };
            run(&ctx, &format!("ALTER TYPE n ADD VALUE '{label}' {place}")).await;
            run(&ctx, &format!("INSERT INTO t VALUES ('{label}')")).await;
            model.insert(position, (label.clone(), code_of(&label).await));

            let expected: Vec<_> =
                model.iter().map(|(label, code)| format!("{label}|{code}")).collect();
            assert_eq!(run(&ctx, "SELECT e, toInt16(e) FROM t ORDER BY e").await, expected);
            let catalog = ctx
                .sql("SELECT enumlabel, enumsortorder, oid FROM pg_enum ORDER BY enumsortorder")
                .await
                .unwrap();
            let catalog = cells(&catalog.collect().await.unwrap()).unwrap();
            assert!(catalog.iter().map(|row| &row[0]).eq(model.iter().map(|(label, _)| label)));
            assert!(catalog.windows(2).all(|pair| pair[0][1] != pair[1][1]));
            let oids: Vec<u32> = catalog.iter().map(|row| row[2].parse().unwrap()).collect();
            assert!(oids.iter().filter(|oid| oid.is_multiple_of(2)).is_sorted_by(|a, b| a < b));
            assert_eq!(oids.iter().collect::<std::collections::HashSet<_>>().len(), oids.len());
        }
    }
}

#[tokio::test]
async fn a_type_in_code_order_needs_no_ranks() {
    let ctx = with_rows().await;
    run(&ctx, "ALTER TYPE n ADD VALUE 'between' AFTER 'x'").await;
    let query = "SELECT max(named) FROM t WHERE named < 'y' GROUP BY named ORDER BY named";
    assert!(!crate::support::explain(&ctx, query).await.contains("enum_cast"));
}
