//! Checking the codes that a Parquet scan returns, and finding the place of a bad value.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::datasource::physical_plan::{FileScanConfig, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr_adapter::PhysicalExprAdapterFactory;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt};

use super::parquet::EnumAdapterFactory;
use super::reading::{Kind, Reading};
use super::stored::objects_of;
use crate::io::{Adapter, Stated};
use crate::sql::error::ours;
use crate::types::nested::{any_enum, has_enum};

/// Goes over a Parquet scan with enums once all filters and projections have been pushed into it.
#[derive(Debug)]
pub(in crate::sql) struct CheckedScanExec {
    /// The child that others see. It lacks our adapter, which datafusion-proto could not send.
    shown: Arc<dyn ExecutionPlan>,
    /// The same scan with the adapter. The two share their metrics and dynamic filters.
    running: Arc<dyn ExecutionPlan>,
    pub(in crate::sql) stated: Stated,
}

fn parquet_config(plan: &dyn ExecutionPlan) -> Option<&FileScanConfig> {
    Some(plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source::<ParquetSource>()?.0)
}

fn adapter_of(config: &FileScanConfig) -> Option<&EnumAdapterFactory> {
    config.file_groups.iter().flat_map(|group| group.iter()).next()?.extension()
}

fn stated_of(config: &FileScanConfig) -> Stated {
    adapter_of(config).map(|ours| ours.stated.clone()).unwrap_or_default()
}

fn with_adapter(
    config: &FileScanConfig,
    adapter: Option<Arc<dyn PhysicalExprAdapterFactory>>,
) -> Arc<dyn ExecutionPlan> {
    DataSourceExec::from_data_source(
        FileScanConfigBuilder::from(config.clone()).with_expr_adapter(adapter).build(),
    )
}

impl CheckedScanExec {
    /// `None` unless `plan` is a Parquet scan that has to do with enums.
    pub(in crate::sql) fn over(plan: &Arc<dyn ExecutionPlan>) -> Option<Self> {
        let config = parquet_config(plan.as_ref())?;
        let shown = match adapter_of(config) {
            Some(ours) => with_adapter(config, ours.users.clone()),
            None => any_enum(config.file_schema().fields()).then(|| Arc::clone(plan))?,
        };
        Some(Self { shown, running: Arc::clone(plan), stated: stated_of(config) })
    }

    /// Over a scan that was shown by another of these.
    pub(in crate::sql) fn try_new(shown: Arc<dyn ExecutionPlan>, stated: Stated) -> Result<Self> {
        let config = parquet_config(shown.as_ref())
            .ok_or_else(|| internal_datafusion_err!("EnumCheckExec must be over a Parquet scan"))?;
        let users = config.expr_adapter_factory.clone();
        let adapter = EnumAdapterFactory { users, stated: stated.clone() };
        let running = with_adapter(config, Some(Arc::new(adapter)));
        Ok(Self { shown, running, stated })
    }
}

impl ExecutionPlan for CheckedScanExec {
    fn name(&self) -> &str {
        "EnumCheckExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.running.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.shown]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [scan] = datafusion::common::utils::take_function_args(self.name(), children)?;
        Ok(Arc::new(Self::try_new(scan, self.stated.clone())?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let mut check = Adapter::by_position(&self.schema(), self.schema())?;
        let scan = Arc::clone(&self.running);
        let batches = scan.execute(partition, Arc::clone(&context))?;
        let checked = batches.map(move |batch| Ok(check.apply(&batch?)?));
        let reading = Reading::new(Kind::Parquet, self.stated.clone());
        let located = checked.or_else(move |error| locate(error, reading.clone(), Arc::clone(&scan), Arc::clone(&context)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), located)))
    }
}

/// A scan that prunes does not know its rows' numbers, so the files are read again to find them.
async fn locate<T>(
    error: DataFusionError,
    reading: Reading,
    scan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
) -> Result<T> {
    let Some(config) = parquet_config(scan.as_ref()).filter(|_| ours(&error).is_some()) else {
        return Err(error);
    };
    let store = context.runtime_env().object_store(&config.object_store_url)?;
    let objects = objects_of(config);
    let enums = config.file_schema().fields().iter().filter(|field| has_enum(field));
    let schema = Arc::new(Schema::new(enums.cloned().collect::<Vec<_>>()));
    let search = SpawnedTask::spawn_blocking(move || {
        objects.iter().find_map(|object| reading.first_error(&store, object, &schema))
    });
    Err(search.await.ok().flatten().unwrap_or(error))
}

impl DisplayAs for CheckedScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if format == DisplayFormatType::TreeRender { "" } else { self.name() })
    }
}
