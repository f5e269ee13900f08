//! Predicates and joins on enums stay visible to DataFusion.

use std::sync::Arc;

use datafusion::physical_plan::metrics::MetricValue;
use datafusion::physical_plan::{ExecutionPlan, collect};

use crate::support::{LEVEL, Scratch, explain, physical_plan, run, session, with_table};

fn row_groups_pruned(plan: &Arc<dyn ExecutionPlan>) -> usize {
    let pruned = |name| match plan.metrics().and_then(|metrics| metrics.sum_by_name(name)) {
        Some(MetricValue::PruningMetrics { pruning_metrics, .. }) => pruning_metrics.pruned(),
        _ => 0,
    };
    let own = pruned("row_groups_pruned_statistics") + pruned("row_groups_pruned_bloom_filter");
    own + plan.children().into_iter().map(row_groups_pruned).sum::<usize>()
}

#[tokio::test]
async fn predicates_skip_row_groups() {
    let (ctx, folder) = (session(), tempfile::tempdir().unwrap());
    let path = folder.path().join("t.parquet").display().to_string();
    let rows = format!(
        "SELECT CAST(['low', 'mid', '', 'high', '7'][value / 100 + 1] AS {LEVEL}) AS e FROM range(500) ORDER BY e"
    );
    run(&ctx, &format!("COPY ({rows}) TO '{path}' OPTIONS ('max_row_group_size' '100')")).await;
    // A file from before a member was added prunes as well.
    let wider = LEVEL.replace(')', ", 'new' = 101)");
    run(
        &ctx,
        &format!("CREATE EXTERNAL TABLE wider (e {wider}) STORED AS PARQUET LOCATION '{path}'"),
    )
    .await;

    for table in [&format!("'{path}'"), "wider"] {
        for (predicate, kept) in [
            ("e = '7'", 1),
            ("e IN ('low', '7', 'mid', '')", 4),
            ("e < ''", 2),
            ("toString(e) = 'high'", 1),
            ("e LIKE '%i%'", 2),
            ("toInt8(e) > 5", 2),
            ("upper(toString(e)) IN ('LOW', 'HIGH')", 2),
        ] {
            let plan =
                physical_plan(&ctx, &format!("SELECT e FROM {table} WHERE {predicate}")).await;
            let batches = collect(Arc::clone(&plan), ctx.task_ctx()).await.unwrap();
            assert_eq!(
                batches.iter().map(|batch| batch.num_rows()).sum::<usize>(),
                kept * 100,
                "{predicate}"
            );
            assert_eq!(row_groups_pruned(&plan), 5 - kept, "{table}: {predicate}");
        }
    }
}

#[tokio::test]
async fn joins_hash_the_codes() {
    let ctx = with_table().await;
    run(&ctx, "SET arrow_enum.fast_operators = false").await;
    for condition in
        ["a.e = b.n", "a.e = b.s", "a.e = CAST(b.e AS Enum16('low' = -5, 'high' = 7, '7' = 100))"]
    {
        let plan =
            physical_plan(&ctx, &format!("SELECT a.id FROM t a JOIN t b ON {condition}")).await;
        let mut nodes = std::iter::successors(Some(&plan), |node| node.children().pop());
        let join = nodes
            .find_map(|node| node.downcast_ref::<datafusion::physical_plan::joins::HashJoinExec>())
            .unwrap();
        assert!(
            join.on()[0].0.data_type(&join.left().schema()).unwrap().is_integer(),
            "{condition}"
        );
    }
}

#[tokio::test]
async fn explain_shows_the_kernels() {
    let ctx = with_table().await;
    let plan = explain(
        &ctx,
        &format!(
            "SELECT CAST(s AS {LEVEL}) FROM t WHERE e >= 'mid' AND n IN ('low', '7') AND n < e"
        ),
    )
    .await;
    for part in [
        "EnumFilterExec",
        "enum_compare(e@0 >= 0)",
        "enum_in(n@1, [-5, 100])",
        "enum_compare(n@1 < e@0)",
        "enum_cast(s@",
    ] {
        assert!(plan.contains(part), "{part} in {plan}");
    }
}

