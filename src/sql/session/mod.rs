//! Installing enums in a session, and the entry point for statements.

// Each module imports only those above it.
mod origin;

mod foreign_schemas;

mod catalog;

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{ParamValues, Result, plan_datafusion_err};
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;
use futures::future::BoxFuture;

use self::catalog::Catalogs;
use self::foreign_schemas::ForeignSchemas;
use self::origin::Origin;
use super::catalog::{Registry, Regtype, TypePath};
use super::files::{
    CheckScans, ConvertForeignScans, EnumFormatFactory, EnumTableFactory, ReadOptions, table_at,
};
use super::lower::LowerEnums;
use super::planning::{
    DeferUnanalyzed, EnumExprPlanner, EnumQueryPlanner, EnumRelationPlanner, plans_types_for,
    registrations, with_type_planner,
};
use super::settings::Settings;
use super::workarounds::unique_keys::ForgetUniqueKeys;
use super::workarounds::{guarded_casts, raw_metadata, total_rows};
use super::yielding::YieldAfterJoins;
use super::{fast, functions, statement};
use crate::types::AnyEnum;

/// Installs enums in a session, beside the planners, rules and functions that it has.
///
/// Call it after setting a `TypePlanner`, a `QueryPlanner`, a catalog list or
/// [`enable_url_table`](SessionContext::enable_url_table), since it wraps those, and before any
/// `PREPARE`. A second call does no harm.
///
/// Call it also on each context that is made from another's state, so that plain `ctx.sql` reads
/// the names of types under that context's own default schema. The contexts share their named
/// types, as they share their catalog.
pub fn register(ctx: &SessionContext) -> Result<()> {
    let registry = installed(ctx)?;
    if !plans_types_for(ctx, &ctx.state()) {
        let shared = ctx.state_ref();
        let mut state = shared.write();
        *state = with_type_planner(state.clone(), &registry);
    }
    Ok(())
}

/// Gives an enum type a name in SQL, such as that of a Rust enum that derives `ArrowEnum`.
///
/// The name stands for exactly this type, with its width and its codes, so a batch that was built
/// in Rust needs no conversion. It is written as in SQL: `shop.status` is in the schema `shop`.
/// SQL cannot alter or drop the type, and `EXPORT DATABASE` does not save its name.
///
/// It is an error if the name stands for another type already.
///
/// ```
/// use arrow_enum::{Enum8, sql};
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// let ctx = datafusion::prelude::SessionContext::new();
/// let status: Enum8 = "Enum8('new' = 1, 'paid' = 5)".parse()?;
/// sql::register_type(&ctx, "status", &status)?;
///
/// let code = ctx.sql("SELECT toInt8('paid'::status) AS code").await?;
/// assert!(code.to_string().await?.contains("| 5 "));
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// # })?;
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
pub fn register_type(
    ctx: &SessionContext,
    name: &str,
    enum_type: impl Into<AnyEnum>,
) -> Result<()> {
    let mut parser = Parser::new(&GenericDialect).try_with_sql(name)?;
    let parsed = parser.parse_object_name(false)?;
    parser.expect_token(&Token::EOF)?;
    statement::check_usable(name)?;
    let registry = installed(ctx)?;
    registry.register_type(&TypePath::new(&parsed, ctx.state().config_options()), enum_type.into())
}

/// A session as the shell has it: with enums, `information_schema`, `FROM 'path'`, the settings in
/// `DATAFUSION_*` variables, batches of 65,536 rows, and joins that can be cancelled.
///
/// With the feature `s3` it also takes `s3://` paths, with the keys in `AWS_*` variables.
pub fn new_session() -> Result<SessionContext> {
    #[cfg(feature = "s3")]
    let stores = super::s3::S3Stores::default();
    #[cfg(not(feature = "s3"))]
    let stores = datafusion::execution::object_store::DefaultObjectStoreRegistry::new();
    new_session_with_stores(Arc::new(stores))
}

/// As [`new_session`], with these object stores.
pub fn new_session_with_stores(stores: Arc<dyn ObjectStoreRegistry>) -> Result<SessionContext> {
    // A cached listing would hide the files that a later `COPY` adds to a table's folder.
    let environment = RuntimeEnvBuilder::new().with_object_list_cache_limit(0);
    let environment = environment.with_object_store_registry(stores).build_arc()?;
    let mut config = SessionConfig::from_env()?.with_information_schema(true);
    if std::env::var_os("DATAFUSION_EXECUTION_BATCH_SIZE").is_none() {
        // DataFusion spends about 2 µs on a batch, ten times what a kernel takes for 8,192 rows.
        config = config.with_batch_size(65_536);
    }
    let state = SessionStateBuilder::new_with_default_features()
        .with_config(config)
        .with_runtime_env(environment)
        .with_physical_optimizer_rule(Arc::new(YieldAfterJoins));
    let ctx = SessionContext::new_with_state(state.build()).enable_url_table();
    register(&ctx)?;
    // A star's large table has only keys and numbers, and its queries spend their time on them.
    ctx.state_ref()
        .write()
        .config_mut()
        .options_mut()
        .set("arrow_enum.snappy_for_numbers", "true")?;
    Ok(ctx)
}

/// Runs any one statement as [`SessionContext::sql`] does, with enums registered.
///
/// It adds `CREATE TYPE`, `ALTER`, `DROP TYPE`, `EXPORT` and `IMPORT`, and the few forms that
/// DataFusion's planner fails on. The frame's schema has the enum types that its batches will have, and an
/// unknown label is reported here, and not when the frame is collected.
pub async fn execute(ctx: &SessionContext, sql: &str) -> Result<DataFrame> {
    executed(ctx, sql, None).await
}

