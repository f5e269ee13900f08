//! A file is read by evidence or is an error, and never by a guess.

use crate::support::{Scratch, assert_error};

const IDS: &str = "(id INT, e $E)";
const NOTES: &str = "(id INT, e $E, note VARCHAR)";

async fn assert_rows(cases: &[(&str, &str, &str, &[&str])]) {
    let scratch = Scratch::new().await;
    for (name, columns, text, rows) in cases {
        scratch.write(name, text);
        let found = scratch.read(name, columns, "").await;
        assert_eq!(found.unwrap_or_else(|error| panic!("{text:?}: {error}")), *rows, "{text:?}");
    }
}

/// Each is an error that names the option, and with the option gives the last row.
async fn assert_settled(cases: &[(&str, &str, &str, [&str; 2], &str)]) {
    let scratch = Scratch::new().await;
    for (name, columns, text, [option, value], row) in cases {
        scratch.write(name, text);
        assert_error(scratch.read(name, columns, "").await, &[name, option]);
        let rows = scratch.read(name, columns, &format!("'{option}' '{value}'")).await.unwrap();
        assert_eq!(rows.last().unwrap(), row);
    }
}

#[tokio::test]
async fn a_record_is_dropped_only_on_proof() {
    let ring = "(c Enum8('Ring', 'Necklace'))";
    assert_rows(&[
        ("a.csv", ring, "\"c\"\n\"Ring\"\n\"Necklace\"\n", &["Ring", "Necklace"]),
        ("a.csv", ring, "\"c\"\n\"Ring\"\n", &["Ring"]),
        ("a.csv", "", "\"item\"\n\"Map\"\n\"Book\"\n", &["Map", "Book"]),
        ("a.csv", "", "\"item\"\n\"Point\"\n\"Book\"\n", &["Point", "Book"]),
        (
            "a.csv",
            "",
            "\"a\",\"b\"\n\"Int8\",\"Date\"\n\"String\",\"UUID\"\n",
            &["Int8|Date", "String|UUID"],
        ),
        ("a.csv", "", "\"v\"\n\"Ring\"\n\"[(0,0)]\"\n", &["[(0,0)]"]),
        ("a.tsv", "", "e\tv\nEnum8(\\'a\\' = 1)\tSomeNewType\na\tx\n", &["a|x"]),
        ("a.csv", "", "kind\nDate\n2020-01-01\n", &["Date", "2020-01-01"]),
        ("a.csv", "", "a,b\nString,Int8\nx,5\n", &["String|Int8", "x|5"]),
        ("a.csv", "", "\"a\",\"b\"\n\"String\",\"Int8\"\n\"x\",5\n", &["x|5"]),
        ("a.tsv", "(i INT, n VARCHAR)", "\"id\"\t\"note\"\n1\t\"a\"\n", &["1|a"]),
        ("a.csv", "(e $E)", "e\nlow\n\nmid\n", &["low", "NULL", "mid"]),
        ("a.csv", "(e $E NOT NULL)", "e\nlow\n\nmid\n", &["low", "mid"]),
        ("a.csv", "", "n\n1\n\n2\n", &["1", "NULL", "2"]),
        ("a.csv", IDS, "\"Levels\" by id\nof May\nid,e\n1,low\n", &["1|low"]),
    ])
    .await;
    assert_settled(&[
        ("a.csv", "", "\"a\"\n\"String\"\n\"Rope\"\n", ["enum.types_row", "false"], "Rope"),
        ("a.csv", "", "\"a\"\n\"Bool\"\n\"true\"\n", ["enum.types_row", "false"], "true"),
        ("a.csv", "", "e;price, EUR\nlow;1,5\n", ["format.delimiter", ";"], "low|1,5"),
        ("a.csv", "", "Levels\nid,e\n1,low\n", ["enum.skip_lines", "1"], "1|low"),
        ("a.csv", "", "Levels,,\nid,e,n\n1,low,2\n", ["enum.skip_lines", "1"], "1|low|2"),
        ("a.csv", IDS, "2020,report\nyear,kind\nid,e\n1,low\n", ["enum.skip_lines", "2"], "1|low"),
    ])
    .await;
    let scratch = Scratch::new().await;
    for (columns, text, cause) in [
        ("(shape Enum8('circle'))", "shape\nPoint\ncircle\n", "'Point'"),
        ("(shape Enum8('circle'))", "shape\nString\ncircle\n", "'String'"),
        (NOTES, "id,e\n1,low\n2,mid\nid,e,note\n3,high,x\n", "header"),
        (NOTES, "number,level\n1,low\nid,e,note\n3,high,x\n", "header"),
        ("(item VARCHAR, e $E)", "item,e\nRing,Date\nNecklace,low\n", "'Date'"),
        ("(a VARCHAR, b VARCHAR, e $E)", "Al,Rome,\na,b,e\nCy,Bern,low\n", "header"),
        (NOTES, "1,low,a\nid;e;note\n3;high;c\n", "header"),
        ("(id INT, note VARCHAR)", "id,note\n1,\"abc\n2,d\n", "never closed"),
        ("(id INT, note VARCHAR)", "id,note\n1,\"a \\\"b\\\" c\"\n", "closing quote"),
        (IDS, "number,level\nx,typo\nid,e\n3,high\n", "'x'"),
    ] {
        scratch.write("a.csv", text);
        assert_error(scratch.read("a.csv", columns, "").await, &[cause]);
    }
}

