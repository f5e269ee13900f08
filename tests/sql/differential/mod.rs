//! Random statements over random enums, held against a reference that has none of our code.
//!
//! The reference is stock DataFusion, with each enum as its position in the order or as a string.
//! With `DIFFERENTIAL_PSQL` set to a `psql` command for a scratch database in the C locale, it is
//! PostgreSQL. `DIFFERENTIAL_SEEDS` sets how many definitions are tried, or which, as in `7..8`.

mod hostile;
mod parts;
mod postgres;
mod queries;
mod shapes;
mod statements;

use datafusion::common::Result;
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::support::{lines, run, session_with, try_run};

const LABELS: [&str; 14] =
    ["", "0", "1", "7", "-5", "10", "a", "A", "ab", "b", "zz", "it's", "é", "1.0"];

fn quoted(label: &str) -> String {
    format!("'{}'", label.replace('\'', "''"))
}

#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Enums,
    /// No enums: a member is its position in the order.
    Positions,
    Strings,
    Postgres,
}

/// Statements, of which the last gives the rows to compare.
#[derive(Default)]
struct Case {
    statements: Vec<String>,
    always_after: Vec<String>,
}

/// The statements that set a session up, and the cases.
type Script = (Vec<String>, Vec<Case>);

struct Suite {
    /// One seed gives the same set-up and cases in each dialect.
    generate: fn(u64, Dialect, usize) -> Script,
    stock_dialect: Dialect,
    cases_per_seed: usize,
    is_ordered: bool,
    /// How many in a hundred the reference has to run. It lacks many shapes of subquery.
    min_percent: usize,
}

fn config(seed: u64) -> SessionConfig {
    SessionConfig::new().with_target_partitions([3, 1][seed as usize / 4 % 2]).with_batch_size(7)
}

fn seeds() -> std::ops::Range<u64> {
    let seeds = std::env::var("DIFFERENTIAL_SEEDS").unwrap_or("16".into());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    first.parse().unwrap()..end.parse().unwrap()
}

type Rows = Vec<String>;

async fn on_stock(ctx: &SessionContext, statements: &[String]) -> Result<Rows> {
    let mut rows = Vec::new();
    for statement in statements {
        rows = lines(ctx.sql(statement).await).await?;
    }
    Ok(rows)
}

/// `through_execute` is for the statements that plain `ctx.sql` could run too.
async fn on_enums(
    ctx: &SessionContext,
    statements: &[String],
    through_execute: bool,
) -> Result<Rows> {
    let mut rows = Vec::new();
    for statement in statements {
        let needs_execute =
            ["ALTER", "CREATE VIEW"].iter().any(|start| statement.starts_with(start));
        rows = match through_execute || needs_execute {
            true => try_run(ctx, statement).await?,
            false => match ctx.sql(statement).await {
                // The manual leaves to `execute` two columns that differ only in a cast.
                Err(error) if error.to_string().contains("duplicate unqualified") => {
                    try_run(ctx, statement).await?
                }
                frame => lines(frame).await?,
            },
        };
    }
    Ok(rows)
}

impl Suite {
    /// The rows of each case, or `None` where stock DataFusion cannot run it.
    async fn expected(&self, seed: u64) -> Vec<Option<Rows>> {
        let (setup, cases) = (self.generate)(seed, self.stock_dialect, self.cases_per_seed);
        let (ctx, mut results) = (SessionContext::new_with_config(config(seed)), Vec::new());
        on_stock(&ctx, &setup).await.unwrap();
        for case in &cases {
            results.push(on_stock(&ctx, &case.statements).await.ok());
            on_stock(&ctx, &case.always_after).await.unwrap();
        }
        let Ok(psql) = std::env::var("DIFFERENTIAL_PSQL") else { return results };
        let (setup, cases) = (self.generate)(seed, Dialect::Postgres, self.cases_per_seed);
        let cases = cases.iter().zip(&results).map(|(case, rows)| rows.is_some().then_some(case));
        postgres::rows(&psql, &setup, cases)
    }

    async fn check(&self) {
        let (mut generated, mut compared, mut failures) = (0, 0, Vec::new());
        for seed in seeds() {
            let (setup, cases) = (self.generate)(seed, Dialect::Enums, self.cases_per_seed);
            let expected = self.expected(seed).await;
            generated += cases.len();
            compared += expected.iter().flatten().count();
            for is_fast in [true, false] {
                let ctx = session_with(config(seed));
                run(&ctx, &format!("SET arrow_enum.fast_operators = {is_fast}")).await;
                on_enums(&ctx, &setup, true).await.unwrap();
                for (case, expected) in cases.iter().zip(&expected) {
                    let Some(mut expected) = expected.clone() else { continue };
                    let mut actual = on_enums(&ctx, &case.statements, is_fast).await;
                    if !self.is_ordered {
                        actual.iter_mut().chain([&mut expected]).for_each(|rows| rows.sort());
                    }
                    let after = on_enums(&ctx, &case.always_after, true).await;
                    if actual.as_ref().ok() != Some(&expected) || after.is_err() {
                        let statements = case.statements.join(";\n");
                        failures.push(format!(
                            "seed {seed}, fast {is_fast}: {statements}\nexpected {expected:?}\nfound {:?}\n",
                            after.and(actual).map_err(|error| error.strip_backtrace())
                        ));
                        // After a write, the tables may differ.
                        if case.statements.len() > 1 {
                            break;
                        }
                    }
                }
            }
        }
        println!("compared {compared} of {generated} cases");
        assert!(
            failures.is_empty(),
            "{} of {compared} differ:\n{}",
            failures.len(),
            failures.join("\n")
        );
        assert!(
            compared * 100 >= generated * self.min_percent,
            "the reference ran only {compared}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn random_queries_agree_with_the_reference() {
    let suite = Suite {
        generate: queries::cases,
        stock_dialect: Dialect::Positions,
        cases_per_seed: 12,
        is_ordered: true,
        min_percent: 90,
    };
    suite.check().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn random_statements_agree_with_strings() {
    let suite = Suite {
        generate: statements::cases,
        stock_dialect: Dialect::Strings,
        cases_per_seed: 30,
        is_ordered: false,
        min_percent: 70,
    };
    suite.check().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn random_shapes_agree_with_strings() {
    let suite = Suite {
        generate: shapes::cases,
        stock_dialect: Dialect::Strings,
        cases_per_seed: 30,
        is_ordered: false,
        min_percent: 80,
    };
    suite.check().await;
}
