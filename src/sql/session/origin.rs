//! What our hooks know of the context that they were installed in.

use std::sync::Arc;

use datafusion::catalog::{CatalogProviderList, MemoryCatalogProviderList};
use datafusion::common::config::ConfigOptions;
use datafusion::execution::SessionState;

use crate::sql::catalog::Registry;

/// A session for a hook that has to plan, though DataFusion has given it none.
#[derive(Debug)]
pub(super) struct Origin {
    pub(super) registry: Arc<Registry>,
    /// For when the context is gone. It has no catalog, as the catalog holds this.
    spare: SessionState,
    pub(super) catalogs: Arc<dyn CatalogProviderList>,
}

impl Origin {
    pub(super) fn new(
        registry: Arc<Registry>,
        state: &SessionState,
        catalogs: Arc<dyn CatalogProviderList>,
    ) -> Self {
        let mut spare = state.clone();
        spare.register_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
        Self { registry, spare, catalogs }
    }

    /// The context's state if it is still there, with `options` if the statement's are known.
    pub(super) fn state(&self, options: Option<&ConfigOptions>) -> SessionState {
        let mut state = self.registry.session().unwrap_or_else(|| {
            let mut spare = self.spare.clone();
            spare.register_catalog_list(Arc::clone(&self.catalogs));
            *spare.config_mut().options_mut() = ConfigOptions::clone(&self.registry.options());
            spare
        });
        if let Some(options) = options {
            *state.config_mut().options_mut() = options.clone();
        }
        state
    }
}