#[tokio::test]
async fn quotes_and_backslashes_are_read_as_their_writer_meant() {
    let tsv = |notes: &[&str]| {
        notes
            .iter()
            .fold("id\te\tnote\n".to_string(), |text, note| format!("{text}1\tlow\t{note}\n"))
    };
    assert_rows(&[
        ("a.tsv", NOTES, &tsv(&["\"say \"\"hi\"\"\"", ""]), &["1|low|say \"hi\"", "1|low|NULL"]),
        ("a.tsv", NOTES, &tsv(&["\"a\nb\"", "C:\\temp"]), &["1|low|a\nb", "1|low|C:\\temp"]),
        // As the released writers wrote them.
        (
            "a.tsv",
            NOTES,
            &tsv(&["\"quoted\"", "", "\"\""]),
            &["1|low|\"quoted\"", "1|low|", "1|low|\"\""],
        ),
        (
            "a.tsv",
            NOTES,
            &tsv(&["\"a\"\"b\"", "5\" disk"]),
            &["1|low|\"a\"\"b\"", "1|low|5\" disk"],
        ),
        ("a.tsv", NOTES, &tsv(&["\"open", "a\\tb"]), &["1|low|\"open", "1|low|a\tb"]),
        ("a.csv", "(e $E)", "e\n\"\"\n", &["NULL"]),
        ("a.csv", NOTES, "id, e, note\n1, low, \"a, b\"\n2,,  c\n", &["1|low|a, b", "2|NULL| c"]),
        ("a.csv", "", "\"id\", \"e\"\n1, low\n", &["1|low"]),
        ("a.csv", NOTES, "id, e, note\n1,low, a\n", &["1|low| a"]),
        (
            "a.csv",
            NOTES,
            "id,e,note\n1,low,\"\"\n2,,\n3,low,\"\\N\"\n",
            &["1|low|", "2|NULL|NULL", "3|low|\\N"],
        ),
        ("a.csv", NOTES, "\"id\",\"e\",\"note\"\n\"1\",\"\",\"\"\n", &["1|NULL|NULL"]),
    ])
    .await;
    let late = |last| tsv(&[vec!["x"; 5000], vec![last]].concat());
    assert_settled(&[
        ("a.tsv", "", "note\nx\n\"a\nb\"\n", ["enum.quotes", "true"], "a\nb"),
        ("a.tsv", NOTES, &tsv(&["\"\""]), ["enum.quotes", "false"], "1|low|\"\""),
        ("a.tsv", NOTES, &late("\"a\nb\""), ["enum.quotes", "true"], "1|low|a\nb"),
        ("a.tsv", NOTES, &late("\"a\"\"\""), ["enum.quotes", "true"], "1|low|a\""),
        (
            "a.tsv",
            NOTES,
            &late("C:\\Users\\bob"),
            ["enum.escapes", "false"],
            "1|low|C:\\Users\\bob",
        ),
        (
            "a.tsv",
            "(e $E, a VARCHAR)",
            "e\ta\tb\nlow\tC:\\temp\tC:\\Users\n",
            ["enum.escapes", "false"],
            "low|C:\\temp",
        ),
        (
            "a.csv",
            NOTES,
            "id,e,note\n1,low,\"a \\\"b\\\" c\"\n",
            ["format.escape", "\\"],
            "1|low|a \"b\" c",
        ),
        ("a.csv", NOTES, "id,e,note\n1,low,\"b\" c\n", ["enum.quotes", "false"], "1|low|\"b\" c"),
        ("a.tsv", "", "city, country\nOslo, Norway\n", ["format.delimiter", "\t"], "Oslo, Norway"),
    ])
    .await;
    let scratch = Scratch::new().await;
    scratch.write("a.tsv", late("\"open"));
    assert_eq!(scratch.read("a.tsv", NOTES, "").await.unwrap()[5000], "1|low|\"open");
}

