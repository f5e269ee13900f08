//! The conformance queries over Parquet files, sent to a fresh session as each kind of plan.

use arrow::array::RecordBatch;
use arrow_enum::sql::{self, proto::EnumCodec};
use async_trait::async_trait;
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::collect;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion_proto::bytes::*;
use sqllogictest::{AsyncDB, DefaultColumnType};

use crate::slt::{Output, check, output};
use crate::support::{cells, data, run, session};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Stage {
    Planned,
    Optimized,
    Physical,
}

pub(crate) async fn run_elsewhere(frame: DataFrame, stage: Stage) -> Result<Vec<RecordBatch>> {
    let (codec, receiver) = (EnumCodec::new(), session());
    let plan: LogicalPlan = match stage {
        // datafusion-proto has no form for these until the optimizer has made joins of them.
        Stage::Planned
            if !["IN (<subquery>)", "EXISTS (<subquery>)"]
                .iter()
                .any(|form| frame.logical_plan().to_string().contains(form)) =>
        {
            frame.into_unoptimized_plan()
        }
        Stage::Planned | Stage::Optimized => frame.into_optimized_plan()?,
        Stage::Physical => {
            let sent = physical_plan_to_bytes_with_extension_codec(
                frame.create_physical_plan().await?,
                &codec,
            )?;
            let plan =
                physical_plan_from_bytes_with_extension_codec(&sent, &receiver.task_ctx(), &codec)?;
            return collect(plan, receiver.task_ctx()).await;
        }
    };
    let sent = logical_plan_to_bytes_with_extension_codec(&plan, &codec)?;
    let plan = logical_plan_from_bytes_with_extension_codec(&sent, &receiver.task_ctx(), &codec)?;
    receiver.execute_logical_plan(plan).await?.collect().await
}

/// Runs statements in memory, and each query over a copy of the tables in Parquet files.
struct Sender {
    ctx: SessionContext,
    stage: Stage,
}

impl Sender {
    async fn query(&self, query: &str) -> Result<Output> {
        let folder = tempfile::tempdir()?;
        let schema = self.ctx.state().schema_for_ref("any")?;
        let mut in_memory = Vec::new();
        // Views are copied too, as they would keep their tables in memory.
        let mut names = schema.table_names();
        names.extend(["pg_enum".into(), "pg_type".into()]);
        for name in &names {
            run(&self.ctx, &format!("COPY {name} TO '{}/{name}.parquet'", folder.path().display()))
                .await;
        }
        for name in &names {
            in_memory.push((name, schema.deregister_table(name)?));
            let path = format!("{}/{name}.parquet", folder.path().display());
            self.ctx.register_parquet(name, path, Default::default()).await?;
        }
        let result = async {
            let frame = self.ctx.sql(&query.replace("pg_catalog.", "")).await?;
            let (here, there) =
                (frame.clone().collect().await?, run_elsewhere(frame.clone(), self.stage).await?);
            for (here, there) in here.iter().zip(&there) {
                let describe = |batch: &RecordBatch| {
                    batch
                        .schema()
                        .fields()
                        .iter()
                        .map(|field| {
                            (
                                field.name().clone(),
                                field.data_type().clone(),
                                field.metadata().clone(),
                            )
                        })
                        .collect::<Vec<_>>()
                };
                assert_eq!(describe(here), describe(there), "{query}");
            }
            output(frame.schema().fields().len(), &there)
        };
        let result = result.await;
        for (name, table) in in_memory {
            schema.deregister_table(name)?;
            table.map(|table| schema.register_table(name.clone(), table)).transpose()?;
        }
        result
    }
}

#[async_trait]
impl AsyncDB for Sender {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, statement: &str) -> Result<Output> {
        if statement.starts_with("SELECT") || statement.starts_with("WITH") {
            return self.query(statement).await;
        }
        let frame = sql::execute(&self.ctx, statement).await?;
        output(frame.schema().fields().len(), &frame.collect().await?)
    }

    async fn shutdown(&mut self) {}
}

async fn conformance(stage: Stage) {
    for name in ["basics", "expressions", "mixed", "alter", "named"] {
        check(&data(&format!("conformance/{name}.slt")), || Sender { ctx: session(), stage }).await;
    }
}

#[tokio::test]
async fn plans_as_written_travel() {
    conformance(Stage::Planned).await;
}

#[tokio::test]
async fn optimized_plans_travel() {
    conformance(Stage::Optimized).await;
}

#[tokio::test]
async fn physical_plans_travel() {
    conformance(Stage::Physical).await;
}

#[tokio::test]
async fn a_sort_on_top_of_another_travels() {
    let query = "SELECT * FROM (SELECT count(*) AS c, e FROM (SELECT unnest(enum_range(NULL::Enum('c', 'b', 'a'))) AS e) \
                 GROUP BY e ORDER BY c LIMIT 9) ORDER BY c, e DESC";
    let batches = run_elsewhere(session().sql(query).await.unwrap(), Stage::Physical).await;
    assert_eq!(cells(&batches.unwrap()).unwrap(), [["1", "a"], ["1", "b"], ["1", "c"]]);
}

#[tokio::test]
async fn a_scan_that_converts_labels_travels() {
    let ctx = session();
    let path = data("interop/duckdb.parquet");
    run(&ctx, &format!("CREATE EXTERNAL TABLE f (id INT, e Enum8('très;haut', 'low', '', 'high')) STORED AS PARQUET LOCATION '{}'", path.display())).await;
    for stage in [Stage::Planned, Stage::Optimized, Stage::Physical] {
        let frame =
            ctx.sql("SELECT e, id FROM f WHERE e < 'high' ORDER BY e, id LIMIT 2").await.unwrap();
        assert_eq!(
            cells(&run_elsewhere(frame, stage).await.unwrap()).unwrap(),
            [["très;haut", "5"], ["low", "3"]]
        );
    }
}
