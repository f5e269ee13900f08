//! DataFusion's own catalogs, wrapped for the three things that have no other hook: views made by
//! plain `ctx.sql`, the tables of `pg_catalog`, and paths used as table names.
//!
//! A catalog or a schema of the program's is handed out as it is, so that it can be downcast.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, DynamicFileCatalog, MemoryCatalogProvider,
    MemorySchemaProvider, SchemaProvider, TableProvider,
};
use datafusion::common::{Result, plan_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;

use super::origin::Origin;
use crate::sql::catalog::{PG_CATALOG, PgCatalog, Registry, schema_path};
use crate::sql::files::{ReadOptions, table_at};
use crate::sql::statement::replanned;
use crate::sql::workarounds::declared_types;
use crate::sql::workarounds::drop_schema::DroppedSchemas;

struct Hooks {
    origin: Origin,
    dropped: Arc<DroppedSchemas>,
    /// After `enable_url_table`, which has wrapped every catalog and schema already.
    has_paths: bool,
}

/// One level of the catalog, around what the session had there.
pub(super) struct Hooked<T: ?Sized> {
    inner: Arc<T>,
    /// The catalog and the schema, as far as they are known at this level.
    place: (String, String),
    hooks: Arc<Hooks>,
}

pub(super) type Catalogs = Hooked<dyn CatalogProviderList>;

impl Catalogs {
    /// The registry of the context for which the state's catalogs are wrapped, if they are.
    pub(super) fn registry_of(state: &SessionState) -> Option<&Arc<Registry>> {
        Some(&state.catalog_list().downcast_ref::<Self>()?.hooks.origin.registry)
    }

    /// Wraps the state's catalogs for the context that `registry` follows, in place of any other.
    pub(super) fn install(state: &mut SessionState, registry: Arc<Registry>) {
        let (inner, dropped) = match state.catalog_list().downcast_ref::<Self>() {
            Some(old) => (Arc::clone(&old.inner), Arc::clone(&old.hooks.dropped)),
            None => (Arc::clone(state.catalog_list()), Arc::default()),
        };
        let has_paths = inner.is::<DynamicFileCatalog>();
        let origin = Origin::new(registry, state, Arc::clone(&inner));
        let hooks = Arc::new(Hooks { origin, dropped, has_paths });
        state.register_catalog_list(Arc::new(Self { inner, place: Default::default(), hooks }));
    }
}

impl<T: ?Sized> Hooked<T> {
    fn around<U: ?Sized>(&self, inner: Arc<U>, (catalog, schema): (&str, &str)) -> Arc<Hooked<U>> {
        let place = (catalog.into(), schema.into());
        Arc::new(Hooked { inner, place, hooks: Arc::clone(&self.hooks) })
    }

    fn registry(&self) -> &Registry {
        &self.hooks.origin.registry
    }

    fn state(&self) -> SessionState {
        let mut state = self.hooks.origin.state(None);
        let catalogs = Arc::clone(&self.hooks.origin.catalogs);
        state.register_catalog_list(self.around(catalogs, ("", "")));
        state
    }

    fn pg_catalog(&self) -> PgCatalog {
        PgCatalog(self.registry().shared())
    }
}

impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for Hooked<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.inner.fmt(f)
    }
}

impl CatalogProviderList for Catalogs {
    fn register_catalog(
        &self,
        name: String,
        catalog: Arc<dyn CatalogProvider>,
    ) -> Option<Arc<dyn CatalogProvider>> {
        self.inner.register_catalog(name, catalog)
    }

    fn deregister_catalog(
        &self,
        name: &str,
        cascade: bool,
    ) -> Result<Option<Arc<dyn CatalogProvider>>> {
        let old = self.inner.deregister_catalog(name, cascade)?;
        self.registry().drop_types_of(&format!("{name}."));
        Ok(old)
    }

    fn catalog_names(&self) -> Vec<String> {
        self.inner.catalog_names()
    }

    fn catalog(&self, name: &str) -> Option<Arc<dyn CatalogProvider>> {
        declared_types::note_lookup();
        let catalog = self.inner.catalog(name)?;
        Some(match self.hooks.has_paths || catalog.is::<MemoryCatalogProvider>() {
            true => self.around(catalog, (name, "")),
            false => catalog,
        })
    }
}

