//! `EXPORT DATABASE`, `IMPORT DATABASE` and `SHOW CREATE TABLE`.

use crate::support::{Scratch, assert_error, data, session};

async fn empty() -> Scratch {
    let mut scratch = Scratch::new().await;
    scratch.ctx = session();
    scratch
}

/// The session that `tests/data/exported` was written from.
async fn filled() -> Scratch {
    let scratch = empty().await;
    for statement in std::fs::read_to_string(data("exported.sql")).unwrap().lines() {
        scratch.run(statement).await;
    }
    scratch
}

/// What a user can see of that session. It adds a row to show the defaults.
async fn contents(scratch: &Scratch) -> Vec<String> {
    let mut seen = Vec::new();
    for query in [
        "SELECT table_schema, table_name, column_name, is_nullable, data_type FROM information_schema.columns ORDER BY 1, 2, ordinal_position",
        "SELECT typname, enumlabel FROM pg_enum JOIN pg_type t ON t.oid = enumtypid ORDER BY typname, enumsortorder",
        "INSERT INTO shirt (id) VALUES (3); SELECT *, toInt16(s), toInt8(fit) FROM shirt ORDER BY id",
        r#"SELECT * FROM prod."Odd / name" ORDER BY 1"#,
        "SELECT * FROM z_big ORDER BY id",
        "SELECT * FROM a_count",
    ] {
        seen.extend(scratch.run(query).await);
    }
    seen
}

#[tokio::test]
async fn a_session_comes_back_whole() {
    let first = filled().await;
    first.run("EXPORT DATABASE '@/saved'").await;
    let expected = contents(&first).await;
    assert_eq!(expected.last().unwrap(), "grand|2");
    for folder in [first.path("saved"), data("exported")] {
        let second = empty().await;
        second.run(&format!("IMPORT DATABASE '{}'", folder.display())).await;
        assert_eq!(contents(&second).await, expected);
    }
}

#[tokio::test]
async fn an_external_table_comes_back_with_its_options() {
    let mut scratch = Scratch::new().await;
    scratch.write("in/e=mid/a.csv", "1;HIGH\n");
    scratch.run("CREATE EXTERNAL TABLE x (id INT, f $E, e $E) STORED AS CSV PARTITIONED BY (e) LOCATION '@/in/' \
        OPTIONS ('format.has_header' 'false', 'format.delimiter' ';', 'enum.ignore_case' 'true'); \
        ALTER TABLE x MODIFY COLUMN f Enum8('low', 'mid', 'high', 'top'); EXPORT DATABASE '@/saved'").await;
    scratch.ctx = session();
    assert_eq!(
        scratch.run("IMPORT DATABASE '@/saved'; SELECT *, f < 'top', e > 'low' FROM x").await,
        ["1|high|mid|true|true"]
    );
}

#[tokio::test]
async fn an_export_replaces_only_an_export_and_only_whole() {
    let mut scratch = Scratch::new().await;
    scratch.run("CREATE TABLE gone (a INT); EXPORT DATABASE '@/saved'; DROP TABLE gone; DELETE FROM t WHERE id > 1; EXPORT DATABASE '@/saved'").await;
    let files = scratch.files("");
    assert_eq!(scratch.files("saved").len(), 2);
    scratch.run("CREATE VIEW broken AS SELECT id FROM t; ALTER TABLE t DROP COLUMN id").await;
    assert_error(scratch.try_run("EXPORT DATABASE '@/saved'").await, &["cannot export broken"]);
    assert_eq!(scratch.files(""), files);

    scratch.ctx = session();
    assert_eq!(scratch.run("IMPORT DATABASE '@/saved'; SELECT * FROM t").await, ["1|high"]);
    for foreign in ["saved/mine.parquet", "other/schema.sql"] {
        scratch.write(foreign, "mine");
        let (folder, file) = foreign.split_once('/').unwrap();
        assert_error(scratch.try_run(&format!("EXPORT DATABASE '@/{folder}'")).await, &[file]);
        assert_eq!(std::fs::read(scratch.path(foreign)).unwrap(), b"mine");
    }
}

#[tokio::test]
async fn a_failed_import_changes_nothing() {
    let mut scratch = filled().await;
    scratch.run("EXPORT DATABASE '@/saved'").await;
    scratch.ctx = session();
    let names = "SELECT table_name FROM information_schema.tables WHERE table_schema IN ('public', 'prod') \
        UNION ALL SELECT typname FROM pg_type UNION ALL SELECT nspname FROM pg_namespace WHERE nspname = 'prod'";
    assert_error(
        scratch.try_run("CREATE TABLE a_count (a INT); IMPORT DATABASE '@/saved'").await,
        &["a_count", "schema.sql"],
    );
    assert_eq!(scratch.run(names).await, ["a_count"]);
    scratch.run("DROP TABLE a_count").await;
    for file in scratch.files("saved") {
        let bytes = std::fs::read(&file).unwrap();
        std::fs::write(&file, &bytes[..bytes.len() - 9]).unwrap();
        assert!(scratch.try_run("IMPORT DATABASE '@/saved'").await.is_err(), "{file:?}");
        assert_eq!(scratch.run(names).await, [""; 0]);
        std::fs::write(&file, bytes).unwrap();
    }
    scratch.run("IMPORT DATABASE '@/saved'").await;
}

