//! Every function of a default session is known to be right for enums, or refused.

use std::collections::BTreeSet;

use datafusion::prelude::SessionContext;

use crate::support::{try_run, with_table};

const SCALAR: &str = "array_any_value array_append array_compact array_concat array_dims array_distinct array_element \
    array_except array_has array_has_all array_has_any array_intersect array_length array_max array_min array_ndims \
    array_pop_back array_pop_front array_position array_positions array_prepend array_remove array_remove_all \
    array_remove_n array_repeat array_replace array_replace_all array_replace_n array_resize array_reverse array_slice \
    array_sort array_to_string array_union arrow_field arrow_metadata arrow_typeof cardinality coalesce empty flatten \
    get_field greatest least make_array map named_struct nullif nvl nvl2 struct";
const AGGREGATE: &str = "any_value approx_distinct array_agg count first_value grouping last_value max median min nth_value";
const WINDOW: &str = "first_value lag last_value lead nth_value";

/// An enum, a list of enums or a struct of one, in each place among other kinds of argument.
fn argument_lists() -> Vec<String> {
    let mut lists = vec![
        "[e], e, e".into(),
        "[e], e, e, 1".into(),
        "[e], e, 1".into(),
        "[e], [e]".into(),
        "[e], e".into(),
        "e, [e]".into(),
        "{k: e}, 'k'".into(),
    ];
    for enums in ["e", "[e]"] {
        lists.extend(
            ["{}", "{}, {}", "{}, 1", "{}, 's'", "'s', {}", "1, {}", "{}, 1, 1", "'s', {}, {}"]
                .map(|list| list.replace("{}", enums)),
        );
    }
    lists
}

/// The functions that take an enum in some way.
async fn accepted(names: BTreeSet<String>, query: impl Fn(&str) -> String) -> String {
    let (ctx, mut accepted) = (with_table().await, Vec::new());
    for name in names {
        for arguments in argument_lists() {
            // Planning is enough: lowering refuses before any row is read.
            if arrow_enum::sql::execute(&ctx, &query(&format!("{name}({arguments})"))).await.is_ok()
            {
                accepted.push(name);
                break;
            }
        }
    }
    accepted.join(" ")
}

#[tokio::test]
async fn scalar_functions() {
    let state = SessionContext::new().state();
    let names = state.scalar_functions().values().map(|function| function.name().into());
    let known: Vec<_> = SCALAR.split_whitespace().collect();
    assert_eq!(
        accepted(names.collect(), |call| format!("SELECT {call} FROM t")).await,
        known.join(" ")
    );
}

#[tokio::test]
async fn functions_of_lambdas() {
    let ctx = with_table().await;
    try_run(&ctx, "SET datafusion.sql_parser.dialect = 'DuckDB'").await.unwrap();
    for name in ctx.state().higher_order_functions().keys() {
        let query = |list| format!("SELECT {name}({list}, x -> x IS NULL OR e = '7') FROM t");
        try_run(&ctx, &query("[id]")).await.unwrap();
        crate::support::assert_error(
            try_run(&ctx, &query("[e]")).await,
            &["does not take an enum"],
        );
    }
}

#[tokio::test]
async fn aggregate_and_window_functions() {
    let state = SessionContext::new().state();
    let aggregates =
        || state.aggregate_functions().values().map(|function| function.name().to_string());
    assert_eq!(
        accepted(aggregates().collect(), |call| format!("SELECT {call} FROM t GROUP BY e")).await,
        AGGREGATE
    );
    let windows = state.window_functions().values().map(|function| function.name().into());
    let over = |call: &str| format!("SELECT {call} OVER (ORDER BY id) FROM t");
    assert_eq!(accepted(windows.collect(), over).await, WINDOW);
    assert_eq!(accepted(aggregates().collect(), over).await, AGGREGATE.replace(" grouping", ""));
}

#[tokio::test]
async fn known_functions_give_what_they_give_for_labels() {
    let ctx = with_table().await;
    let mut compared = BTreeSet::new();
    // These follow the enum's order or describe the storage, and have tests of their own.
    let differs = |name: &&str| {
        ["greatest", "least", "array_max", "array_min", "array_sort"].contains(name)
            || name.starts_with("arrow_")
    };
    for name in SCALAR.split_whitespace().filter(|name| !differs(name)) {
        for arguments in argument_lists() {
            let query = |from| {
                format!(
                    "SELECT {name}({}) FROM {from} ORDER BY id",
                    arguments.replace("[e]", "[n, e, n]")
                )
            };
            let (on_enums, on_labels) =
                (query("t"), query("(SELECT id, toString(e) AS e, toString(n) AS n FROM t)"));
            if let (Ok(actual), Ok(expected)) =
                (try_run(&ctx, &on_enums).await, try_run(&ctx, &on_labels).await)
            {
                assert_eq!(actual, expected, "{on_enums}");
                compared.insert(name);
            }
        }
    }
    assert_eq!(compared, SCALAR.split_whitespace().filter(|name| !differs(name)).collect());
}

#[tokio::test]
async fn a_refusal_says_what_to_write_instead() {
    let ctx = with_table().await;
    for call in [
        "upper(e)",
        "length(e)",
        "abs(e)",
        "sum(e)",
        "string_agg(e, ',')",
        "trim(e)",
        "substring(e FROM 1)",
        "NOT e",
        "e + 1",
        "e AND true",
    ] {
        crate::support::assert_error(
            try_run(&ctx, &format!("SELECT {call} FROM t")).await,
            &["enum", "toString", "toInt8"],
        );
    }
}
