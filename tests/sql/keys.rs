//! Buckets and times beside an enum, with the fast operators and with DataFusion's own.

use crate::operators::{assert_same_both_ways, both_ways, loaded};
use crate::support::run;

const UNITS: [&str; 4] = ["Second", "Millisecond", "Microsecond", "Nanosecond"];

/// Timestamps with NULLs that lie around `middle`, `apart` seconds from each other.
fn times(middle: i64, apart: i64, unit: &str, zone: &str) -> String {
    let ticks = 1000i64.pow(UNITS.iter().position(|own| *own == unit).unwrap() as u32);
    let seconds = format!("((nullif(v % 401, 9) - 200) * {apart} + {middle})");
    // Rows in the last tick of a step are the ones that rounding would move.
    format!("arrow_cast({seconds} * {ticks} - v % 2, 'Timestamp({unit}, {zone})')")
}

#[tokio::test]
async fn a_case_of_constants_gives_the_same_groups() {
    let keys = [
        "CASE WHEN x < 0.5 THEN 'few' WHEN x < 1.5 THEN 'some' ELSE 'many' END",
        "CASE WHEN v < 900 THEN 'edge' WHEN y = 1 THEN NULL WHEN v > 9000 THEN 'edge' END",
        "CASE y WHEN -1 THEN 0.25 WHEN 2 THEN 1e300 ELSE 0.25 END",
        "CASE WHEN y = 0 THEN 'none' WHEN v / y > 70 THEN 'high' ELSE '' END",
        "CASE s WHEN 'text 7' THEN 'seven' WHEN 'text 8' THEN 'eight' END",
        "CASE WHEN e = 'low' AND even THEN 'both' WHEN even THEN 'one' ELSE 'other' END",
    ];
    let queries = keys.iter().flat_map(|key| {
        [format!("e, {key}"), format!("ROLLUP (e, {key})")]
            .map(|keys| format!("SELECT e, {key}, count(*), median(v) FROM w GROUP BY {keys}"))
    });
    assert_same_both_ways("EnumAggregateExec", queries).await;
}

#[tokio::test]
async fn timestamps_give_the_same_groups() {
    let keys = UNITS.iter().zip(["day", "hour", "minute", "second"]).flat_map(|(unit, step)| {
        [(0, "None"), (1_700_000_000, "Some(\"+05:30\")"), (-8_000_000_000, "None")]
            .map(|(middle, zone)| format!("date_trunc('{step}', {})", times(middle, 7, unit, zone)))
    });
    let others = [
        // A few rows need a finer step than the first ones, and a few more fit none.
        "to_timestamp_seconds(y * 86400 + CASE v WHEN 77 THEN 3600 WHEN 5001 THEN 1 ELSE 0 END)",
        "to_timestamp_millis(y * 86400000 + CASE v WHEN 77 THEN 1 ELSE 0 END)",
    ];
    let keys = keys.chain(others.map(Into::into));
    let queries = keys.map(|key| format!("SELECT e, {key}, count(*), sum(v) FROM w GROUP BY 1, 2"));
    assert_same_both_ways("EnumAggregateExec", queries).await;
}

fn calendar_of(time: &str) -> String {
    let both = ["year", "quarter", "MONTH", "week", "day", "hour", "minute", "second"];
    let parts = both.iter().chain(&["doy", "dow", "isodow", "epoch"]);
    let parts = parts.map(|part| format!("date_part('{part}', t)"));
    let calls = Vec::from_iter(parts.chain(both.map(|unit| format!("date_trunc('{unit}', t)"))));
    format!("SELECT e, t, {} FROM (SELECT e, {time} AS t FROM w WHERE v < 1500)", calls.join(", "))
}

#[tokio::test]
async fn parts_of_a_time_are_the_same() {
    let spreads = [(0, 30), (1_704_067_200, 1800), (-2_208_988_800, 43_200), (0, 9_000_000)];
    let zones = ["None", "Some(\"UTC\")"].into_iter().cycle();
    let all = UNITS
        .iter()
        .zip(zones)
        .flat_map(|(unit, zone)| spreads.map(|(middle, apart)| times(middle, apart, unit, zone)));
    let all = all.chain(["CAST(nullif(v % 99, 5) - 50 AS DATE)".into()]);
    assert_same_both_ways("enum_lookup(", all.map(|time| calendar_of(&time))).await;
}

#[tokio::test]
async fn a_time_zone_keeps_its_own_days() {
    let ctx = loaded(2).await;
    run(&ctx, "SET datafusion.execution.time_zone = '+05:45'").await;
    for zone in ["None", "Some(\"UTC\")", "Some(\"+05:30\")", "Some(\"America/St_Johns\")"] {
        let query = calendar_of(&times(1_704_067_200, 900, "Microsecond", zone));
        let [(_, stock), (_, fast)] = both_ways(&ctx, &query).await;
        assert!(stock.len() > 100 && stock == fast, "{query}");
    }
}
