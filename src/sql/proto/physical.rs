//! The codec for physical plans.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, HigherOrderUDF, ScalarUDF, WindowUDF};
use datafusion::physical_expr::{PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_expr_common::physical_expr::proto_decode::PhysicalExprDecodeCtx;
use datafusion::physical_expr_common::physical_expr::proto_encode::PhysicalExprEncodeCtx;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use super::message::{Kind, Message, malformed};
use super::{EnumCodec, delegate, function_methods, functions};
use crate::sql::fast::{GroupTop, KernelExec, Steps, TopKFilter, scan_speedup};
use crate::sql::files::CheckedScanExec;
use crate::sql::files::portable::ScanNote;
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
        } else if let Some(&TopKFilter {
            column,
            options: SortOptions { descending, nulls_first },
            limit,
            has_ties,
            ..
        }) = TopKFilter::of(&plan)
        {
            Message::new(Kind::TopKFilter { column, descending, nulls_first, limit, has_ties }, [])
        } else if let Some(top) = GroupTop::of(&plan) {
            let keys = top.partition_by.iter().cloned().chain([Arc::clone(&top.order.expr)]);
            let keys = keys.zip(0..).map(|(key, number)| (key, format!("key_{number}")));
            let keys = ProjectionExec::try_new(keys, Arc::new(EmptyExec::new(plan.schema())))?;
            let SortOptions { descending, nulls_first } = top.order.options;
            Message {
                payload: physical_plan_to_bytes_with_extension_codec(Arc::new(keys), self)?.into(),
                ..Message::new(
                    Kind::GroupTop {
                        descending,
                        nulls_first,
                        limit: top.limit,
                        is_dense: top.is_dense,
                    },
                    [],
                )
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
        match (bytes, inputs) {
            (KernelExec::MARK, [stock]) => return KernelExec::on_kernel(Arc::clone(stock)),
            (Steps::MARK, [sort]) => {
                return Ok(Steps::of(sort).map_or(Arc::clone(sort), |steps| Arc::new(steps)));
            }
            _ => {}
        }
        let Some(message) = Message::read(bytes)? else {
            return self.physical.try_decode(bytes, inputs, ctx, converter);
        };
        let speedup = scan_speedup(ctx.session_config().options());
        Ok(match (message.kind, inputs) {
            (Kind::CheckedScan, [scan]) => {
                CheckedScanExec::under(scan, &Default::default(), speedup)?
            }
            (Kind::CheckedScanWith(stated), [scan]) => {
                CheckedScanExec::under(scan, &stated, speedup)?
            }
            (Kind::GroupTop { descending, nulls_first, limit: limit @ 1.., is_dense }, [input]) => {
                let keys =
                    physical_plan_from_bytes_with_extension_codec(&message.payload, ctx, self)?;
                let keys = keys
                    .downcast_ref::<ProjectionExec>()
                    .map(|keys| keys.projection_expr().expr_iter());
                let mut partition_by: Vec<_> = keys.into_iter().flatten().collect();
                let order = partition_by.pop().ok_or_else(|| malformed("expected a sort key"))?;
                let order = PhysicalSortExpr::new(order, SortOptions { descending, nulls_first });
                GroupTop { input: Arc::clone(input), partition_by, order, limit, is_dense }.plan()
            }
            (Kind::Scan(note), []) => note.scan(&physical_plan_from_bytes_with_extension_codec(
                &message.payload,
                ctx,
                self,
            )?)?,
            (Kind::TopKFilter { column, descending, nulls_first, limit, has_ties }, [input])
                if column < input.schema().fields().len() =>
            {
                TopKFilter {
                    input: Arc::clone(input),
                    column,
                    options: SortOptions { descending, nulls_first },
                    limit,
                    has_ties,
                }
                .plan()
            }
            (Kind::ForgetKeys, [input]) => ForgetKeysExec::plan(Arc::clone(input)),
            _ => return Err(malformed("expected an operator")),
        })
    }

    function_methods!(physical);

    delegate! { physical:
        fn try_encode_expr(expr: &Arc<dyn PhysicalExpr>, bytes: &mut Vec<u8>, ctx: &PhysicalExprEncodeCtx<'_>) -> ();
        fn try_decode_expr(bytes: &[u8], inputs: &[Arc<dyn PhysicalExpr>], ctx: &PhysicalExprDecodeCtx<'_>) -> Arc<dyn PhysicalExpr>;
    }
}
