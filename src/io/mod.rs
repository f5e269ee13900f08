//! Readers and writers that stream record batches: labels in text, codes in binary.
//!
//! ```
//! use std::sync::Arc;
//! use arrow::datatypes::Schema;
//! use arrow_enum::Enum8;
//! use arrow_enum::io::{Options, Reader, Writer};
//!
//! let status: Enum8 = "Enum8('new', 'paid')".parse()?;
//! let schema = Arc::new(Schema::new(vec![status.field("status", true)]));
//!
//! let mut writer = Writer::json(Vec::new(), schema.clone(), &Options::new())?;
//! for batch in Reader::csv("status\npaid\n".as_bytes(), schema, &Options::new())? {
//!     writer.write(&batch?)?;
//! }
//! assert_eq!(writer.finish()?, b"{\"status\":\"paid\"}\n");
//! # Ok::<(), arrow_enum::Error>(())
//! ```

mod adapter;
mod avro;
mod binary;
mod dictionaries;
mod encoder;
mod labelled;
mod merged;
mod names;
mod options;
#[cfg(feature = "parquet")]
mod pages;
mod raw;
mod reader;
mod text;
mod writer;

pub use avro::{from_avro_enums, to_avro_enums};
pub use dictionaries::{from_dictionaries, from_dictionary, to_dictionaries};
pub use labelled::recognize_enums;
pub use options::{Encoding, Options};
pub use reader::Reader;
pub use writer::Writer;

#[cfg(feature = "datafusion")]
pub(crate) use {
    adapter::Adapter,
    avro::with_avro_enums,
    binary::ipc_batches,
    dictionaries::{is_dictionary_of_text, type_of_values, typed_by_values},
    encoder::{Encoder, Target},
    labelled::{labelled_field, with_enum_annotations, without_null_dictionaries},
    merged::merge_fields,
    names::{Headers, stored_places},
    options::{EnumsIn, Stated, TimeFormats},
    pages::ParquetColumns,
    text::{QuoteStates, Sample, TextKind, TextWriter},
};
