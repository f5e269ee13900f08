//! The codec for logical plans.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{
    AggregateUDF, Extension, HigherOrderUDF, LogicalPlan, ScalarUDF, WindowUDF,
};
use datafusion_proto::logical_plan::LogicalExtensionCodec;

use super::message::{Kind, Message, malformed};
use super::{EnumCodec, delegate, function_methods, functions};
use crate::sql::lower::Lowered;

impl LogicalExtensionCodec for EnumCodec {
    fn try_encode(&self, extension: &Extension, bytes: &mut Vec<u8>) -> Result<()> {
        match extension.node.as_any().is::<Lowered>() {
            true => Message::new(Kind::Lowered, extension.node.schema().fields().iter().cloned())
                .write(bytes),
            false => self.logical.try_encode(extension, bytes),
        }
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        ctx: &TaskContext,
    ) -> Result<Extension> {
        match (Message::read(bytes)?, inputs) {
            (None, _) => self.logical.try_decode(bytes, inputs, ctx),
            (Some(Message { kind: Kind::Lowered, fields, .. }), [input])
                if fields.len() == input.schema().fields().len() =>
            {
                Ok(Extension {
                    node: Arc::new(Lowered::with_types(
                        input.clone(),
                        fields.iter().map(AsRef::as_ref),
                    )?),
                })
            }
            _ => Err(malformed("expected a logical node")),
        }
    }

    function_methods!(logical);

    delegate! { logical:
        fn try_encode_table_provider(name: &TableReference, table: Arc<dyn TableProvider>, bytes: &mut Vec<u8>) -> ();
        fn try_decode_table_provider(bytes: &[u8], name: &TableReference, schema: SchemaRef, ctx: &TaskContext) -> Arc<dyn TableProvider>;
        fn try_encode_file_format(bytes: &mut Vec<u8>, format: Arc<dyn FileFormatFactory>) -> ();
        fn try_decode_file_format(bytes: &[u8], ctx: &TaskContext) -> Arc<dyn FileFormatFactory>;
    }
}
