//! The fast operators against DataFusion's own, on more rows than the differential test has.

use std::sync::Arc;

use arrow::array::{Int8Array, Int32Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::Enum8;
use datafusion::datasource::MemTable;
use datafusion::prelude::{SessionConfig, SessionContext};
use rand::prelude::*;

use crate::support::{LEVEL, assert_error, explain, run, session_with, try_run};

/// `e` and `n` have NULLs, and `n` now and then a code that is no member.
fn load(ctx: &SessionContext) {
    let (level, mut rng) = (LEVEL.parse::<Enum8>().unwrap(), StdRng::seed_from_u64(1));
    let schema = Arc::new(Schema::new(vec![
        level.field("e", true),
        level.field("n", true),
        Field::new("v", DataType::Int32, false),
    ]));
    let mut batch = |number: i32| {
        let mut codes = |stray: bool| {
            let choices = [
                Some(-5),
                Some(0),
                Some(3),
                Some(7),
                Some(100),
                None,
                Some(if stray { 50 } else { 0 }),
            ];
            Arc::new((0..500).map(|_| *choices.choose(&mut rng).unwrap()).collect::<Int8Array>())
        };
        let values = Arc::new(Int32Array::from_iter_values(
            (0..500).map(|row| (number * 500 + row) * 7919 % 20_011),
        ));
        RecordBatch::try_new(schema.clone(), vec![codes(false), codes(number % 5 == 2), values])
            .unwrap()
    };
    let partitions = (0..ctx.state().config().target_partitions() as i32)
        .map(|part| (0..12).map(|number| batch(part * 12 + number)).collect());
    let partitions = partitions.collect();
    ctx.register_table("t", Arc::new(MemTable::try_new(schema.clone(), partitions).unwrap()))
        .unwrap();
}

/// `w` has the rows of `t` with more kinds of columns, and `d` some for each member.
pub(crate) async fn loaded(partitions: usize) -> SessionContext {
    let ctx =
        session_with(SessionConfig::new().with_target_partitions(partitions).with_batch_size(500));
    load(&ctx);
    let many: Vec<_> = (0..300).map(|at| format!("'c{at}' = {}", at * 200 - 30_000)).collect();
    let columns = format!(
        "e, v, ('c' || (v % 300))::Enum16({}) AS c, nullif(v % 7, 3) - 4 AS y, v % 2 = 0 AS even, \
         CAST(v / 50 AS DATE) AS day, CAST(v % 200 AS TINYINT UNSIGNED) AS byte, CAST(nullif(v % 9, 0) AS DOUBLE) / 4 AS x, \
         CAST(v AS DECIMAL(9, 2)) AS price, 'text ' || (v % 1000) AS s, CAST(v AS BIGINT) * 1000003 AS big",
        many.join(", ")
    );
    run(&ctx, &format!("CREATE TABLE w AS SELECT {columns} FROM t")).await;
    let members =
        "('low', 'a', 1), ('low', 'b', 2), ('high', 'a', 3), ('', NULL, 4), (NULL, 'c', 5)";
    run(&ctx, &format!("CREATE TABLE d (e {LEVEL}, name VARCHAR, k INT) AS VALUES {members}"))
        .await;
    ctx
}

/// The plan and the rows, without and with our operators. The rows are sorted unless the query ends
/// with an order.
pub(crate) async fn both_ways(ctx: &SessionContext, query: &str) -> [(String, Vec<String>); 2] {
    let with = async |fast| {
        run(ctx, &format!("SET arrow_enum.fast_operators = {fast}")).await;
        let mut rows = run(ctx, query).await;
        if !query.rsplit(')').next().unwrap().contains("ORDER BY") {
            rows.sort();
        }
        (explain(ctx, query).await, rows)
    };
    [with(false).await, with(true).await]
}

pub(crate) async fn assert_same_both_ways(
    operator: &str,
    queries: impl IntoIterator<Item = String>,
) {
    let queries: Vec<_> = queries.into_iter().collect();
    for ctx in [loaded(1).await, loaded(3).await] {
        assert_same_in(&ctx, operator, &queries).await;
    }
}

async fn assert_same_in(ctx: &SessionContext, operator: &str, queries: &[String]) {
    for query in queries {
        let [(stock_plan, stock), (plan, fast)] = both_ways(ctx, query).await;
        assert!(plan.contains(operator) && !stock_plan.contains(operator), "{query}: {plan}");
        let differs = stock.iter().zip(&fast).find(|(stock, fast)| stock != fast);
        assert!(!stock.is_empty() && stock == fast, "{query}: {differs:?}");
    }
}

#[tokio::test]
async fn decimal_arithmetic_gives_the_same_values_and_errors() {
    let huge = "CAST(big AS DECIMAL(30, 0)) * 400000000";
    let values = [
        "price * (1 - price), price + y, y - price, price * price * price".to_string(),
        "CAST(x AS DECIMAL(12, 7)) - price, -price * CAST(x AS DECIMAL(5, 3))".into(),
        "price + (SELECT CAST(max(k) AS DECIMAL(9, 1)) FROM d WHERE k > 9), price * 3".into(),
        // Some of these need more than 64 bits.
        format!("{huge} + price, price - {huge}, {huge} * -price, {huge} * {huge}"),
    ];
    let queries = values.map(|values| format!("SELECT e, {values} FROM w"));
    assert_same_both_ways("enum_decimal", queries).await;
    let too_large = format!("SELECT e, {huge} * {huge} * price FROM w");
    assert_error(try_run(&loaded(1).await, &too_large).await, &["overflow"]);
}

#[tokio::test]
async fn decimal_keys_give_the_same_groups() {
    let keys = ["CAST(y AS DECIMAL(3, 1)) / 4", "price", "CAST(y AS DECIMAL(30, 0)) * 4294967296"];
    let queries = keys.map(|key| format!("SELECT e, {key}, sum(v) FROM w GROUP BY 1, 2"));
    assert_same_both_ways("EnumAggregateExec", queries).await;
}

#[tokio::test]
async fn filters_give_the_same_rows() {
    let filters = [
        "e = 'mid'",
        "n NOT IN ('low', '7')",
        "e <= n OR n IN ('low', '', '7', 'mid')",
        "CASE WHEN v > 9 THEN e > '' ELSE n = '' END",
        "e > 'mid' AND v <= 700 OR n = ''",
        "e <> '' AND (v < nullif(v % 9, 2) * 2000 OR v::DATE = (v % 5000)::INT::DATE)",
        "CASE WHEN e = 'low' THEN n > 'mid' WHEN v > 900 THEN NULL WHEN e > '' THEN true ELSE false END IS NOT FALSE",
        "n <> arrow_cast(['low', '', NULL, 'no label, and a long one'][v % 4 + 1], 'Utf8View')",
        "e > 'low' AND (nullif(v, 7) IN (1, 7, 20, 300, 7919) OR v::BIGINT IN (5, 6, 8, 9))",
        "length(toString(e)) > 2",
        "coalesce(upper(toString(e)), 'X') > 'L'",
    ];
    let queries = filters.map(|filter| format!("SELECT e, toInt8(n), v FROM t WHERE {filter}"));
    let wide = "SELECT * FROM w WHERE c < 'c20' AND day > DATE '1970-02-01' AND big <> 0";
    assert_same_both_ways("EnumFilterExec", queries.into_iter().chain([wide.into()])).await;
}

#[tokio::test]
async fn two_comparisons_of_one_column_give_the_same_as_a_range() {
    let (least, most) = (i64::MIN.to_string(), i64::MAX.to_string());
    let columns = [
        ("e", ["'low'", "'mid'", "'high'"]),
        ("c", ["'c0'", "'c1'", "'c299'"]),
        ("y", ["-3", "-2", "1"]),
        ("day", ["DATE '1970-01-05'", "DATE '1970-01-06'", "DATE '1970-02-01'"]),
        ("big", [&least, "1000003", &most]),
    ];
    let queries = columns.map(|(column, values)| {
        let tests = ["=", "<>", "<", "<=", ">", ">="]
            .map(|op| values.map(|value| format!("a {op} {value}")));
        let (firsts, seconds) =
            (tests.as_flattened().iter(), tests.as_flattened().iter().step_by(2));
        let pairs =
            firsts.flat_map(|x| seconds.clone().map(move |y| format!("{x} AND {y}, {x} OR {y}")));
        let rows = format!("(SELECT DISTINCT e, {column} AS a FROM w WHERE v < 300)");
        format!("SELECT e, a, [{}] FROM {rows}", Vec::from_iter(pairs).join(", "))
    });
    for ctx in [loaded(1).await, loaded(3).await] {
        // It would compute each comparison once, apart from the pairs that it is in.
        assert!(ctx.remove_optimizer_rule("common_sub_expression_eliminate"));
        assert_same_in(&ctx, "..=", &queries).await;
    }
}

#[tokio::test]
async fn doubles_compare_and_round_the_same() {
    let edges = "['NaN', '-NaN', '-0', '0', 'inf', '-inf', '-2.5', '0.45', '1', NULL]";
    let rows = format!(
        "(SELECT DISTINCT e, {edges}[v % 10 + 1]::DOUBLE AS a, {edges}[v / 10 % 10 + 1]::DOUBLE AS b FROM t)"
    );
    let others = ["b", "0.0", "-0.0", "-2.5", "0.45", "'NaN'::DOUBLE", "'-inf'::DOUBLE"];
    let tests = ["=", "<>", "<", "<=", ">", ">="]
        .map(|op| others.map(|other| format!("a {op} {other}")).join(", "));
    let queries = tests.map(|tests| format!("SELECT e, a, b, [{tests}] FROM {rows}"));
    assert_same_both_ways("enum_compare(a", queries).await;
    let rounded =
        format!("SELECT e, floor(a), ceil(a), round(a), round(a, 1), round(a * 7, -1) FROM {rows}");
    assert_same_both_ways("round(a@1, 0)", [rounded]).await;
}

#[tokio::test]
async fn functions_of_an_enum_give_the_same_values() {
    let columns = [
        "upper(toString(e))",
        "CASE e WHEN 'low' THEN 1.5 WHEN '' THEN NULL ELSE 2.5 END",
        "CASE WHEN e IS NULL THEN 'none' WHEN e > 'mid' THEN 'up' END",
        "replace(toString(c), 'c', '')::INT",
        "CASE WHEN e = '7' THEN toString(e)::INT END",
        "CASE WHEN e = 'low' THEN y WHEN c > 'c9' THEN v * 2 END",
        "CASE e WHEN 'low' THEN x ELSE 0.5 END",
        "y * CASE e WHEN 'low' THEN 9223372036854775807 WHEN '' THEN NULL ELSE -3 END",
        "big * CASE e WHEN 'low' THEN 32767 WHEN '' THEN NULL ELSE -32768 END",
        "CASE WHEN e > 'low' THEN 32768 WHEN e IS NULL THEN 1 END * y",
        "y * CASE e WHEN 'low' THEN 2 WHEN 'mid' THEN 3 WHEN '' THEN 5 WHEN 'high' THEN -7 END",
        "length(toString(c))::BIGINT * v",
    ];
    let queries = columns.map(|column| format!("SELECT v, {column} FROM w"));
    assert_same_both_ways("EnumProjectionExec", queries).await;
}

#[tokio::test]
async fn a_member_fails_only_if_a_row_has_it() {
    let ctx = loaded(2).await;
    let sum = "SELECT sum(toString(e)::INT) = 7 * count(e) FROM";
    run(&ctx, "CREATE TABLE sevens AS SELECT * FROM t WHERE e = '7' OR e IS NULL").await;
    assert_eq!(run(&ctx, &format!("{sum} sevens")).await, ["true"]);
    assert_error(try_run(&ctx, &format!("{sum} t")).await, &["Cannot cast string"]);
    for query in [
        "SELECT upper(toString(n)) FROM t",
        "SELECT count(*) FROM t GROUP BY upper(toString(n))",
        "SELECT v FROM t WHERE length(toString(n)) = 3",
    ] {
        assert_error(try_run(&ctx, query).await, &["unknown code 50"]);
    }
}

const CALLS: [&str; 7] = [
    "count(*)",
    "count(e), sum(v), avg(v), min(e), max(day), median(v)",
    "count(DISTINCT y), sum(y) FILTER (WHERE e > 'mid'), count(*) FILTER (WHERE even), max(s) FILTER (WHERE e = '')",
    "sum(CASE WHEN e = 'low' THEN y ELSE 0 END), sum(CASE WHEN c = 'c1' THEN 1 ELSE 0 END), count(CASE e WHEN '' THEN x END)",
    "avg(CASE WHEN e <> 'low' THEN x END), sum(x), sum(price), min(CASE WHEN y <> 0 THEN v / y END), sum(CASE WHEN e = '' THEN 1 END)",
    "sum(CASE WHEN e IN ('low', '7') THEN x ELSE 0 END), max(c), sum(CASE WHEN v < 0 THEN price ELSE 0 END), sum(big * big)",
    "count(DISTINCT c), count(DISTINCT e), count(DISTINCT c) FILTER (WHERE even), sum(v)",
];

#[tokio::test]
async fn aggregates_give_the_same_groups() {
    let keys = [
        "e",
        "c, e",
        "e, y, even",
        "day, e",
        "e, byte",
        "e, big",
        "upper(toString(e)), length(toString(c))",
        "e, round(x - 1)",
        "e, CASE y WHEN -1 THEN 'NaN'::DOUBLE WHEN -2 THEN -0.0 ELSE x END",
    ];
    let grouped = keys.iter().flat_map(|keys| {
        CALLS.map(|calls| format!("SELECT {keys}, {calls} FROM w GROUP BY {keys}"))
    });
    let sets = ["ROLLUP (e, y)", "CUBE (e, y)", "GROUPING SETS ((e), (y), (e))"];
    let sets = sets.iter().flat_map(|sets| {
        [CALLS[1], CALLS[3]]
            .map(|calls| format!("SELECT e, y, grouping(e), {calls} FROM w GROUP BY {sets}"))
    });
    let totals = CALLS[1..].iter().flat_map(|calls| {
        ["", "WHERE v < 0"].map(|filter| format!("SELECT {calls} FROM w {filter}"))
    });
    let others = [
        "SELECT toInt8(n), e, count(*), sum(v) FROM t GROUP BY n, e",
        "SELECT toInt8(n), count(*) FROM t GROUP BY n",
        "SELECT e, count(DISTINCT n), count(*) FROM t GROUP BY e",
        "SELECT e, y, count(DISTINCT c), count(*) FROM w GROUP BY ROLLUP (e, y)",
        "SELECT c, max(v) AS top FROM w GROUP BY c ORDER BY top DESC LIMIT 5",
        "SELECT e, count(*) FROM w WHERE v < 0 GROUP BY ROLLUP (e)",
        "SELECT k, sum(v) FROM (SELECT toString(e) || '!' AS k, v FROM w) GROUP BY k",
    ];
    assert_same_both_ways(
        "EnumAggregateExec",
        grouped.chain(sets).chain(totals).chain(others.map(Into::into)),
    )
    .await;
    let by_text = format!("SELECT s, {} FROM w GROUP BY s", CALLS[3]);
    assert_same_both_ways("EnumHashAggregateExec", [by_text]).await;
}

#[tokio::test]
async fn many_groups_are_merged_into_the_same() {
    let keys = [
        "e, big",
        "big, c, e",
        "even, c, -v, byte",
        "day, e, nullif(-v, -7)::INT",
        "e, arrow_cast(big, 'Timestamp(Second, Some(\"+01:00\"))')",
        "e, arrow_cast(big, 'UInt64') * arrow_cast(900000000, 'UInt64')",
        "nullif(even, v % 3 = 0), e",
    ];
    let ctx = loaded(3).await;
    for keys in keys {
        for calls in ["count(*), sum(v), avg(x)", "min(c), max(s), median(v), count(DISTINCT y)"] {
            let query = format!("SELECT {keys}, {calls} FROM w GROUP BY {keys}");
            let [stock, fast] = both_ways(&ctx, &query).await;
            assert!(
                fast.0.contains("EnumMergeExec") && !stock.0.contains("EnumMergeExec"),
                "{query}"
            );
            assert!(stock.1.len() > 10 && stock.1 == fast.1, "{query}");
        }
    }
}

#[tokio::test]
async fn a_function_of_the_smaller_side_runs_before_the_join() {
    let queries = [
        "SELECT v, upper(name), name, k FROM w JOIN d ON w.e = d.e",
        "SELECT v + length(name), name || s FROM w LEFT JOIN d ON w.e = d.e AND k <> y",
        "SELECT max(v + length(name)), count(*) FILTER (WHERE name < 'b' OR even) FROM w JOIN d USING (e)",
        "SELECT s, sum(CASE WHEN name LIKE '%a' THEN v ELSE 0 END) FROM w LEFT JOIN d USING (e) GROUP BY s",
        "SELECT s, coalesce(lower(name), 'none'), count(*) FROM w LEFT JOIN d USING (e) GROUP BY 1, 2",
        "SELECT v, concat(name, '!'), name IS NULL, reverse(name) FROM w LEFT JOIN d USING (e)",
        "SELECT v, concat(name, '!') FROM w RIGHT JOIN d USING (e)",
    ];
    assert_same_both_ways("value_", queries.map(Into::into)).await;

    // No row of `w` meets the name that is no number.
    let ctx = loaded(2).await;
    run(&ctx, "UPDATE d SET name = CASE WHEN e IS NULL THEN 'x' ELSE '0' END").await;
    let query = "SELECT max(name::INT * v) FROM w JOIN d USING (e)";
    assert_eq!(run(&ctx, query).await, ["0"]);

    let never_null =
        "SELECT CASE WHEN name = '0' THEN name ELSE toString(v) END FROM w JOIN d USING (e)";
    let [stock, fast] = both_ways(&ctx, never_null).await;
    assert_eq!(stock.1, fast.1);
}

#[tokio::test]
async fn long_labels_are_compared_whole() {
    let text = |end: &str| format!("arrow_cast('a rather long label ' || ({end}), 'Utf8View')");
    let long = "Enum8('a rather long label 0', 'a rather long label 1')";
    let query = format!("SELECT v FROM w WHERE ({})::{long} = {}", text("v % 2"), text("v % 3"));
    assert_same_both_ways("enum_compare", [query]).await;
}

#[tokio::test]
async fn joins_give_the_same_rows() {
    // Distinct keys, repeated ones, NULL among them, few and far apart, and none.
    let sides = [
        ("e", "SELECT e AS key, max(k) AS k FROM d GROUP BY e"),
        ("e", "SELECT e AS key, k FROM d"),
        ("e", "SELECT e AS key, k FROM d WHERE k IN (1, 3)"),
        ("e", "SELECT e AS key, k FROM d WHERE k * k > 99"),
        ("c", "SELECT c AS key, max(v) % 7 AS k FROM w WHERE v < 90 GROUP BY c"),
        ("y", "SELECT -k::BIGINT AS key, k FROM d"),
        ("v", "SELECT k * k * 9000 - 8999 AS key, k FROM d"),
        ("big", "SELECT k::BIGINT * k * 1000003 AS key, k FROM d"),
    ];
    let mut queries = Vec::new();
    for (key, side) in sides {
        let rows = "(SELECT * FROM w WHERE v < 2000) w";
        for more in ["", "AND k <> v % 3"] {
            let on = format!("({side}) s ON {key} = key {more}");
            queries.push(format!("SELECT e, v, k FROM {rows} JOIN {on}"));
            queries.push(format!("SELECT e, v, k FROM {rows} RIGHT JOIN {on}"));
            queries.push(format!("SELECT e, s FROM {rows} WHERE EXISTS (SELECT 1 FROM ({side}) WHERE {key} = key {more})"));
        }
        queries.push(format!("SELECT e, v, k FROM {rows} LEFT JOIN ({side}) s ON {key} = key"));
        queries.push(format!(
            "SELECT e, v FROM {rows} WHERE NOT EXISTS (SELECT 1 FROM ({side}) WHERE {key} = key)"
        ));
        queries
            .push(format!("SELECT e, v FROM {rows} WHERE {key} NOT IN (SELECT key FROM ({side}))"));
    }
    for (partitions, collected_rows) in [(1, 1000), (3, 1000), (3, 0)] {
        let (ctx, mut on_ours) = (loaded(partitions).await, 0);
        for limit in ["", "_rows"] {
            run(
                &ctx,
                &format!(
                    "SET datafusion.optimizer.hash_join_single_partition_threshold{limit} = {}",
                    collected_rows * 1000
                ),
            )
            .await;
        }
        for query in &queries {
            let [stock, fast] = both_ways(&ctx, query).await;
            assert!(stock.1 == fast.1 && !stock.0.contains("EnumJoinExec"), "{query}: {}", fast.0);
            on_ours += usize::from(fast.0.contains("EnumJoinExec"));
        }
        assert!(on_ours > queries.len() / 2, "{on_ours}");
    }
    let grouped =
        "SELECT v FROM w JOIN (SELECT e, avg(v) AS m FROM w GROUP BY e) a USING (e) WHERE v > m";
    assert_same_both_ways("EnumJoinExec: mode=CollectLeft", [grouped.into()]).await;
}

#[tokio::test]
async fn few_probing_rows_sieve_a_large_build_side() {
    let many = "(SELECT e, y, v, s FROM w) a";
    let mut queries = Vec::new();
    for few in ["v % 400 = 1", "v < 900", "v * v = 2", "y IS NULL AND v < 300"] {
        let few = format!("(SELECT e, y, nullif(v, 401) AS v FROM w WHERE {few}) b");
        for on in ["a.v = b.v AND a.e = b.e", "a.y = b.y AND a.v = b.v + 7 AND a.e <> b.e"] {
            for join in ["JOIN", "LEFT JOIN", "RIGHT JOIN", "RIGHT SEMI JOIN", "RIGHT ANTI JOIN"] {
                let columns = if join.len() > 10 { "b.*" } else { "s, b.v, a.e" };
                queries.push(format!("SELECT {columns} FROM {many} {join} {few} ON {on}"));
            }
        }
    }
    for (partitions, collected) in [(1, 1 << 30), (3, 1 << 30), (3, 0)] {
        let ctx = loaded(partitions).await;
        run(&ctx, "SET datafusion.optimizer.join_reordering = false").await;
        for limit in ["threshold", "threshold_rows"] {
            run(
                &ctx,
                &format!(
                    "SET datafusion.optimizer.hash_join_single_partition_{limit} = {collected}"
                ),
            )
            .await;
        }
        for query in &queries {
            let [stock, fast] = both_ways(&ctx, query).await;
            assert!(stock.1 == fast.1 && fast.0.contains("EnumJoinExec"), "{query}: {}", fast.0);
        }
    }
}

#[tokio::test]
async fn a_join_on_an_enum_is_grouped_first() {
    let queries = [
        "SELECT name, count(*), sum(v), avg(x), min(v) FROM w JOIN d ON w.e = d.e GROUP BY name",
        "SELECT name, y, count(v), max(c) FROM w LEFT JOIN d ON w.e = d.e GROUP BY name, y",
        "SELECT k + y, sum(v) FILTER (WHERE even) FROM w JOIN d ON w.e IS NOT DISTINCT FROM d.e GROUP BY y, k",
        "SELECT count(*), sum(v) FROM w JOIN d ON w.e = d.e AND (k > 1 OR c = 'c7')",
        "SELECT count(*), sum(v) FROM w JOIN d ON w.e = d.e WHERE k > 9",
        "SELECT c, count(*) FROM w WHERE e IN (SELECT e FROM d WHERE k < 4) GROUP BY c",
        "SELECT sum(v) FROM w WHERE NOT EXISTS (SELECT 1 FROM d WHERE d.e = w.e) GROUP BY even",
        "SELECT k, count(*) FROM w JOIN (SELECT toString(e) || '' AS s, k FROM d) d ON w.e = d.s GROUP BY k",
    ];
    assert_same_both_ways("key_0", queries.map(Into::into)).await;
    let filtered = "SELECT v, k FROM w JOIN d ON w.y IS NOT DISTINCT FROM d.k AND (w.e < d.e OR c IN ('c1', 'c2'))";
    assert_same_both_ways("EnumHashJoinExec", [filtered.into()]).await;
    assert_same_both_ways(
        "EnumNestedLoopJoinExec",
        ["SELECT v, k FROM w JOIN d ON w.e < d.e".into()],
    )
    .await;
}

pub(crate) const ORDERS: [&str; 4] = ["", "DESC", "NULLS FIRST", "DESC NULLS LAST"];

#[tokio::test]
async fn sorts_give_the_same_order() {
    let sorts = ORDERS.iter().flat_map(|order| {
        [
            format!("SELECT toInt8(n) FROM t ORDER BY n {order}"),
            format!("SELECT e, y, s, x FROM w ORDER BY e {order}, y {order}, s, x"),
            format!("SELECT c, price FROM w ORDER BY c {order}, price DESC OFFSET 100"),
            format!("SELECT v, sum(v) OVER (PARTITION BY e ORDER BY v {order}) FROM w"),
        ]
    });
    assert_same_both_ways("EnumSortExec", sorts).await;
    let limited = ORDERS.iter().flat_map(|order| {
        [1, 10, 3000, 100_000]
            .map(|limit| format!("SELECT toInt8(n), v FROM t ORDER BY n {order}, v LIMIT {limit}"))
    });
    let alone = ORDERS.iter().flat_map(|order| {
        [1, 10, 3000].map(|limit| {
            format!("SELECT toInt8(m) FROM (SELECT n AS m FROM t) ORDER BY m {order} LIMIT {limit}")
        })
    });
    assert_same_both_ways("EnumTopKFilterExec", limited.chain(alone)).await;
}

#[tokio::test]
async fn the_first_rows_by_a_number_are_the_same() {
    let edges = |values: &str| format!("make_array({values}, NULL)[v % 997 % 7 + 1]");
    let keys =
        ["y", "day", "byte", "x - 1", "price", "big", "to_timestamp(v / 3)", "CAST(x AS REAL)"];
    let keys = keys.map(String::from).into_iter().chain([
        edges("-9223372036854775808, 9223372036854775807, 0, 1"),
        edges("'NaN'::DOUBLE, -'NaN'::DOUBLE, 0.0, -0.0, '-inf'::DOUBLE, 1"),
        "CAST(big AS DECIMAL(30, 0)) * 9000000000 * y".into(),
    ]);
    let sources =
        ["w WHERE e <> 'mid'", "w JOIN (SELECT k - 3 AS k FROM d) ON y = k WHERE e > 'low'"];
    let mut queries = Vec::new();
    for (turn, key) in keys.enumerate() {
        for (more, order) in ["", "DESC", "NULLS FIRST", "DESC NULLS LAST"].into_iter().enumerate()
        {
            let (source, limit) = (sources[(turn + more) % 2], [1, 7, 600][(turn + more) % 3]);
            let select = |rest| format!("SELECT {key} AS a{rest} FROM {source} ORDER BY 1 {order}");
            queries.push(format!("{}, v DESC LIMIT {limit}", select(", v, e")));
            queries.push(format!("{} LIMIT {limit}", select("")));
        }
    }
    assert_same_both_ways("EnumTopKFilterExec", queries).await;
}

#[tokio::test]
async fn spreads_are_the_same() {
    let calls = ["stddev(x)", "var_pop(v + 1e9)", "stddev_pop(y) FILTER (WHERE even)", "var(v)"];
    let calls = calls.map(|call| format!("round({call} / 100, 2)")).join(", ");
    let queries =
        ["e", "c", "e, v"].map(|keys| format!("SELECT {keys}, {calls} FROM w GROUP BY {keys}"));
    assert_same_both_ways("EnumAggregateExec", queries).await;
}
