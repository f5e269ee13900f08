//! What a user has installed keeps working, and a plan without enums is not touched.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::datatypes::{DataType, Field, FieldRef};
use arrow_enum::{AnyEnum, sql};
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::planner::TypePlanner;
use datafusion::logical_expr::*;
use datafusion::optimizer::AnalyzerRule;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion::sql::sqlparser::ast;

use crate::support::{LEVEL, assert_error, lines, run, session_with, try_run, with_table};

#[derive(Debug)]
struct Money;

impl TypePlanner for Money {
    fn plan_type_field(&self, sql_type: &ast::DataType) -> Result<Option<FieldRef>> {
        let money = Field::new("", DataType::Int16, true)
            .with_metadata([("ARROW:extension:name", "user.money")]);
        Ok((sql_type.to_string() == "money").then(|| Arc::new(money)))
    }
}

#[derive(Debug, Default)]
struct Counter(AtomicUsize);

impl AnalyzerRule for Counter {
    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        self.0.fetch_add(1, Ordering::Relaxed);
        Ok(plan)
    }

    fn name(&self) -> &str {
        "counter"
    }
}

#[tokio::test]
async fn a_users_types_and_rules_stay() {
    let counter = Arc::new(Counter::default());
    let state = SessionStateBuilder::new_with_default_features()
        .with_type_planner(Arc::new(Money))
        .with_analyzer_rule(counter.clone());
    let ctx = SessionContext::new_with_state(state.build());
    ctx.sql("CREATE TABLE earlier AS SELECT 1 AS x").await.unwrap();
    sql::register(&ctx).unwrap();
    sql::register(&ctx).unwrap();
    run(&ctx, &format!("CREATE TABLE t (price money, e {LEVEL})")).await;
    run(&ctx, "INSERT INTO t VALUES (5, '7')").await;

    let calls = counter.0.load(Ordering::Relaxed);
    let batches = ctx
        .sql("SELECT price, price + x, e FROM t, earlier")
        .await
        .unwrap()
        .collect()
        .await
        .unwrap();
    assert_eq!(crate::support::cells(&batches).unwrap(), [["5", "6", "7"]]);
    assert_eq!(batches[0].schema().field(0).extension_type_name(), Some("user.money"));
    assert_eq!(counter.0.load(Ordering::Relaxed), calls + 1);
}

/// Returns its argument's values under `field`, or under the argument's own field.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Identity(&'static str, Option<FieldRef>, Signature);

impl ScalarUDFImpl for Identity {
    fn name(&self) -> &str {
        self.0
    }

    fn signature(&self) -> &Signature {
        &self.2
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(self.1.clone().unwrap_or_else(|| args.arg_fields[0].clone()))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        assert_eq!(AnyEnum::from_field(&args.arg_fields[0])?.is_some(), self.1.is_none());
        Ok(args.args[0].clone())
    }
}

#[tokio::test]
async fn a_users_function_takes_enums_once_marked() {
    let ctx = with_table().await;
    let level = Arc::new(LEVEL.parse::<AnyEnum>().unwrap().field("", true));
    for (name, field) in [("same", None), ("greatest", None), ("as_level", Some(level))] {
        ctx.register_udf(Identity(name, field, Signature::any(1, Volatility::Immutable)).into());
    }
    let query = "SELECT same(CASE WHEN id = 3 THEN e ELSE 'mid' END) AS x FROM t WHERE same(e) > 'mid' ORDER BY x";
    assert_error(try_run(&ctx, query).await, &["same does not take an enum"]);
    assert_error(
        try_run(&ctx, "SELECT greatest(e) FROM t").await,
        &["greatest does not take an enum"],
    );
    sql::mark_enum_aware(&ctx, "same").unwrap();
    assert_eq!(run(&ctx, query).await, ["mid", "7"]);
    assert_eq!(run(&ctx, "SELECT as_level(CAST(7 AS TINYINT)) = '7'").await, ["false"]);
}

#[tokio::test]
async fn plans_without_enums_are_unchanged() {
    let folder = tempfile::tempdir().unwrap();
    let (config, dir) = (SessionConfig::new().with_target_partitions(3), folder.path().display());
    let (stock, ours) = (SessionContext::new_with_config(config.clone()), session_with(config));
    let mut plans = Vec::new();
    for ctx in [stock, ours] {
        for statement in [
            "CREATE TABLE t (a TINYINT, b SMALLINT, s VARCHAR) AS VALUES (1, 2, 'x'), (3, 4, '7')"
                .to_string(),
            "CREATE VIEW v AS SELECT a, coalesce(b, a) AS b FROM t WHERE s = 7".into(),
            format!("COPY t TO '{dir}/t.parquet'"),
            format!("CREATE EXTERNAL TABLE f STORED AS PARQUET LOCATION '{dir}/t.parquet'"),
        ] {
            lines(ctx.sql(&statement).await).await.unwrap();
        }
        for query in [
            "SELECT a, count(*) FROM t WHERE a IN (1, 2, 3, 4) AND CAST(b AS INT) > '1' GROUP BY a ORDER BY a, 2 LIMIT 1",
            "WITH c AS (SELECT * FROM (VALUES (1), (2)) x(a)) SELECT * FROM c JOIN (SELECT * FROM v ORDER BY a) d USING (a)",
            "SELECT s, [a] FROM f WHERE a = 1",
            "INSERT INTO t VALUES ('1', 2, 3)",
            "UPDATE t SET a = '2'",
            &format!("COPY t TO '{dir}/t.csv'"),
        ] {
            plans.push(lines(ctx.sql(&format!("EXPLAIN {query}")).await).await.unwrap());
        }
    }
    let (stock, ours) = plans.split_at(plans.len() / 2);
    assert_eq!(stock, ours);
}

#[tokio::test]
async fn the_optimizer_makes_all_its_passes() {
    let ctx = crate::support::with_table().await;
    let query = "SELECT a.e, sum(c.id) FROM t a, t b, t c WHERE a.id = b.id AND b.id = c.id \
        AND b.id IN (SELECT id FROM t GROUP BY id HAVING sum(id) > 1) GROUP BY a.e ORDER BY 2 LIMIT 5";
    let plan = crate::support::explain(&ctx, query).await;
    assert!(plan.matches("JoinExec").count() == 3 && !plan.contains("NestedLoop"), "{plan}");
}

#[tokio::test]
async fn rare_shapes_of_the_differential_test() {
    let scratch = crate::support::Scratch::new().await;
    scratch.run("CREATE TABLE u (k INT, e Enum16('low', 'mid', 'high', 'top')) AS VALUES (1, 'top'), (2, 'low')").await;
    for (query, expected) in [
        ("SELECT e FROM t FULL JOIN u USING (e) ORDER BY e", "low mid high top"),
        (
            "SELECT n FROM u LEFT JOIN LATERAL (SELECT count(*) AS n FROM t WHERE t.id = u.k AND toString(t.e) = 'none' AND t.e IS NOT NULL) l ON true",
            "0 0",
        ),
        ("SELECT max(e), max(CAST(e AS VARCHAR)) FROM t", "high|mid"),
        (
            "SELECT id FROM t WHERE e NOT IN (SELECT min(e) FROM u WHERE e NOT IN (SELECT max(e) FROM t) GROUP BY k) ORDER BY id",
            "1 3",
        ),
    ] {
        assert_eq!(scratch.run(query).await.join(" "), expected, "{query}");
    }
}
