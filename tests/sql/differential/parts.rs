//! Tables, values and conditions for the statements of [`super::statements`].
//!
//! Members are in the order of the alphabet, so one text serves both but for the types. The tables
//! are `t (id, k, e, n, s)` and `u (id, k, e, n, s, x)`. In `u`, `n` has more members where the type
//! is inline, and `x` has the same labels under other codes.

use rand::prelude::*;

use super::{Dialect, LABELS, quoted};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Inline(u8),
    Named,
    /// Named, and out of code order.
    Ranked,
}

/// A table under an alias.
pub(super) struct Table {
    pub(super) name: &'static str,
    pub(super) alias: String,
}

impl std::fmt::Display for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.alias)
    }
}

/// Stock DataFusion loses the row of an aggregate over no rows, unless it is a scalar subquery
/// without `HAVING`. So as the reference, it gets only those.
pub(super) struct Having {
    pub(super) clause: String,
    pub(super) outside: String,
}

/// Until a statement is spelled, `{K}` is the enum type and `{3}` its fourth label.
pub(super) struct Generator {
    pub(super) rng: StdRng,
    pub(super) dialect: Dialect,
    pub(super) kind: Kind,
    pub(super) labels: Vec<String>,
    pub(super) codes: Vec<i32>,
    pub(super) aliases: usize,
    /// A view stays on one table, and spells no inline type, as it is to follow one `ALTER`.
    pub(super) is_view: bool,
}

impl Generator {
    pub(super) fn below(&mut self, bound: usize) -> usize {
        self.rng.random_range(0..bound)
    }

