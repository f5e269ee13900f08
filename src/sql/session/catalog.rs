//! The session's catalogs, wrapped for the three things that have no other hook: views made by
//! plain `ctx.sql`, the tables of `pg_catalog`, and paths used as table names.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{CatalogProvider, CatalogProviderList, SchemaProvider, TableProvider};
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::datasource::ViewTable;
use datafusion::datasource::listing::ListingTable;
use datafusion::logical_expr::{DdlStatement, LogicalPlan, TableType};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::FutureExt;

use crate::sql::catalog::{NamedTypes, PG_CATALOG, PgCatalog, Registry, schema_path};
use crate::sql::files::table_at;
use crate::sql::lower::has_enums;
use crate::sql::statement::{self, View};
use crate::sql::workarounds::declared_types;
use crate::sql::workarounds::drop_schema::DroppedSchemas;

#[derive(Default)]
pub(super) struct Hooks {
    pub(super) registry: Arc<Registry>,
    dropped: DroppedSchemas,
}

impl Hooks {
    /// Plans a view again from its text, if DataFusion has coerced enums in it.
    fn replanned(&self, table: Arc<dyn TableProvider>) -> Result<Arc<dyn TableProvider>> {
        let view = table
            .downcast_ref::<ViewTable>()
            .filter(|view| has_enums(view.logical_plan(), &self.registry));
        let Some(sql) = view.and_then(ViewTable::definition) else { return Ok(table) };
        let unable =
            || plan_datafusion_err!("create this view over enums through arrow_enum::sql::execute");
        let state = self.registry.session(false).ok_or_else(unable)?;
        let dialect = &state.config_options().sql_parser.dialect;
        let Ok(Statement::Statement(mut parsed)) = state.sql_to_statement(sql, dialect) else {
            return Ok(table);
        };
        let ast::Statement::CreateView(view) = parsed.as_mut() else { return Ok(table) };
        // Planning looks the view's own name up, and an unknown name may be sought among files.
        view.name = [PG_CATALOG, "pg_type"].map(ast::Ident::new).to_vec().into();
        let parsed = Statement::Statement(parsed);
        // A catalog in memory answers at once, and this cannot wait for one that does not.
        let planned = tokio::task::unconstrained(statement::plan(&state, &self.registry, parsed))
            .now_or_never();
        match planned.ok_or_else(unable)?? {
            LogicalPlan::Ddl(DdlStatement::CreateView(view)) => Ok(Arc::new(View::try_new(
                Arc::unwrap_or_clone(view.input),
                Some(sql.clone()),
                &self.registry,
            )?)),
            _ => Err(unable()),
        }
    }
}

/// One level of the catalog, around what the session had there.
pub(super) struct Hooked<T: ?Sized> {
    inner: Arc<T>,
    name: String,
    hooks: Arc<Hooks>,
}

pub(super) type Catalogs = Hooked<dyn CatalogProviderList>;

impl Catalogs {
    /// `None` if the list is wrapped already.
    pub(super) fn wrap(
        list: &Arc<dyn CatalogProviderList>,
        hooks: &Arc<Hooks>,
    ) -> Option<Arc<Self>> {
        let wrapped = (list.as_ref() as &dyn Any).downcast_ref::<Self>();
        let is_wrapped = wrapped.is_some_and(|wrapped| Arc::ptr_eq(&wrapped.hooks, hooks));
        (!is_wrapped).then(|| {
            Arc::new(Self {
                inner: Arc::clone(list),
                name: String::new(),
                hooks: Arc::clone(hooks),
            })
        })
    }
}

impl<T: ?Sized> Hooked<T> {
    fn around<U: ?Sized>(&self, inner: Arc<U>, name: &str) -> Arc<Hooked<U>> {
        Arc::new(Hooked { inner, name: name.into(), hooks: Arc::clone(&self.hooks) })
    }

    fn pg_catalog(&self) -> PgCatalog {
        PgCatalog(Arc::clone(&self.hooks.registry))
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
        self.inner.deregister_catalog(name, cascade)
    }

    fn catalog_names(&self) -> Vec<String> {
        self.inner.catalog_names()
    }

    fn catalog(&self, name: &str) -> Option<Arc<dyn CatalogProvider>> {
        Some(self.around(self.inner.catalog(name)?, name))
    }
}

impl CatalogProvider for Hooked<dyn CatalogProvider> {
    fn schema_names(&self) -> Vec<String> {
        let mut names = self.inner.schema_names();
        names.retain(|name| !self.hooks.dropped.contains(&self.name, name));
        names
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        match self.inner.schema(name).filter(|_| !self.hooks.dropped.contains(&self.name, name)) {
            Some(schema) => Some(self.around(schema, name)),
            None => (name == PG_CATALOG).then(|| Arc::new(self.pg_catalog()) as _),
        }
    }

    fn register_schema(
        &self,
        name: &str,
        schema: Arc<dyn SchemaProvider>,
    ) -> Result<Option<Arc<dyn SchemaProvider>>> {
        let old = self.inner.register_schema(name, schema)?;
        self.hooks.dropped.forget(&self.name, name);
        Ok(old)
    }

    fn deregister_schema(
        &self,
        name: &str,
        cascade: bool,
    ) -> Result<Option<Arc<dyn SchemaProvider>>> {
        let Hooks { registry, dropped } = &*self.hooks;
        let (path, types) =
            (schema_path(Some(&self.name), name, &registry.options()), registry.named_types());
        if let Some(held) = types.in_schema(&path).next().filter(|_| !cascade) {
            return plan_err!("cannot drop schema {name}: it holds the type {held}");
        }
        let old = dropped.deregister((&self.name, &*self.inner), name, cascade)?;
        if old.is_some() && types.in_schema(&path).next().is_some() {
            let mut rest = NamedTypes::clone(&registry.named_types());
            rest.drop_types(|named| types.in_schema(&path).any(|held| held == named));
            registry.publish(Some(rest), []);
        }
        Ok(old)
    }

    fn prepare_deregister_catalog(&self, cascade: bool) -> Result<()> {
        self.inner.prepare_deregister_catalog(cascade)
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
        let (found, is_registered) = {
            let _catalog = self.hooks.registry.catalog.read().await;
            (self.inner.table(name).await, self.inner.table_exist(name))
        };
        // Only a session with `enable_url_table` answers for a name that it does not have.
        let is_path = !is_registered
            && found.as_ref().map_or(true, |table| {
                table.as_ref().is_some_and(|table| table.is::<ListingTable>())
            });
        let table = match (found, is_path.then(|| self.hooks.registry.session(true)).flatten()) {
            (Ok(None), _) => self.pg_catalog().table(name).await,
            (found, Some(state)) => {
                table_at(name, &state).await?.map_or(found, |table| Ok(Some(table)))
            }
            (found, None) => found,
        };
        declared_types::note_lookup(matches!(table, Ok(Some(_))));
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
        self.inner.register_table(name, self.hooks.replanned(table)?)
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        self.inner.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.inner.table_exist(name)
    }
}
