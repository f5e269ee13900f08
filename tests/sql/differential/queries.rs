//! Nested queries on one enum type, whose members are in any order.
//!
//! Every relation has the columns `(id, e, n, s)`: a number, two enums and a string. So any can
//! stand in for a table, to any depth.

use rand::prelude::*;

use super::{Case, Dialect, LABELS, quoted};

pub(super) fn cases(seed: u64, dialect: Dialect, count: usize) -> (Vec<String>, Vec<Case>) {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut labels: Vec<_> = LABELS.map(quoted).into();
    labels.shuffle(&mut rng);
    labels.truncate(rng.random_range(3..=12));
    let mut generator = Generator { rng, dialect, labels, type_name: String::new(), aliases: 0 };
    let mut setup = generator.define_type(seed % 4);
    setup.extend(generator.table());
    let case = |_| Case { statements: vec![generator.query()], ..Case::default() };
    (setup, (0..count).map(case).collect())
}

struct Generator {
    rng: StdRng,
    dialect: Dialect,
    /// Quoted, in sort order.
    labels: Vec<String>,
    type_name: String,
    aliases: usize,
}

impl Generator {
    fn below(&mut self, bound: usize) -> usize {
        self.rng.random_range(0..bound)
    }

    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.below(choices.len())]
    }

    /// An Enum8, an Enum16, a named type, or a named type that is out of code order.
    fn define_type(&mut self, kind: u64) -> Vec<String> {
        let (low, span) = if kind == 0 { (-10, 24) } else { (-32_768, 65_536) };
        let mut codes = rand::seq::index::sample(&mut self.rng, span, self.labels.len()).into_vec();
        codes.sort_unstable();
        let labels = &self.labels;
        let (type_name, statements) = match (self.dialect, kind) {
            (Dialect::Positions, _) => ("INT".into(), Vec::new()),
            (Dialect::Enums, 0 | 1) => {
                let members: Vec<_> = labels
                    .iter()
                    .zip(codes)
                    .rev()
                    .map(|(label, code)| format!("{label} = {}", low + code as i32))
                    .collect();
                (format!("Enum{}({})", 8 << kind, members.join(", ")), Vec::new())
            }
            (Dialect::Enums, 3) => {
                // The fillers use up the gap after the first member. They hold no rows.
                let mut statements = vec![format!(
                    "CREATE TYPE kind AS ENUM ({}, {})",
                    labels[0],
                    labels[labels.len() - 1]
                )];
                let fillers: Vec<_> = (0..8).map(|filler| format!("'filler {filler}'")).collect();
                let added = fillers.iter().chain(labels[1..labels.len() - 1].iter().rev());
                statements.extend(
                    added.map(|label| {
                        format!("ALTER TYPE kind ADD VALUE {label} AFTER {}", labels[0])
                    }),
                );
                ("kind".into(), statements)
            }
            _ => ("kind".into(), vec![format!("CREATE TYPE kind AS ENUM ({})", labels.join(", "))]),
        };
        self.type_name = type_name;
        statements
    }

    /// Several inserts, so that there are several batches.
    fn table(&mut self) -> Vec<String> {
        let mut statements = vec![format!(
            "CREATE TABLE t (id INT NOT NULL, e {0} NOT NULL, n {0}, s VARCHAR)",
            self.type_name
        )];
        for batch in 0..4 {
            let rows: Vec<_> = (0..6)
                .map(|row| {
                    let n = if self.below(4) == 0 { "NULL".into() } else { self.label() };
                    let s = if self.below(5) == 0 { "NULL".into() } else { self.string() };
                    format!("({}, {}, {n}, {s})", batch * 6 + row, self.label())
                })
                .collect();
            statements.push(format!("INSERT INTO t VALUES {}", rows.join(", ")));
        }
        statements
    }

    /// A member as a bare constant.
    fn label(&mut self) -> String {
        let position = self.below(self.labels.len());
        if self.dialect == Dialect::Positions {
            position.to_string()
        } else {
            self.labels[position].clone()
        }
    }

    /// A string, which may be a label.
    fn string(&mut self) -> String {
        quoted(self.pick(&LABELS))
    }

    fn text_of(&self, value: &str) -> String {
        match self.dialect {
            Dialect::Enums => format!("toString({value})"),
            Dialect::Positions => {
                format!("array_element([{}], {value} + 1)", self.labels.join(", "))
            }
            Dialect::Strings | Dialect::Postgres => format!("CAST({value} AS VARCHAR)"),
        }
    }

    /// An enum where it meets a string, which only our dialect allows as it is.
    fn by_label(&self, value: &str) -> String {
        if self.dialect == Dialect::Enums { value.into() } else { self.text_of(value) }
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("r{}", self.aliases)
    }

    /// An enum, computed from the columns of `from`.
    fn value(&mut self, from: &str, depth: usize) -> String {
        if depth == 0 {
            return format!("{from}.{}", self.pick(&["e", "n"]));
        }
        let (first, choice) = (self.value(from, depth - 1), self.below(10));
        let second = if self.below(2) == 0 { self.label() } else { self.value(from, depth - 1) };
        match choice {
            0 => format!(
                "CASE WHEN {} THEN {second} ELSE {first} END",
                self.condition(from, depth - 1)
            ),
            1 => format!("CASE {} WHEN {second} THEN {first} END", self.value(from, 0)),
            2..=5 => format!(
                "{}({first}, {second})",
                self.pick(&["coalesce", "nullif", "greatest", "least"])
            ),
            6 if self.dialect != Dialect::Positions => {
                format!("CAST({} AS {})", self.text_of(&first), self.type_name)
            }
            7 => format!("(ARRAY[{first}, {second}])[{from}.id % 2 + 1]"),
            _ => first,
        }
    }

    fn condition(&mut self, from: &str, depth: usize) -> String {
        let value = self.value(from, depth.saturating_sub(1));
        let op = self.pick(&[
            "=",
            "<>",
            "<",
            "<=",
            ">",
            ">=",
            "IS DISTINCT FROM",
            "IS NOT DISTINCT FROM",
        ]);
        let not = self.pick(&["", "NOT "]);
        let condition = match self.below(if depth == 0 { 9 } else { 11 }) {
            0 => format!("{value} {op} {}", self.label()),
            1 => format!("{} {op} {value}", self.label()),
            2 => format!("{value} {op} {}", self.value(from, 0)),
            3 => format!("{value} {not}BETWEEN {} AND {}", self.label(), self.label()),
            4 => {
                let mut list: Vec<_> = (0..=self.below(5)).map(|_| self.label()).collect();
                list.extend((self.below(6) == 0).then(|| "NULL".into()));
                format!("{value} {not}IN ({})", list.join(", "))
            }
            5 => format!(
                "{} {} {from}.s",
                self.by_label(&value),
                self.pick(&["=", "<>", "IS DISTINCT FROM"])
            ),
            6 => format!("{} {op} {}", self.text_of(&value), self.string()),
            7 => format!(
                "{} {not}LIKE {}",
                self.by_label(&value),
                self.pick(&["'%'", "'a%'", "'_'", "'%0'", "''"])
            ),
            8 => format!("{value} IS {not}NULL"),
            _ => format!(
                "{not}{} {} {}",
                self.condition(from, depth - 1),
                self.pick(&["AND", "OR"]),
                self.condition(from, depth - 1)
            ),
        };
        format!("({condition})")
    }

    fn subquery_condition(&mut self, from: &str) -> String {
        let (inner, not) = (self.alias(), self.pick(&["", "NOT "]));
        let (outer_value, value, filter) =
            (self.value(from, 0), self.value(&inner, 1), self.condition(&inner, 0));
        let op = self.pick(&["=", "<", ">="]);
        match self.below(5) {
            0 => format!("{outer_value} {not}IN (SELECT {value} FROM t {inner} WHERE {filter})"),
            1 => format!(
                "{} {not}IN (SELECT {inner}.s FROM t {inner} WHERE {filter})",
                self.by_label(&outer_value)
            ),
            2 => format!(
                "{not}EXISTS (SELECT 1 FROM t {inner} WHERE {value} {op} {outer_value} AND {filter})"
            ),
            3 => format!(
                "{outer_value} {op} (SELECT {}({value}) FROM t {inner} WHERE {filter})",
                self.pick(&["min", "max"])
            ),
            _ => format!(
                "{outer_value} {op} (SELECT max({value}) FROM t {inner} WHERE {inner}.n = {from}.e)"
            ),
        }
    }

    /// An order over all columns, so that rows that tie are the same.
    fn total_order(&mut self, from: &str) -> String {
        let mut columns = ["e", "n", "id", "s"];
        columns[..3].shuffle(&mut self.rng);
        let keys = columns.map(|column| {
            format!(
                "{from}.{column} {} NULLS {}",
                self.pick(&["ASC", "DESC"]),
                self.pick(&["FIRST", "LAST"])
            )
        });
        keys.join(", ")
    }

    fn relation(&mut self, depth: usize) -> String {
        if depth == 0 {
            return "t".into();
        }
        let (r, input) = (self.alias(), self.relation(depth - 1));
        let (from, value, extreme) =
            (format!("FROM {input} {r}"), self.value(&r, 1), self.pick(&["min", "max"]));
        let all = format!("SELECT {r}.id, {r}.e, {r}.n, {r}.s {from}");
        let with_n = |n: &str| format!("SELECT {r}.id, {r}.e, {n} AS n, {r}.s {from}");
        let query = match self.below(12) {
            0 => format!(
                "SELECT {r}.id, {} AS e, {value} AS n, coalesce({r}.s, {}) AS s {from}",
                self.value(&r, 2),
                self.by_label(&format!("{r}.n"))
            ),
            1 | 2 => format!("{all} WHERE {}", self.condition(&r, 2)),
            3 => format!("{all} WHERE {}", self.subquery_condition(&r)),
            4 => {
                let (key, filter) = (self.pick(&["e", "n"]), self.condition(&r, 0));
                format!(
                    "SELECT count(*) AS id, {r}.{key} AS e, {extreme}({value}) FILTER (WHERE {filter}) AS n, max({r}.s) AS s {from} GROUP BY {r}.{key}"
                )
            }
            5 => {
                let keys = self
                    .pick(&["({0}.e, {0}.n)", "{0}.e, {0}.n", "{0}.n, {0}.e"])
                    .replace("{0}", &r)
                    .replacen('(', "ROLLUP (", 1);
                format!(
                    "SELECT count(DISTINCT {r}.id) + count({r}.s) AS id, {r}.e, {r}.n, min({r}.s) AS s {from} GROUP BY {keys}"
                )
            }
            6 => {
                let call = match self.below(4) {
                    0 => format!("lag({value})"),
                    1 => format!("lead({value}, 1, {})", self.label()),
                    2 => format!("first_value({value})"),
                    _ => format!("{extreme}({value})"),
                };
                with_n(&format!(
                    "{call} OVER (PARTITION BY {r}.e ORDER BY {})",
                    self.total_order(&r)
                ))
            }
            7 => format!(
                "SELECT CAST(rank() OVER (ORDER BY {value} NULLS LAST) AS INT) AS id, {r}.e, {r}.n, {r}.s {from}"
            ),
            8 => {
                let (other, kind, op) = (
                    self.alias(),
                    self.pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN"]),
                    self.pick(&["=", "=", "<"]),
                );
                format!(
                    "SELECT {other}.id, {r}.e, {other}.n, {r}.s {from} {kind} t {other} ON {value} {op} {other}.e AND {other}.id < 4"
                )
            }
            9 => {
                let operator = self.pick(&["UNION", "UNION ALL", "INTERSECT", "EXCEPT"]);
                let other = if self.below(2) == 0 { self.label() } else { self.value("t", 1) };
                let other = if operator.starts_with('U') { other } else { "t.n".into() };
                format!(
                    "{all} {operator} SELECT t.id, t.e, {other} AS n, t.s FROM t WHERE {}",
                    self.condition("t", 0)
                )
            }
            10 => format!("SELECT DISTINCT 0 AS id, {r}.e, {value} AS n, 'x' AS s {from}"),
            _ => format!("{all} ORDER BY {} LIMIT {}", self.total_order(&r), 1 + self.below(12)),
        };
        format!("({query})")
    }

    fn query(&mut self) -> String {
        let depth = 1 + self.below(3);
        let (r, input) = (self.alias(), self.relation(depth));
        let [e, n] = ["e", "n"].map(|column| self.by_label(&format!("{r}.{column}")));
        format!(
            "SELECT {r}.id AS a, {e} AS b, {n} AS c, {r}.s AS d FROM {input} {r} ORDER BY {}",
            self.total_order(&r)
        )
    }
}
