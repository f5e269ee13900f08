//! The codec for physical plans.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, HigherOrderUDF, ScalarUDF, WindowUDF};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr_common::physical_expr::proto_decode::PhysicalExprDecodeCtx;
use datafusion::physical_expr_common::physical_expr::proto_encode::PhysicalExprEncodeCtx;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{ChildrenPropertiesMode, ExecutionPlan, ReplaceChildrenOptions};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use super::message::{Kind, Message, malformed};
use super::{EnumCodec, delegate, function_methods, functions};
use crate::sql::files::CheckedScanExec;
use crate::sql::files::portable::ScanNote;
use crate::sql::physical::{KernelExec, TopKFilterExec};
use crate::sql::workarounds::unique_keys::ForgetKeysExec;

type Plan = Arc<dyn ExecutionPlan>;

impl PhysicalExtensionCodec for EnumCodec {
    fn try_encode(
        &self,
        plan: Plan,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let message = if let Some(checked) = plan.downcast_ref::<CheckedScanExec>() {
            Message::new(Kind::CheckedScanWith(checked.stated.clone()), [])
        } else if let Some((note, carrier)) = ScanNote::of(&plan)? {
            let payload = physical_plan_to_bytes_with_extension_codec(carrier, self)?.into();
            Message { payload, ..Message::new(Kind::Scan(note), []) }
        } else if plan.is::<ForgetKeysExec>() {
            Message::new(Kind::ForgetKeys, [])
        } else if let Some(&TopKFilterExec {
            column,
            options: SortOptions { descending, nulls_first },
            limit,
            ..
        }) = plan.downcast_ref()
        {
            Message::new(Kind::TopKFilter { column, descending, nulls_first, limit }, [])
        } else if let Some(kernel) = plan.downcast_ref::<KernelExec>() {
            // Without its children, which datafusion-proto sends by itself.
            let nothing = plan
                .children()
                .iter()
                .map(|child| Arc::new(EmptyExec::new(child.schema())) as _)
                .collect();
            let alone = Arc::clone(&kernel.stock).replace_children(
                nothing,
                ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute),
            )?;
            Message {
                payload: physical_plan_to_bytes_with_extension_codec(alone, self)?.into(),
                ..Message::new(Kind::Kernel, [])
            }
        } else {
            return self.physical.try_encode(plan, bytes, converter);
        };
        message.write(bytes)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        ctx: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let Some(message) = Message::read(bytes)? else {
            return self.physical.try_decode(bytes, inputs, ctx, converter);
        };
        Ok(match (message.kind, inputs) {
            (Kind::CheckedScan, [scan]) => Arc::new(CheckedScanExec::try_new(Arc::clone(scan), Default::default())?),
            (Kind::CheckedScanWith(stated), [scan]) => Arc::new(CheckedScanExec::try_new(Arc::clone(scan), stated)?),
            (Kind::Scan(note), []) => note.scan(&physical_plan_from_bytes_with_extension_codec(&message.payload, ctx, self)?)?,
            (Kind::TopKFilter { column, descending, nulls_first, limit }, [input])
                if column < input.schema().fields().len() =>
            {
                Arc::new(TopKFilterExec {
                    input: Arc::clone(input),
                    column,
                    options: SortOptions { descending, nulls_first },
                    limit,
                })
            }
            (Kind::ForgetKeys, [input]) => ForgetKeysExec::plan(Arc::clone(input)),
            (Kind::Kernel, [_]) => KernelExec::rebuild(
                physical_plan_from_bytes_with_extension_codec(&message.payload, ctx, self)?,
                inputs.to_vec(),
            )?,
            _ => return Err(malformed("expected an operator")),
        })
    }

    function_methods!(physical);

    delegate! { physical:
        fn try_encode_expr(expr: &Arc<dyn PhysicalExpr>, bytes: &mut Vec<u8>, ctx: &PhysicalExprEncodeCtx<'_>) -> ();
        fn try_decode_expr(bytes: &[u8], inputs: &[Arc<dyn PhysicalExpr>], ctx: &PhysicalExprDecodeCtx<'_>) -> Arc<dyn PhysicalExpr>;
    }
}
