//! The operators for window functions against DataFusion's own.

use crate::operators::{ORDERS, assert_same_both_ways, loaded};
use crate::support::explain;

#[tokio::test]
async fn the_top_of_each_partition_is_the_same() {
    let windows = [
        ("row_number", "e", "y {}, v", "<= 3"),
        ("rank", "e, even", "x {}", "< 200"),
        ("dense_rank", "c", "y {}", "= 2"),
        ("rank", "e, day", "s {}", "= 1"),
        ("rank", "e, to_timestamp(v / 70 * 1800)", "big {}", "= 1"),
    ];
    let queries = ORDERS.iter().flat_map(|order| {
        windows.map(|(call, partition, keys, bound)| {
            let window = format!("{call}() OVER (PARTITION BY {partition} ORDER BY {})", keys.replace("{}", order));
            format!("SELECT * FROM (SELECT e, v, {window} AS place FROM w) WHERE place {bound} AND v > 5")
        })
    });
    assert_same_both_ways("EnumGroupTopExec", queries).await;
}

#[tokio::test]
async fn windows_give_the_same_values() {
    let calls = ["lag(x)", "lead(s, 2, 'none')", "lag(y) IGNORE NULLS", "row_number()"];
    let queries = ["e", "c", "e, day"].into_iter().flat_map(|keys| {
        let values = calls.map(|call| format!("{call} OVER (PARTITION BY {keys} ORDER BY v)"));
        let ranks = ["rank", "dense_rank"]
            .map(|call| format!("{call}() OVER (PARTITION BY {keys} ORDER BY y DESC)"));
        [values.join(", "), ranks.join(", ")].map(|calls| format!("SELECT v, {calls} FROM w"))
    });
    assert_same_both_ways("EnumWindowExec", queries).await;
}

#[tokio::test]
async fn calls_over_a_frame_give_the_same_values() {
    let calls = "count(*) OVER f, count(y) OVER f, sum(y) OVER f, sum(x) OVER f, sum(price) OVER f, \
                 sum(byte) OVER f, sum(big * 400000000) OVER f, avg(x) OVER f, min(x) OVER f, \
                 max(e) OVER f, min(day) OVER f, max(byte) OVER f, max(s::VARCHAR) OVER f";
    let picks = "first_value(x) OVER f, last_value(e) OVER f, nth_value(s::VARCHAR, 2) OVER f, \
                 nth_value(even, -2) OVER f";
    let frames = [
        "ORDER BY y DESC",
        "ORDER BY even::INT, s NULLS FIRST",
        "ORDER BY v ROWS UNBOUNDED PRECEDING",
        "ORDER BY v ROWS 6 PRECEDING",
        "ORDER BY v ROWS CURRENT ROW",
        "ORDER BY v ROWS BETWEEN 3 PRECEDING AND 2 PRECEDING",
        "ORDER BY v ROWS BETWEEN 2 FOLLOWING AND 5 FOLLOWING",
        "ORDER BY v DESC ROWS BETWEEN 99999999999999 PRECEDING AND 1 FOLLOWING",
        "ORDER BY v RANGE 900 PRECEDING",
        "ORDER BY v DESC RANGE BETWEEN 2000 PRECEDING AND 500 FOLLOWING",
        "ORDER BY y RANGE CURRENT ROW",
        "ORDER BY y NULLS FIRST RANGE BETWEEN 1 FOLLOWING AND 2 FOLLOWING",
        "ORDER BY y DESC NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING",
        "ORDER BY price RANGE BETWEEN CURRENT ROW AND 1000 FOLLOWING",
        "ORDER BY day RANGE INTERVAL '1 month 2 days' PRECEDING",
        "ORDER BY day DESC RANGE BETWEEN INTERVAL '9 days' PRECEDING AND INTERVAL '1 day' PRECEDING",
        "",
        "ORDER BY v ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
        // These offsets lead out of the type's range.
        "ORDER BY byte RANGE BETWEEN 7 PRECEDING AND 100 FOLLOWING",
        "ORDER BY big RANGE BETWEEN CURRENT ROW AND 9223372036854775800 FOLLOWING",
    ];
    let keys = ["e", "c", "e, day"].into_iter().cycle();
    let queries = frames.iter().zip(keys).map(|(frame, keys)| {
        // Among peers, either sort may put any row first.
        let picks = match frame.starts_with("ORDER BY v") {
            true => picks,
            false => "first_value(c) OVER g, last_value(y) OVER g",
        };
        format!(
            "SELECT v, {calls}, {picks} FROM w WHERE v % 5 = 0 \
             WINDOW f AS (PARTITION BY {keys} {frame}), g AS (PARTITION BY {keys} ORDER BY c, y)"
        )
    });
    assert_same_both_ways("EnumWindowExec", queries).await;
}

#[tokio::test]
async fn calls_that_read_to_the_end_of_a_partition_give_the_same_values() {
    let calls = [
        "ntile(4) OVER (PARTITION BY e ORDER BY v), cume_dist() OVER (PARTITION BY e ORDER BY y)",
        "count(DISTINCT y) OVER (PARTITION BY c), sum(v) FILTER (WHERE even) OVER (PARTITION BY c)",
        "sum(y) OVER (PARTITION BY c ORDER BY v ROWS BETWEEN 2 FOLLOWING AND UNBOUNDED FOLLOWING)",
        "max(x) OVER (PARTITION BY c ORDER BY y RANGE BETWEEN 1 PRECEDING AND UNBOUNDED FOLLOWING)",
    ];
    let queries = calls.map(|calls| format!("SELECT v, {calls} FROM w"));
    assert_same_both_ways("EnumWindowExec", queries).await;
}

#[tokio::test]
async fn other_calls_and_frames_stay_with_datafusion() {
    let ctx = loaded(2).await;
    for call in [
        "sum(v) FILTER (WHERE even) OVER (PARTITION BY e ORDER BY v)",
        "count(*) FILTER (WHERE even) OVER (PARTITION BY e ORDER BY v ROWS 2 PRECEDING)",
        "count(DISTINCT y) OVER (PARTITION BY e ORDER BY v)",
        "avg(price) OVER (PARTITION BY e ORDER BY v)",
        "first_value(y) IGNORE NULLS OVER (PARTITION BY e ORDER BY v)",
        "sum(v) OVER (PARTITION BY e ORDER BY x)",
        "sum(v) OVER (PARTITION BY e ORDER BY x RANGE 9 PRECEDING)",
        "sum(v) OVER (PARTITION BY e ORDER BY y GROUPS 1 PRECEDING)",
    ] {
        let plan = explain(&ctx, &format!("SELECT {call} FROM w")).await;
        assert!(plan.contains("BoundedWindowAggExec") && !plan.contains("EnumWindow"), "{plan}");
    }
}
