//! Functions of the program's own, and plans that are serialized.

use arrow::datatypes::FieldRef;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

use super::*;

/// The next member, or NULL after the last. It takes and returns the argument's enum.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Next(Signature);

impl ScalarUDFImpl for Next {
    fn name(&self) -> &str {
        "next_member"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(args.arg_fields[0].as_ref().clone().with_nullable(true)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let codes = args.args[0].to_array(args.number_rows)?;
        let array = Enum8Array::try_from((codes.as_ref(), args.arg_fields[0].as_ref()))?;
        let members = array.enum_type();
        let next =
            |code: i8| Some(*members.codes().get(members.position_of(code.into())? + 1)? as i8);
        let codes: Int8Array = array.codes().iter().map(|code| next(code?)).collect();
        Ok(ColumnarValue::Array(Arc::new(codes)))
    }
}

pub(super) fn with_udf() -> SessionContext {
    let ctx = with_t();
    let udf = ScalarUDF::from(Next(Signature::any(1, Volatility::Immutable)));
    ctx.register_udf(udf.with_aliases(["succ"]));
    sql::mark_enum_aware(&ctx, "next_member").unwrap();
    ctx
}

#[tokio::test]
async fn own_udf_takes_and_returns_an_enum() {
    let ctx = with_udf();
    for (query, rows) in [
        ("SELECT next_member(e) FROM t ORDER BY id", "7 mid NULL NULL high"),
        ("SELECT id FROM t WHERE succ(succ(e)) = '7'", "5"),
        ("SELECT succ(e) AS n, count(*) FROM t GROUP BY 1 ORDER BY 1", "mid|1 high|1 7|1 NULL|2"),
        ("SELECT succ(min(e)) FROM t", "mid"),
        ("SELECT succ(CAST('a' AS Enum8('a', 'b')))", "b"),
        ("SELECT succ(e) FROM t WHERE e = 'low'", "mid"),
        ("SELECT succ((SELECT min(e) FROM t))", "mid"),
        ("SELECT succ(x) FROM (SELECT unnest([e]) AS x FROM t WHERE id = 2)", "mid"),
        ("SELECT a.id, b.id FROM t a JOIN t b ON succ(a.e) = b.e ORDER BY 1", "1|3 2|5 5|1"),
    ] {
        assert_eq!(run(&ctx, query).await, rows, "{query}");
    }
}

#[tokio::test]
async fn own_udf_in_a_pushed_filter_still_gets_the_definition() {
    let ctx = with_udf();
    ctx.register_table("mine", Mine::exact(batch())).unwrap();
    assert_eq!(run(&ctx, "SELECT id FROM mine WHERE succ(e) = 'mid'").await, "2");
    assert_eq!(
        run(&ctx, "SELECT id FROM mine WHERE succ(coalesce(e, 'low')) = 'mid' ORDER BY 1").await,
        "2 4"
    );
}

#[cfg(feature = "proto")]
mod serialized {
    use datafusion_proto::bytes::*;

    use super::*;

    async fn over_parquet(folder: &std::path::Path) -> SessionContext {
        let (ctx, path) = (with_udf(), format!("{}/t.parquet", folder.display()));
        run(&ctx, &format!("COPY t TO '{path}'")).await;
        sql::execute(&ctx, "CREATE TYPE level AS ENUM ('7', 'high', 'mid', 'low')").await.unwrap();
        let table = format!("f (id INT, e level) STORED AS PARQUET LOCATION '{path}'");
        run(&ctx, &format!("CREATE EXTERNAL TABLE {table}")).await;
        ctx
    }

    const SENT: &str =
        "SELECT e, count(*) FROM f WHERE e > '7' AND e LIKE '%i%' GROUP BY e ORDER BY e";

    #[tokio::test]
    async fn a_logical_plan_travels() {
        let (folder, codec) = (tempfile::tempdir().unwrap(), sql::proto::EnumCodec::new());
        let frame = over_parquet(folder.path()).await.sql(SENT).await.unwrap();
        for plan in [frame.clone().into_unoptimized_plan(), frame.into_optimized_plan().unwrap()] {
            let (fresh, sent) =
                (session(), logical_plan_to_bytes_with_extension_codec(&plan, &codec).unwrap());
            let plan =
                logical_plan_from_bytes_with_extension_codec(&sent, &fresh.task_ctx(), &codec)
                    .unwrap();
            assert_eq!(
                shown(fresh.execute_logical_plan(plan).await.unwrap()).await,
                "high|1 mid|1"
            );
        }
    }

    #[tokio::test]
    async fn a_physical_plan_travels() {
        let (folder, codec) = (tempfile::tempdir().unwrap(), sql::proto::EnumCodec::new());
        let (sender, fresh) = (over_parquet(folder.path()).await, session());
        let plan = sender.sql(SENT).await.unwrap().create_physical_plan().await.unwrap();
        let sent = physical_plan_to_bytes_with_extension_codec(plan, &codec).unwrap();
        let plan = physical_plan_from_bytes_with_extension_codec(&sent, &fresh.task_ctx(), &codec)
            .unwrap();
        let batches = datafusion::physical_plan::collect(plan, fresh.task_ctx()).await.unwrap();
        assert_eq!(text(&batches), "high|1 mid|1");
    }

    #[tokio::test]
    async fn own_udf_keeps_its_definition_in_a_physical_plan_that_travels() {
        let (folder, codec) = (tempfile::tempdir().unwrap(), sql::proto::EnumCodec::new());
        let (sender, fresh) = (with_udf(), with_udf());
        let path = format!("{}/t.parquet", folder.path().display());
        run(&sender, &format!("COPY t TO '{path}'")).await;
        run(&sender, &format!("CREATE EXTERNAL TABLE f STORED AS PARQUET LOCATION '{path}'")).await;
        for (query, rows) in [
            ("SELECT succ(succ(e)) FROM f WHERE succ(e) = 'mid'", "high"),
            ("SELECT succ(coalesce(e, 'low')) FROM f WHERE id = 4", "mid"),
            ("SELECT succ(min(e)), succ(CAST('a' AS Enum8('a', 'b'))) FROM f", "mid|b"),
            ("SELECT succ(e) AS n, count(*) FROM f GROUP BY 1 ORDER BY 1 LIMIT 2", "mid|1 high|1"),
            ("SELECT a.id FROM f a JOIN f b ON succ(a.e) = b.e WHERE b.id = 3", "1"),
        ] {
            let plan = sender.sql(query).await.unwrap().create_physical_plan().await.unwrap();
            let sent = physical_plan_to_bytes_with_extension_codec(plan, &codec).unwrap();
            let plan =
                physical_plan_from_bytes_with_extension_codec(&sent, &fresh.task_ctx(), &codec)
                    .unwrap();
            let batches = datafusion::physical_plan::collect(plan, fresh.task_ctx()).await.unwrap();
            assert_eq!(text(&batches), rows, "{query}");
        }
    }
}
