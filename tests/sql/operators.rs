//! The fast operators against DataFusion's own, on more rows than the differential test has.

use std::sync::Arc;

use arrow::array::{Int8Array, Int32Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::Enum8;
use datafusion::datasource::MemTable;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use rand::prelude::*;

use crate::support::{LEVEL, explain, run, session_with};

/// `e` and `n` have NULLs, and `n` now and then a code that is no member.
fn load(ctx: &SessionContext) {
    let (level, mut rng) = (LEVEL.parse::<Enum8>().unwrap(), StdRng::seed_from_u64(1));
    let schema = Arc::new(Schema::new(vec![
        level.field("e", true),
        level.field("n", true),
        Field::new("v", DataType::Int32, false),
    ]));
    let mut batch = |number: i32| {
        let mut codes = |stray: bool| {
            let choices = [
                Some(-5),
                Some(0),
                Some(3),
                Some(7),
                Some(100),
                None,
                Some(if stray { 50 } else { 0 }),
            ];
            Arc::new((0..500).map(|_| *choices.choose(&mut rng).unwrap()).collect::<Int8Array>())
        };
        let values = Arc::new(Int32Array::from_iter_values(
            (0..500).map(|row| (number * 500 + row) * 7919 % 20_011),
        ));
        RecordBatch::try_new(schema.clone(), vec![codes(false), codes(number % 5 == 2), values])
            .unwrap()
    };
    let partitions = (0..ctx.state().config().target_partitions() as i32)
        .map(|part| (0..12).map(|number| batch(part * 12 + number)).collect());
    let partitions = partitions.collect();
    ctx.register_table("t", Arc::new(MemTable::try_new(schema.clone(), partitions).unwrap()))
        .unwrap();
}

async fn assert_same_both_ways(ctx: &SessionContext, operator: &str, query: &str) {
    let mut results = Vec::new();
    for fast in [false, true] {
        run(ctx, &format!("SET arrow_enum.fast_operators = {fast}")).await;
        assert_eq!(explain(ctx, query).await.contains(operator), fast, "{query}");
        results.push(run(ctx, query).await);
    }
    assert!(!results[0].is_empty() && results[0] == results[1], "{query}: {results:?}");
}

#[tokio::test]
async fn fast_operators_give_the_same_rows() {
    for partitions in [1, 3] {
        let ctx = session_with(
            SessionConfig::new().with_target_partitions(partitions).with_batch_size(500),
        );
        load(&ctx);
        for filter in [
            "e = 'mid'",
            "n NOT IN ('low', '7')",
            "e <= n OR n IN ('low', '', '7', 'mid')",
            "CASE WHEN v > 9 THEN e > '' ELSE n = '' END",
        ] {
            assert_same_both_ways(
                &ctx,
                "EnumFilterExec",
                &format!("SELECT count(*), sum(v) FROM t WHERE {filter}"),
            )
            .await;
        }
        for calls in [
            "count(*)",
            "count(*), count(e), sum(v), avg(v), min(e), median(v)",
            "count(DISTINCT v), sum(v) FILTER (WHERE e > 'mid')",
        ] {
            for keys in ["e", "n", "n, e"] {
                let shown = keys.replace('n', "toInt8(n)");
                assert_same_both_ways(
                    &ctx,
                    "EnumAggregateExec",
                    &format!("SELECT {shown}, {calls} FROM t GROUP BY {keys} ORDER BY {keys}"),
                )
                .await;
            }
        }
        for order in ["", "DESC", "NULLS FIRST", "DESC NULLS LAST"] {
            for limit in [1, 10, 3000, 100_000] {
                assert_same_both_ways(
                    &ctx,
                    "EnumTopKFilterExec",
                    &format!("SELECT toInt8(n), v FROM t ORDER BY n {order}, v LIMIT {limit}"),
                )
                .await;
            }
        }
    }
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
        .find(|node| node.name() == "EnumAggregateExec")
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