#[tokio::test]
async fn show_create_prints_a_statement_that_runs() {
    let scratch = filled().await;
    for (kind, name) in [
        ("VIEW", "a_count"),
        ("VIEW", "z_big"),
        ("TABLE", "shirt"),
        ("TABLE", r#"prod."Odd / name""#),
    ] {
        let show = format!("SHOW CREATE TABLE {name}");
        let (before, columns) =
            (scratch.run(&show).await, scratch.run(&format!("DESCRIBE {name}")).await);
        scratch.run(&format!("DROP {kind} {name}")).await;
        scratch.run(before[0].splitn(4, '|').last().unwrap()).await;
        assert_eq!(
            (scratch.run(&show).await, scratch.run(&format!("DESCRIBE {name}")).await),
            (before, columns)
        );
    }
}

/// What `after` gives in a session that has imported the one which `setup` makes.
async fn imported(setup: &str, after: &str) -> datafusion::common::Result<Vec<String>> {
    let mut scratch = Scratch::new().await;
    scratch.write("a.csv", "1,low\n2,mid\n");
    scratch.run(setup).await;
    scratch.try_run("EXPORT DATABASE '@/saved'").await?;
    scratch.ctx = session();
    Ok(scratch.run(&format!("IMPORT DATABASE '@/saved'; {after}")).await)
}

#[tokio::test]
async fn names_and_settings_mean_what_they_meant() {
    let other = "CREATE SCHEMA s; CREATE TABLE s.t AS VALUES (7); SET datafusion.catalog.default_schema = 's'";
    let renamed = "CREATE TYPE color AS ENUM ('red'); CREATE TABLE c (color color, shade VARCHAR) AS VALUES ('red', 'dark'); \
        CREATE VIEW v AS SELECT c.color FROM c WHERE color = 'red'::color; ALTER TYPE color RENAME TO shade";
    for (setup, after, expected) in [
        (other, "SELECT * FROM s.t", "7"),
        (
            &format!(
                "{other}; CREATE VIEW v AS SELECT count(*) FROM t; SET datafusion.catalog.default_schema = 'public'"
            ),
            "FROM s.v",
            "1",
        ),
        (renamed, "FROM v", "red"),
        (
            "CREATE VIEW v AS WITH t AS (SELECT id FROM t) SELECT count(*) FROM t; ALTER TABLE t RENAME COLUMN id TO n",
            "FROM v",
            "3",
        ),
        (
            "SET datafusion.catalog.has_header = false; CREATE EXTERNAL TABLE x (id INT, s VARCHAR) STORED AS CSV LOCATION '@/a.csv'",
            "SELECT count(*) FROM x",
            "2",
        ),
        (
            "CREATE TYPE k AS ENUM ('a', 'b', 'c'); ALTER TYPE k DROP VALUE 'b'",
            "ALTER TYPE k ADD VALUE 'x' AFTER 'a'; SELECT toInt16('x'::k) <> 0",
            "true",
        ),
    ] {
        assert_eq!(imported(setup, after).await.unwrap(), [expected], "{setup}");
    }
}

#[tokio::test]
async fn a_view_over_a_relative_path_is_saved_with_the_whole_path() {
    let scratch = Scratch::new().await;
    let view = "CREATE VIEW v AS FROM 'tests/data/interop/duckdb.parquet'; SHOW CREATE TABLE v";
    let whole = data("interop/duckdb.parquet").display().to_string();
    assert!(scratch.run(view).await[0].contains(&whole));
}

#[tokio::test]
async fn an_export_that_would_not_come_back_fails() {
    let dictionaries = "CREATE TABLE v AS SELECT arrow_cast('a' || value, 'Dictionary(Int8, Utf8)') AS c FROM range(100); \
        INSERT INTO v SELECT 'b' || value FROM range(100)";
    for (setup, cause) in [
        (
            "CREATE VIEW v AS FROM t; CREATE OR REPLACE TABLE t AS SELECT * FROM t WHERE id = 1",
            "dropped or replaced",
        ),
        (
            "CREATE TABLE b (id INT, k INT); CREATE VIEW v AS SELECT k FROM t NATURAL JOIN b; ALTER TABLE b DROP COLUMN id",
            "was dropped",
        ),
        (
            "SET datafusion.sql_parser.parse_float_as_decimal = true; CREATE VIEW v AS SELECT id > 1.5 AS b FROM t",
            "its plan",
        ),
        (dictionaries, "an import would fail"),
    ] {
        assert_error(imported(setup, "").await, &["cannot export v", cause]);
    }
}

#[tokio::test]
async fn an_export_spares_what_is_read_and_clears_up_after_a_killed_one() {
    let scratch = Scratch::new().await;
    scratch.run("EXPORT DATABASE '@/saved'; CREATE VIEW v AS FROM '@/saved/t.parquet'").await;
    assert_error(scratch.try_run("EXPORT DATABASE '@/saved'").await, &["v reads files there"]);

    scratch.write("saved/.arrow-enum-export/files", "t.2.parquet\nt.parquet\n");
    scratch.write("saved/t.2.parquet", "half");
    scratch.run("DROP VIEW v; EXPORT DATABASE '@/saved'").await;
    assert_eq!(scratch.files("saved").len(), 2);
    assert_eq!(
        scratch.run("DROP TABLE t; IMPORT DATABASE '@/saved'; SELECT count(*) FROM t").await,
        ["3"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn exports_to_one_folder_take_turns() {
    let (first, second) = (Scratch::new().await, Scratch::new().await);
    let export = format!("EXPORT DATABASE '{}'", first.path("saved").display());
    for _ in 0..5 {
        tokio::join!(first.run(&export), second.run(&export));
        assert_eq!(
            first.run("DROP TABLE t; IMPORT DATABASE '@/saved'; SELECT count(*) FROM t").await,
            ["3"]
        );
    }
}
