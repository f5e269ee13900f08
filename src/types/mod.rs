//! Definitions, their text and metadata, the Arrow extension types, and the rules of change.

mod any;
mod cache;
mod change;
mod definition;
mod enum_type;
mod extension;
mod merge;
mod metadata;
mod named;
mod nearest;
pub(crate) mod nested;
#[cfg(feature = "datafusion")]
pub(crate) mod spelling;
mod tables;
mod text;
mod width;

pub use any::AnyEnum;
pub(crate) use any::with_width;
pub use change::Change;
pub use definition::Definition;
pub use enum_type::{Enum8, Enum16, EnumType};
pub(crate) use enum_type::{METADATA_KEY, NAME_KEY};
pub(crate) use metadata::MAX_MEMBERS;
pub use named::Placement;
#[cfg(feature = "datafusion")]
pub(crate) use nearest::nearest;
pub use width::Width;
