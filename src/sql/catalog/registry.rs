//! The state that this crate keeps for a session.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use arrow::array::RecordBatch;
use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;

use super::bound::{Bound, Prepared};
use super::named_types::NamedTypes;
use super::reshaped::Reshaped;
use super::type_names::TypeScope;
use super::type_path::TypePath;
use crate::types::AnyEnum;

/// Turns a batch of a table into a batch of the table that replaced it. The number is that of the
/// rows before the batch, for errors.
pub(in crate::sql) type Rewrite =
    Arc<dyn Fn(&RecordBatch, usize) -> Result<RecordBatch> + Send + Sync>;

/// One context's handle on what all contexts made from one `SessionState` share.
#[derive(Default)]
pub(in crate::sql) struct Registry {
    shared: Arc<Shared>,
    /// The settings that names are read under, or those that the context last had.
    options: Mutex<Arc<ConfigOptions>>,
    context: Option<WeakContext>,
    prepared: Mutex<HashMap<String, Prepared>>,
}

/// Like the catalog, this belongs to no one context.
#[derive(Default)]
pub(in crate::sql) struct Shared {
    state: Mutex<State>,
    /// Held to change a type or a table's definition, and to commit rows to a table in memory.
    pub(in crate::sql) writing: tokio::sync::Mutex<()>,
    /// Held to look a table up, and exclusively to replace one, which takes two steps.
    pub(in crate::sql) catalog: tokio::sync::RwLock<()>,
}

#[derive(Default)]
struct State {
    named_types: Arc<NamedTypes>,
    successions: Vec<Succession>,
    enum_aware: HashSet<String>,
    /// The records of views that are DataFusion's own.
    stock_views: Vec<(Weak<dyn TableProvider>, Bound)>,
}

type Reader<'a> = dyn FnMut(&SessionState) + 'a;

/// A context for the hooks that DataFusion calls without one. It is weak, since it holds them.
struct WeakContext {
    address: usize,
    /// Does not wait: the caller may hold the state's lock, with a writer behind it.
    show: Box<dyn Fn(&mut Reader) + Send + Sync>,
}

/// `ALTER` never changes a provider, which running queries rely on. It makes another, and views
/// and prepared statements that still hold the old one are led here to the new.
pub(in crate::sql) struct Succession {
    pub(in crate::sql) old: Weak<dyn TableProvider>,
    pub(in crate::sql) new: Arc<dyn TableProvider>,
    pub(in crate::sql) rewrite: Rewrite,
    /// Where each old column is now, unless it was dropped.
    pub(in crate::sql) places: Vec<Option<usize>>,
}

impl Registry {
    /// A handle that follows this context's settings.
    pub(in crate::sql) fn of_context(&self, ctx: &SessionContext, now: &SessionState) -> Arc<Self> {
        let weak = ctx.state_weak_ref();
        let context = WeakContext {
            address: weak.as_ptr().addr(),
            show: Box::new(move |read| {
                let lock = weak.upgrade();
                if let Some(state) = lock.as_ref().and_then(|lock| lock.try_read()) {
                    read(&state);
                }
            }),
        };
        let options = Mutex::new(Arc::clone(now.config_options()));
        Arc::new(Self { shared: self.shared(), options, context: Some(context), ..Self::default() })
    }

    /// A handle for one statement, which has these settings.
    pub(in crate::sql) fn with_options(&self, options: &Arc<ConfigOptions>) -> Arc<Self> {
        let options = Mutex::new(Arc::clone(options));
        Arc::new(Self { shared: self.shared(), options, ..Self::default() })
    }

    pub(in crate::sql) fn follows(&self, ctx: &SessionContext) -> bool {
        let address = ctx.state_weak_ref().as_ptr().addr();
        self.context.as_ref().is_some_and(|own| own.address == address)
    }

    /// The state of the context that this follows, unless that is gone or busy.
    pub(in crate::sql) fn session(&self) -> Option<SessionState> {
        self.with_session(SessionState::clone)
    }

    fn with_session<T>(&self, read: impl Fn(&SessionState) -> T) -> Option<T> {
        let mut result = None;
        (self.context.as_ref()?.show)(&mut |state| result = Some(read(state)));
        result
    }

    pub(in crate::sql) fn options(&self) -> Arc<ConfigOptions> {
        let current = self.with_session(|state| Arc::clone(state.config_options()));
        let mut last = self.options.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(current) = current {
            *last = current;
        }
        Arc::clone(&last)
    }

    /// The context's prepared statements that `execute` has made.
    pub(in crate::sql) fn prepared(&self) -> MutexGuard<'_, HashMap<String, Prepared>> {
        let mut all = self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        all.retain(|_, one| one.sources.iter().all(|source| source.strong_count() > 0));
        all
    }

    pub(in crate::sql) fn shared(&self) -> Arc<Shared> {
        Arc::clone(&self.shared)
    }

    pub(in crate::sql) fn type_scope(&self) -> TypeScope {
        TypeScope { types: self.named_types(), options: self.options() }
    }
}

