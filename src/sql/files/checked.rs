//! Checking the codes that a Parquet scan returns, and finding the place of a bad value.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileScanConfig, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr_adapter::PhysicalExprAdapterFactory;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{Stream, StreamExt, TryStreamExt};

use super::adapter::{EnumAdapterFactory, Speedup};
use super::reading::{Kind, Reading};
use super::stored::objects_of;
use crate::io::{Adapter, Stated};
use crate::sql::error::ours;
use crate::sql::physical_tools::statistics_of_input;
use crate::types::nested::{any_enum, has_enum};

type Plan = Arc<dyn ExecutionPlan>;

pub(in crate::sql) const CHECK_NAME: &str = "EnumCheckExec";

/// Goes over a Parquet scan with enums once all filters and projections have been pushed into it.
#[derive(Debug)]
pub(in crate::sql) struct CheckedScanExec {
    /// The child that others see. It lacks our adapter, which datafusion-proto could not send.
    shown: Plan,
    /// The same scan with the adapter. The two share their metrics and dynamic filters.
    running: Plan,
    pub(in crate::sql) stated: Stated,
    speedup: Option<Speedup>,
}

pub(in crate::sql) fn parquet_config(plan: &dyn ExecutionPlan) -> Option<&FileScanConfig> {
    Some(plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source::<ParquetSource>()?.0)
}

pub(in crate::sql) fn adapter_of(config: &FileScanConfig) -> Option<&EnumAdapterFactory> {
    config.file_groups.iter().flat_map(|group| group.iter()).next()?.extension()
}

fn with_adapter(
    config: &FileScanConfig,
    adapter: Option<Arc<dyn PhysicalExprAdapterFactory>>,
) -> Plan {
    DataSourceExec::from_data_source(
        FileScanConfigBuilder::from(config.clone()).with_expr_adapter(adapter).build(),
    )
}

impl CheckedScanExec {
    /// `None` unless `plan` is a Parquet scan that has to do with enums.
    pub(in crate::sql) fn over(plan: &Plan, speedup: Option<Speedup>) -> Option<Self> {
        let config = parquet_config(plan.as_ref())?;
        match adapter_of(config) {
            Some(ours) => {
                Self::new(with_adapter(config, ours.users.clone()), &ours.stated, speedup)
            }
            None if any_enum(config.file_schema().fields()) => {
                Self::new(Arc::clone(plan), &Stated::default(), speedup)
            }
            None => None,
        }
    }

    fn new(shown: Plan, stated: &Stated, speedup: Option<Speedup>) -> Option<Self> {
        let config = parquet_config(shown.as_ref())?;
        let adapter = EnumAdapterFactory {
            users: config.expr_adapter_factory.clone(),
            stated: stated.clone(),
            speedup,
        };
        Some(Self {
            running: with_adapter(config, Some(Arc::new(adapter))),
            shown,
            stated: stated.clone(),
            speedup,
        })
    }

    /// A check that has nothing to do, over a Parquet scan without enums.
    pub(in crate::sql) fn around(plan: &Plan) -> Option<Self> {
        let (shown, running) = (Arc::clone(plan), Arc::clone(plan));
        parquet_config(plan.as_ref()).map(|_| Self {
            shown,
            running,
            stated: Stated::default(),
            speedup: None,
        })
    }

    /// The scan that runs, with its adapter.
    pub(in crate::sql) fn scan(&self) -> Option<(&FileScanConfig, &ParquetSource)> {
        self.running.downcast_ref::<DataSourceExec>()?.downcast_to_file_source()
    }

    /// The adapter that the scan has from the program.
    pub(in crate::sql) fn has_users_adapter(&self) -> bool {
        parquet_config(self.shown.as_ref()).is_some_and(|own| own.expr_adapter_factory.is_some())
    }

    /// The same scan of one of its files.
    pub(in crate::sql) fn of_file(&self, file: PartitionedFile) -> Option<Self> {
        let mut config = self.scan()?.0.clone();
        (config.file_groups, config.output_partitioning) = (vec![vec![file].into()], None);
        let (shown, running) = (Arc::clone(&self.shown), DataSourceExec::from_data_source(config));
        Some(Self { shown, running, stated: self.stated.clone(), speedup: self.speedup })
    }

    /// The batches, with the file and the row in an error about a value.
    pub(in crate::sql) fn located<S: Stream<Item = Result<RecordBatch>>>(
        &self,
        batches: S,
        context: Arc<TaskContext>,
    ) -> impl Stream<Item = Result<RecordBatch>> + use<S> {
        let (reading, scan) =
            (Reading::new(Kind::Parquet, self.stated.clone()), Arc::clone(&self.running));
        batches.or_else(move |error| {
            locate(error, reading.clone(), Arc::clone(&scan), Arc::clone(&context))
        })
    }

    /// `plan` with a check over the scan that another of these showed. A scheduler may have put
    /// nodes in between.
    pub(in crate::sql) fn under(
        plan: &Plan,
        stated: &Stated,
        speedup: Option<Speedup>,
    ) -> Result<Plan> {
        let checked = Arc::clone(plan).transform_down(|node| {
            Ok(match Self::new(Arc::clone(&node), stated, speedup) {
                Some(checked) => {
                    Transformed::new(Arc::new(checked) as _, true, TreeNodeRecursion::Jump)
                }
                None => Transformed::no(node),
            })
        })?;
        if !checked.transformed {
            return plan_err!(
                "a Parquet scan of enums was replaced by {}, which would not convert or check their codes",
                plan.name()
            );
        }
        Ok(checked.data)
    }
}

impl ExecutionPlan for CheckedScanExec {
    fn name(&self) -> &str {
        CHECK_NAME
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.running.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.shown]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    statistics_of_input!();

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [scan] = datafusion::common::utils::take_function_args(self.name(), children)?;
        if Arc::ptr_eq(&self.shown, &self.running) {
            return Ok(Self::around(&scan).map_or(scan, |same| Arc::new(same)));
        }
        Self::under(&scan, &self.stated, self.speedup)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let mut check = Adapter::by_position(&self.schema(), self.schema())?;
        let batches = self.running.execute(partition, Arc::clone(&context))?;
        let located = self.located(batches.map(move |batch| Ok(check.apply(&batch?)?)), context);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), located)))
    }
}

/// A scan that prunes does not know its rows' numbers, so the files are read again to find them.
async fn locate<T>(
    error: DataFusionError,
    reading: Reading,
    scan: Plan,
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

/// Whether the node is a check, or a faster one that stands for it. Its scan is then settled.
pub(in crate::sql) fn is_check(plan: &Plan) -> bool {
    plan.name() == CHECK_NAME
}

/// The plan with a check over each Parquet scan that has to do with enums.
pub(in crate::sql) fn with_checked_scans(plan: Plan, speedup: Option<Speedup>) -> Result<Plan> {
    let checked = plan.transform_down(|node| {
        // A table may bring a plan that has been here before, so a check ends the descent.
        Ok(match CheckedScanExec::over(&node, speedup) {
            Some(checked) => {
                Transformed::new(Arc::new(checked) as _, true, TreeNodeRecursion::Jump)
            }
            None if is_check(&node) => Transformed::new(node, false, TreeNodeRecursion::Jump),
            None => Transformed::no(node),
        })
    });
    Ok(checked?.data)
}

/// The last physical rule.
#[derive(Debug)]
pub(in crate::sql) struct CheckScans;

impl PhysicalOptimizerRule for CheckScans {
    fn name(&self) -> &str {
        "enum_check_scans"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        with_checked_scans(plan, None)
    }
}
