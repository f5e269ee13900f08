//! What a distributed engine does to a plan: it sends parts away, and changes rules and scans.

use std::sync::Arc;

use arrow_enum::sql::proto::EnumCodec;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::physical_plan::{FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::SessionContext;
use datafusion_proto::bytes::*;

use crate::proto::{Stage, run_elsewhere};
use crate::support::{Scratch, assert_error, cells, physical_plan, run, session};

type Plan = Arc<dyn ExecutionPlan>;

const QUERY: &str = "SELECT e, sum(id) FROM f WHERE e <> 'mid' GROUP BY e ORDER BY e";
const ANSWER: [[&str; 2]; 2] = [["high", "1"], ["low", "2"]];

/// The table `f`, whose codes run the other way than those of its files.
async fn converting(format: &str, clause: &str) -> Scratch {
    let scratch = Scratch::new().await;
    scratch.run(&format!("COPY t TO '@/f/' STORED AS {format} {clause}")).await;
    let columns = "(id INT, e Enum8('high', 'mid', 'low'))";
    scratch
        .run(&format!(
            "CREATE EXTERNAL TABLE f {columns} STORED AS {format} {clause} LOCATION '@/f/'"
        ))
        .await;
    scratch
}

async fn rows_elsewhere(plan: Plan) -> Result<Vec<Vec<String>>> {
    let (codec, worker) = (EnumCodec::new(), session().task_ctx());
    let sent = physical_plan_to_bytes_with_extension_codec(plan, &codec)?;
    cells(
        &collect(physical_plan_from_bytes_with_extension_codec(&sent, &worker, &codec)?, worker)
            .await?,
    )
}

#[tokio::test]
async fn scans_of_every_format_travel_also_when_partitioned_by_an_enum() {
    for format in ["csv", "tsv", "json", "arrow", "parquet"] {
        for clause in ["", "PARTITIONED BY (e)"] {
            let scratch = converting(format, clause).await;
            for stage in [Stage::Planned, Stage::Optimized, Stage::Physical] {
                let rows = run_elsewhere(scratch.ctx.sql(QUERY).await.unwrap(), stage).await;
                let rows =
                    rows.unwrap_or_else(|error| panic!("{format} {clause} {stage:?}: {error}"));
                assert_eq!(cells(&rows).unwrap(), ANSWER, "{format} {clause} {stage:?}");
            }
        }
    }
}

#[tokio::test]
async fn every_operator_travels() {
    let (ctx, folder) = (crate::operators::loaded(3).await, tempfile::tempdir().unwrap());
    let file = format!("'{}/w.parquet'", folder.path().display());
    run(&ctx, &format!("COPY w TO {file}")).await;
    let as_labels = format!("'{}/s.parquet'", folder.path().display());
    run(&ctx, &format!("COPY (SELECT toString(e) AS e, v FROM w) TO {as_labels}")).await;
    let cast = format!("CAST(e AS {})", crate::support::LEVEL);
    for (operator, query) in [
        ("EnumSortExec", "SELECT c, v FROM w WHERE e > 'mid' ORDER BY c, v".to_string()),
        ("EnumProjectionExec", "SELECT v, upper(toString(e)) FROM w ORDER BY v".into()),
        (
            "EnumAggregateExec",
            "SELECT e, y, sum(v) FROM w GROUP BY ROLLUP (e, y) ORDER BY 1, 2, 3".into(),
        ),
        ("EnumAggregateExec", "SELECT sum(CASE WHEN e = '' THEN v ELSE 0 END) FROM w".into()),
        ("key_0", "SELECT name, avg(v) FROM w JOIN d ON w.e = d.e GROUP BY name ORDER BY 1".into()),
        ("has_key_0", "SELECT name, w.e, count(*) FROM w LEFT JOIN d ON y = k GROUP BY ROLLUP (name, w.e) ORDER BY 1, 2, 3".into()),
        ("EnumFinishExec", "SELECT e, big, avg(x) FROM w GROUP BY e, big ORDER BY 1, 2".into()),
        (
            "EnumFinishExec",
            "SELECT e FROM w GROUP BY e HAVING sum(v) > (SELECT max(k) FROM d) ORDER BY sum(v) LIMIT 3"
                .into(),
        ),
        ("EnumMergeExec", "SELECT max(n) FROM (SELECT sum(v) AS n FROM w GROUP BY e, big)".into()),
        ("value_", "SELECT max(v + length(name)) FROM w JOIN d USING (e)".into()),
        ("EnumJoinExec", "SELECT v, k FROM w JOIN d ON y = k AND w.e < d.e ORDER BY 1, 2".into()),
        (
            "EnumGroupTopExec",
            format!(
                "SELECT v FROM {file} QUALIFY rank() OVER (PARTITION BY e ORDER BY v % 999) < 3 ORDER BY v"
            ),
        ),
        ("EnumCheckExec", format!("SELECT sum(v) FROM {as_labels} WHERE {cast} = 'low'")),
    ] {
        let plan = physical_plan(&ctx, &query).await;
        let shown = datafusion::physical_plan::displayable(plan.as_ref()).indent(false).to_string();
        assert!(shown.contains(operator), "{shown}");
        let rows = rows_elsewhere(plan).await.unwrap_or_else(|error| panic!("{query}: {error}"));
        assert_eq!(
            rows.iter().map(|row| row.join("|")).collect::<Vec<_>>(),
            run(&ctx, &query).await
        );
    }
}

#[tokio::test]
async fn a_scheduler_may_replace_the_physical_rules() {
    for format in ["parquet", "arrow", "csv"] {
        let scratch = converting(format, "").await;
        let state = SessionStateBuilder::new_from_existing(scratch.ctx.state())
            .with_physical_optimizer_rules(Vec::new())
            .build();
        let ctx = SessionContext::new_with_state(state);
        // It plans with no rules, and runs DataFusion's itself. So may one that has run ours.
        for ctx in [&ctx, &scratch.ctx] {
            let mut plan = ctx.sql(QUERY).await.unwrap().create_physical_plan().await.unwrap();
            for rule in PhysicalOptimizer::new().rules {
                plan = rule.optimize(plan, ctx.state().config_options()).unwrap();
            }
            assert_eq!(rows_elsewhere(plan).await.unwrap(), ANSWER, "{format}");
        }
    }
}

fn scan_config(plan: &Plan) -> Option<&FileScanConfig> {
    plan.downcast_ref::<DataSourceExec>()?.data_source().downcast_ref()
}

#[tokio::test]
async fn a_swapped_scan_never_gives_unconverted_codes() {
    let scratch = converting("parquet", "").await;
    let plan = physical_plan(&scratch.ctx, QUERY).await;
    let swapped = |swap: &dyn Fn(&Plan, &FileScanConfig) -> Plan| {
        let swapped = Arc::clone(&plan).transform_up(|node| {
            Ok(scan_config(&node)
                .map(|config| swap(&node, config))
                .map_or(Transformed::no(node), Transformed::yes))
        });
        swapped.map(|swapped| swapped.data)
    };
    let anew = |_: &Plan, config: &FileScanConfig| -> Plan {
        DataSourceExec::from_data_source(
            FileScanConfigBuilder::from(config.clone()).with_expr_adapter(None).build(),
        )
    };
    assert_eq!(rows_elsewhere(swapped(&anew).unwrap()).await.unwrap(), ANSWER);
    assert_error(
        swapped(&|scan, _| Arc::new(EmptyExec::new(scan.schema()))),
        &["was replaced by EmptyExec"],
    );

    // A scan that is sent away by itself.
    let mut nodes = std::iter::successors(Some(&plan), |node| node.children().pop());
    let alone = nodes.find(|node| scan_config(node).is_some()).unwrap();
    assert_error(
        rows_elsewhere(Arc::clone(alone)).await,
        &["column e has to be converted by label"],
    );
}
