//! Types from data, and `ALTER TABLE` beyond a change of members.

use crate::support::{Scratch, assert_error};

#[tokio::test]
async fn a_type_takes_its_members_from_a_query() {
    let scratch = Scratch::new().await;
    for (query, members) in [
        ("SELECT s FROM (VALUES ('b'), (NULL), ('a'), ('b'), ('')) v(s)", "[, a, b]"),
        ("SELECT toString(e) FROM t ORDER BY id DESC", "[mid, low, high]"),
        ("SELECT e FROM t", "[low, mid, high]"),
        ("SELECT toString(e) FROM t", "[high, low, mid]"),
        ("SELECT 12 - value % 4 FROM range(100000)", "[9, 10, 11, 12]"),
        ("WITH q AS (SELECT e FROM t) SELECT e FROM q ORDER BY e DESC LIMIT 2", "[high, mid]"),
    ] {
        let made =
            format!("CREATE OR REPLACE TYPE k AS ENUM ({query}); SELECT enum_range(NULL::k)");
        assert_eq!(scratch.run(&made).await, [members], "{query}");
    }
    for (statement, cause) in [
        ("CREATE TYPE j AS ENUM (SELECT toString(value) FROM range(1000000000000))", "65"),
        ("CREATE TYPE j AS ENUM (SELECT e FROM t WHERE id > 9)", "member"),
        ("CREATE TYPE j AS ENUM (SELECT e, id FROM t)", "one column"),
        ("CREATE TYPE k AS ENUM ('a')", "exists"),
        ("CREATE TABLE u (c k[]); CREATE OR REPLACE TYPE k AS ENUM ('a')", "u"),
    ] {
        assert_error(scratch.try_run(statement).await, &[cause]);
    }
    let kept = "CREATE TYPE IF NOT EXISTS k AS ENUM ('a'); SELECT enum_range(NULL::k)";
    assert_eq!(scratch.run(kept).await, ["[high, mid]"]);
}

#[tokio::test]
async fn a_migration_is_whole_or_nothing() {
    let scratch = Scratch::new().await;
    scratch.run("CREATE TYPE two AS ENUM ('low', 'mid')").await;
    for (change, cause) in [
        ("ALTER COLUMN e TYPE two USING e::text::two", "'high'"),
        ("DROP COLUMN id, ADD COLUMN n two DEFAULT 'typo'", "'typo'"),
        ("RENAME COLUMN id TO i, ADD COLUMN n two NOT NULL", "'n'"),
        ("ALTER COLUMN e SET DEFAULT 'typo'", "'typo'"),
        ("ALTER COLUMN id TYPE INT USING e", "toInt"),
        ("ALTER COLUMN id TYPE INT USING 1 / (id - 3)", "zero"),
        ("DROP COLUMN id, DROP COLUMN e", "no columns"),
        ("RENAME COLUMN id TO e", "already"),
    ] {
        assert_error(scratch.try_run(&format!("ALTER TABLE t {change}")).await, &[cause]);
        assert_eq!(
            scratch.run("SELECT id, e FROM t ORDER BY e").await,
            ["2|low", "3|mid", "1|high"]
        );
    }
    let steps = "ALTER TABLE t ALTER COLUMN e TYPE two USING CASE WHEN e = 'high' THEN NULL ELSE toString(e) END, \
        ADD COLUMN n two NOT NULL DEFAULT 'mid'; ALTER TABLE t ALTER e SET DEFAULT 'low'; \
        INSERT INTO t (id) VALUES (4); ALTER TABLE t ALTER e DROP DEFAULT, RENAME n TO m; \
        INSERT INTO t (id) VALUES (5); SELECT id, e, m FROM t ORDER BY id";
    assert_eq!(
        scratch.run(steps).await,
        ["1|NULL|mid", "2|low|mid", "3|mid|mid", "4|low|mid", "5|NULL|mid"]
    );
}

#[tokio::test]
async fn views_follow_a_migration_or_fail() {
    let scratch = Scratch::new().await;
    scratch.run("CREATE VIEW top AS SELECT e FROM t WHERE e > 'low'; CREATE VIEW every AS SELECT * FROM t").await;
    scratch
        .run("ALTER TABLE t RENAME COLUMN e TO level; ALTER TABLE t ADD COLUMN e $E DEFAULT 'low'")
        .await;
    assert_eq!(scratch.run("SELECT * FROM every ORDER BY id").await, ["1|high", "2|low", "3|mid"]);
    scratch.run("ALTER TABLE t DROP COLUMN id; ALTER TABLE t ADD COLUMN id INT; INSERT INTO t (level) VALUES ('mid')").await;
    assert_eq!(scratch.run("SELECT e FROM top ORDER BY e").await, ["mid", "mid", "high"]);
    assert_error(scratch.try_run("SELECT * FROM every").await, &["id"]);
}