#[tokio::test]
async fn a_folders_files_meet_by_name() {
    let scratch = Scratch::new().await;
    for (name, text) in
        [("10", "qty,id\n3.5,3\n"), ("2", "id,qty\n2,3\n"), ("1", "id,price\n1,10\n")]
    {
        scratch.write(&format!("d/{name}.csv"), text);
    }
    let rows = ["1|10|NULL", "2|NULL|3.0", "3|NULL|3.5"];
    assert_eq!(scratch.run("SELECT * FROM '@/d/' ORDER BY id").await, rows);
    let table = |columns: &str, options: &str| {
        format!(
            "CREATE OR REPLACE EXTERNAL TABLE x {columns} STORED AS CSV LOCATION '@/d/' {options}; SELECT * FROM x ORDER BY id"
        )
    };
    assert_eq!(scratch.run(&table("", "")).await, rows);

    std::fs::remove_file(scratch.path("d/10.csv")).unwrap();
    let declared = "(id INT, price Enum('10', '3'))";
    assert_error(
        scratch.try_run(&table(declared, "")).await,
        &["'price'", "'qty'", "enum.by_name"],
    );
    assert_eq!(
        scratch.run(&table(declared, "OPTIONS ('enum.by_name' 'true')")).await,
        ["1|10", "2|NULL"]
    );
    assert_eq!(
        scratch.run(&table(declared, "OPTIONS ('enum.by_name' 'false')")).await,
        ["1|10", "2|3"]
    );

    scratch.write("j/1.json", "{\"id\": 1}\n".repeat(2000));
    scratch.write("j/2.json", "{\"id\": 2.5, \"added\": \"x\"}\n");
    assert_eq!(scratch.run("SELECT max(id), max(added) FROM '@/j/'").await, ["2.5|x"]);
    scratch.write("j/3.csv", "id\n1\n");
    assert_error(scratch.try_run("SELECT * FROM '@/j/'").await, &[".json", ".csv", "pattern"]);
}

