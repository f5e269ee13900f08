//! `DROP SCHEMA` after `enable_url_table`, whose catalogs do not pass the request on.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::catalog::{CatalogProvider, SchemaProvider};
use datafusion::common::{DataFusionError, Result, exec_err};

/// The schemas that their catalogs still hold, emptied, and that nobody is shown.
#[derive(Debug, Default)]
pub(in crate::sql) struct DroppedSchemas(Mutex<HashSet<(String, String)>>);

impl DroppedSchemas {
    fn names(&self) -> MutexGuard<'_, HashSet<(String, String)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(in crate::sql) fn contains(&self, catalog: &str, schema: &str) -> bool {
        let names = self.names();
        !names.is_empty() && names.contains(&(catalog.into(), schema.into()))
    }

    pub(in crate::sql) fn forget(&self, catalog: &str, schema: &str) {
        self.names().remove(&(catalog.into(), schema.into()));
    }

    pub(in crate::sql) fn deregister(
        &self,
        (catalog_name, catalog): (&str, &dyn CatalogProvider),
        name: &str,
        cascade: bool,
    ) -> Result<Option<Arc<dyn SchemaProvider>>> {
        match catalog.deregister_schema(name, cascade) {
            Err(DataFusionError::NotImplemented(_)) => {}
            done => return done,
        }
        let Some(schema) = catalog.schema(name).filter(|_| !self.contains(catalog_name, name))
        else {
            return Ok(None);
        };
        let tables = schema.table_names();
        if !cascade && !tables.is_empty() {
            return exec_err!("cannot drop schema {name}: it holds {}", tables.join(", "));
        }
        // A catalog that takes no new schemas is not ours to change.
        catalog
            .register_schema(name, Arc::new(datafusion::catalog::MemorySchemaProvider::new()))?;
        self.names().insert((catalog_name.into(), name.into()));
        Ok(Some(schema))
    }
}
