//! Codecs that let datafusion-proto ship plans with enums.
//!
//! Each function and operator travels with the definitions it needs, so the receiving session needs
//! [`register`](super::register) but none of the sender's named types.
//!
//! ```
//! use arrow_enum::sql::{self, proto::EnumCodec};
//! use datafusion::prelude::SessionContext;
//! use datafusion_proto::bytes;
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let (sender, receiver) = (SessionContext::new(), SessionContext::new());
//! sql::register(&receiver)?;
//!
//! let frame = sql::execute(&sender, "SELECT CAST('b' AS Enum('a', 'b')) AS e").await?;
//! let sent = bytes::logical_plan_to_bytes_with_extension_codec(frame.logical_plan(), &EnumCodec::new())?;
//! let plan = bytes::logical_plan_from_bytes_with_extension_codec(&sent, &receiver.task_ctx(), &EnumCodec::new())?;
//! assert!(receiver.execute_logical_plan(plan).await?.to_string().await?.contains("| b "));
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! # })?;
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! ```

mod functions;
mod logical;
mod message;
mod physical;

use std::sync::Arc;

use datafusion_proto::logical_plan::{DefaultLogicalExtensionCodec, LogicalExtensionCodec};
use datafusion_proto::physical_plan::{DefaultPhysicalExtensionCodec, PhysicalExtensionCodec};

/// Both a [`LogicalExtensionCodec`] and a [`PhysicalExtensionCodec`].
///
/// It passes all other nodes, tables and functions to the codecs that it wraps,
/// such as those of a distributed engine.
#[derive(Clone, Debug)]
pub struct EnumCodec {
    logical: Arc<dyn LogicalExtensionCodec>,
    physical: Arc<dyn PhysicalExtensionCodec>,
}

impl EnumCodec {
    /// A codec for enums and nothing else.
    pub fn new() -> Self {
        Self {
            logical: Arc::new(DefaultLogicalExtensionCodec {}),
            physical: Arc::new(DefaultPhysicalExtensionCodec {}),
        }
    }

    /// Falls back to `codec` for other logical nodes, tables and functions.
    pub fn with_logical(self, codec: Arc<dyn LogicalExtensionCodec>) -> Self {
        Self { logical: codec, ..self }
    }

    /// Falls back to `codec` for other operators, expressions and functions.
    pub fn with_physical(self, codec: Arc<dyn PhysicalExtensionCodec>) -> Self {
        Self { physical: codec, ..self }
    }
}

impl Default for EnumCodec {
    fn default() -> Self {
        Self::new()
    }
}

/// Implements each method by calling the same one of the codec in `$field`.
macro_rules! delegate {
    ($field:ident: $(fn $method:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        fn $method(&self, $($argument: $type),*) -> datafusion::common::Result<$result> {
            self.$field.$method($($argument),*)
        }
    )*};
}

/// The methods for functions, which the two traits have in common.
macro_rules! function_methods {
    ($field:ident) => {
        fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
            match functions::encode(function) {
                Some(message) => message.write(bytes),
                None => self.$field.try_encode_udf(function, bytes),
            }
        }

        fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
            match Message::read(bytes)? {
                Some(message) => functions::decode(message).map(Arc::new),
                None => self.$field.try_decode_udf(name, bytes),
            }
        }

        delegate! { $field:
            fn try_encode_udaf(function: &AggregateUDF, bytes: &mut Vec<u8>) -> ();
            fn try_decode_udaf(name: &str, bytes: &[u8]) -> Arc<AggregateUDF>;
            fn try_encode_udwf(function: &WindowUDF, bytes: &mut Vec<u8>) -> ();
            fn try_decode_udwf(name: &str, bytes: &[u8]) -> Arc<WindowUDF>;
            fn try_encode_higher_order_function(function: &HigherOrderUDF, bytes: &mut Vec<u8>) -> ();
            fn try_decode_higher_order_function(name: &str, bytes: &[u8]) -> Arc<HigherOrderUDF>;
        }
    };
}
use {delegate, function_methods};