impl std::ops::Deref for Registry {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.shared
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(in crate::sql) fn register_type(&self, path: &TypePath, given: AnyEnum) -> Result<()> {
        Arc::make_mut(&mut self.state().named_types).register(path, given)
    }

    pub(in crate::sql) fn drop_types_of(&self, schema: &str) {
        Arc::make_mut(&mut self.state().named_types).drop_schema(schema);
    }

    pub(in crate::sql) fn has_enum_aware(&self) -> bool {
        !self.state().enum_aware.is_empty()
    }

    pub(in crate::sql) fn named_types(&self) -> Arc<NamedTypes> {
        Arc::clone(&self.state().named_types)
    }

    pub(in crate::sql) fn mark_enum_aware(&self, function: &str) {
        self.state().enum_aware.insert(function.into());
    }

    pub(in crate::sql) fn is_enum_aware(&self, function: &str) -> bool {
        self.state().enum_aware.contains(function)
    }

    /// Takes over the types and functions that the program has told another session of.
    pub(in crate::sql) fn copy_registered(&self, other: &Self) {
        let (types, enum_aware) = (other.named_types(), other.state().enum_aware.clone());
        let mut state = self.state();
        state.named_types = Arc::new(NamedTypes::default().with_registered_of(&types));
        state.enum_aware = enum_aware;
    }

    pub(in crate::sql) fn bind(&self, view: &Arc<dyn TableProvider>, bound: Bound) {
        self.state().stock_views.push((Arc::downgrade(view), bound));
    }

    pub(in crate::sql) fn bound_of(&self, view: &Arc<dyn TableProvider>) -> Option<Bound> {
        let state = self.state();
        let found = state
            .stock_views
            .iter()
            .find(|(own, _)| std::ptr::addr_eq(own.as_ptr(), Arc::as_ptr(view)));
        found.map(|(_, bound)| bound.clone())
    }

    /// Lets go of the tables that only the records of dropped views hold.
    pub(in crate::sql) fn forget_dropped_views(&self) {
        self.state().stock_views.retain(|(view, _)| view.strong_count() > 0);
    }

    /// Makes a change of types and tables visible to planning, all at once.
    pub(in crate::sql) fn publish(
        &self,
        named_types: Option<NamedTypes>,
        replaced: impl IntoIterator<Item = Succession>,
    ) {
        let mut state = self.state();
        if let Some(named_types) = named_types {
            state.named_types = Arc::new(named_types.with_registered_of(&state.named_types));
        }
        // Oldest first, so that dropping one link frees the next within this pass.
        state.successions.retain(|succession| succession.old.strong_count() > 0);
        state.successions.extend(replaced);
    }

    /// The table that has taken this one's place, if any has, and the way there for its batches.
    pub(in crate::sql) fn successor(
        &self,
        table: &Arc<dyn TableProvider>,
    ) -> Option<(Arc<dyn TableProvider>, Vec<Rewrite>)> {
        let mut rewrites = Vec::new();
        let latest = self.follow_table(table, |step| rewrites.push(Arc::clone(&step.rewrite)))?;
        Some((latest, rewrites))
    }

    /// The same table for a plan, which knows it by the columns that it had.
    pub(in crate::sql) fn as_planned(
        &self,
        table: &Arc<dyn TableProvider>,
    ) -> Option<Arc<dyn TableProvider>> {
        self.later_versions(table).pop()
    }

    /// What [`as_planned`](Self::as_planned) would have given after each change.
    pub(in crate::sql) fn later_versions(
        &self,
        table: &Arc<dyn TableProvider>,
    ) -> Vec<Arc<dyn TableProvider>> {
        let (schema, mut versions) = (table.schema(), Vec::new());
        let (start, mut places) = match table.downcast_ref::<Reshaped>() {
            Some(reshaped) => (&reshaped.table, reshaped.places.clone()),
            None => (table, (0..schema.fields().len()).map(Some).collect()),
        };
        self.follow_table(start, |step| {
            places.iter_mut().for_each(|place| *place = place.and_then(|old| step.places[old]));
            versions.push(Reshaped::over(Arc::clone(&step.new), &schema, places.clone()));
        });
        versions
    }

    fn follow_table(
        &self,
        table: &Arc<dyn TableProvider>,
        mut visit: impl FnMut(&Succession),
    ) -> Option<Arc<dyn TableProvider>> {
        let mut state = self.state();
        state.successions.retain(|succession| succession.old.strong_count() > 0);
        let mut latest = None;
        for succession in &state.successions {
            if std::ptr::addr_eq(succession.old.as_ptr(), Arc::as_ptr(latest.unwrap_or(table))) {
                latest = Some(&succession.new);
                visit(succession);
            }
        }
        latest.cloned()
    }
}

impl std::fmt::Debug for Registry {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Registry").finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Shared {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Shared").finish_non_exhaustive()
    }
}
