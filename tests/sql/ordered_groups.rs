//! `GROUP BY ... ORDER BY`, which runs on one thread or on all, by the size of the groups.

use std::fmt;
use std::sync::{Arc, Mutex};

use datafusion::common::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::collect;
use datafusion::physical_plan::execution_plan::reset_plan_states;

use crate::operators::{both_ways, loaded};
use crate::support::{LEVEL, cells, explain, physical_plan, run};

const FEW: &str = "e, y";
const MANY: &str = "e, big";

#[tokio::test]
async fn few_and_many_groups_give_the_same_rows() {
    let ctx = loaded(3).await;
    for keys in [FEW, MANY, "s, c", "even, e, x"] {
        for query in [
            "SELECT #, sum(v) AS total FROM w GROUP BY # ORDER BY #",
            "SELECT DISTINCT # FROM w ORDER BY # DESC NULLS LAST",
            "SELECT #, round(avg(price)), median(v), max(s) FROM w GROUP BY # ORDER BY min(v), #",
            "SELECT count(*) + 1 FROM w GROUP BY # HAVING max(v) % 3 > 0 ORDER BY sum(v), #",
            "SELECT #, count(*) AS n FROM w GROUP BY # ORDER BY n DESC, # LIMIT 7",
            "SELECT #, max(v) FROM w GROUP BY # ORDER BY # LIMIT 4 OFFSET 3",
            "SELECT #, count(*) FROM w GROUP BY # ORDER BY # OFFSET 3",
            "SELECT #, count(*), sum(v) FROM w GROUP BY ROLLUP (#) ORDER BY #, count(*), sum(v)",
            "SELECT #, count(*) FROM w WHERE e = 'low' GROUP BY # ORDER BY #",
            "SELECT #, sum(k) FROM w JOIN d USING (e) GROUP BY # ORDER BY #",
            "SELECT # FROM w GROUP BY # HAVING sum(v) > (SELECT avg(v) FROM w) ORDER BY #",
        ] {
            let query = query.replace('#', keys);
            let [(_, stock), (plan, fast)] = both_ways(&ctx, &query).await;
            assert!(plan.contains("EnumFinishExec"), "{query}: {plan}");
            let in_order = run(&ctx, &query).await;
            run(&ctx, "SET arrow_enum.fast_operators = false").await;
            assert!(!stock.is_empty() && stock == fast, "{query}");
            assert!(in_order == run(&ctx, &query).await, "{query}");
        }
    }
}

#[tokio::test]
async fn no_rows_give_no_groups_but_the_total() {
    let ctx = loaded(3).await;
    let query = |keys| format!("SELECT count(*) FROM w WHERE v < 0 GROUP BY {keys} ORDER BY e");
    assert_eq!(run(&ctx, &query("e")).await, [""; 0]);
    assert_eq!(run(&ctx, &query("ROLLUP (e)")).await, ["0"]);
}

#[tokio::test]
async fn a_key_that_is_constant_in_each_partition_is_still_sorted() {
    let ctx = loaded(3).await;
    let part = |label| format!("SELECT CAST('{label}' AS {LEVEL}) AS e, v FROM w");
    let rows = [part("high"), part("low"), part("high")].join(" UNION ALL ");
    let query = format!("SELECT e, count(v) FROM ({rows}) GROUP BY e ORDER BY e");
    assert_eq!(run(&ctx, &query).await, ["low|18000", "high|36000"]);
}

#[tokio::test]
async fn a_plan_with_a_limit_can_run_again() {
    let ctx = loaded(3).await;
    for keys in [FEW, MANY] {
        let query = format!("SELECT {keys} FROM w GROUP BY {keys} ORDER BY sum(v), {keys} LIMIT 5");
        assert!(explain(&ctx, &query).await.contains("EnumFinishExec"));
        let plan = physical_plan(&ctx, &query).await;
        let first = cells(&collect(Arc::clone(&plan), ctx.task_ctx()).await.unwrap()).unwrap();
        let again = collect(reset_plan_states(plan).unwrap(), ctx.task_ctx()).await.unwrap();
        assert!(first.len() == 5 && first == cells(&again).unwrap(), "{query}");
    }
}

/// A pool without a limit, which notes who asks it.
#[derive(Debug, Default)]
struct Consumers(Mutex<Vec<String>>);

impl fmt::Display for Consumers {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl MemoryPool for Consumers {
    fn name(&self) -> &str {
        "consumers"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.0.lock().unwrap().push(consumer.name().into());
    }

    fn grow(&self, _: &MemoryReservation, _: usize) {}

    fn shrink(&self, _: &MemoryReservation, _: usize) {}

    fn try_grow(&self, _: &MemoryReservation, _: usize) -> Result<()> {
        Ok(())
    }

    fn reserved(&self) -> usize {
        0
    }
}

#[tokio::test]
async fn only_large_groups_are_merged_on_all_threads() {
    let ctx = loaded(3).await;
    for (keys, call, merges) in
        [(FEW, "sum(v)", 1), (MANY, "sum(v)", 3), ("e", "array_agg(s), median(big)", 0)]
    {
        let pool = Arc::new(Consumers::default());
        let runtime = RuntimeEnvBuilder::new().with_memory_pool(pool.clone()).build_arc().unwrap();
        let state = SessionStateBuilder::from(ctx.state()).with_runtime_env(runtime).build();
        let query = format!("SELECT {call} FROM w GROUP BY {keys} ORDER BY {keys}");
        collect(physical_plan(&ctx, &query).await, state.task_ctx()).await.unwrap();
        let names = pool.0.lock().unwrap();
        let count = |name| names.iter().filter(|own| own.starts_with(name)).count();
        assert_eq!(count("EnumMergeExec"), merges, "{query}");
        assert_eq!(count("RepartitionExec") == 0, merges == 1, "{query}");
    }
}
