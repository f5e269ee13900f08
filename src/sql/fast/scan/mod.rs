//! A Parquet scan that decodes numbers and enums from their pages, and filters before it decodes.
//!
//! Its own conditions and the keys of the joins above are sieves, each of which reads one column of
//! a row group. The other columns are fetched only if a row is left, and decoded only for those rows.
//! A file that DataFusion reads otherwise than by name, or with less I/O, is left to it.

mod fetched;
mod pruning;

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileScanConfig, FileSource, ParquetSource};
use datafusion::execution::{TryEmitter, async_try_stream};
use datafusion::physical_expr::expressions::{CastExpr, Column, DynamicFilterPhysicalExpr};
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::BaselineMetrics;
use futures::{StreamExt, TryStreamExt};

use self::fetched::Fetched;
use self::pruning::OpenFile;
use super::Plan;
use super::condition::Condition;
use super::kernel_exec::{Kernel, KernelExec, Start};
use super::kernel_exprs::{Expr, column_of, function, is_plain, on_kernels, with_columns};
use super::sieve::{Sieve, Sieves};
use super::task::{Batches, Task};
use crate::compute::count_of;
use crate::io::ParquetColumns;
use crate::sql::files::{CHECK_NAME, CheckedScanExec, projection_of};
use crate::sql::functions::Stored;

/// A check over a Parquet scan of numbers, so that it can become ours too.
pub(super) fn checked(plan: &Plan) -> Result<Option<Plan>> {
    let Some(checked) = CheckedScanExec::around(plan) else { return Ok(None) };
    let checked: Plan = Arc::new(checked);
    Ok(Scan::of(&checked)?.map(|_| checked))
}

pub(super) fn replace(plan: &Plan) -> Result<Option<Plan>> {
    Ok(Scan::of(plan)?.map(|scan| KernelExec::plan(plan, scan)))
}

#[derive(Debug)]
struct Scan {
    stock: Plan,
    /// The table's columns that are read: those of the files, and then those of their folders.
    columns: Vec<usize>,
    schema: SchemaRef,
    /// What the scan gives, over those.
    outputs: Vec<Expr>,
    /// Over the columns of the table.
    conditions: Vec<Arc<Condition>>,
    has_dynamic_filter: bool,
}

impl Scan {
    fn of(plan: &Plan) -> Result<Option<Self>> {
        let Some(checked) = plan.downcast_ref::<CheckedScanExec>() else { return Ok(None) };
        let Some((config, source)) = checked.scan() else { return Ok(None) };
        let table = source.table_schema().table_schema();
        let given =
            projection_of(config).expr_iter().map(without_marks).collect::<Result<Vec<_>>>()?;
        // Strings that a statement casts to enums come as dictionaries, from arrow's reader.
        let is_dictionary = |expr: &Expr| {
            expr.downcast_ref::<CastExpr>()
                .is_some_and(|cast| matches!(cast.cast_type(), DataType::Dictionary(..)))
        };
        let read = given.iter().flat_map(collect_columns).map(|column| column.index());
        let columns = Vec::from_iter(BTreeSet::from_iter(read));
        let applies = config.limit.is_none()
            && !source.table_parquet_options().global.pushdown_filters
            && source.table_schema().virtual_columns().is_empty()
            && source.parquet_file_reader_factory().is_some()
            && !checked.has_users_adapter()
            && columns.iter().any(|&column| table.field(column).data_type().is_primitive())
            && given.iter().all(|expr| {
                is_plain(expr)
                    && expr.exists(|part| Ok(is_dictionary(part))).is_ok_and(|found| !found)
            });
        if !applies {
            return Ok(None);
        }
        let schema = Arc::new(table.project(&columns)?);
        let place = |column: usize| columns.binary_search(&column).ok();
        let moved = given.iter().map(|expr| {
            with_columns(expr, |column| column_of(&schema, place(column).unwrap_or_default()))
        });
        let Some(moved) = moved.collect::<Option<Vec<_>>>() else { return Ok(None) };
        let outputs = moved.into_iter().map(|expr| Ok(on_kernels(expr, &schema)?.data));
        let outputs = outputs.collect::<Result<_>>()?;

        let predicate = source.filter();
        let parts = predicate.iter().flat_map(split_conjunction).cloned().map(without_marks);
        let (conditions, _) = Condition::split(parts.collect::<Result<_>>()?, table)?;
        let is_dynamic =
            |expr: &Expr| expr.exists(|part| Ok(part.is::<DynamicFilterPhysicalExpr>()));
        let has_dynamic_filter = predicate.as_ref().map_or(Ok(false), is_dynamic)?;
        Ok(Some(Self {
            stock: Arc::clone(plan),
            columns,
            schema,
            outputs,
            conditions,
            has_dynamic_filter,
        }))
    }

    fn parts(&self) -> Result<(&CheckedScanExec, &FileScanConfig, &ParquetSource)> {
        let checked = self.stock.downcast_ref::<CheckedScanExec>();
        let parts = checked
            .and_then(|checked| checked.scan().map(|(config, source)| (checked, config, source)));
        parts.ok_or_else(|| internal_datafusion_err!("expected a Parquet scan"))
    }

