//! The `arrow-enum` program, run as a user would.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

fn start(arguments: &[&str]) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_arrow-enum"));
    command.args(arguments).current_dir(env!("CARGO_MANIFEST_DIR"));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// The exit status, standard output and standard error.
fn shell(arguments: &[&str], input: &[u8]) -> (i32, String, String) {
    let mut child = start(arguments);
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn the_readme_shows_what_its_example_prints() {
    let (status, table, _) = shell(&["-f", "examples/orders.sql"], b"");
    assert_eq!((status, table.lines().count()), (0, 7));
    assert!(include_str!("../../README.md").contains(&table), "{table}");
}

#[test]
fn a_syntax_error_shows_its_line() {
    for (script, expected) in [
        (
            "SELECT 1;\nSELECT '日本',\n\t'日' 2 3;",
            "(line 3 of standard input)\n   '日' 2 3\n        ^\n",
        ),
        ("SELECT 1 +", "found: EOF (line 1 of standard input)\n  SELECT 1 +\n            ^\n"),
        ("SELECT 'a", "\n  SELECT 'a\n         ^\n"),
    ] {
        let (status, _, error) = shell(&[], script.as_bytes());
        assert!(
            status == 1 && error.starts_with("Error: syntax error: ") && error.ends_with(expected),
            "{error}"
        );
    }
    let (_, _, error) =
        shell(&["-c", &format!("SELECT {} 2 3{}", "1, ".repeat(900), ", 1".repeat(900))], b"");
    assert!(error.len() < 400 && error.matches('…').count() == 2, "{error}");
}

#[test]
fn an_error_names_the_table_or_the_column() {
    let tables = "CREATE TABLE orders (note VARCHAR, e Enum('a')) AS VALUES ('b', 'a'); CREATE TABLE \"Items\" (n INT)";
    for (statement, expected) in [
        ("FROM ordrs", "not found; did you mean orders?\n"),
        ("DROP TABLE order_s", "did you mean orders?\n"),
        ("ALTER TABLE items ADD COLUMN m INT", "did you mean \"Items\"?\n"),
        ("FROM customers", "not found\n"),
        ("SELECT trim(note)::Enum('a') FROM orders", "column 'note': unknown label 'b'"),
        ("INSERT INTO orders SELECT 'x', note FROM orders", "column 'e': unknown label 'b'"),
    ] {
        let (_, _, error) = shell(&["-c", tables, "-c", statement], b"");
        assert!(error.contains(expected), "{statement}: {error}");
    }
}

#[test]
fn a_long_type_is_listed_by_its_first_members() {
    let script =
        "CREATE TYPE n AS ENUM (SELECT toString(value) FROM range(3000) ORDER BY value);\n\\dT\n";
    let (_, listed, _) = shell(&["--format=tsv", "--no-header"], script.as_bytes());
    assert_eq!(listed, "public\tn\t[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, … 3000 in all]\n");
}

#[test]
fn each_format_prints_labels() {
    let query =
        "SELECT e, [e] AS l FROM (VALUES (CAST('a\tb' AS Enum8('a\tb', ''))), (''), (NULL)) v(e)";
    for (format, expected) in [
        ("csv", "e,l\na\tb,[a\tb]\n,[]\n\\N,[NULL]\n"),
        ("tsv", "e\tl\na\\tb\t[a\\tb]\n\t[]\n\\N\t[NULL]\n"),
        (
            "ndjson",
            "{\"e\":\"a\\tb\",\"l\":[\"a\\tb\"]}\n{\"e\":\"\",\"l\":[\"\"]}\n{\"e\":null,\"l\":[null]}\n",
        ),
    ] {
        assert_eq!(
            shell(&["--format", format, "-c", query], b""),
            (0, expected.into(), String::new())
        );
    }
    let alone = "SELECT * FROM (VALUES (''), (NULL), ('a')) v(s)";
    assert_eq!(shell(&["--format=csv", "-c", alone], b"").1, "s\n\"\"\n\"\"\na\n");
    assert_eq!(
        shell(&["--no-header", "-c", "SELECT '日本', NULL"], b"").1,
        "+------+------+\n| 日本 | NULL |\n+------+------+\n"
    );
}

#[test]
fn arguments_run_in_order_until_an_error() {
    let arguments = [
        "--format=tsv",
        "--no-header",
        "-c",
        "SELECT 1; SELECT 'nope'::Enum8('note')",
        "-f",
        "missing.sql",
        "-c",
        "SELECT 2",
    ];
    let (status, output, errors) = shell(&arguments, b"");
    assert_eq!((status, output.as_str()), (1, "1\n"));
    assert_eq!(errors, "Error: unknown label 'nope' for Enum8('note' = 1); did you mean 'note'?\n");

    let (status, output, errors) =
        shell(&[&arguments[..], &["--keep-going", "--timing"]].concat(), b"");
    assert_eq!((status, output.as_str()), (1, "1\n2\n"));
    let starts: Vec<_> = errors.lines().map(|line| &line[..5]).collect();
    assert_eq!(starts, ["Elaps", "Error", "Elaps", "Error", "Elaps"]);
    assert!(shell(&["--format", "xml"], b"").2.starts_with("Error"));
}

#[test]
fn a_semicolon_ends_a_statement_only_outside_quotes_and_comments() {
    let script = "\u{feff}-- é; one\r\nSELECT 'a;\nb' /* ; */ AS \"x;\";;\nSELECT 2 -- ;";
    assert_eq!(
        shell(&["--format", "tsv"], script.as_bytes()),
        (0, "x;\na;\\nb\nInt64(2)\n2\n".into(), String::new())
    );
    assert!(shell(&[], b"\xff\xfeS\0").2.contains("UTF-16"));
    assert_eq!(shell(&[], b"SELECT 'open;").0, 1);
    assert!(shell(&[], b"-- old Mac\rSELECT 1;\r").2.contains("CR alone"));
}

#[test]
fn results_stream_and_a_closed_pipe_is_no_error() {
    let mut child = start(&["--format", "csv", "--no-header"]);
    let (mut input, mut output) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    writeln!(input, "SELECT 'first';").unwrap();
    assert_eq!(output.next().unwrap().unwrap(), "first");
    writeln!(input, "SELECT * FROM range(1000000000000);").unwrap();
    assert_eq!(output.next().unwrap().unwrap(), "0");
    drop((input, output));
    let ended = child.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), Vec::new()));
}

