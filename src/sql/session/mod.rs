//! Installing enums in a session, and the entry point for statements.

mod catalog;

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use futures::future::BoxFuture;

use self::catalog::{Catalogs, Hooks};
use super::catalog::{Registry, Regtype};
use super::files::{EnumFormatFactory, EnumTableFactory, table_at};
use super::lower::LowerEnums;
use super::planning::{
    DeferUnanalyzed, EnumExprPlanner, EnumQueryPlanner, EnumRelationPlanner, EnumTypePlanner,
    registrations,
};
use super::settings::Settings;
use super::workarounds::unique_keys::ForgetUniqueKeys;
use super::workarounds::{guarded_casts, raw_metadata, total_rows};
use super::{functions, physical, statement};

/// Installs enums in a session, beside the planners, rules and functions that it has.
///
/// Call it after setting a `TypePlanner`, a `QueryPlanner`, a catalog list or
/// [`enable_url_table`](SessionContext::enable_url_table), since it wraps those, and before any
/// `PREPARE`. A second call does no harm.
pub fn register(ctx: &SessionContext) -> Result<()> {
    installed(ctx).map(drop)
}

/// A session as the shell has it: with enums, `information_schema`, `FROM 'path'`, the settings in
/// `DATAFUSION_*` variables, and batches of 65,536 rows.
pub fn new_session() -> Result<SessionContext> {
    // A cached listing would hide the files that a later `COPY` adds to a table's folder.
    let environment = RuntimeEnvBuilder::new().with_object_list_cache_limit(0).build_arc()?;
    let mut config = SessionConfig::from_env()?.with_information_schema(true);
    if std::env::var_os("DATAFUSION_EXECUTION_BATCH_SIZE").is_none() {
        // DataFusion spends about 2 µs on a batch, ten times what a kernel takes for 8,192 rows.
        config = config.with_batch_size(65_536);
    }
    let ctx = SessionContext::new_with_config_rt(config, environment).enable_url_table();
    register(&ctx).map(|()| ctx)
}

/// Runs any one statement as [`SessionContext::sql`] does, with enums registered.
///
/// It adds `CREATE TYPE`, `ALTER`, `DROP TYPE`, `EXPORT` and `IMPORT`, and the few forms that
/// DataFusion's planner fails on. The frame's schema is that of its batches, and a label that is no
/// member is an error here and not when the frame runs.
pub async fn execute(ctx: &SessionContext, sql: &str) -> Result<DataFrame> {
    executed(ctx, sql).await
}

/// An `async fn` is compiled in each crate that awaits it, which for this one takes minutes.
#[inline(never)]
fn executed<'a>(ctx: &'a SessionContext, sql: &'a str) -> BoxFuture<'a, Result<DataFrame>> {
    Box::pin(async move { statement::run(ctx, &installed(ctx)?, sql).await })
}

/// A frame over a file or folder, whose format is told by the extension.
///
/// Unlike `read_parquet` and `read_arrow`, it takes Polars' Enum for an enum, and merges the
/// definitions of several files.
pub async fn read(ctx: &SessionContext, path: &str) -> Result<DataFrame> {
    register(ctx)?;
    let table = table_at(path, &ctx.state()).await?;
    ctx.read_table(
        table.ok_or_else(|| plan_datafusion_err!("found no file of a known format at {path}"))?,
    )
}

/// Lets the scalar, aggregate or window function, or the plan node, of this name take enums.
///
/// A function gets each enum as its codes, with the definition in the argument's field. It returns
/// an enum by returning such a field.
pub fn mark_enum_aware(ctx: &SessionContext, name: &str) -> Result<()> {
    installed(ctx)?.mark_enum_aware(name);
    Ok(())
}

fn installed(ctx: &SessionContext) -> Result<Arc<Registry>> {
    let shared = ctx.state_ref();
    let lacks_something = |state: &SessionState| {
        let hooks = state.config().get_extension::<Hooks>();
        hooks.is_none_or(|hooks| Catalogs::wrap(state.catalog_list(), &hooks).is_some())
    };
    if lacks_something(&shared.read()) {
        let mut state = shared.write();
        if state.config().get_extension::<Hooks>().is_none() {
            *state = with_enums(state.clone(), &Arc::default())?;
        }
        let hooks = hooks_of(&state)?;
        if let Some(wrapped) = Catalogs::wrap(state.catalog_list(), &hooks) {
            state.register_catalog_list(wrapped);
        }
    }
    let hooks = hooks_of(&shared.read())?;
    // A context that was rebuilt since has another state.
    hooks.registry.follow(ctx);
    Ok(Arc::clone(&hooks.registry))
}

fn hooks_of(state: &SessionState) -> Result<Arc<Hooks>> {
    let hooks = state.config().get_extension();
    hooks
        .ok_or_else(|| plan_datafusion_err!("the session was replaced while enums were registered"))
}

fn with_enums(mut state: SessionState, hooks: &Arc<Hooks>) -> Result<SessionState> {
    let registry = || Arc::clone(&hooks.registry);
    state.extension_type_registry().extend(&registrations())?;
    state.config_mut().set_extension(Arc::clone(hooks));
    state.config_mut().set_extension(registry());
    state.config_mut().options_mut().extensions.insert(Settings::default());
    // See `workarounds::using_keys`.
    state.config_mut().options_mut().sql_parser.collect_spans = true;
    for format in EnumFormatFactory::additional() {
        let extension = format.get_ext();
        if state.get_file_format_factory(&extension).is_none() {
            state.register_file_format(format, false)?;
        }
        if let Some(listing) = state.table_factories().get("CSV").cloned() {
            state.table_factories_mut().entry(extension.to_uppercase()).or_insert(listing);
        }
    }
    for factory in state.table_factories_mut().values_mut() {
        *factory = Arc::new(EnumTableFactory(Arc::clone(factory)));
    }

    let (session_id, query_planner) =
        (state.session_id().to_string(), Arc::clone(state.query_planner()));
    let mut builder = SessionStateBuilder::new_from_existing(state).with_session_id(session_id);
    let type_planner =
        EnumTypePlanner { inner: builder.type_planner().take(), registry: registry() };
    let regtypes = Regtype::both(&hooks.registry).map(|function| Arc::new(function.into()));
    builder.scalar_functions().get_or_insert_default().splice(
        ..0,
        functions::public().into_iter().chain(regtypes).chain([raw_metadata::function()]),
    );
    builder
        .aggregate_functions()
        .get_or_insert_default()
        .splice(..0, functions::public_aggregates());
    builder
        .expr_planners()
        .get_or_insert_default()
        .insert(0, Arc::new(EnumExprPlanner(registry())));
    builder
        .relation_planners()
        .get_or_insert_default()
        .push(Arc::new(EnumRelationPlanner(registry())));
    builder.analyzer().get_or_insert_default().rules.insert(0, Arc::new(LowerEnums(registry())));
    let rules = &mut builder.optimizer().get_or_insert_default().rules;
    rules.insert(0, Arc::new(DeferUnanalyzed(registry())));
    guarded_casts::install(rules);
    total_rows::install(rules);
    let rules = &mut builder.physical_optimizers().get_or_insert_default().rules;
    rules.insert(0, Arc::new(ForgetUniqueKeys));
    physical::install(rules);
    Ok(builder
        .with_type_planner(Arc::new(type_planner))
        .with_query_planner(Arc::new(EnumQueryPlanner {
            inner: query_planner,
            registry: registry(),
        }))
        .build())
}
