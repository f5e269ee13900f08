//! Random queries through the operators' harness, over memory, Parquet and CSV.

use datafusion::prelude::SessionConfig;
use rand::prelude::*;

use super::Dialect;
use super::parts::Generator;
use super::statements::begin;
use crate::contract::{Conditions, check};
use crate::support::{Scratch, run, session_with};

impl Generator {
    /// A query with a lambda, with a dynamic filter, or with several joins.
    fn other_shape(&mut self) -> String {
        let (r, s, t) = (self.table(), self.table(), self.table());
        let (from, condition) = (format!("FROM {} {r}", r.name), self.condition(&r));
        let (value, parameter) = (self.value(&r), self.pick(&["k", "id", "y"]));
        let lambda =
            format!("cardinality(array_filter(l, {parameter} -> {parameter} IS NOT NULL))");
        let rows = format!("SELECT {condition} AS c, [{r}.k, {r}.id] AS l, {r}.k, {r}.id {from}");
        match self.below(6) {
            0 => format!("SELECT c, sum(k), sum({lambda}) FROM ({rows}) GROUP BY c"),
            1 => format!("SELECT id, k FROM ({rows}) WHERE c OR {lambda} > 1"),
            2 => format!("SELECT {r}.id {from} ORDER BY {}, {r}.id LIMIT 3", self.sort_key(&value)),
            _ => {
                let mut join = |other: &super::parts::Table, earlier| {
                    let on = match self.below(3) {
                        0 => self.operands(earlier, other, true).join(" "),
                        _ => format!("{earlier}.k = {other}.{}", self.pick(&["id", "k"])),
                    };
                    let kind = self.pick(&["JOIN", "JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN"]);
                    format!("{kind} {} {other} ON {on}", other.name)
                };
                let joins = [join(&s, &r), join(&t, if r.name == s.name { &r } else { &s })];
                let (joins, filter) = (joins.join(" "), self.condition(&t));
                format!("SELECT {r}.id, {s}.e, {t}.id AS b {from} {joins} WHERE {filter}")
            }
        }
    }
}

#[tokio::test]
async fn random_queries_keep_the_contract() {
    let hostile = Conditions::hostile();
    for seed in super::seeds() {
        let (setup, mut generator) = begin(seed, Dialect::Enums);
        let config = SessionConfig::new()
            .with_target_partitions(*[1, 2, 3, 7, 16].choose(&mut generator.rng).unwrap())
            .with_batch_size(*[1, 2, 7, 100].choose(&mut generator.rng).unwrap())
            .set_bool("datafusion.execution.parquet.pushdown_filters", seed % 2 == 1)
            .set_str("datafusion.sql_parser.dialect", "duckdb");
        let scratch = Scratch::of(session_with(config));
        let ctx = &scratch.ctx;
        for statement in &setup {
            run(ctx, statement).await;
        }
        for table in setup.iter().filter_map(|line| line.strip_prefix("CREATE TABLE ")) {
            let (name, format) = (&table[..1], generator.pick(&["", "parquet", "parquet", "csv"]));
            if !format.is_empty() {
                let path = scratch.path(&format!("{name}.{format}")).display().to_string();
                let small = "OPTIONS ('format.max_row_group_size' '4')";
                let options = if format == "csv" { "" } else { small };
                run(ctx, &format!("COPY {name} TO '{path}' {options}")).await;
                run(ctx, &format!("DROP TABLE {name}")).await;
                let external = format!("{table} STORED AS {format} LOCATION '{path}'");
                run(ctx, &format!("CREATE EXTERNAL TABLE {external}")).await;
            }
        }
        for number in 0..16 {
            let query = if number % 2 == 0 { generator.shape() } else { generator.other_shape() };
            let query = generator.spelled(vec![query]).remove(0);
            let conditions = [hostile[0], *hostile.choose(&mut generator.rng).unwrap()];
            check(ctx, &query, &conditions).await;
        }
    }
}
