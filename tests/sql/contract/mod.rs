//! What DataFusion's operators rely on, checked for all of ours at once.
//!
//! An operator is covered by having a query in [`QUERIES`], and one without fails the first test.

mod memory;
mod probe;
mod trial;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::RecordBatch;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::prelude::SessionConfig;

pub(crate) use trial::{Conditions, check};

use self::memory::{Refuses, take_calls};
use self::probe::{Child, NAP, Plan, Probe, is_ours};
use self::trial::{Parent, plan, trial};
use crate::operators::both_ways;
use crate::support::{Scratch, session_with};

const QUERIES: [&str; 30] = [
    "SELECT v, pad FROM t WHERE e <> 'mid'",
    "SELECT v, upper(toString(e)) FROM t",
    "SELECT max(pad), sum(v) FILTER (WHERE e = 'low') FROM t",
    "SELECT e, count(*), max(v) FROM t GROUP BY e",
    "SELECT e, k, sum(octet_length(pad)) FROM t GROUP BY e, k",
    "SELECT e, v * 1000003, count(*) FROM t GROUP BY 1, 2",
    "SELECT substr(pad, 1, 1), sum(CASE WHEN e = 'low' THEN v END) FROM t GROUP BY 1",
    "SELECT v, pad, name FROM t JOIN d ON t.e = d.e",
    "SELECT name, d.e, sum(v) FROM t JOIN d ON t.k = d.k GROUP BY 1, 2",
    "SELECT name, d.e, count(*) FROM t LEFT JOIN d ON t.k = d.k GROUP BY ROLLUP (name, d.e)",
    "SELECT v, w FROM t JOIN twice ON t.k = twice.k WHERE t.e = 'low'",
    "SELECT a.pad, b.e FROM t a JOIN t b ON a.v = b.v",
    "SELECT a.pad, b.e FROM t a JOIN (SELECT * FROM t WHERE v % 17 = 1 UNION ALL SELECT * FROM t WHERE v % 17 = 5) b USING (v, k)",
    "SELECT k, count(DISTINCT e), count(*) FROM t GROUP BY k",
    "SELECT count(DISTINCT v), avg(v) FROM t JOIN twice ON t.e = twice.e",
    "SELECT v FROM t JOIN d ON t.k IS NOT DISTINCT FROM d.k AND (t.e < d.e OR t.e IN ('low', 'high'))",
    "SELECT v, name FROM t JOIN d ON t.e < d.e",
    "SELECT e, k, count(*) FROM t GROUP BY e, k ORDER BY k, e",
    "SELECT e, v, max(pad) FROM t GROUP BY e, v HAVING count(*) < 9 ORDER BY e, v LIMIT 250",
    "SELECT e, v, pad FROM t ORDER BY e, v",
    "SELECT e, v, pad FROM t ORDER BY e DESC, v LIMIT 5",
    "SELECT v, pad, name FROM t JOIN d USING (k) WHERE t.e <> 'mid' ORDER BY v DESC LIMIT 5",
    "SELECT pad, lag(v) OVER (PARTITION BY e ORDER BY v) FROM t",
    "SELECT pad, sum(v) OVER (PARTITION BY e ORDER BY v), max(k) OVER (PARTITION BY e ORDER BY v ROWS 2 PRECEDING) FROM t",
    "SELECT pad, avg(v) OVER (PARTITION BY k) FROM t WHERE e <> 'mid'",
    "SELECT * FROM (SELECT v, pad, row_number() OVER (PARTITION BY e ORDER BY v) AS n FROM t) WHERE n < 3",
    "SELECT e, v FROM f WHERE e = 'low'",
    "SELECT v, name FROM f JOIN d ON f.k = d.k JOIN twice ON twice.w = f.v % 50 WHERE f.e <> d.e",
    "SELECT v, f.e FROM d JOIN words f ON f.name = d.name",
    "SELECT v, f.e FROM d JOIN words f ON f.name IS NOT DISTINCT FROM d.name",
];

