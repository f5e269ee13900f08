//! Enums in DataFusion: SQL, the DataFrame API, and files.
//!
//! [`register`] installs everything in a session. Queries then go through `ctx.sql` and the
//! DataFrame API. [`execute`] takes any statement, also those that DataFusion cannot plan.
//!
//! ```
//! use arrow_enum::sql;
//! use datafusion::prelude::{SessionContext, col, lit};
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let ctx = SessionContext::new();
//! sql::register(&ctx)?;
//!
//! sql::execute(&ctx, "CREATE TYPE size AS ENUM ('small', 'medium', 'large')").await?;
//! ctx.sql("CREATE TABLE shirt (s size)").await?;
//! ctx.sql("INSERT INTO shirt VALUES ('large'), ('small')").await?.collect().await?;
//!
//! let big = ctx.table("shirt").await?.filter(col("s").gt(lit("medium")))?;
//! assert!(big.to_string().await?.contains("large"));
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! # })?;
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! ```

// Each module imports only those above it.
mod error;

mod settings;

mod syntax;

mod functions;

pub mod expr_fn;

mod physical_tools;

mod yielding;

mod logical_tools;

mod marker;

mod catalog;

mod files;

mod in_order;

mod workarounds;

mod lower;

mod fast;

mod planning;

mod statement;

#[cfg(feature = "s3")]
mod s3;

mod session;

mod frames;

#[cfg(feature = "proto")]
pub mod proto;

pub use error::error_message;
pub use files::ReadOptions;
pub use frames::{create_physical_expr, describe, fill_null, with_labels};
#[cfg(feature = "s3")]
pub use s3::S3Stores;
pub use session::{
    execute, execute_with_parameters, mark_enum_aware, new_session, new_session_with_stores, read,
    read_with_options, register, register_type,
};
