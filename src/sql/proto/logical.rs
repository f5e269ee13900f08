//! The codec for logical plans.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{
    AggregateUDF, Extension, HigherOrderUDF, LogicalPlan, LogicalPlanBuilder, ScalarUDF, WindowUDF,
};
use datafusion_proto::bytes::{
    logical_plan_from_bytes_with_extension_codec, logical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::logical_plan::LogicalExtensionCodec;

use super::message::{Kind, Message, malformed};
use super::{EnumCodec, delegate, function_methods, functions};
use crate::sql::files::portable::TableNote;
use crate::sql::marker::{Lowered, Purpose};

impl LogicalExtensionCodec for EnumCodec {
    fn try_encode(&self, extension: &Extension, bytes: &mut Vec<u8>) -> Result<()> {
        let Some(lowered) = extension.node.as_any().downcast_ref::<Lowered>() else {
            return self.logical.try_encode(extension, bytes);
        };
        let kind = match lowered.purpose {
            Purpose::Result => Kind::Lowered,
            purpose => Kind::LoweredFor(purpose),
        };
        Message::new(kind, lowered.schema.fields().iter().cloned()).write(bytes)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        ctx: &TaskContext,
    ) -> Result<Extension> {
        let Some(Message { kind, fields, .. }) = Message::read(bytes)? else {
            return self.logical.try_decode(bytes, inputs, ctx);
        };
        let (purpose, input) = match (kind, inputs) {
            (_, [input]) if fields.len() != input.schema().fields().len() => {
                return Err(malformed("expected a field for each column"));
            }
            (Kind::Lowered, [input]) => (Purpose::Result, input),
            (Kind::LoweredFor(purpose), [input]) => (purpose, input),
            _ => return Err(malformed("expected a logical node")),
        };
        Ok(Extension { node: Arc::new(Lowered::with_types(input.clone(), &fields, purpose)?) })
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let Some((note, carrier)) = TableNote::of(&table)? else {
            return self.logical.try_encode_table_provider(name, table, bytes);
        };
        let scan =
            LogicalPlanBuilder::scan(name.clone(), provider_as_source(carrier), None)?.build()?;
        let payload = logical_plan_to_bytes_with_extension_codec(&scan, self)?.into();
        Message { payload, ..Message::new(Kind::Table(note), []) }.write(bytes)
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        ctx: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        let Some(Message { kind, payload, .. }) = Message::read(bytes)? else {
            return self.logical.try_decode_table_provider(bytes, name, schema, ctx);
        };
        match (kind, logical_plan_from_bytes_with_extension_codec(&payload, ctx, self)?) {
            (Kind::Table(note), LogicalPlan::TableScan(scan)) => {
                note.table(&source_as_provider(&scan.source)?, schema, &ctx.runtime_env())
            }
            _ => Err(malformed("expected a table")),
        }
    }

    function_methods!(logical);

    delegate! { logical:
        fn try_encode_file_format(bytes: &mut Vec<u8>, format: Arc<dyn FileFormatFactory>) -> ();
        fn try_decode_file_format(bytes: &[u8], ctx: &TaskContext) -> Arc<dyn FileFormatFactory>;
    }
}
