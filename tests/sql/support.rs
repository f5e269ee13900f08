//! Sessions, and results as text.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::util::display::{ArrayFormatter, ArrayFormatterFactory, FormatOptions};
use arrow_enum::{LabelFormatter, sql};
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};

/// Codes out of alphabetical order, the empty label, and a label that is another member's code.
pub(crate) const LEVEL: &str = "Enum8('low' = -5, 'mid' = 0, '' = 3, 'high' = 7, '7' = 100)";

pub(crate) fn data(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(path)
}

pub(crate) fn session() -> SessionContext {
    session_with(SessionConfig::new().with_target_partitions(3))
}

pub(crate) fn session_with(config: SessionConfig) -> SessionContext {
    let ctx =
        SessionContext::new_with_config(config.with_information_schema(true)).enable_url_table();
    sql::register(&ctx).unwrap();
    ctx
}

/// A session with the table `t (id, e, n, s)`, where `e` and `n` are of the type [`LEVEL`].
pub(crate) async fn with_table() -> SessionContext {
    let ctx = session();
    run(
        &ctx,
        &format!("CREATE TABLE t (id INT NOT NULL, e {LEVEL} NOT NULL, n {LEVEL}, s VARCHAR)"),
    )
    .await;
    run(&ctx, "INSERT INTO t VALUES (1, 'high', NULL, 'high'), (2, 'low', 'mid', 'nope'), (3, '7', 'low', '7')").await;
    ctx
}

pub(crate) fn cells(batches: &[RecordBatch]) -> Result<Vec<Vec<String>>> {
    let options = FormatOptions::new()
        .with_null("NULL")
        .with_display_error(false)
        .with_formatter_factory(Some(&LabelFormatter));
    let mut rows = Vec::new();
    for batch in batches {
        let first = rows.len();
        rows.resize(first + batch.num_rows(), Vec::new());
        for (column, field) in batch.columns().iter().zip(batch.schema_ref().fields()) {
            let labels = LabelFormatter.create_array_formatter(column, &options, Some(field))?;
            let formatter = labels.map_or_else(|| ArrayFormatter::try_new(column, &options), Ok)?;
            for (index, row) in rows[first..].iter_mut().enumerate() {
                row.push(formatter.value(index).try_to_string()?);
            }
        }
    }
    Ok(rows)
}

/// Each row with `|` between its values.
pub(crate) async fn lines(frame: Result<DataFrame>) -> Result<Vec<String>> {
    Ok(cells(&frame?.collect().await?)?.into_iter().map(|row| row.join("|")).collect())
}

pub(crate) async fn try_run(ctx: &SessionContext, statement: &str) -> Result<Vec<String>> {
    lines(sql::execute(ctx, statement).await).await
}

pub(crate) async fn run(ctx: &SessionContext, statement: &str) -> Vec<String> {
    try_run(ctx, statement).await.unwrap_or_else(|error| panic!("{statement}: {error}"))
}

#[track_caller]
pub(crate) fn assert_error<T: std::fmt::Debug>(result: Result<T>, parts: &[&str]) {
    let message = result.expect_err("expected an error").to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "expected {parts:?} in: {message}");
}

pub(crate) async fn physical_plan(ctx: &SessionContext, query: &str) -> Arc<dyn ExecutionPlan> {
    sql::execute(ctx, query).await.unwrap().create_physical_plan().await.unwrap()
}

pub(crate) async fn explain(ctx: &SessionContext, query: &str) -> String {
    run(ctx, &format!("EXPLAIN {query}")).await.join("\n")
}

/// A session and an empty folder, which statements write as `@`.
pub(crate) struct Scratch {
    pub(crate) ctx: SessionContext,
    folder: tempfile::TempDir,
}

impl Scratch {
    pub(crate) fn of(ctx: SessionContext) -> Self {
        Self { ctx, folder: tempfile::tempdir().unwrap() }
    }

    /// With the table `t (id, e)`. Statements write the type of `e` as `$E`.
    pub(crate) async fn new() -> Self {
        let scratch = Self::of(session());
        scratch
            .run("CREATE TABLE t (id INT, e $E) AS VALUES (1, 'high'), (2, 'low'), (3, 'mid')")
            .await;
        scratch
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// Everything under a folder, in order.
    pub(crate) fn files(&self, name: &str) -> Vec<PathBuf> {
        let entries = std::fs::read_dir(self.path(name)).into_iter().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.extend(paths.clone().iter().flat_map(|path| self.files(path.to_str().unwrap())));
        paths.sort();
        paths
    }

    /// The rows of the last of the statements, which `; ` separates.
    pub(crate) async fn try_run(&self, statements: &str) -> Result<Vec<String>> {
        let statements = statements.replace("$E", "Enum8('low', 'mid', 'high')");
        let mut rows = Vec::new();
        for statement in statements.replace('@', self.folder.path().to_str().unwrap()).split("; ") {
            rows = try_run(&self.ctx, statement).await?;
        }
        Ok(rows)
    }

    pub(crate) async fn run(&self, statements: &str) -> Vec<String> {
        self.try_run(statements).await.unwrap_or_else(|error| panic!("{statements}: {error}"))
    }

    /// Declares the table `x` over a file, and gives its rows.
    pub(crate) async fn read(
        &self,
        name: &str,
        columns: &str,
        options: &str,
    ) -> Result<Vec<String>> {
        let format = name.rsplit('.').next().unwrap();
        let options =
            if options.is_empty() { String::new() } else { format!("OPTIONS ({options})") };
        let table = format!("x {columns} STORED AS {format} LOCATION '@/{name}' {options}");
        self.try_run(&format!(
            "DROP TABLE IF EXISTS x; CREATE EXTERNAL TABLE {table}; SELECT * FROM x"
        ))
        .await
    }
}
