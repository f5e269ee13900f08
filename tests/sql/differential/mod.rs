//! Random queries over random enums, held against a reference that has none of our code.
//!
//! The reference is stock DataFusion with each enum as its position in the order. With
//! `DIFFERENTIAL_PSQL` set to a `psql` command for a scratch database in the C locale, it is
//! PostgreSQL. `DIFFERENTIAL_SEEDS` sets how many definitions are tried.

mod generator;

use std::io::Write;
use std::process::{Command, Stdio};

use datafusion::prelude::{SessionConfig, SessionContext};
use generator::{Dialect, Script};

use crate::support::{lines, run, session_with, try_run};

const QUERIES: usize = 12;

fn config(seed: u64) -> SessionConfig {
    SessionConfig::new().with_target_partitions([3, 1][seed as usize / 4 % 2]).with_batch_size(7)
}

/// The rows of each query, or `None` where the reference cannot run it.
async fn expected(seed: u64) -> Vec<Option<Vec<String>>> {
    if let Ok(psql) = std::env::var("DIFFERENTIAL_PSQL") {
        return from_postgres(&psql, &Script::new(seed, Dialect::Postgres, QUERIES));
    }
    let (script, ctx) = (
        Script::new(seed, Dialect::Positions, QUERIES),
        SessionContext::new_with_config(config(seed)),
    );
    for statement in &script.setup {
        lines(ctx.sql(statement).await).await.unwrap();
    }
    let mut results = Vec::new();
    for query in &script.queries {
        results.push(lines(ctx.sql(query).await).await.ok());
    }
    results
}

fn from_postgres(psql: &str, script: &Script) -> Vec<Option<Vec<String>>> {
    let mut text = "DROP SCHEMA public CASCADE; CREATE SCHEMA public;\n".to_string();
    script.setup.iter().for_each(|statement| text += &format!("{statement};\n"));
    script.queries.iter().for_each(|query| text += &format!("{query};\n\\echo END\n"));
    let command = format!("{psql} -qAt -P null=NULL -v ON_ERROR_STOP=1");
    let mut child = Command::new("sh")
        .args(["-c", &command])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    std::thread::spawn(move || input.write_all(text.as_bytes()));
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let output = String::from_utf8(output.stdout).unwrap();
    output
        .split_terminator("END\n")
        .map(|rows| Some(rows.lines().map(Into::into).collect()))
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn random_queries_agree_with_the_reference() {
    let seeds = std::env::var("DIFFERENTIAL_SEEDS").map_or(16, |seeds| seeds.parse().unwrap());
    let (mut compared, mut failures) = (0, Vec::new());
    for seed in 0..seeds {
        let (script, ctx) =
            (Script::new(seed, Dialect::Enums, QUERIES), session_with(config(seed)));
        for statement in &script.setup {
            run(&ctx, statement).await;
        }
        for (query, expected) in script.queries.iter().zip(expected(seed).await) {
            let Some(expected) = expected else { continue };
            compared += 1;
            for fast in [true, false] {
                run(&ctx, &format!("SET arrow_enum.fast_operators = {fast}")).await;
                let actual = if fast {
                    try_run(&ctx, query).await
                } else {
                    lines(ctx.sql(query).await).await
                };
                if actual.as_ref().ok() != Some(&expected) {
                    failures.push(format!("seed {seed}, fast {fast}: {query}\nexpected {expected:?}\nfound {actual:?}\n"));
                    break;
                }
            }
        }
    }
    println!("compared {compared} queries");
    assert!(
        failures.is_empty(),
        "{} of {compared} differ:\n{}",
        failures.len(),
        failures.join("\n")
    );
    assert!(
        compared * 10 >= seeds as usize * QUERIES * 9,
        "the reference ran only {compared} queries"
    );
}
