//! A type planner for each context.
//!
//! It is the one planner that DataFusion tells nothing of the statement's settings, and a context
//! that is made from another's state inherits it.

use std::sync::Arc;

use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionContext;

use super::types::EnumTypePlanner;
use crate::sql::catalog::Registry;

/// An extension of the session's configuration: the type planner that was installed.
struct Installed(Arc<EnumTypePlanner>);

/// Whether the state's type planner reads names under the settings of this context.
pub(in crate::sql) fn plans_types_for(ctx: &SessionContext, state: &SessionState) -> bool {
    state.config().get_extension::<Installed>().is_some_and(|own| own.0.registry.follows(ctx))
}

/// The state with a type planner that reads names as `registry` does. It loses its prepared
/// statements, as any state that is built again.
pub(in crate::sql) fn with_type_planner(
    state: SessionState,
    registry: &Arc<Registry>,
) -> SessionState {
    let (id, old) = (state.session_id().to_string(), state.config().get_extension::<Installed>());
    let mut builder = SessionStateBuilder::new_from_existing(state).with_session_id(id);
    let inner = match (builder.type_planner().take(), old) {
        (Some(current), Some(old)) if std::ptr::addr_eq(&*current, &*old.0) => old.0.inner.clone(),
        (current, _) => current,
    };
    let planner = Arc::new(EnumTypePlanner { inner, registry: Arc::clone(registry) });
    if let Some(config) = builder.config() {
        config.set_extension(Arc::new(Installed(Arc::clone(&planner))));
    }
    builder.with_type_planner(planner).build()
}

/// The context's state, for planning one statement.
pub(in crate::sql) fn state_of(ctx: &SessionContext, registry: &Registry) -> SessionState {
    let state = ctx.state();
    if plans_types_for(ctx, &state) { state } else { under_own_settings(state, registry) }
}

/// The state, reading the names of types under the settings that it has.
pub(in crate::sql) fn under_own_settings(state: SessionState, registry: &Registry) -> SessionState {
    if registry.named_types().iter().next().is_none() {
        return state;
    }
    let own = registry.with_options(state.config_options());
    with_type_planner(state, &own)
}
