//! Checking the codes that a Parquet scan returns, and finding the place of a bad value.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::physical_plan::{FileScanConfig, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr_adapter::PhysicalExprAdapterFactory;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt};

use super::parquet::EnumAdapterFactory;
use super::schema::objects_of;
use super::source::{Kind, Reading};
use crate::io::{Adapter, Options};
use crate::sql::error::ours;
use crate::types::nested::{any_enum, has_enum};

/// Goes over a Parquet scan with enums once all filters and projections have been pushed into it.
#[derive(Debug)]
pub(in crate::sql) struct CheckedScanExec {
    /// The child that others see. It lacks our adapter, which datafusion-proto could not send.
    shown: Arc<dyn ExecutionPlan>,
    /// The same scan with the adapter. The two share their metrics and dynamic filters.
    running: Arc<dyn ExecutionPlan>,
}

fn parquet_config(plan: &dyn ExecutionPlan) -> Option<&FileScanConfig> {
    Some(plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source::<ParquetSource>()?.0)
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
        let first_file = config.file_groups.iter().flat_map(|group| group.iter()).next();
        let shown = match first_file.and_then(|file| file.extension::<EnumAdapterFactory>()) {
            Some(EnumAdapterFactory(users)) => with_adapter(config, users.clone()),
            None => any_enum(config.file_schema().fields()).then(|| Arc::clone(plan))?,
        };
        Some(Self { shown, running: Arc::clone(plan) })
    }

    /// Over a scan that was shown by another of these.
    pub(in crate::sql) fn try_new(shown: Arc<dyn ExecutionPlan>) -> Result<Self> {
        let config = parquet_config(shown.as_ref())
            .ok_or_else(|| internal_datafusion_err!("EnumCheckExec must be over a Parquet scan"))?;
        let adapter = EnumAdapterFactory(config.expr_adapter_factory.clone());
        let running = with_adapter(config, Some(Arc::new(adapter)));
        Ok(Self { shown, running })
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
        Ok(Arc::new(Self::try_new(scan)?))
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
        let located =
            checked.or_else(move |error| locate(error, Arc::clone(&scan), Arc::clone(&context)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), located)))
    }
}

/// A scan that prunes does not know its rows' numbers, so the files are read again to find them.
async fn locate<T>(
    error: DataFusionError,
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
    let reading = Reading {
        kind: Kind::Parquet,
        options: Options::new(),
        compression: FileCompressionType::UNCOMPRESSED,
        one_row_a_line: false,
    };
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
