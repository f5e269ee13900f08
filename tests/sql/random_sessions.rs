//! Random sessions in the shell: create, alter, export, and import in a new process.
//!
//! `RANDOM_SESSIONS` sets how many there are, and `ARROW_ENUM_SHELL` may name a faster build.

use std::path::Path;
use std::process::Command;

use rand::prelude::*;

const LABELS: [&str; 9] = ["a", "b", "A", "", "7", "it's", "x, y", "é", "NULL"];
/// `{t}` is a table, `{r}` a table or a view, and `{l}` and `{m}` are labels of their column `e`.
const VIEWS: [&str; 11] = [
    "SELECT * FROM {r}",
    "SELECT id, e FROM {r} WHERE e <> {l}",
    "SELECT id, e FROM {r} WHERE e >= {l} OR toString(e) = {l}",
    "SELECT id, e, CASE e WHEN {l} THEN {l} WHEN {m} THEN {m} END AS text FROM {r}",
    "SELECT min(id) AS id, max(e) AS e, e = {l} AS hit, {l} AS text FROM {r} GROUP BY e = {l}",
    "SELECT id, e, e IN ({l}, {m}), row_number() OVER (ORDER BY e = {l}, id) FROM {r}",
    "WITH wanted (x) AS (VALUES ({l})) SELECT id, e FROM {r} WHERE e IN (SELECT x FROM wanted)",
    "SELECT a.id, a.e, b.id AS other FROM {r} a JOIN {t} b ON a.id = b.id WHERE a.e <> {l}",
    "SELECT id, coalesce(e, {l}) AS e FROM {r} UNION ALL SELECT id, {m} FROM {r}",
    "SELECT id, e, CAST({k} AS {K}) AS k FROM {r}",
    "FROM {r}",
];
const COLUMNS: [&str; 9] = [
    "INT DEFAULT -7",
    "VARCHAR DEFAULT 'it''s'",
    "DOUBLE DEFAULT 0.1",
    "DECIMAL(30, 10) DEFAULT '12345678901234567890.0123456789'",
    "DATE DEFAULT '2020-02-29'",
    "TIMESTAMP DEFAULT '2020-02-29T01:02:03.000000004'",
    "{K}[] DEFAULT [{k}, NULL]",
    "STRUCT<k {K}, d DECIMAL(9, 2)> DEFAULT {'k': {k}, 'd': '1.25'}",
    "{K} DEFAULT CASE WHEN now() > '2000-01-01' THEN {k} END",
];

struct Session {
    rng: StdRng,
    fresh: usize,
    /// The path and the labels of the named type.
    kind: (String, Vec<String>),
    /// The path, and the labels unless its column `e` is of the named type.
    tables: Vec<(String, Option<Vec<String>>)>,
    /// The path of each table and view, and the table that its `e` comes from.
    relations: Vec<(String, usize)>,
}

fn inline(labels: &[String]) -> String {
    format!("Enum8({})", labels.join(", "))
}

impl Session {
    fn labels(&mut self) -> Vec<String> {
        let labels = LABELS.choose_multiple(&mut self.rng, 3);
        labels.map(|label| format!("'{}'", label.replace('\'', "''"))).collect()
    }

    fn name(&mut self, stem: &str) -> String {
        self.fresh += 1;
        format!("{stem}{}", self.fresh)
    }

    fn path(&mut self, stem: &str) -> String {
        format!("{}.{}", ["public", "s"].choose(&mut self.rng).unwrap(), self.name(stem))
    }

    fn filled(&mut self, text: &str, table: usize) -> String {
        let labels = self.tables[table].1.as_ref().unwrap_or(&self.kind.1);
        let [l, m, k] =
            [labels, labels, &self.kind.1].map(|all| all.choose(&mut self.rng).unwrap());
        let text = text.replace("{l}", l).replace("{m}", m).replace("{k}", k);
        text.replace("{K}", &self.kind.0).replace("{t}", &self.tables[table].0)
    }

    fn table(&mut self) -> String {
        let (path, labels) = (self.path("t"), self.rng.random_bool(0.5).then(|| self.labels()));
        let column = labels.as_deref().map_or("{K}".into(), inline);
        self.relations.push((path.clone(), self.tables.len()));
        self.tables.push((path, labels));
        let rows = "VALUES (1, {l}, 1), (2, {m}, 2), (3, NULL, 3)";
        let text = format!(
            "CREATE TABLE {{t}} (id INT, e {column} DEFAULT {{m}}, n INT); INSERT INTO {{t}} {rows}"
        );
        self.filled(&text, self.tables.len() - 1)
    }

