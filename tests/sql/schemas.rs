//! Returned batches carry the enum exactly where the values are enums.

use arrow::datatypes::{DataType, Field};
use arrow_enum::{AnyEnum, sql};

use crate::support::{LEVEL, with_table};

/// `E` for our enum, `-` for anything plain, and brackets for what nests.
fn shape(field: &Field) -> String {
    match (AnyEnum::from_field(field).unwrap(), field.data_type()) {
        (Some(enum_type), _) => {
            if enum_type.to_string() == LEVEL {
                "E".into()
            } else {
                enum_type.to_string()
            }
        }
        (None, DataType::List(item)) => format!("[{}]", shape(item)),
        (None, DataType::Struct(fields)) => {
            format!("{{{}}}", fields.iter().map(|field| shape(field)).collect::<String>())
        }
        (None, _) => "-".into(),
    }
}

#[tokio::test]
async fn marks_are_where_the_enums_are() {
    let ctx = with_table().await;
    for (query, expected) in [
        ("SELECT * FROM t", "-EE-"),
        (
            "SELECT CASE WHEN id = 1 THEN e ELSE 'mid' END, coalesce(n, 'low'), nvl(n, e), nullif(e, n), greatest(e, n) FROM t",
            "EEEEE",
        ),
        (
            "SELECT CASE WHEN true THEN e END, coalesce(e, n), coalesce(s, e), CASE WHEN id = 1 THEN e ELSE s END FROM t",
            "EE--",
        ),
        (
            "SELECT min(e), max(n), count(e), array_agg(e), first_value(e ORDER BY id), any_value(e) FROM t",
            "EE-[E]EE",
        ),
        ("SELECT coalesce(n, e), count(DISTINCT e), max(toInt8(e)) FROM t GROUP BY 1", "E--"),
        ("SELECT lag(e) OVER (), min(e) OVER (), rank() OVER (ORDER BY e) FROM t", "EE-"),
        ("SELECT e, e AS b, toInt8(e) FROM t UNION ALL SELECT 'mid', s, toInt8(n) FROM t", "E--"),
        ("SELECT NULL UNION SELECT e FROM t", "E"),
        ("SELECT [e], {k: e, i: id}, [e][1], {k: [n]}['k'], unnest([e, n]) FROM t", "[E]{E-}E[E]E"),
        (
            "SELECT toInt8(e), -toInt8(e), CAST(e AS TINYINT) AS c, toString(e), coalesce(toInt8(n), toInt8(e)), [toInt8(e)] FROM t",
            "-----[-]",
        ),
        (
            "SELECT (SELECT max(e) FROM t), (SELECT max(b.e) FROM t b WHERE b.id = a.id) AS c FROM t a",
            "EE",
        ),
        (
            "SELECT CAST(e AS Enum16('low', 'high', '7')) FROM t",
            "Enum16('low' = 1, 'high' = 2, '7' = 3)",
        ),
        ("SELECT coalesce(n, CAST('x' AS Enum8('x' = 1))) > 'x', e FROM t WHERE false", "-E"),
    ] {
        let shapes = |fields: &arrow::datatypes::Fields| {
            fields.iter().map(|field| shape(field)).collect::<String>()
        };
        let checked = sql::execute(&ctx, query).await.unwrap();
        assert_eq!(shapes(checked.schema().fields()), expected, "{query}");
        for frame in [checked, ctx.sql(query).await.unwrap()] {
            assert_eq!(
                shapes(frame.clone().execute_stream().await.unwrap().schema().fields()),
                expected,
                "{query}"
            );
            for batch in frame.collect().await.unwrap() {
                assert_eq!(shapes(batch.schema().fields()), expected, "{query}");
            }
        }
    }
}

#[tokio::test]
async fn column_titles_are_as_written() {
    let ctx = with_table().await;
    let query = "SELECT e, toString(e), toInt8(e), coalesce(s, e), e = 'low', e ~ 'l', max(n) OVER () AS m FROM t";
    let batches = sql::execute(&ctx, query).await.unwrap().collect().await.unwrap();
    let titles: Vec<_> =
        batches[0].schema_ref().fields().iter().map(|field| field.name().as_str()).collect();
    assert_eq!(
        titles,
        [
            "e",
            "toString(t.e)",
            "toInt8(t.e)",
            "coalesce(t.s,t.e)",
            r#"t.e = Utf8("low")"#,
            r#"t.e ~ Utf8("l")"#,
            "m"
        ]
    );
}