#[tokio::test]
async fn a_stated_option_works_or_is_refused() {
    let scratch = Scratch::new().await;
    let values = "(1, 'low'::$E, 'NA', DATE '2020-01-02'), (2, NULL, '', NULL), (3, 'mid', '\\N', NULL), (4, 'mid', NULL, NULL), (5, 'low', '#\"a''\\', NULL)";
    let expected = scratch
        .run(&format!(
            "CREATE TABLE u (id INT, e $E, s VARCHAR, d DATE) AS VALUES {values}; SELECT * FROM u"
        ))
        .await;
    for (name, options) in [
        ("a.csv", ""),
        ("a.csv", "'format.null_value' 'NA'"),
        ("a.csv", "'format.date_format' '%Y-%d-%m', 'format.terminator' '~'"),
        ("a.csv", "'format.double_quote' 'false', 'format.comment' '#'"),
        ("a.csv", "'format.quote_style' 'always', 'format.null_value' '-', 'enum.skip_lines' '2'"),
        ("a.tsv", "'format.null_value' '-', 'format.date_format' '%d/%m/%Y'"),
        ("a.tsv", "'enum.quotes' 'true'"),
    ] {
        let clause =
            if options.is_empty() { String::new() } else { format!("OPTIONS ({options})") };
        scratch.run(&format!("COPY (SELECT * FROM u ORDER BY id) TO '@/{name}' {clause}")).await;
        let rows = scratch.read(name, "(id INT, e $E, s VARCHAR, d DATE)", options).await;
        assert_eq!(rows.unwrap(), expected, "{options}");
    }
    scratch.write("a.csv", "id,n\n1,NA\n2,5\n");
    for columns in ["", "(a INT, b INT)"] {
        assert_eq!(
            scratch.read("a.csv", columns, "'format.null_value' 'NA'").await.unwrap(),
            ["1|NULL", "2|5"]
        );
    }
    scratch.write("a.tsv", "id\te\tnote\n1\tlow\tNA\n");
    assert_eq!(
        scratch.read("a.tsv", NOTES, "'format.null_regex' '^NA$'").await.unwrap(),
        ["1|low|NULL"]
    );
    for (target, cause) in [
        ("'@/b.json' OPTIONS ('enum.quotes' 'true')", "does not apply"),
        ("'@/b.parquet' OPTIONS ('enum.charset' 'latin1')", "does not apply"),
        ("'@/b.csv' OPTIONS ('enum.escapes' 'true')", "does not apply"),
        ("'@/b.tsv' OPTIONS ('format.delimiter' '|')", "tabs"),
        ("'@/b.tsv' OPTIONS ('format.null_value' 'NA')", "read as NULL"),
    ] {
        assert_error(scratch.try_run(&format!("COPY u TO {target}")).await, &[cause]);
    }
    let yen = "COPY (SELECT '¥'::Enum8('¥')) TO '@/b.csv' OPTIONS ('enum.charset' 'shift_jis')";
    assert_error(scratch.try_run(yen).await, &["no character '¥'"]);
}

#[tokio::test]
async fn json_keys_match_in_any_letter_case_at_any_depth() {
    assert_rows(&[
        (
            "a.json",
            "(s STRUCT<e $E>)",
            "{\"S\": {\"E\": \"low\"}}\n{\"s\": {\"e\": \"mid\"}}",
            &["{e: low}", "{e: mid}"],
        ),
        (
            "a.json",
            "(l STRUCT<e $E>[])",
            "{\"l\": [{\"E\": \"low\"}, {}]}",
            &["[{e: low}, {e: NULL}]"],
        ),
        ("a.json", "(\"größe\" $E)", "{\"Gr\\u00f6\\u00dfe\" : \"low\"}", &["low"]),
        ("a.json", "(e $E, \"E\" INT)", "{\"E\": 1}", &["NULL|1"]),
    ])
    .await;
}

#[tokio::test]
async fn an_enum_elsewhere_changes_no_value() {
    let scratch = Scratch::new().await;
    for (name, text) in [
        ("a.json", "{\"id\": 1, \"Name\": \"x\"}\n"),
        ("a.json", "[{\"id\": 1, \"Name\": \"x\"}]"),
        ("a.csv", "name,id\n1,\"\"\n2,\\N\n3,\"a\"b\n"),
        ("a.csv", "name,id\r1,\"a\nb\"\r"),
    ] {
        scratch.write(name, text);
        let rows = scratch.read(name, "(id INT, name VARCHAR)", "").await.unwrap();
        assert_eq!(scratch.run("SELECT * FROM x WHERE 'low'::$E < 'mid'").await, rows);
        assert!(rows[0].starts_with("1|"), "{rows:?}");
    }
}