#[tokio::test]
async fn strings_that_become_enums_skip_row_groups_and_come_as_dictionaries() {
    let scratch = Scratch::new().await;
    // Statistics tell the last two groups from the first, and only bloom filters those from each other.
    let labels =
        "['low', 'low', 'a', 'z', 'a', 'mid', 'a', 'high'][value / 100 * 2 + value % 2 + 1]";
    let options = "OPTIONS ('max_row_group_size' '100', 'bloom_filter_on_write' 'true')";
    scratch.run(&format!("COPY (SELECT {labels} AS e, value AS v FROM range(400) ORDER BY v) TO '@/s.parquet' {options}")).await;
    let (path, members) = (scratch.path("s.parquet"), "Enum8('z', 'mid', 'low', 'high', 'a')");
    scratch.run(&format!("CREATE EXTERNAL TABLE declared (e {members}, v BIGINT) STORED AS PARQUET LOCATION '@/s.parquet'")).await;
    let cast = format!("(SELECT CAST(e AS {members}) AS e, v FROM '{}')", path.display());

    for filters_rows in [false, true] {
        scratch
            .run(&format!("SET datafusion.execution.parquet.pushdown_filters = {filters_rows}"))
            .await;
        for table in ["declared", &cast] {
            for (predicate, rows, groups) in [
                ("e = 'mid'", 50, 1),
                ("e IN ('z', 'high')", 100, 2),
                ("e = 'low' AND v > 9", 90, 1),
                ("e < 'low'", 100, 4),
            ] {
                let plan = physical_plan(
                    &scratch.ctx,
                    &format!("SELECT v FROM {table} WHERE {predicate}"),
                )
                .await;
                let batches = collect(Arc::clone(&plan), scratch.ctx.task_ctx()).await.unwrap();
                assert_eq!(
                    batches.iter().map(|batch| batch.num_rows()).sum::<usize>(),
                    rows,
                    "{predicate}"
                );
                assert_eq!(row_groups_pruned(&plan), 4 - groups, "{table}: {predicate}");
            }
        }
    }
    let grouped = format!("SELECT e, count(*) FROM {cast} GROUP BY e ORDER BY e");
    assert!(explain(&scratch.ctx, &grouped).await.contains("EnumCheckExec"));
    assert_eq!(scratch.run(&grouped).await, ["z|50", "mid|50", "low|100", "high|50", "a|150"]);
}

#[tokio::test]
async fn a_join_skips_row_groups_by_keys_of_any_ordered_type() {
    let keys = [
        "value",
        "value * 1000000007 - 99999999999",
        "arrow_cast(value, 'UInt64') + 9223372036854775700",
        "CAST(value AS DECIMAL(9, 2))",
        "to_timestamp(value)",
        "'k' || (1000 + value)",
        "CAST('k' || (1000 + value) AS BYTEA)",
        "arrow_cast('k' || (1000 + value), 'Dictionary(Int32, Utf8)')",
    ];
    for key in keys {
        let scratch = Scratch::new().await;
        let rows = format!(
            "SELECT CASE WHEN value <> 399 THEN {key} END AS k, value AS v FROM range(400)"
        );
        scratch
            .run(&format!(
                "COPY ({rows} ORDER BY v) TO '@/f.parquet' OPTIONS ('max_row_group_size' '100'); \
                 CREATE EXTERNAL TABLE f STORED AS PARQUET LOCATION '@/f.parquet'"
            ))
            .await;
        // Few keys are listed, and many have a range. The last group has the one NULL.
        for (chosen, equals, matches, groups) in [
            ("v IN (5, 250, 399)", "=", 2, 2),
            ("v BETWEEN 110 AND 149", "=", 40, 1),
            ("v IN (5, 399)", "IS NOT DISTINCT FROM", 2, 2),
        ] {
            let small = format!("SELECT k, CAST('low' AS {LEVEL}) AS e FROM f WHERE {chosen}");
            scratch.run(&format!("CREATE OR REPLACE TABLE d AS {small}")).await;
            let query = format!("SELECT e, v FROM d JOIN f ON d.k {equals} f.k");
            assert!(explain(&scratch.ctx, &query).await.contains("EnumJoinExec"), "{key}");
            let plan = physical_plan(&scratch.ctx, &query).await;
            let batches = collect(Arc::clone(&plan), scratch.ctx.task_ctx()).await.unwrap();
            let found: usize = batches.iter().map(|batch| batch.num_rows()).sum();
            assert_eq!((found, 4 - row_groups_pruned(&plan)), (matches, groups), "{key}: {chosen}");
        }
    }
}
