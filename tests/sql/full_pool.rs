//! The fast operators when the memory pool is full.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::support::{explain, run};

#[tokio::test]
async fn a_sort_spills_when_the_pool_is_full() {
    for (partitions, limit) in [(1, 3 << 20), (2, 6 << 20), (2, 1 << 30)] {
        let runtime = RuntimeEnvBuilder::new().with_memory_limit(limit, 1.0).build_arc().unwrap();
        let config = SessionConfig::new()
            .with_target_partitions(partitions)
            .with_sort_spill_reservation_bytes(1 << 20);
        let ctx = SessionContext::new_with_config_rt(config, runtime.clone());
        let rows = "SELECT CAST(value * 7 % 3 + 1 AS Enum8('a', 'b', 'c')) AS e, value * 7919 % 300000 AS v FROM range(300000)";
        let query = format!("SELECT toInt64(e) * 1000000 + v FROM ({rows}) ORDER BY e, v");
        assert!(explain(&ctx, &query).await.contains("EnumSortExec"));
        let sorted: Vec<u64> =
            run(&ctx, &query).await.iter().map(|row| row.parse().unwrap()).collect();
        assert!(sorted.len() == 300_000 && sorted.is_sorted_by(|left, right| left < right));
        assert_eq!(runtime.memory_pool.reserved(), 0);
    }
}

#[tokio::test]
async fn a_merge_spills_when_the_pool_is_full() {
    let pool = Arc::new(FairSpillPool::new(6 << 20));
    let runtime = RuntimeEnvBuilder::new().with_memory_pool(pool).build_arc().unwrap();
    let config = SessionConfig::new().with_target_partitions(2).with_batch_size(1024);
    let ctx = SessionContext::new_with_config_rt(config, runtime.clone());
    let rows = "SELECT CAST(value % 3 + 1 AS Enum8('a', 'b', 'c')) AS e, value % 150000 * 7919 AS v FROM range(300000)";
    let groups = format!("SELECT count(*) AS n, avg(v) - v AS gap FROM ({rows}) GROUP BY e, v");
    let query = format!("SELECT count(*), min(n), max(n), max(abs(gap)) FROM ({groups})");
    assert!(explain(&ctx, &query).await.contains("EnumMergeExec"));
    assert_eq!(run(&ctx, &query).await, ["150000|2|2|0.0"]);
    assert_eq!(runtime.memory_pool.reserved(), 0);
}

#[tokio::test]
async fn grouping_gives_memory_back_when_the_pool_is_full() {
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(4 << 20, 1.0).build_arc().unwrap();
    let ctx = SessionContext::new_with_config_rt(
        SessionConfig::new().with_target_partitions(2),
        runtime.clone(),
    );
    let labels: Vec<_> = (0..30_000).map(|number| format!("'{number}'")).collect();
    run(&ctx, &format!("CREATE TYPE many AS ENUM ({})", labels.join(", "))).await;
    run(&ctx, "CREATE TABLE t AS SELECT toString(value % 30000)::many AS e, value AS v FROM range(120000)").await;
    let sums: Vec<_> = (0..16).map(|offset| format!("max(v + {offset})")).collect();
    let query = format!(
        "SELECT sum(c), count(*) FROM (SELECT count(*) + 0 * greatest({}) AS c FROM t GROUP BY e)",
        sums.join(", ")
    );

    // With no final step to compete for the pool, the partial one shows that it stays within it.
    let plan = crate::support::physical_plan(&ctx, &query).await;
    let dense = std::iter::successors(Some(&plan), |node| node.children().pop())
        .filter(|node| node.name() == "EnumAggregateExec")
        .last()
        .unwrap();
    let states = datafusion::physical_plan::collect(dense.clone(), ctx.task_ctx()).await.unwrap();
    let counts = states.iter().flat_map(|batch| {
        arrow::array::AsArray::as_primitive::<arrow::datatypes::Int64Type>(batch.column(1)).values()
    });
    assert_eq!(counts.sum::<i64>(), 120_000);
    assert!(
        states.iter().map(RecordBatch::num_rows).sum::<usize>() > 60_000,
        "no group was emitted early"
    );
    assert_eq!(runtime.memory_pool.reserved(), 0);
}