#[tokio::test]
async fn compression_is_found_by_the_bytes() {
    let scratch = Scratch::new().await;
    scratch.run("COPY (SELECT * FROM t WHERE id = 2) TO '@/a.csv' OPTIONS ('format.compression' 'zstd')").await;
    let skippable = b"\x50\x2a\x4d\x18\x04\0\0\0\0\0\0\0";
    scratch
        .write("b.csv", [&skippable[..], &std::fs::read(scratch.path("a.csv")).unwrap()].concat());
    for (name, columns) in [("a.csv", ""), ("a.csv", "(id INT, e VARCHAR)"), ("b.csv", IDS)] {
        assert_eq!(scratch.read(name, columns, "").await.unwrap(), ["2|low"]);
    }
}

#[tokio::test]
async fn a_path_is_a_name_and_a_staging_folder_is_never_read() {
    let scratch = Scratch::new().await;
    scratch.write("r1.csv", "id,e\n9,low\n");
    scratch.run("COPY t TO '@/r[1].csv'").await;
    assert_eq!(scratch.run("SELECT count(*) FROM '@/r[1].csv'").await, ["3"]);
    assert_eq!(scratch.read("r[1].csv", IDS, "").await.unwrap().len(), 3);

    scratch.write("d/a.csv", "id,e\n1,low\n");
    scratch.write("d/.arrow-enum-0123456789abcdef/x_0.csv", "other\n2\n");
    for (setting, location) in [("true", "d/*"), ("false", "d/"), ("false", "d/**/*.csv")] {
        scratch
            .run(&format!("SET datafusion.execution.listing_table_ignore_subdirectory = {setting}"))
            .await;
        for columns in ["", "(id INT, e VARCHAR)", IDS] {
            let table = format!(
                "CREATE OR REPLACE EXTERNAL TABLE x {columns} STORED AS CSV LOCATION '@/{location}'"
            );
            assert_eq!(scratch.run(&format!("{table}; SELECT * FROM x")).await, ["1|low"]);
        }
    }

    let failing = "SELECT CAST(CASE WHEN value < 20000 THEN 'low' ELSE 'x' END AS $E) FROM generate_series(1, 20000)";
    assert_error(
        scratch.try_run(&format!("COPY ({failing}) TO '@/new/deep/a.csv'")).await,
        &["'x'"],
    );
    assert!(!scratch.path("new").exists());
}

#[tokio::test]
async fn a_partition_column_may_have_any_letters() {
    let scratch = Scratch::new().await;
    let table = "CREATE EXTERNAL TABLE x (id INT, \"größe %\" $E) STORED AS CSV PARTITIONED BY (\"größe %\") LOCATION '@/d/'";
    scratch.run(&format!("{table}; INSERT INTO x VALUES (1, 'low'), (2, 'mid')")).await;
    assert!(scratch.path("d/größe %=low").is_dir());
    for table in ["x", "'@/d/'"] {
        assert_eq!(
            scratch.run(&format!("SELECT id FROM {table} WHERE \"größe %\" = 'low'")).await,
            ["1"]
        );
    }
    // As DataFusion's own writer names them.
    scratch.write("old/gr%C3%B6%C3%9Fe=low/a.csv", "id\n1\n");
    let old = "CREATE EXTERNAL TABLE y (id INT, größe $E) STORED AS CSV PARTITIONED BY (größe) LOCATION '@/old/'; SELECT * FROM y";
    assert_error(scratch.try_run(old).await, &["rename them to größe="]);
    std::fs::rename(scratch.path("old/gr%C3%B6%C3%9Fe=low"), scratch.path("old/größe=low"))
        .unwrap();
    assert_eq!(scratch.run(old).await, ["1|low"]);
    let unfit =
        "COPY (SELECT id, e AS \"a=b\" FROM t) TO '@/e/' STORED AS CSV PARTITIONED BY (\"a=b\")";
    assert_error(scratch.try_run(unfit).await, &["a=b", "folder"]);
}

#[tokio::test]
async fn arrow_files_meet_by_name_also_without_enums() {
    let scratch = Scratch::new().await;
    scratch
        .run(
            "COPY (SELECT 1 AS id, 10 AS price) TO '@/d/1.arrow'; \
             COPY (SELECT 3 AS qty, 2 AS id) TO '@/d/2.arrow'; \
             COPY (SELECT 'x' AS b, 'y' AS a) TO '@/swapped.arrow'",
        )
        .await;
    assert_eq!(scratch.run("SELECT * FROM '@/d/' ORDER BY id").await, ["1|10|NULL", "2|NULL|3"]);
    assert_eq!(scratch.read("swapped.arrow", "(a VARCHAR, b VARCHAR)", "").await.unwrap(), ["y|x"]);
}

