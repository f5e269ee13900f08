//! Forms from PostgreSQL, DuckDB and ClickHouse, and what a newcomer is told.

use crate::support::{Scratch, assert_error};

async fn with_mood() -> Scratch {
    let scratch = Scratch::new().await;
    scratch.run("CREATE TYPE mood AS ENUM ('sad', 'so, so', 'NULL', 'ok'); CREATE TABLE p (m mood NOT NULL, l mood[]) AS VALUES ('ok', NULL)").await;
    scratch
}

#[tokio::test]
async fn other_systems_forms_run() {
    let scratch = with_mood().await;
    for (query, expected) in [
        (r#"SELECT array_sort('{ok, "so, so",NULL,"NULL"}'::mood[])"#, "[NULL, so, so, NULL, ok]"),
        ("UPDATE p SET l = '{sad}'; SELECT l FROM p WHERE m = ANY('{ok,sad}')", "[sad]"),
        ("SELECT mood 'ok' > mood 'sad', m = public.mood 'ok' FROM p", "true|true"),
        ("SELECT count(*) FROM pg_enum WHERE enumtypid = 'mood'::regtype", "4"),
        (
            "SELECT nspname, typtype FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace WHERE t.oid = 'mood'::regtype::oid",
            "public|e",
        ),
        (
            "SELECT pg_typeof(m), pg_typeof(l), pg_typeof(m) = 'mood'::regtype FROM p",
            "mood|mood[]|true",
        ),
        ("SELECT enum_code(m), enum_code(e) FROM p, t WHERE id = 2", "3|0"),
        ("SELECT enum_range_boundary('NULL'::mood, NULL)", "[NULL, ok]"),
        (
            "SELECT CAST('ok', 'Nullable(mood)'), CAST(['1'], 'Array(UInt8)'), CAST(m, 'String') FROM p",
            "ok|[1]|ok",
        ),
    ] {
        assert_eq!(scratch.run(query).await.join(" "), expected, "{query}");
    }
}

#[tokio::test]
async fn a_cast_takes_what_to_type_name_prints() {
    let scratch = with_mood().await;
    for value in [
        "m",
        "l",
        "[[e]]",
        r"'a\''b'::Enum16('a\''b' = -300)",
        "{k: e, n: 1}",
        "map([e], [m])",
        "id",
        "1.5",
        "'x'",
        "true",
        "now()",
        "current_date()",
        "1::DECIMAL(9, 2)",
    ] {
        let name = scratch.run(&format!("SELECT toTypeName({value}) FROM p, t")).await.remove(0);
        let again =
            format!("SELECT toTypeName(CAST({value}, '{}')) FROM p, t", name.replace('\'', "''"));
        assert_eq!(scratch.run(&again).await[0], name);
    }
}

#[tokio::test]
async fn messages_name_the_cause_and_nothing_internal() {
    let scratch = with_mood().await;
    assert_error(scratch.try_run("SELECT 'ok'::modo").await, &["modo", "did you mean", "mood"]);
    for write in [
        "INSERT INTO p (m) VALUES (NULL)",
        "INSERT INTO p (m) SELECT nullif(m, 'ok') FROM p",
        "UPDATE p SET m = NULL",
    ] {
        assert_error(scratch.try_run(write).await, &["olumn 'm'"]);
    }
    let mut texts = scratch.run("DESCRIBE p").await;
    texts.extend(scratch.run("SHOW COLUMNS FROM p").await);
    texts.extend(scratch.run("SELECT data_type FROM information_schema.columns").await);
    texts.extend(
        scratch
            .run("DESCRIBE SELECT 'ok'::mood, m ~ 'o', ['ok'::mood], 'ok' = ANY(l) FROM p")
            .await,
    );
    for wrong in ["l + 1", "upper(l)", "sum(l)", "l::INT", "m ~ 'o', count(*)", "m ~ 'o', m ~ 'o'"]
    {
        texts.push(
            scratch.try_run(&format!("SELECT {wrong} FROM p")).await.unwrap_err().to_string(),
        );
    }
    for text in texts {
        assert!(
            ["ARROW:", "enum_provisional", "enum_value"].iter().all(|raw| !text.contains(raw)),
            "{text}"
        );
    }
}