    pub(super) fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.below(choices.len())]
    }

    fn inline_type(&self, bits: u8, more: &str) -> String {
        let members = self.labels.iter().zip(&self.codes);
        let members: Vec<_> =
            members.map(|(label, code)| format!("{} = {code}", quoted(label))).collect();
        format!("Enum{bits}({}{more})", members.join(", "))
    }

    pub(super) fn spelled(&self, statements: Vec<String>) -> Vec<String> {
        let type_name = match (self.dialect, self.kind) {
            (Dialect::Enums, Kind::Inline(bits)) => self.inline_type(bits, ""),
            (Dialect::Enums, _) => "kind".into(),
            _ => "VARCHAR".into(),
        };
        let spell = |statement: String| {
            let labels = self.labels.iter().enumerate();
            labels.fold(statement.replace("{K}", &type_name), |statement, (index, label)| {
                statement.replace(&format!("{{{index}}}"), &quoted(label))
            })
        };
        statements.into_iter().map(spell).collect()
    }

    pub(super) fn tables(&mut self) -> Vec<String> {
        let all: Vec<_> = (0..self.labels.len()).map(|index| format!("{{{index}}}")).collect();
        let (first, last) = (&all[0], &all[all.len() - 1]);
        let bits = 8 << self.below(2);
        let wider = self.inline_type(bits, ", 'ÿ' = 125");
        let (mut statements, mut other) = (Vec::new(), all.clone());
        other.shuffle(&mut self.rng);
        let (wider, other) = match (self.dialect, self.kind) {
            (Dialect::Enums, Kind::Inline(_)) => (wider, format!("Enum8({})", other.join(", "))),
            (Dialect::Enums, kind) => {
                let listed =
                    if kind == Kind::Named { all.join(", ") } else { format!("{first}, {last}") };
                statements.push(format!("CREATE TYPE kind AS ENUM ({listed})"));
                // The fillers use up the gap after the first member, and end up before the last.
                let fillers = (0..8)
                    .rev()
                    .map(|filler| quoted(&format!("{} {filler}", self.labels[all.len() - 2])));
                let added = fillers.chain(all[1..all.len() - 1].iter().rev().cloned());
                let added = added.filter(|_| kind == Kind::Ranked);
                statements.extend(
                    added.map(|label| format!("ALTER TYPE kind ADD VALUE {label} AFTER {first}")),
                );
                ("{K}".into(), format!("Enum8({})", other.join(", ")))
            }
            _ => ("VARCHAR".into(), "VARCHAR".into()),
        };
        let columns = "id INT NOT NULL, k INT, e {K} NOT NULL";
        statements.push(format!("CREATE TABLE t ({columns}, n {{K}}, s VARCHAR)"));
        statements.push(format!("CREATE TABLE u ({columns}, n {wider}, s VARCHAR, x {other})"));
        statements.extend([0, 4, 8].map(|first| self.insert("t", first)));
        statements.extend([0, 4].map(|first| self.insert("u", first)));
        statements
    }

    pub(super) fn insert(&mut self, table: &str, first: usize) -> String {
        let rows = (first..first + 4).map(|id| {
            let has_more =
                table == "u" && matches!(self.kind, Kind::Inline(_)) && self.below(5) == 0;
            let n = if has_more { "'ÿ'".into() } else { self.label() };
            let mut values = vec![self.below(4).to_string(), n, self.string()];
            values.extend((table == "u").then(|| self.label()));
            values
                .iter_mut()
                .filter(|_| self.below(5) == 0)
                .for_each(|value| *value = "NULL".into());
            values.insert(1, self.label());
            format!("({id}, {})", values.join(", "))
        });
        format!("INSERT INTO {table} VALUES {}", rows.collect::<Vec<_>>().join(", "))
    }

    pub(super) fn label(&mut self) -> String {
        format!("{{{}}}", self.below(self.labels.len()))
    }

    /// A string, which is often a label. A rename leaves it as it is.
    fn string(&mut self) -> String {
        let label = self.below(self.labels.len());
        if self.below(3) == 0 { quoted(self.pick(&LABELS)) } else { quoted(&self.labels[label]) }
    }

    pub(super) fn table(&mut self) -> Table {
        self.aliases += 1;
        let name = self.pick(&["t", "u"]);
        Table { name: if self.is_view { "t" } else { name }, alias: format!("r{}", self.aliases) }
    }

    /// An enum that compares with any other from here.
    pub(super) fn value(&mut self, from: &Table) -> String {
        let column = format!("{from}.{}", self.pick(&["e", "n"]));
        match self.below(16) {
            0 => format!("coalesce({column}, {})", self.label()),
            1 => format!("CASE WHEN {from}.k > 1 THEN {column} ELSE {} END", self.label()),
            2 => format!("{}({from}.e, {from}.n)", self.pick(&["greatest", "least", "nullif"])),
            3 if from.name == "u" => {
                format!("CAST({from}.x AS {{K}})")
            }
            _ => column,
        }
    }

    pub(super) fn text(&mut self, from: &Table) -> String {
        match self.below(6) {
            0 => format!("CAST({} AS VARCHAR)", self.value(from)),
            1 if from.name == "u" => format!("CAST({from}.x AS VARCHAR)"),
            2 => format!("coalesce({from}.s, {from}.n)"),
            _ => format!("{from}.s"),
        }
    }

    /// Two values and an operator that takes them, which is `=` if `is_equality`.
    pub(super) fn operands(
        &mut self,
        left: &Table,
        right: &Table,
        is_equality: bool,
    ) -> [String; 3] {
        let (kinds, op) = (self.below(8), self.pick(&["=", "<>", "<", "<=", ">", ">="]));
        let equality = self.pick(&["=", "=", "<>"]);
        let (left, op, right) = match kinds {
            0 => (self.text(left), op, self.text(right)),
            1 | 2 => (self.text(left), equality, self.value(right)),
            3 => (self.value(left), equality, self.text(right)),
            _ => (self.value(left), op, self.value(right)),
        };
        [left, if is_equality { "=" } else { op }.into(), right]
    }

    pub(super) fn correlation(&mut self, inner: &Table, outer: &Table) -> String {
        let is_equality = self.below(5) > 0;
        let mut sides = [inner, outer];
        sides.shuffle(&mut self.rng);
        let one = match self.below(5) {
            0 => format!("{inner}.k = {outer}.k"),
            _ => self.operands(sides[0], sides[1], is_equality).join(" "),
        };
        match self.below(6) {
            0 => format!("{one} AND {}", self.operands(inner, outer, true).join(" ")),
            1 => format!("{one} AND {}", self.condition(inner)),
            _ => one,
        }
    }

    pub(super) fn test_of(&mut self, value: &str) -> String {
        let not = self.pick(&["", "NOT "]);
        match self.below(6) {
            0 => format!("{value} IS {not}NULL"),
            1 => format!("{value} IS {not}DISTINCT FROM {}", self.label()),
            2 => format!("{value} {not}IN ({}, {})", self.label(), self.label()),
            3 => format!("{value} {not}BETWEEN {} AND {}", self.label(), self.label()),
            _ => format!("{value} {} {}", self.pick(&["=", "<>", "<", ">="]), self.label()),
        }
    }

    pub(super) fn condition(&mut self, from: &Table) -> String {
        let condition = match self.below(9) {
            0 | 1 => self.operands(from, from, false).join(" "),
            2 => format!("{} {} {}", self.text(from), self.pick(&["=", "<"]), self.string()),
            3 if !self.is_view => {
                let guard =
                    format!("{from}.s IN ({}, {}, {})", self.label(), self.label(), self.label());
                let test = self.test_of(&format!("CAST({from}.s AS {{K}})"));
                format!("CASE WHEN {guard} THEN {test} ELSE false END")
            }
            4 => format!(
                "{} = CASE WHEN {from}.k > 1 THEN {} ELSE {} END",
                self.value(from),
                self.label(),
                self.label()
            ),
            _ => {
                let value = self.value(from);
                self.test_of(&value)
            }
        };
        format!("({condition})")
    }

    /// A cast that fails on some rows, and a condition that drops them.
    pub(super) fn guarded_cast(&mut self, from: &Table, with_subquery: bool) -> String {
        let guard = match self.below(if with_subquery { 4 } else { 1 }) {
            0 => format!("{from}.s IN ({}, {}, {})", self.label(), self.label(), self.label()),
            1 => format!("{from}.s IN (SELECT g.n FROM t g)"),
            2 => format!("EXISTS (SELECT 1 FROM u g WHERE g.e = {from}.s)"),
            _ => format!("{from}.s = (SELECT max(g.e) FROM t g WHERE g.k = {from}.k)"),
        };
        let mut both = [guard, format!("({})", self.test_of(&format!("CAST({from}.s AS {{K}})")))];
        both.shuffle(&mut self.rng);
        both.join(" AND ")
    }

    pub(super) fn extreme(&mut self, value: &str, from: &Table) -> String {
        let filter =
            (self.below(5) == 0).then(|| format!(" FILTER (WHERE {})", self.condition(from)));
        // A view may begin on strings, where DataFusion refuses `min(CAST(n AS ...))` beside `min(n)`.
        let value = if self.is_view && value.starts_with("CAST") {
            &format!("coalesce({value})")
        } else {
            value
        };
        format!("{}({value}){}", self.pick(&["min", "max"]), filter.unwrap_or_default())
    }

    pub(super) fn having(&mut self, from: &Table) -> String {
        if self.below(3) == 0 {
            return format!("count(*) {}", self.pick(&["= 0", "> 1", "< 2"]));
        }
        let value = self.value(from);
        let extreme = self.extreme(&value, from);
        format!("({})", self.test_of(&extreme))
    }

    /// A `HAVING` over all rows, which may look at the outer query too.
    fn whole_having(&mut self, rows: &str, inner: &Table, outer: &Table) -> Having {
        let [left, op, right] = self.operands(inner, outer, false);
        let (value, test) = match self.below(4) {
            0 => (self.extreme(&left, inner), format!("{op} {right} IS NOT FALSE")),
            _ => (self.having(inner), "IS TRUE".into()),
        };
        let (test, end) = test.split_at(test.rfind("IS ").unwrap());
        Having {
            clause: format!("HAVING ({value} {test}) {end}"),
            outside: format!("((SELECT {value} {rows}) {test}) {end}"),
        }
    }

    pub(super) fn scalar(&mut self, value: &str, inner: &Table, outer: &Table) -> String {
        let rows = format!("FROM {} {inner} WHERE {}", inner.name, self.correlation(inner, outer));
        match (self.below(3), self.whole_having(&rows, inner, outer)) {
            (0, having) if self.dialect == Dialect::Strings => {
                format!("CASE WHEN {} THEN (SELECT {value} {rows}) END", having.outside)
            }
            (0, having) => format!("(SELECT {value} {rows} {})", having.clause),
            _ => format!("(SELECT {value} {rows})"),
        }
    }

    pub(super) fn subquery_test(&mut self, outer: &Table, depth: usize) -> String {
        let (inner, not) = (self.table(), self.pick(&["", "NOT "]));
        let [left, op, right] = self.operands(outer, &inner, false);
        let mut filter = match self.below(6) {
            0 => self.condition(&inner),
            _ => self.correlation(&inner, outer),
        };
        if depth > 0 && self.below(6) == 0 {
            filter += &format!(" AND {}", self.subquery_test(&inner, depth - 1));
        }
        let (rows, key) =
            (format!("FROM {} {inner} WHERE {filter}", inner.name), self.pick(&["k", "e", "n"]));
        let (extreme, having) = (self.extreme(&right, &inner), self.having(&inner));
        let column = match self.below(8) {
            0 => format!("SELECT DISTINCT {right} {rows}"),
            2 => format!("SELECT {extreme} {rows} GROUP BY {inner}.{key}"),
            3 => format!("SELECT {extreme} {rows} GROUP BY {inner}.{key} HAVING {having}"),
            4 => format!("SELECT d.e FROM (SELECT {right} AS e {rows}) d"),
            _ => format!("SELECT {right} {rows}"),
        };
        let (whole, quantifier) =
            (self.whole_having(&rows, &inner, outer), self.pick(&["ANY", "ALL"]));
        let (one_row, is_stock) =
            (format!("(SELECT {extreme} {rows})"), self.dialect == Dialect::Strings);
        match self.below(12) {
            0 => format!("{not}EXISTS ({column})"),
            1 if is_stock => format!("{not}({})", whole.outside),
            1 => format!("{not}EXISTS (SELECT 1 {rows} {})", whole.clause),
            2 | 3 => format!("{left} {not}IN ({column})"),
            4 | 5 => format!("{left} {op} {quantifier} ({column})"),
            7 if is_stock => format!("{not}({left} = {one_row})"),
            7 => format!("{left} {not}IN {one_row}"),
            8 if is_stock => {
                format!(
                    "CASE WHEN {} THEN {left} {op} {one_row} ELSE {} END",
                    whole.outside,
                    quantifier == "ALL"
                )
            }
            8 => format!("{left} {op} {quantifier} (SELECT {extreme} {rows} {})", whole.clause),
            6 => format!("{} > 0", self.scalar("count(*)", &inner, outer)),
            _ => format!("{left} {op} {}", self.scalar(&extreme, &inner, outer)),
        }
    }
}
