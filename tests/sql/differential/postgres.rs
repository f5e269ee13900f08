//! PostgreSQL as the reference.

use std::io::Write;
use std::process::{Command, Stdio};

use super::{Case, Rows};

/// The rows of each case that is there and that PostgreSQL can run.
pub(super) fn rows<'a>(
    psql: &str,
    setup: &[String],
    cases: impl Iterator<Item = Option<&'a Case>>,
) -> Vec<Option<Rows>> {
    let script = |statements: &[String]| {
        statements.iter().map(|sql| format!("{sql};\n")).collect::<String>()
    };
    let mut text = format!("DROP SCHEMA public CASCADE; CREATE SCHEMA public;\n{}", script(setup));
    for case in cases {
        text += &match case {
            // The transaction takes back the writes of a case that fails.
            Some(Case { statements, always_after }) => format!(
                "BEGIN;\n{}\\echo END :ERROR\nCOMMIT;\n{}",
                script(statements),
                script(always_after)
            ),
            None => "\\echo END true\n".into(),
        };
    }
    let mut child = Command::new("sh")
        .args(["-c", &format!("{psql} -qAt -P null=NULL")])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    std::thread::spawn(move || input.write_all(text.as_bytes()));
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let (mut results, mut rows) = (Vec::new(), Vec::new());
    for line in String::from_utf8(output.stdout).unwrap().lines() {
        match line.strip_prefix("END ") {
            Some(has_failed) => {
                results.push(Some(std::mem::take(&mut rows)).filter(|_| has_failed == "false"))
            }
            None => {
                // No label is `t` or `f`.
                let cells = line.split('|').map(|cell| match cell {
                    "t" => "true",
                    "f" => "false",
                    other => other,
                });
                rows.push(cells.collect::<Vec<_>>().join("|"));
            }
        }
    }
    results
}