#[tokio::test]
async fn a_pattern_reaches_the_folders_that_it_names() {
    let scratch = Scratch::new().await;
    for (id, name) in
        ["d/a", "d/s/b", "d/s/t/c", "d/_old/d", "p/k=1/a", "p/k=2/a"].iter().enumerate()
    {
        scratch.write(&format!("{name}.csv"), format!("id\n{id}\n"));
    }
    let ids =
        async |path: &str| scratch.try_run(&format!("SELECT * FROM '@/{path}' ORDER BY id")).await;
    assert_eq!(ids("d/").await.unwrap(), ["0"]);
    assert_eq!(ids("d/*/*.csv").await.unwrap(), ["1", "3"]);
    assert_eq!(ids("d/**/*.csv").await.unwrap(), ["0", "1", "2", "3"]);
    assert_eq!(ids("p/*/*.csv").await.unwrap(), ["4|1", "5|2"]);
    scratch.run("SET arrow_enum.read_subfolders = true").await;
    assert_eq!(ids("d/").await.unwrap(), ["0", "1", "2"]);
    assert_eq!(ids("d/*.csv").await.unwrap(), ["0"]);

    (3..12).for_each(|key| scratch.write(&format!("p/k={key}/a.csv"), "id\n6\n"));
    scratch.write("p/stray.csv", "id\n7\n");
    assert_error(ids("p/").await, &["stray.csv", "k="]);
}

#[tokio::test]
async fn a_write_that_would_not_be_read_back_fails() {
    let scratch = Scratch::new().await;
    let (pair, alone) = ("SELECT NULL::$E AS e, 1 AS id", "SELECT NULL::$E AS e");
    let spaced = "(e Enum8('a', ' a'))";
    for (name, rows, columns, options, expected) in [
        (
            "a.tsv",
            pair,
            "(e $E, id INT)",
            "'format.comment' '#', 'format.null_value' '#N/A'",
            Err("null_value"),
        ),
        ("a.tsv", alone, "(e $E)", "'format.null_value' ' '", Err("null_value")),
        ("a.csv", alone, "(e $E)", "'format.null_value' ' '", Ok("NULL")),
        (
            "a.csv",
            "SELECT 1 AS id, NULL::VARCHAR AS n",
            "",
            "'format.null_regex' '^NA$'",
            Err("null_value"),
        ),
        (
            "a.csv",
            "SELECT 1 AS id, '\"q\"' AS n",
            "(id INT, n VARCHAR)",
            "'format.quote_style' 'never'",
            Ok("1|\"q\""),
        ),
        (
            "a.csv",
            "SELECT ' a'::Enum8('a', ' a') AS e",
            spaced,
            "'format.ignore_leading_whitespace' 'true'",
            Ok(" a"),
        ),
        (
            "a.csv",
            "SELECT 'NA'::Enum8('NA') AS e",
            "(e Enum8('NA'))",
            "'format.null_regex' '^NA$'",
            Ok("NA"),
        ),
    ] {
        let written =
            scratch.try_run(&format!("COPY ({rows}) TO '@/{name}' OPTIONS ({options})")).await;
        match expected {
            Ok(row) => {
                written.unwrap();
                assert_eq!(scratch.read(name, columns, options).await.unwrap(), [row], "{options}");
            }
            Err(cause) => assert_error(written, &[cause]),
        }
    }
}

#[tokio::test]
async fn a_json_column_may_get_its_first_value_late() {
    let scratch = Scratch::new().await;
    scratch.write("a.json", "{\"e\":null}\n".repeat(1500) + "{\"e\":\"mid\"}\n");
    assert_eq!(scratch.run("SELECT max(e::$E) FROM '@/a.json'").await, ["mid"]);
}
