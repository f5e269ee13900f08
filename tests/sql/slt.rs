//! The sqllogictest files: the conformance suite, and this project's own under `slt/`.

use std::path::Path;

use async_trait::async_trait;
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Record, Runner};

use crate::support::{cells, data, session};
use crate::wrapper::Mine;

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

/// How the statements begin that the docs refuse for a table of the program's own kind.
const NEEDS_OWN_TABLE: [&str; 3] = ["ALTER", "EXPORT", "SHOW CREATE"];

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Execute,
    /// Plain `ctx.sql` runs all that it can.
    Plain,
    /// Each table is behind a provider of the program's own.
    Wrapped,
}

struct Database {
    ctx: SessionContext,
    way: Way,
    /// Whether tables are altered later, which a view over a wrapper could not follow.
    alters: bool,
}

impl Database {
    /// Puts each table behind a wrapper, or takes it out.
    async fn wrap_tables(&self, is_wrapped: bool) -> Result<()> {
        let catalog = self.ctx.catalog("datafusion").unwrap();
        for schema in catalog.schema_names().iter().flat_map(|name| catalog.schema(name)) {
            for name in schema.table_names() {
                let table = schema.deregister_table(&name)?.unwrap();
                let table = table.downcast_ref::<Mine>().map_or(&table, |mine| &mine.inner).clone();
                let wraps = is_wrapped && table.table_type() == TableType::Base;
                schema.register_table(name, if wraps { Mine::around(table) } else { table })?;
            }
        }
        Ok(())
    }
}

#[async_trait]
impl AsyncDB for Database {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<Output> {
        let is_among = |starts: &[&str]| starts.iter().any(|start| sql.starts_with(start));
        if self.way == Way::Wrapped {
            let follows = self.alters && is_among(&["CREATE VIEW", "PREPARE"]);
            self.wrap_tables(!follows && !is_among(&NEEDS_OWN_TABLE)).await?;
        }
        let frame = match self.way == Way::Plain && !is_among(&NEEDS_EXECUTE) {
            true => self.ctx.sql(sql).await?,
            false => arrow_enum::sql::execute(&self.ctx, sql).await?,
        };
        output(frame.schema().fields().len(), &frame.collect().await?)
    }

    async fn shutdown(&mut self) {}

    fn engine_name(&self) -> &str {
        if self.way == Way::Plain { "plain" } else { "execute" }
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
    // A file that is named without a folder goes there too.
    let is_file = |text: &str| {
        let name = text.strip_suffix(".parquet").or(text.strip_suffix(".csv"));
        name.is_some_and(|name| name.chars().all(char::is_alphanumeric))
    };
    let parts = script.split('\'').map(|part| match is_file(part) {
        true => folder.path().join(part).display().to_string(),
        false => part.into(),
    });
    let script = parts.collect::<Vec<_>>().join("'");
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
    ($folder:literal, $ways:tt: $($name:ident),*) => {$(
        mod $name {
            use super::*;

            async fn run(way: Way) {
                let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/", $folder, "/", stringify!($name), ".slt");
                let alters = std::fs::read_to_string(path).unwrap().contains("\nALTER");
                check(Path::new(path), || Database { ctx: session(), way, alters }).await;
            }

            files!($ways);
        }
    )*};
    ([$($test:ident: $way:ident),*]) => {$(
        #[tokio::test]
        async fn $test() {
            run(Way::$way).await;
        }
    )*};
}

files!("data/conformance", [through_execute: Execute, through_plain_sql: Plain, behind_wrappers: Wrapped]:
    basics, expressions, mixed, alter, named, subqueries, writes);
files!("data/conformance", [through_execute: Execute, behind_wrappers: Wrapped]: migrate);
files!("data/conformance", [through_execute: Execute]: dependents, members);
files!("sql/slt", [through_execute: Execute]: forms);
files!("sql/slt", [through_execute: Execute, through_plain_sql: Plain, behind_wrappers: Wrapped]: files);
files!("sql/slt", [through_execute: Execute, through_plain_sql: Plain]:
    queries, nested, statements, ranked, evolution, guards, planner, views);

#[tokio::test(flavor = "multi_thread")]
async fn operators() {
    let database = || Database { ctx: session(), way: Way::Execute, alters: false };
    check(&data("conformance/operators.slt"), database).await;
}