impl CatalogProvider for Hooked<dyn CatalogProvider> {
    fn schema_names(&self) -> Vec<String> {
        let mut names = self.inner.schema_names();
        names.retain(|name| !self.hooks.dropped.contains(&self.place.0, name));
        names
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        match self.inner.schema(name).filter(|_| !self.hooks.dropped.contains(&self.place.0, name))
        {
            Some(schema) if self.hooks.has_paths || schema.is::<MemorySchemaProvider>() => {
                Some(self.around(schema, (&self.place.0, name)))
            }
            Some(schema) => Some(schema),
            None => (name == PG_CATALOG).then(|| Arc::new(self.pg_catalog()) as _),
        }
    }

    fn register_schema(
        &self,
        name: &str,
        schema: Arc<dyn SchemaProvider>,
    ) -> Result<Option<Arc<dyn SchemaProvider>>> {
        let old = self.inner.register_schema(name, schema)?;
        self.hooks.dropped.forget(&self.place.0, name);
        Ok(old)
    }

    fn deregister_schema(
        &self,
        name: &str,
        cascade: bool,
    ) -> Result<Option<Arc<dyn SchemaProvider>>> {
        let (catalog, registry) = (&*self.place.0, self.registry());
        let path = schema_path(Some(catalog), name, &registry.options());
        if let Some(held) = registry.named_types().in_schema(&path).next().filter(|_| !cascade) {
            return plan_err!("cannot drop schema {name}: it holds the type {held}");
        }
        let old = self.hooks.dropped.deregister((catalog, &*self.inner), name, cascade)?;
        if old.is_some() {
            registry.drop_types_of(&path);
        }
        Ok(old)
    }

    fn prepare_deregister_catalog(&self, cascade: bool) -> Result<()> {
        self.inner.prepare_deregister_catalog(cascade)
    }
}

impl Hooked<dyn SchemaProvider> {
    async fn is_registered(&self, name: &str) -> bool {
        let _catalog = self.registry().catalog.read().await;
        self.inner.table_exist(name)
    }
}

#[async_trait]
impl SchemaProvider for Hooked<dyn SchemaProvider> {
    fn owner_name(&self) -> Option<&str> {
        self.inner.owner_name()
    }

    fn table_names(&self) -> Vec<String> {
        self.inner.table_names()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        // Before DataFusion looks at the file, which it does with no bound on its memory.
        if self.hooks.has_paths
            && name.contains(['.', '/', '['])
            && !self.is_registered(name).await
            && let Some(table) = table_at(name, &ReadOptions::new(), &self.state()).await?
        {
            return Ok(Some(table));
        }
        let (found, is_registered) = {
            let _catalog = self.registry().catalog.read().await;
            (self.inner.table(name).await, self.inner.table_exist(name))
        };
        // Only a session with `enable_url_table` answers for a name that it does not have.
        let is_path = !is_registered
            && found.as_ref().map_or(true, |table| {
                table.as_ref().is_some_and(|table| table.is::<ListingTable>())
            });
        let table = match (found, is_path.then(|| self.state())) {
            // An answer here takes the name from the user. In a query, `ForeignSchemas` finds the others.
            (Ok(None), _) if name == "pg_enum" => self.pg_catalog().table(name).await,
            (Ok(None), _) => Ok(None),
            (found, Some(state)) => table_at(name, &ReadOptions::new(), &state)
                .await?
                .map_or(found, |table| Ok(Some(table))),
            (found, None) => found,
        };
        if !matches!(table, Ok(Some(_))) {
            declared_types::note_missed_table();
        }
        table
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        self.inner.table_type(name).await
    }

    fn register_table(
        &self,
        name: String,
        table: Arc<dyn TableProvider>,
    ) -> Result<Option<Arc<dyn TableProvider>>> {
        let place = (&*self.place.0, &*self.place.1);
        let view = replanned(&table, place, self.registry(), || self.state())?;
        self.inner.register_table(name, view.unwrap_or(table))
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        self.inner.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.inner.table_exist(name)
    }
}
