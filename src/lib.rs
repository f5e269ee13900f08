//! Enum8 and Enum16 for Apache Arrow and DataFusion: a column reads as strings, and is stored as
//! one or two bytes a row.
//!
//! | for | see |
//! |---|---|
//! | Types, which are Arrow extension types | [`Enum8`], [`Enum16`], and [`AnyEnum`] for either |
//! | Arrays | [`Enum8Array`], [`Enum16Array`], [`AnyEnumArray`], [`EnumBuilder`] |
//! | Comparison, sorting and casts | [`compute`] |
//! | Rust enums | `ArrowEnum`, under the feature `derive` |
//! | Files | [`io`], with Parquet under the feature `parquet` |
//! | SQL and the DataFrame API | `sql`, under the feature `datafusion` |
//! | Serializing plans with datafusion-proto | `sql::proto::EnumCodec`, under the feature `proto` |
//! | `s3://` paths | `sql::S3Stores`, under the feature `s3` |
//!
//! The default feature, `cli`, builds the shell. A library sets `default-features = false`.
//!
//! ```
//! use arrow::array::RecordBatch;
//! use arrow::datatypes::Schema;
//! use arrow_enum::{Enum8, Enum8Array, compute};
//!
//! let size: Enum8 = "Enum8('small', 'medium', 'large')".parse()?;
//! let shirts = Enum8Array::from_labels(["large", "small"], &size)?;
//!
//! // In a batch, the column holds the codes and its field holds the type.
//! let (codes, field) = shirts.into_column("size");
//! let batch = RecordBatch::try_new(Schema::new(vec![field]).into(), vec![codes])?;
//! assert_eq!(compute::max(&Enum8Array::from_batch(&batch, "size")?)?, Some("large"));
//! # Ok::<(), arrow_enum::Error>(())
//! ```

#![cfg_attr(docsrs, feature(doc_cfg))]

mod array;
pub mod compute;
mod error;
mod escape;
pub mod io;
#[cfg(feature = "datafusion")]
pub mod sql;
mod types;

pub use array::{
    AnyEnumArray, AnyWidth, ColumnWidth, Enum8Array, Enum8Builder, Enum16Array, Enum16Builder,
    EnumArray, EnumBuilder, EnumColumn, LabelFormatter,
};
#[cfg(feature = "derive")]
#[doc(hidden)]
pub use compute::rust_enum::derived;
pub use error::{Error, Result};
pub use types::{AnyEnum, Change, Definition, Enum8, Enum16, EnumType, Placement, Width};
#[cfg(feature = "derive")]
pub use {arrow_enum_derive::ArrowEnum, compute::rust_enum::ArrowEnum};

/// The manual's examples in Rust.
#[cfg(all(doctest, feature = "proto", feature = "derive"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/rust.md")]
#[doc = include_str!("../docs/embedding.md")]
struct Manual;
