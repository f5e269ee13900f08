//! Our tables and scans as DataFusion's own, which datafusion-proto can send, and a note of the rest.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::datasource::physical_plan::{
    CsvSource, FileScanConfig, FileScanConfigBuilder, FileSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::ExecutionPlan;
use serde::{Deserialize, Serialize};

use super::format::EnumFormat;
use super::infer::Found;
use super::reading::{Kind, Reading};
use super::source::{self, ReaderSource};
use super::table::FileTable;
use crate::io::Stated;

type Plan = Arc<dyn ExecutionPlan>;
type Table = Arc<dyn TableProvider>;

#[derive(Serialize, Deserialize)]
pub(in crate::sql) struct ScanNote {
    kind: Kind,
    stated: Stated,
}

impl ScanNote {
    /// The scan that comes with the note only carries the files and the projection.
    pub(in crate::sql) fn of(plan: &Plan) -> Result<Option<(Self, Plan)>> {
        let scan = plan.downcast_ref::<DataSourceExec>();
        let Some((config, ours)) =
            scan.and_then(|scan| scan.downcast_to_file_source::<ReaderSource>())
        else {
            return Ok(None);
        };
        let carrier: Arc<dyn FileSource> = Arc::new(CsvSource::new(ours.table_schema().clone()));
        let projected = ours.projection().map(|columns| carrier.try_pushdown_projection(columns));
        let carrier = projected.transpose()?.flatten().unwrap_or(carrier);
        let config = FileScanConfigBuilder::from(config.clone()).with_source(carrier).build();
        let note = Self { kind: ours.reading.kind, stated: ours.reading.options.stated.clone() };
        Ok(Some((note, DataSourceExec::from_data_source(config))))
    }

    pub(in crate::sql) fn scan(self, carrier: &Plan) -> Result<Plan> {
        let scan = carrier.downcast_ref::<DataSourceExec>();
        let config = scan.and_then(|scan| scan.data_source().downcast_ref::<FileScanConfig>());
        let config = config.ok_or_else(|| exec_datafusion_err!("expected a scan of files"))?;
        source::scan(Reading::new(self.kind, self.stated), config.clone())
    }
}

#[derive(Serialize, Deserialize)]
pub(in crate::sql) struct TableNote {
    extension: String,
    stated: Stated,
    found: Found,
}

impl TableNote {
    pub(in crate::sql) fn of(table: &Table) -> Result<Option<(Self, Table)>> {
        let Some(files) = FileTable::of(table) else { return Ok(None) };
        let carrier =
            files.rebuild(Arc::clone(&files.format.inner), &files.listing.schema(), None)?;
        let found = files.format.found();
        let EnumFormat { extension, stated, .. } = files.format;
        Ok(Some((Self { extension, stated, found }, Arc::new(carrier))))
    }

    pub(in crate::sql) fn table(
        self,
        carrier: &Table,
        schema: SchemaRef,
        runtime: &RuntimeEnv,
    ) -> Result<Table> {
        let mut files = FileTable::of(carrier)
            .ok_or_else(|| exec_datafusion_err!("expected a table over files"))?;
        files.format = EnumFormat::new(files.format.inner, self.extension, self.stated);
        files.format.set_found(self.found);
        files.with_schema(schema, HashMap::new(), runtime)
    }
}
