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