    /// Its own conditions and those from above, on the columns that are read.
    fn sieves(&self, above: &[Sieve]) -> Sieves {
        let own = |condition: &Arc<Condition>| {
            Some(condition.sieve(true).at(self.columns.binary_search(&condition.column).ok()?))
        };
        let below = |sieve: &Sieve| {
            Some(sieve.at(self.outputs[sieve.column].downcast_ref::<Column>()?.index()))
        };
        let sieves = self.conditions.iter().filter_map(own).chain(above.iter().filter_map(below));
        Sieves::new(sieves.collect(), &self.schema)
    }

    async fn read(self: Arc<Self>, mut sieves: Sieves, task: Task, mut out: Output) -> Result<()> {
        let (checked, config, source) = self.parts()?;
        let stored = config.file_schema().fields().len();
        let in_files = &self.columns[..self.columns.partition_point(|&column| column < stored)];
        // `EXPLAIN ANALYZE` shows these with the scan below, which does not run.
        let metrics = BaselineMetrics::new(source.metrics(), task.partition);
        for file in config.file_groups[task.partition].iter() {
            let open =
                OpenFile::new(file, in_files, (config, source), &checked.stated, task.partition);
            let Some(mut open) = open.await? else {
                let scan = checked.of_file(file.clone());
                let scan =
                    scan.ok_or_else(|| internal_datafusion_err!("expected a Parquet scan"))?;
                let mut batches = scan.execute(0, Arc::clone(&task.context))?;
                while let Some(batch) = batches.try_next().await? {
                    out.emit(batch).await;
                }
                continue;
            };
            for group in std::mem::take(&mut open.groups) {
                let Some(batches) =
                    row_group(&mut open, group, &mut sieves, task.batch_size()).await?
                else {
                    continue;
                };
                for batch in batches {
                    let batch = self.output(batch?, file, stored)?;
                    metrics.record_output(batch.num_rows());
                    out.emit(batch).await;
                }
            }
        }
        Ok(())
    }

    /// What the scan gives for some rows of a file, which has `stored` of the table's columns.
    fn output(
        &self,
        batch: RecordBatch,
        file: &PartitionedFile,
        stored: usize,
    ) -> Result<RecordBatch> {
        let (_, mut columns, rows) = batch.into_parts();
        for column in &self.columns[columns.len()..] {
            columns.push(file.partition_values[column - stored].to_array_of_size(rows)?);
        }
        let batch = RecordBatch::try_new(Arc::clone(&self.schema), columns)?;
        let outputs = self.outputs.iter().map(|expr| expr.evaluate(&batch)?.into_array(rows));
        Ok(RecordBatch::try_new(self.stock.schema(), outputs.collect::<Result<_>>()?)?)
    }
}

type Output = TryEmitter<RecordBatch, DataFusionError>;

/// The rows of a group that pass the sieves, if there are any.
async fn row_group(
    file: &mut OpenFile,
    group: usize,
    sieves: &mut Sieves,
    batch_size: usize,
) -> Result<Option<impl Iterator<Item = crate::Result<RecordBatch>> + use<>>> {
    let columns: Arc<ParquetColumns> = Arc::clone(&file.columns);
    let (rows, mut fetched) = (columns.rows_of(group)?, Fetched::default());
    let mut kept = file.candidates(group)?;
    let mut count = count_of(&kept);
    for ranked in sieves.next_round() {
        let (column, test) = (ranked.sieve.column, &ranked.sieve.test);
        if column < file.column_count && columns.can_sieve(column) && count > 0 {
            fetched.add(&mut file.reader, columns.ranges(group, column)?).await?;
            kept = columns.sieve(&Arc::new(fetched.clone()), (group, column), kept, |values| {
                test.passing(values)
            })?;
            let before = std::mem::replace(&mut count, count_of(&kept));
            ranked.note(before, count);
        }
    }
    if count == 0 {
        return Ok(None);
    }
    let ranges = (0..file.column_count).map(|column| columns.ranges(group, column));
    fetched.add(&mut file.reader, ranges.collect::<crate::Result<Vec<_>>>()?.concat()).await?;
    // Picking costs more than it saves where nearly all rows pass.
    let kept = (count < rows - rows / 4).then_some(kept);
    Ok(Some(columns.read(Arc::new(fetched), (group, kept), batch_size, 0)?))
}

/// The expression without `enum_stored`, since every column is converted here.
fn without_marks(expr: Expr) -> Result<Expr> {
    let plain = expr.transform_up(|part| {
        let column = function::<Stored>(&part).map(|(_, column)| Arc::clone(column));
        Ok(column.map_or(Transformed::no(part), Transformed::yes))
    });
    Ok(plain?.data)
}

impl Kernel for Scan {
    fn name(&self) -> &'static str {
        CHECK_NAME
    }

    fn describe(&self) -> Option<String> {
        Some("decodes pages".into())
    }

    fn takes_sieves(&self) -> bool {
        true
    }

    fn start(self: Arc<Self>, start: Start<'_>) -> Result<Batches> {
        // Such a filter is that of a `LIMIT` or a `max`, by which DataFusion skips as it goes.
        // Every partition decides alike, as DataFusion's take files from each other.
        if self.has_dynamic_filter && start.sieves.is_empty() {
            return start.input(&self.stock);
        }
        let (sieves, task) = (self.sieves(start.sieves), start.task.clone());
        let scan = Arc::clone(&self);
        let batches = async_try_stream(move |out| scan.read(sieves, task, out));
        Ok(self.parts()?.0.located(batches, Arc::clone(&start.task.context)).boxed())
    }
}