/// The table `t`, the same in the Parquet files `f` and `words`, and two small ones.
async fn tables(rows: usize, partitions: usize, batch_size: usize) -> Scratch {
    let config = SessionConfig::new().with_target_partitions(partitions);
    let scratch = Scratch::of(session_with(config.with_batch_size(batch_size)));
    let (e, pad) = ("CAST(value * 7 % 3 + 1 AS $E) AS e", "arrow_cast(repeat('x', 500), 'Utf8')");
    let statements = format!(
        "SET datafusion.execution.sort_spill_reservation_bytes = 0; \
         CREATE TABLE t AS SELECT {e}, value * 7919 % {rows} AS v, value % 40 AS k, {pad} AS pad FROM range({rows}); \
         CREATE TABLE d AS SELECT {e}, value AS k, 'name ' || value AS name FROM range(3); \
         CREATE TABLE twice AS SELECT {e}, value % 6 AS k, value AS w FROM range(12); \
         COPY (SELECT e, v, k FROM t) TO '@/f.parquet' OPTIONS ('format.max_row_group_size' '100'); \
         CREATE EXTERNAL TABLE f STORED AS PARQUET LOCATION '@/f.parquet'; \
         COPY (SELECT e, v, 'name ' || nullif(k, 7) AS name FROM t) TO '@/words.parquet' OPTIONS ('format.max_row_group_size' '100'); \
         CREATE EXTERNAL TABLE words STORED AS PARQUET LOCATION '@/words.parquet'"
    );
    scratch.run(&statements).await;
    scratch
}

/// Our operators in a plan, from the top.
fn operators(plan: &Plan) -> Vec<Plan> {
    let below = plan.children().into_iter().flat_map(operators);
    is_ours(plan).then(|| plan.clone()).into_iter().chain(below).collect()
}

/// Calls `test` with each of our operators in each query, in a plan that has not run.
async fn for_each_operator(scratch: &Scratch, test: impl AsyncFn(Plan, String)) {
    for query in QUERIES {
        for place in 0.. {
            let all = operators(&plan(&scratch.ctx, query, true).await);
            let Some(operator) = all.into_iter().nth(place) else { break };
            let what = format!("{} of {query}", operator.name());
            test(operator, what).await;
        }
    }
}

fn names_in(path: &Path) -> Vec<String> {
    if let Ok(entries) = std::fs::read_dir(path) {
        return entries.flat_map(|entry| names_in(&entry.unwrap().path())).collect();
    }
    let is_name = |text: &&str| text.starts_with("Enum") && text.ends_with("Exec");
    std::fs::read_to_string(path).unwrap().split('"').filter(is_name).map(Into::into).collect()
}

#[tokio::test]
async fn every_operator_has_a_query() {
    let (scratch, mut seen) = (tables(300, 3, 64).await, BTreeSet::new());
    for query in QUERIES {
        let plan = plan(&scratch.ctx, query, true).await;
        seen.extend(operators(&plan).iter().map(|operator| operator.name().to_owned()));
    }
    let mut all = names_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/sql/fast"));
    all.push("EnumCheckExec".into());
    assert_eq!(seen, BTreeSet::from_iter(all));
}

#[tokio::test]
async fn hostile_conditions_change_no_row() {
    let all = Conditions::hostile();
    let scratch = tables(300, 3, 64).await;
    for query in QUERIES {
        check(&scratch.ctx, query, &all).await;
    }
    for (turn, (partitions, batch_size)) in [(1, 1), (2, 1), (5, 8), (16, 3)].iter().enumerate() {
        let scratch = tables(60, *partitions, *batch_size).await;
        for (number, query) in QUERIES.iter().enumerate() {
            let some = all.iter().copied().skip((turn + number) % 4).step_by(4);
            check(&scratch.ctx, query, &Vec::from_iter(some)).await;
        }
    }
}