/// As [`execute`], with values for the statement's placeholders, such as `$1`.
///
/// Unlike [`DataFrame::with_param_values`], it also serves a statement that runs at once, as
/// `CREATE TABLE AS` does.
pub async fn execute_with_parameters(
    ctx: &SessionContext,
    sql: &str,
    values: impl Into<ParamValues>,
) -> Result<DataFrame> {
    executed(ctx, sql, Some(values.into())).await
}

/// An `async fn` is compiled in each crate that awaits it, which for this one takes minutes.
#[inline(never)]
fn executed<'a>(
    ctx: &'a SessionContext,
    sql: &'a str,
    values: Option<ParamValues>,
) -> BoxFuture<'a, Result<DataFrame>> {
    Box::pin(async move { statement::run(ctx, &installed(ctx)?, sql, values, scratch).await })
}

/// An empty session with default settings, and the functions and stores of another.
fn scratch(like: &SessionState, config: SessionConfig) -> Result<(SessionContext, Arc<Registry>)> {
    let environment = Arc::clone(like.runtime_env());
    let ctx = SessionContext::new_with_config_rt(config.with_information_schema(true), environment)
        .enable_url_table();
    let registry = installed(&ctx)?;
    let shared = ctx.state_ref();
    let mut state = shared.write();
    for (name, function) in like.scalar_functions() {
        if !state.scalar_functions().contains_key(name) {
            state.register_udf(Arc::clone(function))?;
        }
    }
    like.higher_order_functions()
        .values()
        .try_for_each(|one| state.register_higher_order_function(Arc::clone(one)).map(drop))?;
    like.aggregate_functions()
        .values()
        .try_for_each(|one| state.register_udaf(Arc::clone(one)).map(drop))?;
    like.window_functions()
        .values()
        .try_for_each(|one| state.register_udwf(Arc::clone(one)).map(drop))?;
    for (name, function) in like.table_functions() {
        state.register_udtf(name, Arc::clone(function.function()));
    }
    // The first is ours, which knows the other session's types.
    like.expr_planners()
        .iter()
        .skip(1)
        .try_for_each(|one| state.register_expr_planner(Arc::clone(one)))?;
    drop(state);
    Ok((ctx, registry))
}

/// Reads a file, a folder or a pattern as a `DataFrame`, in the format of the file extension.
///
/// Unlike `read_parquet` and `read_arrow`, it takes Polars' Enum for an enum, and merges the
/// definitions of several files.
pub async fn read(ctx: &SessionContext, path: &str) -> Result<DataFrame> {
    read_with_options(ctx, path, &ReadOptions::new()).await
}

/// As [`read`], with a format, options, or the types of some columns.
///
/// ```
/// use arrow_enum::{Enum8, sql};
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// # let folder = tempfile::tempdir()?;
/// # let path = &format!("{}/shirts.csv", folder.path().display());
/// std::fs::write(path, "id,size\n1,large\n2,NA\n3,small\n")?;
/// let size: Enum8 = "Enum8('small', 'large')".parse()?;
/// let options = sql::ReadOptions::new()
///     .with_option("format.null_value", "NA")
///     .with_column(size.field("size", true));
///
/// let ctx = sql::new_session()?;
/// ctx.register_table("shirts", sql::read_with_options(&ctx, path, &options).await?.into_view())?;
/// let largest = ctx.sql("SELECT toString(max(size)) FROM shirts").await?;
/// assert!(largest.to_string().await?.contains("large"));
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// # })?;
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
pub async fn read_with_options(
    ctx: &SessionContext,
    path: &str,
    options: &ReadOptions,
) -> Result<DataFrame> {
    installed(ctx)?;
    let table = table_at(path, options, &ctx.state()).await?;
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

/// The context's own registry, after installing what it lacks. Its prepared statements stay, unless
/// it had no enums at all.
pub(super) fn installed(ctx: &SessionContext) -> Result<Arc<Registry>> {
    let shared = ctx.state_ref();
    let own = |state: &SessionState| {
        Catalogs::registry_of(state).filter(|registry| registry.follows(ctx)).cloned()
    };
    if let Some(registry) = own(&shared.read()) {
        return Ok(registry);
    }
    let mut state = shared.write();
    if let Some(registry) = own(&state) {
        return Ok(registry);
    }
    let inherited = state.config().get_extension::<Registry>();
    let registry = inherited.clone().unwrap_or_default().of_context(ctx, &state);
    if inherited.is_none() {
        *state = with_enums(state.clone(), &registry)?;
    }
    Catalogs::install(&mut state, Arc::clone(&registry));
    Ok(registry)
}

fn with_enums(mut state: SessionState, own: &Arc<Registry>) -> Result<SessionState> {
    let registry = || Arc::clone(own);
    state.extension_type_registry().extend(&registrations())?;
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
    let regtypes = Regtype::both(&own.shared()).map(|function| Arc::new(function.into()));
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
    rules.insert(0, Arc::new(ConvertForeignScans(registry())));
    let yielding = rules.pop_if(|last| last.name() == YieldAfterJoins.name());
    fast::install(rules);
    rules.push(Arc::new(CheckScans));
    rules.extend(yielding);
    let planner = EnumQueryPlanner { inner: query_planner, registry: registry() };
    let mut state = with_type_planner(builder.with_query_planner(Arc::new(planner)).build(), own);
    let origin = Origin::new(registry(), &state, Arc::clone(state.catalog_list()));
    state.register_relation_planner(Arc::new(ForeignSchemas(origin)))?;
    Ok(state)
}
