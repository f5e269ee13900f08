//! The sqllogictest files: the conformance suite, and this project's own under `slt/`.

use std::path::Path;

use async_trait::async_trait;
use datafusion::common::{DataFusionError, Result};
use datafusion::prelude::SessionContext;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Record, Runner};

use crate::support::{cells, data, session};

pub(crate) type Output = DBOutput<DefaultColumnType>;

pub(crate) fn output(columns: usize, batches: &[arrow::array::RecordBatch]) -> Result<Output> {
    let mut rows = cells(batches)?;
    rows.iter_mut()
        .flatten()
        .filter(|cell| cell.is_empty())
        .for_each(|cell| *cell = "(empty)".into());
    Ok(DBOutput::Rows { types: vec![DefaultColumnType::Any; columns], rows })
}

/// How the statements begin that `docs/sql.md` leaves to `sql::execute`.
const NEEDS_EXECUTE: [&str; 7] = [
    "ALTER",
    "CREATE TYPE",
    "DROP TYPE",
    "SELECT 'new' = ANY(l)",
    "SELECT CAST(max(f) AS VARCHAR) FROM o GROUP BY a ORDER BY",
    "SELECT e, count(*) FROM t GROUP BY e WITH",
    "SELECT enum_first(NULL::prod.st),",
];

struct Database {
    ctx: SessionContext,
    /// Whether plain `ctx.sql` runs all that it can.
    is_plain: bool,
}

#[async_trait]
impl AsyncDB for Database {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<Output> {
        let needs_entry_point = NEEDS_EXECUTE.iter().any(|start| sql.starts_with(start));
        let frame = match self.is_plain && !needs_entry_point {
            true => self.ctx.sql(sql).await?,
            false => arrow_enum::sql::execute(&self.ctx, sql).await?,
        };
        output(frame.schema().fields().len(), &frame.collect().await?)
    }

    async fn shutdown(&mut self) {}

    fn engine_name(&self) -> &str {
        if self.is_plain { "plain" } else { "execute" }
    }
}

/// Runs every record, and reports all that fail. `$DIR` stands for an empty folder.
pub(crate) async fn check<D: AsyncDB<ColumnType = DefaultColumnType> + Send>(
    path: &Path,
    database: impl Fn() -> D,
) {
    let folder = tempfile::tempdir().unwrap();
    let script =
        std::fs::read_to_string(path).unwrap().replace("$DIR", folder.path().to_str().unwrap());
    let script = script
        .replace("$DATA", data("").to_str().unwrap())
        .replace("$LEVEL", crate::support::LEVEL);
    let records: Vec<Record<DefaultColumnType>> =
        sqllogictest::parse_with_name(&script, path.to_str().unwrap()).unwrap();
    let mut runner = Runner::new(|| std::future::ready(Ok(database())));
    runner.add_label(database().engine_name());
    let mut failures = Vec::new();
    for record in records {
        failures.extend(
            runner.run_async(record).await.err().map(|error| error.display(false).to_string()),
        );
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

macro_rules! files {
    ($folder:literal: $($name:ident),*) => {$(
        mod $name {
            use super::*;

            async fn run(is_plain: bool) {
                let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/", $folder, "/", stringify!($name), ".slt");
                check(Path::new(path), || Database { ctx: session(), is_plain }).await;
            }

            #[tokio::test]
            async fn through_execute() {
                run(false).await;
            }

            #[tokio::test]
            async fn through_plain_sql() {
                run(true).await;
            }
        }
    )*};
}

files!("data/conformance": basics, expressions, mixed, alter, named, subqueries, writes);
files!("sql/slt": queries, nested, statements, ranked, evolution, files, guards, planner, views);

#[tokio::test]
async fn migrate() {
    check(&data("conformance/migrate.slt"), || Database { ctx: session(), is_plain: false }).await;
}
