//! The tables `pg_enum`, `pg_type` and `pg_namespace`.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float32Array, RecordBatch, StringViewArray, UInt32Array};
use async_trait::async_trait;
use datafusion::catalog::{MemTable, SchemaProvider, Session, TableProvider};
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use foldhash::quality::FixedState;

use super::named_types::NamedTypes;
use super::registry::Shared;

pub(in crate::sql) const PG_CATALOG: &str = "pg_catalog";

/// From the named types, and the names of the schemas.
type Rows = fn(&NamedTypes, &[String]) -> Result<RecordBatch>;

const TABLES: [(&str, Rows); 3] =
    [("pg_enum", pg_enum), ("pg_namespace", pg_namespace), ("pg_type", pg_type)];

#[derive(Debug)]
pub(in crate::sql) struct PgCatalog(pub(in crate::sql) Arc<Shared>);

impl PgCatalog {
    pub(in crate::sql) fn find(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let Some(&(_, rows)) = TABLES.iter().find(|(known, _)| *known == name) else {
            return Ok(None);
        };
        let schema = rows(&NamedTypes::default(), &[])?.schema();
        Ok(Some(Arc::new(PgTable { registry: Arc::downgrade(&self.0), rows, schema })))
    }
}

#[async_trait]
impl SchemaProvider for PgCatalog {
    fn table_names(&self) -> Vec<String> {
        TABLES.map(|(name, _)| name.into()).into()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        self.find(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        TABLES.iter().any(|(known, _)| *known == name)
    }
}

/// Makes its rows at each scan, so that a view over it stays current.
#[derive(Debug)]
struct PgTable {
    /// Weak, since the registry keeps altered tables, and a view among them may hold this.
    registry: std::sync::Weak<Shared>,
    rows: Rows,
    schema: arrow::datatypes::SchemaRef,
}

#[async_trait]
impl TableProvider for PgTable {
    fn schema(&self) -> arrow::datatypes::SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let types =
            self.registry.upgrade().map(|registry| registry.named_types()).unwrap_or_default();
        let catalog = &state.config_options().catalog.default_catalog;
        let catalog = state
            .as_any()
            .downcast_ref::<SessionState>()
            .and_then(|state| state.catalog_list().catalog(catalog));
        let schemas = catalog.map(|catalog| catalog.schema_names()).unwrap_or_default();
        let table = MemTable::try_new(self.schema(), vec![vec![(self.rows)(&types, &schemas)?]])?;
        table.scan(state, projection, filters, limit).await
    }
}

fn pg_enum(types: &NamedTypes, _: &[String]) -> Result<RecordBatch> {
    let rows =
        || types.iter().flat_map(|(oid, named)| named.rows.iter().map(move |row| (oid, row)));
    let labels = types.iter().flat_map(|(_, named)| named.enum_type.labels());
    batch([
        ("oid", Arc::new(rows().map(|(_, row)| row.oid).collect::<UInt32Array>())),
        ("enumtypid", Arc::new(rows().map(|(oid, _)| oid).collect::<UInt32Array>())),
        (
            "enumsortorder",
            Arc::new(rows().map(|(_, row)| row.sort_order).collect::<Float32Array>()),
        ),
        ("enumlabel", Arc::new(StringViewArray::from_iter_values(labels))),
    ])
}

fn pg_type(types: &NamedTypes, _: &[String]) -> Result<RecordBatch> {
    let names = types.iter().map(|(_, named)| &named.name);
    batch([
        ("oid", Arc::new(types.iter().map(|(oid, _)| oid).collect::<UInt32Array>())),
        ("typname", Arc::new(StringViewArray::from_iter_values(names))),
        (
            "typnamespace",
            Arc::new(
                types.iter().map(|(_, named)| schema_oid(&named.schema)).collect::<UInt32Array>(),
            ),
        ),
        ("typtype", Arc::new(StringViewArray::from_iter_values(types.iter().map(|_| "e")))),
    ])
}

fn pg_namespace(types: &NamedTypes, schemas: &[String]) -> Result<RecordBatch> {
    let names =
        schemas.iter().chain(types.iter().map(|(_, named)| &named.schema)).map(String::as_str);
    let names: BTreeSet<_> = names.chain([PG_CATALOG]).collect();
    batch([
        ("oid", Arc::new(names.iter().map(|name| schema_oid(name)).collect::<UInt32Array>())),
        ("nspname", Arc::new(StringViewArray::from_iter_values(names))),
    ])
}

/// PostgreSQL's own for its two. DataFusion numbers no schema, so the others go by their names.
fn schema_oid(name: &str) -> u32 {
    match name {
        PG_CATALOG => 11,
        "public" => 2200,
        other => FixedState::default().hash_one(other) as u32 | 1 << 31,
    }
}

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> Result<RecordBatch> {
    Ok(RecordBatch::try_from_iter_with_nullable(columns.map(|(name, array)| (name, array, false)))?)
}
