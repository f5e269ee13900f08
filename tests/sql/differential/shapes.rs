//! The shapes that have operators of their own, on enums and on strings.

use super::parts::{Generator, Table};
use super::statements::begin;
use super::{Case, Dialect};

pub(super) fn cases(seed: u64, dialect: Dialect, count: usize) -> (Vec<String>, Vec<Case>) {
    let (setup, mut generator) = begin(seed, dialect);
    let case = |_| {
        let query = generator.shape();
        Case { statements: generator.spelled(vec![query]), ..Case::default() }
    };
    (setup, (0..count).map(case).collect())
}

impl Generator {
    /// A function of one enum, or of two.
    fn function(&mut self, from: &Table) -> String {
        let [column, other] = [(); 2].map(|()| format!("{from}.{}", self.pick(&["e", "n"])));
        let text = format!("CAST({column} AS VARCHAR)");
        match self.below(7) {
            0 => format!("upper({text})"),
            1 => format!("length({text}) + 1"),
            2 => format!(
                "CASE {column} WHEN {} THEN 'x' WHEN {} THEN NULL ELSE 'y' END",
                self.label(),
                self.label()
            ),
            3 => format!("CASE WHEN {} THEN 1 ELSE 2 END", self.test_of(&column)),
            4 => format!("coalesce({text}, 'none') || CAST({other} AS VARCHAR)"),
            5 => format!("(lower({text}) LIKE 'a%')"),
            _ => format!("({})", self.test_of(&column)),
        }
    }

    fn key(&mut self, from: &Table) -> String {
        match self.below(8) {
            0 | 1 => self.function(from),
            2 => format!("{from}.{}", self.pick(&["k", "id % 3", "id * 100000", "s"])),
            3 => format!("({from}.k > 1)"),
            _ => self.value(from),
        }
    }

    fn summary(&mut self, from: &Table) -> String {
        let (condition, call) =
            (self.condition(from), self.pick(&["sum", "sum", "count", "min", "max"]));
        let number = self.pick(&["{}.k", "{}.id", "1", "{}.k * {}.id"]).replace("{}", &from.alias);
        match self.below(9) {
            0 => "count(*)".into(),
            1 | 2 => format!(
                "{call}(CASE WHEN {condition} THEN {number} {} END)",
                self.pick(&["", "ELSE 0", "ELSE 0", "ELSE 5"])
            ),
            3 => format!("{call}({number}) FILTER (WHERE {condition})"),
            4 => format!("{call}(CASE WHEN {from}.k <> 0 THEN {from}.id / {from}.k ELSE 0 END)"),
            5 => format!("CAST(round(avg({number}) * 1000) AS BIGINT)"),
            6 => format!("count(DISTINCT {})", self.value(from)),
            7 => {
                let value = self.value(from);
                self.extreme(&value, from)
            }
            _ => format!("{call}({number})"),
        }
    }

    pub(super) fn sort_key(&mut self, value: &str) -> String {
        format!("{value} {} NULLS {}", self.pick(&["ASC", "DESC"]), self.pick(&["FIRST", "LAST"]))
    }

    pub(super) fn shape(&mut self) -> String {
        let (r, other) = (self.table(), self.table());
        let filter = if self.below(3) == 0 {
            format!("WHERE {}", self.condition(&r))
        } else {
            String::new()
        };
        let (from, value) = (format!("FROM {} {r} {filter}", r.name), self.value(&r));
        let (a, b) = (self.key(&r), self.key(&r));
        let summaries = format!("{} AS x, {} AS y", self.summary(&r), self.summary(&r));
        match self.below(10) {
            0 => format!("SELECT {summaries} {from}"),
            1 | 2 => format!("SELECT {a} AS a, {b} AS b, {summaries} {from} GROUP BY 1, 2"),
            3 => {
                let sets =
                    self.pick(&["ROLLUP (a, b)", "CUBE (a, b)", "GROUPING SETS ((a), (b), ())"]);
                format!(
                    "SELECT a, b, grouping(a), {summaries} FROM (SELECT *, {a} AS a, {b} AS b {from}) {r} GROUP BY {sets}"
                )
            }
            4 => format!(
                "SELECT {r}.id, {} AS a, CASE WHEN {} THEN {r}.k ELSE {r}.id END AS b {from}",
                self.function(&r),
                self.condition(&r)
            ),
            5 | 6 => {
                let join = self.pick(&["JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
                let (mut on, key) = (self.operands(&r, &other, true).join(" "), self.key(&other));
                if self.below(3) == 0 {
                    on += &format!(" AND {}", self.operands(&r, &other, false).join(" "));
                }
                let from =
                    format!("FROM {} {r} {join} {} {other} ON {on} {filter}", r.name, other.name);
                let text =
                    self.pick(&["upper({})", "length({})", "coalesce({}, 'none')", "{} LIKE 'a%'"]);
                let [ours, theirs] =
                    [&r, &other].map(|side| text.replace("{}", &format!("{side}.s")));
                match self.below(5) {
                    0 => format!("SELECT {summaries} {from}"),
                    1 => format!("SELECT {r}.id, {ours} AS a, {theirs} AS b {from}"),
                    2 => format!(
                        "SELECT {ours} AS a, count({theirs}) AS b, {summaries} {from} GROUP BY 1"
                    ),
                    _ => format!("SELECT {key} AS a, {a} AS b, {summaries} {from} GROUP BY 1, 2"),
                }
            }
            7 => {
                let (call, order) = (self.pick(&["rank", "dense_rank"]), self.sort_key(&b));
                let place = format!("{call}() OVER (PARTITION BY {value} ORDER BY {order})");
                format!(
                    "SELECT id, p FROM (SELECT {r}.id, {place} AS p {from}) q WHERE p {}",
                    self.pick(&["<= 1", "< 3", "= 2"])
                )
            }
            8 => format!(
                "SELECT {r}.id, row_number() OVER (PARTITION BY {value} ORDER BY {}, {r}.id) {from}",
                self.sort_key(&b)
            ),
            _ => format!(
                "SELECT {r}.id {from} ORDER BY {}, {}, {r}.id OFFSET {}",
                self.sort_key(&value),
                self.sort_key(&a),
                self.below(8)
            ),
        }
    }
}
