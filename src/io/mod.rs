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
mod binary;
mod encoder;
mod foreign;
mod names;
mod options;
mod raw;
mod reader;
mod text;
mod writer;

pub use foreign::{from_dictionary, recognize_enums};
pub use options::{Encoding, Options};
pub use reader::Reader;
pub use writer::Writer;

#[cfg(feature = "datafusion")]
pub(crate) use {
    adapter::Adapter,
    encoder::{Encoder, Target},
    foreign::{type_of_values, with_enum_annotations},
    names::stored_places,
    options::Stated,
    text::{Inference, QuoteStates, TextKind, TextWriter},
};
