//! The state that this crate keeps for a session.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use arrow::array::RecordBatch;
use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;

use super::named_types::NamedTypes;
use super::reshaped::Reshaped;
use super::type_names::TypeScope;

/// Turns a batch of a table into a batch of the table that replaced it. The number is that of the
/// rows before the batch, for errors.
pub(in crate::sql) type Rewrite =
    Arc<dyn Fn(&RecordBatch, usize) -> Result<RecordBatch> + Send + Sync>;

#[derive(Default)]
pub(in crate::sql) struct Registry {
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
    session: Option<SessionLookup>,
    /// For a state that has outlived its context.
    last_options: Option<Arc<ConfigOptions>>,
}

/// Shows the session's state if it is still there, and takes whether it may wait for that. It is
/// weak, since the state holds this.
type SessionLookup = Arc<dyn Fn(bool, &mut dyn FnMut(&SessionState)) + Send + Sync>;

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
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Most hooks are not given the session, and get it from here.
    pub(in crate::sql) fn follow(&self, ctx: &SessionContext) {
        let weak = ctx.state_weak_ref();
        self.state().session = Some(Arc::new(move |may_wait, show| {
            let Some(lock) = weak.upgrade() else { return };
            let state = if may_wait { Some(lock.read()) } else { lock.try_read() };
            state.inspect(|state| show(state));
        }));
        self.options();
    }

    fn with_session<T>(&self, may_wait: bool, read: impl Fn(&SessionState) -> T) -> Option<T> {
        let (lookup, mut result) = (self.state().session.clone(), None);
        lookup?(may_wait, &mut |state| result = Some(read(state)));
        result
    }

    /// A caller that holds the state's lock may not wait, as it could be behind a writer forever.
    pub(in crate::sql) fn session(&self, may_wait: bool) -> Option<SessionState> {
        self.with_session(may_wait, SessionState::clone)
    }

    pub(in crate::sql) fn options(&self) -> Arc<ConfigOptions> {
        let current = self.with_session(false, |state| Arc::clone(state.config_options()));
        let last = &mut self.state().last_options;
        *last = current.or(last.take());
        Arc::clone(last.get_or_insert_default())
    }

    pub(in crate::sql) fn type_scope(&self) -> TypeScope {
        TypeScope { types: self.named_types(), options: self.options() }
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

    /// Makes a change of types and tables visible to planning, all at once.
    pub(in crate::sql) fn publish(
        &self,
        named_types: Option<NamedTypes>,
        replaced: impl IntoIterator<Item = Succession>,
    ) {
        let mut state = self.state();
        if let Some(named_types) = named_types {
            state.named_types = Arc::new(named_types);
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
        let schema = table.schema();
        let (start, mut places) = match table.downcast_ref::<Reshaped>() {
            Some(reshaped) => (&reshaped.table, reshaped.places.clone()),
            None => (table, (0..schema.fields().len()).map(Some).collect()),
        };
        let latest = self.follow_table(start, |step| {
            places.iter_mut().for_each(|place| *place = place.and_then(|old| step.places[old]));
        })?;
        Some(Reshaped::over(latest, &schema, places))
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
