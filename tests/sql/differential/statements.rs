//! Subqueries, joins of unlike types, writes and views, on enums and on strings.

use rand::prelude::*;

use super::parts::{Generator, Kind, Table};
use super::{Case, Dialect, LABELS, quoted};

pub(super) fn cases(seed: u64, dialect: Dialect, count: usize) -> (Vec<String>, Vec<Case>) {
    let (setup, mut generator) = begin(seed, dialect);
    (setup, (0..count).map(|_| generator.case()).collect())
}

/// The statements that make the tables, and a generator for what runs on them.
pub(super) fn begin(seed: u64, dialect: Dialect) -> (Vec<String>, Generator) {
    let mut rng = StdRng::seed_from_u64(seed);
    let count_of_labels = rng.random_range(4..=9);
    let mut labels: Vec<String> =
        LABELS.choose_multiple(&mut rng, count_of_labels).map(|label| label.to_string()).collect();
    labels.sort();
    let (low, span) = if seed.is_multiple_of(4) { (-10, 24) } else { (-120, 240) };
    let mut codes = rand::seq::index::sample(&mut rng, span, labels.len()).into_vec();
    codes.sort_unstable();
    let codes = codes.into_iter().map(|code| low + code as i32).collect();
    let kind = [Kind::Inline(8), Kind::Inline(16), Kind::Named, Kind::Ranked][seed as usize % 4];
    let mut generator = Generator { rng, dialect, kind, labels, codes, aliases: 0, is_view: false };
    let setup = generator.tables();
    (generator.spelled(setup), generator)
}

impl Generator {
    fn query(&mut self) -> String {
        let (r, other) = (self.table(), self.table());
        let (from, value) = (format!("FROM {} {r}", r.name), self.value(&other));
        let join = self.pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
        match self.below(16) {
            0..=3 => format!("SELECT {r}.id, {r}.e {from} WHERE {}", self.subquery_test(&r, 1)),
            4 => format!(
                "SELECT {r}.id {from} WHERE {} OR {}",
                self.subquery_test(&r, 0),
                self.condition(&r)
            ),
            5 => format!("SELECT {r}.id, {} AS a {from}", self.subquery_test(&r, 0)),
            6 | 7 => {
                let extreme = self.extreme(&value, &other);
                let result = match self.below(5) {
                    0 => format!("coalesce({extreme}, {})", self.label()),
                    1 => format!("CAST({extreme} AS VARCHAR)"),
                    2 => format!("count({value})"),
                    _ => extreme,
                };
                format!("SELECT {r}.id, {} AS a {from}", self.scalar(&result, &other, &r))
            }
            8 | 9 => {
                let columns = match self.below(4) {
                    0 => format!("{value} AS a, {other}.id AS b"),
                    1 => format!("CAST({other}.e AS VARCHAR) AS a, {other}.n AS b"),
                    _ => format!("{} AS a, count(*) AS b", self.extreme(&value, &other)),
                };
                let rows = format!(
                    "SELECT {columns} FROM {} {other} WHERE {}",
                    other.name,
                    self.correlation(&other, &r)
                );
                format!(
                    "SELECT {r}.id, l.a, l.b {from} {} LATERAL ({rows}) l ON true",
                    self.pick(&["JOIN", "LEFT JOIN"])
                )
            }
            10 | 11 => {
                let keys: Vec<_> = (0..=self.below(2))
                    .map(|_| self.operands(&r, &other, true).join(" "))
                    .collect();
                let filter = match self.below(3) {
                    0 => format!("upper({}) <> 'A'", self.text(&r)),
                    1 => self.condition(&other),
                    _ => "true".into(),
                };
                format!(
                    "SELECT {r}.id, {r}.n, {value} AS a {from} {join} {} {other} ON {} WHERE {filter}",
                    other.name,
                    keys.join(" AND ")
                )
            }
            12 => {
                // Stock DataFusion takes the left key for both.
                let (key, columns) = (self.pick(&["e", "n"]), format!("{r}.id, {other}.id AS b"));
                let (key_value, on) = match self.dialect {
                    Dialect::Strings => (
                        format!("coalesce({r}.{key}, {other}.{key})"),
                        format!("ON {r}.{key} = {other}.{key}"),
                    ),
                    _ => (key.into(), format!("USING ({key})")),
                };
                let rows = format!(
                    "SELECT {key_value} AS a, {columns} {from} {join} {} {other} {on}",
                    other.name
                );
                format!("SELECT * FROM ({rows}) j WHERE ({}) OR id % 2 = 0", self.test_of("a"))
            }
            13 if !self.is_view => match self.below(3) {
                0 => {
                    let test = self.test_of(&format!("CAST({r}.s AS {{K}})"));
                    let clause = self.pick(&["WHERE", "AND"]);
                    let join =
                        if clause == "AND" { self.pick(&["JOIN", "LEFT JOIN"]) } else { "JOIN" };
                    format!(
                        "SELECT {r}.id, {other}.id AS b {from} {join} t {other} ON {r}.s = {other}.e {clause} ({test})"
                    )
                }
                _ => format!("SELECT {r}.id {from} WHERE {}", self.guarded_cast(&r, true)),
            },
            _ => {
                let (key, value) = (self.value(&r), self.value(&r));
                format!(
                    "SELECT {key} AS a, sum({r}.id / {r}.k) FILTER (WHERE {r}.k <> 0) AS b, {} AS c {from} GROUP BY 1 HAVING {}",
                    self.extreme(&value, &r),
                    self.having(&r)
                )
            }
        }
    }

