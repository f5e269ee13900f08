//! Checking the codes that a Parquet scan returns, and finding the place of a bad value.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::datasource::physical_plan::{FileScanConfig, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr_adapter::PhysicalExprAdapterFactory;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt};

use super::adapter::{EnumAdapterFactory, Speedup};
use super::reading::{Kind, Reading};
use super::stored::objects_of;
use crate::io::{Adapter, Stated};
use crate::sql::error::ours;
use crate::types::nested::{any_enum, has_enum};

type Plan = Arc<dyn ExecutionPlan>;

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
        "EnumCheckExec"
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

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [scan] = datafusion::common::utils::take_function_args(self.name(), children)?;
        Self::under(&scan, &self.stated, self.speedup)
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
        let located = checked.or_else(move |error| {
            locate(error, reading.clone(), Arc::clone(&scan), Arc::clone(&context))
        });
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

/// The plan with a check over each Parquet scan that has to do with enums.
pub(in crate::sql) fn with_checked_scans(plan: Plan, speedup: Option<Speedup>) -> Result<Plan> {
    let checked = plan.transform_down(|node| {
        // A table may bring a plan that has been here before, so a check ends the descent.
        Ok(match CheckedScanExec::over(&node, speedup) {
            Some(checked) => {
                Transformed::new(Arc::new(checked) as _, true, TreeNodeRecursion::Jump)
            }
            None if node.is::<CheckedScanExec>() => {
                Transformed::new(node, false, TreeNodeRecursion::Jump)
            }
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