#[tokio::test]
async fn children_are_executed_at_once() {
    fn probes(plan: &Plan) -> Vec<&Probe> {
        match plan.downcast_ref::<Probe>() {
            Some(probe) => vec![probe],
            None if is_ours(plan) => plan.children().into_iter().flat_map(probes).collect(),
            None => Vec::new(),
        }
    }
    let scratch = tables(300, 3, 64).await;
    for_each_operator(&scratch, async |operator, what| {
        let operator = probe::probed(&operator, Child::Calm, &Default::default());
        let _unpolled = operator.execute(0, scratch.ctx.task_ctx()).unwrap();
        assert!(probes(&operator).iter().all(|probe| probe.executed.load(Relaxed) > 0), "{what}");
    })
    .await;
}

#[tokio::test]
async fn no_partition_waits_for_a_sibling() {
    let scratch = tables(300, 3, 64).await;
    for (parent, child) in [
        (Parent::PollsOne, Child::Calm),
        (Parent::DropsOne, Child::WaitsAtStart),
        (Parent::DropsOne, Child::WaitsAtEnd),
    ] {
        for_each_operator(&scratch, async |operator, what| {
            let conditions = Conditions { parent, child, ..Default::default() };
            let outcome = trial(&scratch.ctx, operator, conditions).await;
            assert!(matches!(outcome.batches, Some(Ok(_))), "{what}: {conditions:?}\n{outcome}");
            outcome.close(&what).await;
        })
        .await;
    }
}

#[tokio::test]
async fn an_incremental_operator_gives_rows_before_its_input_ends() {
    let scratch = tables(300, 3, 64).await;
    for_each_operator(&scratch, async |operator, what| {
        if operator.pipeline_behavior() == EmissionType::Incremental {
            let (parent, child) = (Parent::TakesOneBatch, Child::Endless);
            let conditions = Conditions { parent, child, ..Default::default() };
            let outcome = trial(&scratch.ctx, operator, conditions).await;
            assert!(matches!(&outcome.batches, Some(Ok(one)) if one.len() == 1), "{what}");
            assert!(outcome.given < 1000, "{what}");
        }
    })
    .await;
}

#[tokio::test]
async fn endless_work_yields_and_can_be_cancelled() {
    let scratch = tables(60, 1, 64).await;
    for_each_operator(&scratch, async |operator, what| {
        let (parent, child) = (Parent::CancelsAfter(30), Child::Endless);
        let conditions = Conditions { parent, child, ..Default::default() };
        let outcome = trial(&scratch.ctx, operator, conditions).await;
        assert!(matches!(outcome.batches, Some(Ok(_))), "{what}: {:?}", outcome.batches);
        outcome.close(&what).await;
    })
    .await;
}

#[tokio::test]
async fn what_is_held_is_in_the_pool() {
    let scratch = tables(20_000, 2, 256).await;
    let (parent, child) = (Parent::Discards, Child::Copying);
    for query in QUERIES {
        let plan = plan(&scratch.ctx, query, true).await;
        let conditions = Conditions { parent, child, ..Default::default() };
        let outcome = trial(&scratch.ctx, plan, conditions).await;
        assert!(matches!(outcome.batches, Some(Ok(_))), "{query}");
        // The table takes 10 MB.
        let (allocated, reserved) = (outcome.allocated, outcome.reserved);
        assert!(allocated < reserved * 5 / 4 + (3 << 20), "{query}: {allocated} of {reserved}");
    }
}