    fn write(&mut self) -> Vec<String> {
        let t = Table { name: "t", alias: "t".into() };
        let filter = match self.below(4) {
            0 => self.guarded_cast(&t, false),
            1 => format!("{} OR {}", self.condition(&t), self.condition(&t)),
            _ => self.condition(&t),
        };
        let (label, value) = (self.label(), self.value(&t));
        let assignments = match self.below(6) {
            0 => format!("e = {label}, n = {label}"),
            1 => format!("n = {value}, s = {value}"),
            2 => format!("e = coalesce({value}, {label}), n = coalesce({value}, {label})"),
            3 if filter.contains(" AND ") && !filter.starts_with('(') => "e = s, n = s".into(),
            4 => "e = coalesce(n, e), n = e".into(),
            _ => format!("s = {}", self.text(&t)),
        };
        let first = 12 + self.below(20);
        let mut statements = match self.below(4) {
            0 => vec![format!("DELETE FROM t WHERE {filter}"), self.insert("t", first)],
            _ => vec![format!("UPDATE t SET {assignments} WHERE {filter}")],
        };
        statements.push("SELECT * FROM t".into());
        statements
    }

    /// A view is made, its table is changed, and the view is read.
    fn view(&mut self) -> Case {
        self.is_view = true;
        let create = format!("CREATE VIEW v AS {}", self.query());
        self.is_view = false;
        let (read, drop) = ("SELECT * FROM v".to_string(), "DROP VIEW IF EXISTS v".to_string());
        let modify = |to: &str| format!("ALTER TABLE t MODIFY COLUMN e {to}, MODIFY COLUMN n {to}");
        let (change, member) = (self.below(4), self.below(self.labels.len()));
        let (old, new) =
            (quoted(&self.labels[member]), quoted(&format!("{}!", self.labels[member])));
        let on_enums = self.dialect == Dialect::Enums;
        let mut case = Case::default();
        match change {
            // From strings, and to them.
            0 | 1 if !on_enums => case.statements = self.spelled(vec![create, read]),
            0 => {
                case.statements = self.spelled(vec![modify("VARCHAR"), create, modify("{K}"), read])
            }
            1 => {
                case.statements = self.spelled(vec![create, modify("VARCHAR"), read]);
                case.always_after = self.spelled(vec![modify("{K}")]);
            }
            // A new label that sorts where the old one did, and back.
            _ => {
                let before = self.spelled(vec![create.clone()]);
                let restore = self.spelled(vec![modify("{K}")]);
                self.labels[member].push('!');
                let rename = |from: &str, to: &str| match self.kind {
                    _ if !on_enums => ["e", "n"]
                        .map(|column| {
                            format!("UPDATE t SET {column} = {to} WHERE {column} = {from}")
                        })
                        .into(),
                    Kind::Inline(_) if to == new => self.spelled(vec![modify("{K}")]),
                    Kind::Inline(_) => restore.clone(),
                    _ => vec![format!("ALTER TYPE kind RENAME VALUE {from} TO {to}")],
                };
                case.statements = match on_enums {
                    true => [before, rename(&old, &new), vec![read]].concat(),
                    false => [rename(&old, &new), self.spelled(vec![create, read])].concat(),
                };
                case.always_after = rename(&new, &old);
                self.labels[member].pop();
            }
        }
        case.always_after.insert(0, drop);
        case
    }

    fn case(&mut self) -> Case {
        let statements = match self.below(10) {
            0 => self.write(),
            1 => return self.view(),
            _ => vec![self.query()],
        };
        Case { statements: self.spelled(statements), ..Case::default() }
    }
}
