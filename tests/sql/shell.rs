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
fn the_sql_in_the_manual_runs() {
    for page in ["sql", "formats", "evolution"] {
        let path = format!("{}/docs/{page}.md", env!("CARGO_MANIFEST_DIR"));
        let (text, folder) = (std::fs::read_to_string(path).unwrap(), tempfile::tempdir().unwrap());
        let blocks = text.split("```sql").skip(1).filter_map(|rest| rest.split("```").next());
        let output = Command::new(env!("CARGO_BIN_EXE_arrow-enum"))
            .args(blocks.flat_map(|block| ["-c", block]))
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success() && !output.stdout.is_empty(), "{page}: {output:?}");
    }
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
    drop(output);
    let ended = child.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), Vec::new()));
}