    fn step(&mut self) -> String {
        let (relation, table) = self.relations.choose(&mut self.rng).unwrap().clone();
        let text = match self.rng.random_range(0..12) {
            0 => return self.table(),
            1..=4 => {
                let path = self.path("v");
                self.relations.push((path.clone(), table));
                let query = VIEWS.choose(&mut self.rng).unwrap().replace("{r}", &relation);
                format!("CREATE VIEW {path} AS {query}")
            }
            5..=7 => {
                // A label that another member has just given up is the hard case.
                let (place, others) = (self.rng.random_range(0..3), self.labels());
                let fresh = format!("'{}'", self.name("l"));
                let is_inline = self.tables[table].1.is_some();
                let labels = self.tables[table].1.as_mut().unwrap_or(&mut self.kind.1);
                let new = others.into_iter().find(|one| !labels.contains(one)).unwrap_or(fresh);
                let old = std::mem::replace(&mut labels[place], new.clone());
                match is_inline {
                    true => format!("ALTER TABLE {{t}} MODIFY COLUMN e {}", inline(labels)),
                    false => format!("ALTER TYPE {{K}} RENAME VALUE {old} TO {new}"),
                }
            }
            8 => {
                let column = COLUMNS.choose(&mut self.rng).unwrap();
                format!("ALTER TABLE {{t}} ADD COLUMN {} {column}", self.name("c"))
            }
            9 => {
                let new = self.name("kind");
                let old = std::mem::replace(&mut self.kind.0, format!("public.{new}"));
                format!("ALTER TYPE {old} RENAME TO {new}")
            }
            10 => {
                let label = self.name("gone");
                let change = |verb| format!("ALTER TYPE {{K}} {verb} VALUE '{label}'");
                format!("{} BEFORE {{k}}; {}", change("ADD"), change("DROP"))
            }
            _ => [
                "ALTER TABLE {t} ALTER COLUMN id TYPE BIGINT",
                "SET datafusion.catalog.default_schema = 's'",
                "ALTER TABLE {t} ALTER COLUMN e SET DEFAULT {l}",
            ][self.rng.random_range(0..3)]
            .into(),
        };
        self.filled(&text, table)
    }

    /// It adds a row to each table to show the defaults.
    fn contents(&self) -> String {
        let inserts =
            self.tables.iter().map(|(path, _)| format!("INSERT INTO {path} (id) VALUES (9)"));
        let rows =
            self.relations.iter().map(|(path, _)| format!("SELECT * FROM {path} ORDER BY id, e"));
        let range = format!("SELECT toInt16(unnest(enum_range(NULL::{}))) AS code", self.kind.0);
        Vec::from_iter(inserts.chain(rows).chain([range])).join("; ")
    }
}

/// What the last of the scripts prints.
fn shell(folder: &Path, [first, last]: [&str; 2]) -> String {
    let program = std::env::var("ARROW_ENUM_SHELL");
    let mut command = Command::new(program.as_deref().unwrap_or(env!("CARGO_BIN_EXE_arrow-enum")));
    command.args(["--format", "tsv", "-c", first, "-c", "SELECT '@@' AS mark", "-c", last]);
    let output = command.current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{first}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().split_once("@@").unwrap().1.into()
}

#[test]
fn every_session_comes_back() {
    for seed in 0..std::env::var("RANDOM_SESSIONS").map_or(12, |count| count.parse().unwrap()) {
        let (rng, kind) = (StdRng::seed_from_u64(seed), Default::default());
        let mut session =
            Session { rng, fresh: 0, kind, tables: Vec::new(), relations: Vec::new() };
        session.kind = ("public.kind".into(), session.labels());
        let members = session.kind.1.join(", ");
        let mut script =
            format!("CREATE SCHEMA s; CREATE TYPE kind AS ENUM ({members}); {}", session.table());
        (0..12).for_each(|_| script += &format!(";\n{}", session.step()));
        script += ";\nEXPORT DATABASE 'saved'";

        let (folder, contents) = (tempfile::tempdir().unwrap(), session.contents());
        let before = shell(folder.path(), [&script, &contents]);
        let after = shell(folder.path(), ["IMPORT DATABASE 'saved'", &contents]);
        assert_eq!(before, after, "seed {seed}: {script}");
    }
}
