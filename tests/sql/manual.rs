//! The examples of the manual print what it says, and its links lead somewhere.
//!
//! Its Rust examples are doctests, and `python/tests/test_manual.py` runs those in Python.

use std::path::{Path, PathBuf};
use std::process::Command;

use regex::Regex;

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = std::fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs
        .filter(|path| path.extension().is_some_and(|own| own == "md"))
        .chain([root.join("README.md")]);
    pages.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

/// Each fenced block, as the words after its fence and its text.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()).collect()
}

/// A page's `sql` blocks run in one session. A block such as `csv orders.csv` is a file for them,
/// and a `text` block after one is what its last statement prints.
#[test]
fn the_sql_prints_what_the_manual_shows() {
    const MARK: &str = "+------+\n| mark |\n+------+\n| 0    |\n+------+\n";
    let mut compared = 0;
    for (path, page) in pages() {
        let (folder, blocks) = (tempfile::tempdir().unwrap(), blocks(&page));
        let mut script = String::new();
        for (kind, text) in &blocks {
            match kind.split_once(' ') {
                Some((_, name)) => std::fs::write(folder.path().join(name), text).unwrap(),
                None if *kind == "sql" => script += &format!("{text}SELECT 0 AS mark;\n"),
                None => {}
            }
        }
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let mut shell = Command::new(env!("CARGO_BIN_EXE_arrow-enum"));
        shell.args(["--keep-going", "-c", &script]).current_dir(&folder);
        shell.stdout(log.try_clone().unwrap()).stderr(log).status().unwrap();
        let log = std::fs::read_to_string(folder.path().join("log")).unwrap();
        let log = log.replace(&format!("{}/", folder.path().canonicalize().unwrap().display()), "");

        let mut printed = log.split(MARK);
        for (at, (_, sql)) in blocks.iter().enumerate().filter(|(_, (kind, _))| *kind == "sql") {
            let shown =
                blocks.get(at + 1).filter(|(kind, _)| *kind == "text").map_or("", |own| own.1);
            let before = printed.next().unwrap().strip_suffix(shown);
            assert!(
                before.is_some_and(|before| !before.contains("Error: ")),
                "{path:?}:\n{sql}\n{log}"
            );
            compared += usize::from(!shown.is_empty());
        }
    }
    assert!(compared > 15, "{compared}");
}

#[test]
fn every_page_with_rust_is_a_doctest() {
    for (path, page) in pages() {
        let name = path.file_name().unwrap().to_str().unwrap();
        let is_included = include_str!("../../src/lib.rs").contains(&format!("/{name}\")"));
        assert!(is_included || blocks(&page).iter().all(|(kind, _)| *kind != "rust"), "{name}");
    }
}

#[test]
fn every_link_resolves() {
    let link = Regex::new(r"\]\(([^)#\s]*)(?:#([^)\s]*))?\)").unwrap();
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        words
            .replace(|letter: char| !letter.is_alphanumeric() && !" -_".contains(letter), "")
            .replace(' ', "-")
    };
    for (path, page) in pages() {
        for found in link.captures_iter(&page) {
            let target =
                if found[1].is_empty() { path.clone() } else { path.with_file_name(&found[1]) };
            let text = std::fs::read_to_string(&target)
                .unwrap_or_else(|_| panic!("{path:?}: {}", &found[0]));
            let mut anchors = text.lines().filter(|line| line.starts_with('#')).map(anchor);
            assert!(
                found.get(2).is_none_or(|wanted| anchors.any(|own| own == wanted.as_str())),
                "{path:?}: {}",
                &found[0]
            );
        }
    }
}