#[test]
fn statements_after_a_closed_pipe_still_run() {
    let folder = tempfile::tempdir().unwrap();
    let copy = format!("COPY (SELECT 1) TO '{}/done.csv'", folder.path().display());
    let endless = "SELECT * FROM range(1000000000000)";
    let mut child = start(&["--format", "csv", "-c", endless, "-c", &copy, "-c", "SELECT nope"]);
    drop(child.stdout.take());
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert!(folder.path().join("done.csv").exists());
}

#[test]
fn an_error_in_a_script_gives_its_line() {
    let script = "SELECT 1;\n\n-- two\nSELECT\n  nope; SELECT 'a\nb';\n\\x\nSELECT 'open";
    let (_, _, errors) = shell(&["--keep-going"], script.as_bytes());
    let places: Vec<_> = errors.split(" (line ").skip(1).map(|rest| &rest[..19]).collect();
    assert_eq!(places, ["4", "7", "8"].map(|line| format!("{line} of standard input")), "{errors}");
}

#[test]
fn commands_leave_the_next_statement_alone() {
    let script = "CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE TABLE t (m mood); \\d\n\\d t\n\\dT\n\\dT mood;\n\
        SELECT 'a\n\\q\n' AS\nhelp\n;\n\\q\nSELECT nope;";
    let expected =
        "public\tt\ttable\nm\tmood\tYES\npublic\tmood\t[sad, ok]\nsad\nok\na\\n\\\\q\\n\n";
    assert_eq!(
        shell(&["--format=tsv", "--no-header"], script.as_bytes()),
        (0, expected.into(), String::new())
    );
    let (status, output, _) = shell(&["--format=tsv", "--no-header"], b"help\nSELECT 1;");
    assert!(status == 0 && output.contains("\\dT") && output.ends_with("\n1\n"), "{output}");
}

#[test]
fn a_piped_table_is_whole_and_keeps_its_borders() {
    let (_, table, _) = shell(&["-c", "SELECT value * value AS v FROM range(5000)"], b"");
    assert_eq!(table.lines().count(), 5004);
    assert!(table.lines().all(|line| line.len() == "| 24990001 |".len()));
}

#[cfg(unix)]
#[test]
fn the_example_in_the_help_runs() {
    let help = shell(&["--help"], b"").1;
    let example = help.split("Example:").nth(1).unwrap().split("\n\n").next().unwrap();
    let example = example.replace("arrow-enum", env!("CARGO_BIN_EXE_arrow-enum"));
    let output = Command::new("sh").args(["-c", &example]).output().unwrap();
    assert!(String::from_utf8(output.stdout).unwrap().contains("| small |\n| large |"));
}

#[cfg(unix)]
#[test]
fn a_signal_ends_a_join_that_never_reads_its_source_again() {
    let rows = "SELECT CAST(value % 2 + 1 AS Enum('a', 'b')) AS e, value % 2 AS k, value AS v FROM range(300000)";
    for (signal, on) in [("-INT", "a.e = b.e"), ("-TERM", "a.k = b.k"), ("-INT", "a.v < b.v")] {
        let join = format!("SELECT max(a.v ^ b.v) FROM t a JOIN t b ON {on}");
        let script = format!("CREATE TABLE t AS {rows}; SELECT 'ready'; {join}; SELECT 'after'");
        let mut child = start(&["--format", "csv", "--no-header", "-c", &script]);
        let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
        assert_eq!(output.next().unwrap().unwrap(), "ready");
        std::thread::sleep(std::time::Duration::from_millis(500));
        Command::new("kill").args([signal, &child.id().to_string()]).status().unwrap();
        let ended = child.wait_with_output().unwrap();
        // A shell that has to abandon its statement says nothing.
        assert!(String::from_utf8_lossy(&ended.stderr).contains("cancelled"), "{ended:?}");
        assert!(!ended.status.success() && output.next().is_none());
    }
}