#[tokio::test]
async fn metrics_are_true_also_after_a_fallback() {
    let scratch = tables(300, 2, 64).await;
    for pool in [Refuses::Nothing, Refuses::OursFrom(1)] {
        for_each_operator(&scratch, async |operator, what| {
            let conditions = Conditions { pool, ..Default::default() };
            let outcome = trial(&scratch.ctx, operator, conditions).await;
            if outcome.has_totals() && pool != Refuses::Nothing {
                return;
            }
            let batches = outcome.batches.unwrap().unwrap();
            let metrics = outcome.plan.metrics().unwrap();
            let rows = batches.iter().map(RecordBatch::num_rows).sum();
            assert_eq!(metrics.output_rows(), Some(rows), "{what}");
            assert!(metrics.elapsed_compute() > Some(1000), "{what}");
        })
        .await;
    }

    let sort = operators(&plan(&scratch.ctx, "SELECT * FROM t ORDER BY e", true).await).remove(0);
    let outcome =
        trial(&scratch.ctx, sort, Conditions { child: Child::Slow, ..Default::default() });
    let time = outcome.await.plan.metrics().unwrap().elapsed_compute().unwrap();
    assert!(time < NAP.as_nanos() as usize, "the child's time is counted");

    let scratch = tables(20_000, 1, 256).await;
    let limited = "SET datafusion.runtime.memory_limit = '4M'; \
                   SET datafusion.execution.sort_spill_reservation_bytes = 1000000";
    let query = "SELECT e, repeat('x', 300) || v AS text FROM f ORDER BY e, text";
    let lines = scratch.run(&format!("{limited}; EXPLAIN ANALYZE {query}")).await.join("\n");
    let sort = lines.lines().find(|line| line.contains("EnumSortExec")).unwrap();
    assert!(sort.contains("spill_count=") && !sort.contains("spill_count=0"), "{sort}");
}

#[tokio::test]
async fn a_lambda_is_not_moved_past_a_projection() {
    let scratch = tables(6, 2, 64).await;
    scratch.run("SET datafusion.sql_parser.dialect = 'duckdb'").await;
    scratch.run("CREATE TABLE lists AS SELECT e, e AS n, [v, 9] AS l, k FROM t").await;
    let query = "SELECT c, sum(k), sum(cardinality(array_filter(l, k -> k > 8))) \
                 FROM (SELECT e < n AS c, l, k FROM lists) GROUP BY c";
    check(&scratch.ctx, query, &[Conditions::default()]).await;
}

#[tokio::test]
async fn inlining_is_bounded() {
    let scratch = tables(60, 2, 64).await;
    let step =
        |rows, _| format!("SELECT CASE WHEN v > 9 THEN v - 1 ELSE v END AS v, name FROM ({rows})");
    let rows = (0..9).fold("SELECT v, name FROM t JOIN d USING (e)".to_owned(), step);
    let work = async |is_fast| {
        take_calls();
        plan(&scratch.ctx, &format!("SELECT name, sum(v) FROM ({rows}) GROUP BY name"), is_fast)
            .await;
        take_calls()
    };
    let (ours, stock) = (work(true).await, work(false).await);
    assert!(ours < 2 * stock, "{ours} against {stock}");
}

#[tokio::test]
async fn what_statistics_show_to_be_constant_stays() {
    let scratch = tables(60, 3, 64).await;
    // Only one member is greater, so DataFusion leaves `e` out of the sorts below the merge.
    for (query, rows) in [
        ("SELECT v, e FROM f WHERE e > 'mid' ORDER BY k, e, v", 20),
        ("SELECT name, f.e FROM f JOIN d USING (k) WHERE f.e > 'mid' ORDER BY name, f.e, v", 2),
        ("SELECT f.e FROM d LEFT JOIN f USING (k) WHERE f.e > 'mid' ORDER BY v, f.e LIMIT 9", 2),
    ] {
        let [(_, stock), (_, fast)] = both_ways(&scratch.ctx, query).await;
        assert!(stock == fast && fast.len() == rows, "{query}: {fast:?}");
    }
}

#[tokio::test]
async fn what_a_scan_knows_to_be_constant_stays() {
    let scratch = tables(60, 2, 64).await;
    scratch.run("COPY (SELECT v, toString(e) AS s FROM t) TO '@/s.parquet'").await;
    scratch.run("SET datafusion.execution.parquet.pushdown_filters = true").await;
    let rows = "SELECT v, TRY_CAST(s AS $E) AS e FROM '@/s.parquet'";
    let query = format!("SELECT * FROM ({rows}) WHERE e = 'mid' ORDER BY e, v");
    assert_eq!(scratch.run(&query).await.len(), 20);
}
