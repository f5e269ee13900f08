//! The largest type, through SQL.

use crate::support::{assert_error, explain, run, session, try_run};

#[tokio::test]
async fn a_full_type_and_a_long_list_work_and_print_short() {
    let ctx = session();
    let members: Vec<_> =
        (0..65_536).map(|number| format!("'m{number}' = {}", number - 32_768)).collect();
    let full = format!("Enum16({})", members.join(", "));
    run(
        &ctx,
        &format!("CREATE TABLE t AS SELECT CAST('m' || value AS {full}) AS e FROM range(65536)"),
    )
    .await;
    let listed: Vec<_> = (0..10_000).map(|number| format!("'m{}'", number * 3)).collect();

    for (query, expected) in [
        (format!("SELECT count(*), max(e) FROM t WHERE e IN ({})", listed.join(", ")), "10000|m29997"),
        ("SELECT count(*) FROM (SELECT coalesce(e, 'm5') FROM t WHERE e LIKE '%7' GROUP BY 1 UNION SELECT 'm1')".into(), "6554"),
        (format!("SELECT CAST('m7' AS {full}), [min(e)], {{k: max(e)}} FROM t"), "m7|[m0]|{k: m65535}"),
        (format!("SELECT count(*) FILTER (WHERE e < CAST('m7' AS {full})) FROM t"), "7"),
    ] {
        assert_eq!(run(&ctx, &query).await, [expected]);
        let frame = arrow_enum::sql::execute(&ctx, &query).await.unwrap();
        assert!(frame.schema().fields().iter().all(|field| field.name().len() < 300), "{expected}");
        let plan = explain(&ctx, &query).await;
        assert!(plan.len() < 4000, "{}", &plan[..4000]);
    }
    for query in [
        "SELECT * FROM t WHERE e = 'nope'",
        "SELECT e + 1 FROM t",
        "SELECT e = 1 FROM t",
        "SELECT [e] + 1 FROM t",
        "SELECT sum([e]) FROM t",
        "SELECT upper([e]) FROM t",
    ] {
        let message = try_run(&ctx, query).await.unwrap_err().to_string();
        assert!(message.len() < 2500, "{query}: {}", &message[..2500]);
    }

    let labels: Vec<_> = (0..65_536).map(|number| format!("'m{number}'")).collect();
    run(&ctx, &format!("CREATE TYPE packed AS ENUM ({})", labels.join(", "))).await;
    assert_error(try_run(&ctx, "ALTER TYPE packed ADD VALUE 'x'").await, &["is full"]);
    assert_error(
        try_run(&ctx, &format!("SELECT NULL::Enum8('{}')", "x".repeat(65_536))).await,
        &["65535 bytes"],
    );
}
