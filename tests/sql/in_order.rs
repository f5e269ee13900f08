//! `arrow_enum.keep_order`.

use crate::support::{Scratch, explain};

#[tokio::test(flavor = "multi_thread")]
async fn filters_and_projections_keep_the_order_and_run_in_parallel() {
    let scratch = Scratch::new().await;
    scratch
        .run("SET arrow_enum.keep_order = true; SET datafusion.execution.batch_size = 100")
        .await;
    scratch
        .run(
            "CREATE TABLE m AS SELECT value AS id, CAST(value % 3 + 1 AS $E) AS e FROM range(6000)",
        )
        .await;
    for (folder, file) in ["csv", "parquet", "arrow"]
        .into_iter()
        .flat_map(|kind| (0..12).map(move |file| (kind, file)))
    {
        scratch
            .run(&format!(
                "COPY (SELECT * FROM m WHERE id / 500 = {file}) TO '@/{folder}/{file}.{folder}'"
            ))
            .await;
    }
    let ids = |keep: &dyn Fn(&i32) -> bool| {
        (0..6000).filter(keep).map(|id| id.to_string()).collect::<Vec<_>>()
    };
    for table in ["m", "'@/csv/'", "'@/parquet/'", "'@/arrow/'"] {
        let query = format!("SELECT id FROM {table} WHERE e <> 'mid'");
        let kept = ids(&|id| id % 3 != 1);
        assert_eq!(scratch.run(&query).await, kept, "{table}");
        let below_a_subquery =
            format!("{query} AND id <= (SELECT max(a.id) FROM m a JOIN m b ON a.id = b.id)");
        assert_eq!(scratch.run(&below_a_subquery).await, kept, "{table}");
        let numbered = format!(
            "SELECT id FROM (SELECT id, row_number() OVER () AS r FROM ({query})) ORDER BY r"
        );
        assert_eq!(scratch.run(&numbered).await, kept, "{table}");
        assert_eq!(scratch.run(&format!("{query} LIMIT 900 OFFSET 700")).await, kept[700..1600]);
        assert_eq!(
            scratch.run(&format!("SELECT id FROM {table} LIMIT 1200")).await,
            ids(&|&id| id < 1200)
        );
        assert_eq!(
            scratch.run(&format!("{query} UNION ALL {query}")).await,
            [&kept[..], &kept].concat()
        );
    }
    let plan =
        arrow_enum::sql::execute(&scratch.ctx, "SELECT id + 1 FROM m WHERE e <> 'mid'").await;
    let plan = plan.unwrap().create_physical_plan().await.unwrap();
    assert_eq!(plan.name(), "InOrderExec");
    assert_eq!(plan.children()[0].properties().partitioning.partition_count(), 15);
    assert!(
        !explain(&scratch.ctx, "SELECT e, count(*) FROM m GROUP BY e").await.contains("InOrder")
    );
}
