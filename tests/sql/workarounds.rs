//! The faults that `src/sql/workarounds/` answers, on stock DataFusion with no enums.
//!
//! A test here fails once DataFusion is mended. The file of its name can then go.

use datafusion::common::Result;
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::support::{assert_error, lines};

async fn stock(statements: &str) -> Result<Vec<String>> {
    let config = SessionConfig::new().with_target_partitions(1);
    let (ctx, mut rows) = (SessionContext::new_with_config(config).enable_url_table(), Vec::new());
    let tables = "CREATE TABLE l (k INT, s VARCHAR) AS VALUES (9, '9'), (10, 'x'); \
                  CREATE TABLE r (k INT, v INT) AS VALUES (9, 1), (9, 2), (11, 3)";
    for statement in tables.split("; ").chain(statements.split("; ")) {
        rows = lines(ctx.sql(statement).await).await?;
    }
    Ok(rows)
}

/// `right` is what PostgreSQL, or for its own syntax ClickHouse, gives.
async fn assert_not(statements: &str, right: &[&str]) {
    assert_ne!(stock(statements).await.unwrap(), right, "{statements}");
}

#[tokio::test]
async fn aggregate_check() {
    let query =
        "SELECT max(c) FROM (SELECT CASE WHEN e >= n THEN n ELSE e END AS c FROM t) GROUP BY c";
    let table = "CREATE TABLE t (e INT NOT NULL, n INT); INSERT INTO t VALUES (1, 2)";
    assert_error(stock(&format!("{table}; {query}")).await, &["Physical input schema"]);
}

#[tokio::test]
async fn bag_operations() {
    assert_not("SELECT k FROM r WHERE k = 9 EXCEPT ALL SELECT k FROM l", &["9"]).await;
}

#[tokio::test]
async fn correlations() {
    let query = "SELECT (SELECT max(v) FROM r WHERE r.k + 1 = l.k) FROM l";
    assert_error(stock(query).await, &["ScalarSubquery"]);
}

#[tokio::test]
async fn declared_types() {
    let table = "CREATE TABLE t (id UUID NOT NULL) AS SELECT CAST(NULL AS UUID)";
    assert_eq!(stock(&format!("{table}; SELECT arrow_metadata(id) FROM t")).await.unwrap(), ["{}"]);
}

#[tokio::test]
async fn dml_input() {
    assert_error(stock("UPDATE r SET k = abs(v), v = abs(v)").await, &["__common_expr_1"]);
}

#[tokio::test]
async fn drop_schema() {
    assert_error(stock("CREATE SCHEMA s; DROP SCHEMA s").await, &["not implemented"]);
}

#[tokio::test]
async fn empty_groups() {
    assert_not("SELECT k FROM l WHERE k > ALL (SELECT max(v) FROM r WHERE r.k = l.k)", &["9"])
        .await;
    let query = "SELECT (SELECT max(v) FROM r WHERE r.k = l.k HAVING count(*) < 2) FROM l";
    assert_not(query, &["NULL", "NULL"]).await;
}

#[tokio::test]
async fn guarded_casts() {
    let query = "SELECT l.k FROM l JOIN r ON l.k = r.k WHERE CAST(s AS DOUBLE) > 0";
    assert_error(stock(query).await, &["Cannot cast string 'x'"]);
}

#[tokio::test]
async fn hidden_types() {
    let insert = "INSERT INTO r SELECT 0, column2 * 10 FROM (VALUES (0, 0.5))";
    assert_not(&format!("{insert}; SELECT v FROM r WHERE k = 0"), &["5"]).await;
}

#[tokio::test]
async fn ignored_clauses() {
    assert_not("SELECT count(*) FROM (SELECT k FROM l GROUP BY k WITH ROLLUP)", &["3"]).await;
    assert_not("SELECT k FROM l PREWHERE k = 9", &["9"]).await;
}

#[tokio::test]
async fn implicit_casts() {
    let ctx = SessionContext::new();
    ctx.sql("CREATE TABLE t (n INT, s VARCHAR)").await.unwrap();
    let plan = async |sql| ctx.sql(sql).await.unwrap().into_unoptimized_plan();
    assert_eq!(plan("UPDATE t SET n = s").await, plan("UPDATE t SET n = CAST(s AS INT)").await);
}

#[tokio::test]
async fn partition_prefix() {
    let scratch = crate::support::Scratch::new().await;
    scratch.write("p=a%3Db/0.csv", "n\n1\n");
    let location = scratch.path("").display().to_string();
    let table = format!(
        "CREATE EXTERNAL TABLE t (n INT, p VARCHAR) STORED AS CSV PARTITIONED BY (p) LOCATION '{location}'"
    );
    assert_eq!(stock(&format!("{table}; SELECT p FROM t")).await.unwrap(), ["a=b"]);
    assert_not(&format!("{table}; SELECT n FROM t WHERE p = 'a=b'"), &["1"]).await;
}

#[tokio::test]
async fn raw_metadata() {
    let described = stock("DESCRIBE SELECT CAST(NULL AS UUID[])").await.unwrap();
    assert!(described[0].contains("ARROW:extension:name"), "{described:?}");
}

#[tokio::test]
async fn same_names() {
    assert_error(stock("SELECT k, CAST(k AS DOUBLE) FROM l").await, &["the same name"]);
}

#[tokio::test]
async fn sort_names() {
    assert_not("SELECT CAST(max(k) AS VARCHAR) FROM l GROUP BY s ORDER BY max(k)", &["9", "10"])
        .await;
}

#[tokio::test]
async fn total_rows() {
    assert_not("SELECT count(*) FROM l HAVING (SELECT max(v) FROM r) > 5", &[]).await;
}

#[tokio::test]
async fn unique_keys() {
    let counts = "SELECT count(*) AS c, k FROM l GROUP BY k ORDER BY c LIMIT 9";
    let [up, down] =
        ["ASC", "DESC"].map(|order| format!("SELECT * FROM ({counts}) ORDER BY c, k {order}"));
    assert_eq!(stock(&up).await.unwrap(), stock(&down).await.unwrap());
}

#[tokio::test]
async fn using_keys() {
    assert_not("SELECT k FROM l RIGHT JOIN r USING (k) ORDER BY v", &["9", "9", "11"]).await;
}

/// `docs/sql.md` lists these, and no file answers them.
#[tokio::test]
async fn faults_that_are_left() {
    let lateral = |rows| format!("SELECT k FROM l, LATERAL ({rows}) q ORDER BY k");
    assert_not(&lateral("SELECT count(*) FROM r WHERE r.k = l.k HAVING count(*) > 0"), &["9"])
        .await;
    assert_not(&lateral("SELECT DISTINCT v / 9 FROM r WHERE r.k >= l.k"), &["9", "10"]).await;
    let derived =
        "SELECT (SELECT max(n) FROM (SELECT count(*) AS n FROM r WHERE r.k = l.k) q) FROM l";
    assert_error(stock(derived).await, &["ScalarSubquery"]);
    let union = "SELECT 0 AS c, k, abs(k) AS n FROM r UNION ALL SELECT v, k, k AS n FROM r";
    assert_error(stock(&format!("{union} ORDER BY n DESC, c, k")).await, &["order requirements"]);
    let keyed = "CREATE TABLE p (k INT PRIMARY KEY); INSERT INTO p VALUES (1), (1)";
    assert_not(&format!("{keyed}; SELECT DISTINCT k FROM p"), &["1"]).await;
}
