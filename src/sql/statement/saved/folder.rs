//! The folder of an export: `schema.sql`, and the Parquet files that it names.
//!
//! New files get names that are free, so replacing `schema.sql` is the one step that commits.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::sql::sqlparser::ast::ObjectName;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::compute::Conversion;
use crate::io::{Options, Reader, Writer};
use crate::sql::statement::parse::quoted;
use crate::sql::statement::tokens::{Tokens, solid, tokenized};
use crate::types::nested::map_children;

pub(super) const SCRIPT: &str = "schema.sql";
pub(super) const HEADING: &str = "-- arrow-enum export, format 1\n";
/// Where an export is put together. One that was killed leaves it, and the next removes it.
const STAGE: &str = ".arrow-enum-export";
/// In the stage: the files that a commit adds or removes, and that no script may name after a kill.
const JOURNAL: &str = "files";

pub(super) enum Step {
    Run(Tokens),
    /// `COPY table FROM 'file'`.
    Load(ObjectName, String),
}

fn at(path: &Path) -> impl Fn(std::io::Error) -> DataFusionError {
    move |error| exec_datafusion_err!("{}: {error}", path.display())
}

/// The statements of a folder's script, each with its line.
pub(super) fn steps(folder: &Path) -> Result<Vec<(u64, Step)>> {
    let path = folder.join(SCRIPT);
    let script = fs::read_to_string(&path).map_err(at(&path))?;
    let script = script.trim_start_matches('\u{feff}');
    if script.lines().next() != HEADING.lines().next() {
        return exec_err!("{} does not begin with the line {}", path.display(), HEADING.trim_end());
    }
    let tokens = tokenized(script, &GenericDialect)?;
    let statements = tokens.split(|token| token.token == Token::SemiColon);
    let steps = statements
        .filter_map(|tokens| Some((tokens[*solid(tokens).first()?].span.start.line, tokens)))
        .map(|(line, tokens)| {
            let mut parser =
                Parser::new(&GenericDialect).with_tokens_with_locations(tokens.to_vec());
            if !parser.parse_keyword(Keyword::COPY) {
                return Ok((line, Step::Run(tokens.to_vec())));
            }
            let table = parser.parse_object_name(false)?;
            parser.expect_keyword_is(Keyword::FROM)?;
            let file = quoted(&mut parser, "a file")?;
            parser.expect_token(&Token::EOF)?;
            match Path::new(&file).file_name().is_some_and(|name| *name == *file) {
                true => Ok((line, Step::Load(table, file))),
                false => {
                    exec_err!("line {line} of {} names a file outside its folder", path.display())
                }
            }
        });
    steps.collect()
}

/// Waits for a lock on the folder, which lasts as long as the handle. `None` where there are none.
pub(super) async fn lock(
    folder: &Path,
    how: fn(&File) -> std::io::Result<()>,
) -> Result<Option<File>> {
    let Ok(handle) = File::open(folder) else { return Ok(None) };
    let locked = SpawnedTask::spawn_blocking(move || how(&handle).ok().map(|()| handle));
    locked.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))
}

fn write_durably(path: &Path, text: &str) -> Result<()> {
    let written =
        File::create(path).and_then(|mut file| file.write_all(text.as_bytes()).map(|()| file));
    written.and_then(|file| file.sync_all()).map_err(at(path))
}

/// Makes the names in a folder last, where the system has a way to.
fn sync(folder: &Path) {
    File::open(folder).and_then(|handle| handle.sync_all()).ok();
}

/// An export that is being written. Dropped before its commit, it leaves the folder as it was.
pub(super) struct Draft {
    folder: PathBuf,
    /// The folders that were made for it, innermost first.
    made: Vec<PathBuf>,
    old: BTreeSet<String>,
    new: Vec<String>,
    _lock: Option<File>,
}

impl Draft {
    pub(super) async fn begin(folder: &Path) -> Result<Self> {
        let is_missing = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
        let made: Vec<_> = folder.ancestors().take_while(is_missing).map(Into::into).collect();
        fs::create_dir_all(folder).map_err(at(folder))?;
        let _lock = lock(folder, File::lock).await?;

        let steps = steps(folder).ok();
        let named = steps.iter().flatten().filter_map(|(_, step)| {
            if let Step::Load(_, file) = step { Some(file.as_str()) } else { None }
        });
        let named: BTreeSet<_> = named.collect();
        let journal = fs::read_to_string(folder.join(STAGE).join(JOURNAL)).unwrap_or_default();
        let (mut old, mut left_over) = (BTreeSet::new(), Vec::new());
        for entry in fs::read_dir(folder).map_err(at(folder))? {
            let name = entry.map_err(at(folder))?.file_name().to_string_lossy().into_owned();
            if named.contains(name.as_str()) {
                old.insert(name);
            } else if journal.lines().any(|line| line == name) {
                left_over.push(folder.join(name));
            } else if name != STAGE && (name != SCRIPT || steps.is_none()) {
                return exec_err!(
                    "{} holds {name}, which is not part of an export; choose another folder",
                    folder.display()
                );
            }
        }
        left_over.iter().try_for_each(|path| fs::remove_file(path).map_err(at(path)))?;
        let draft = Self { folder: folder.into(), made, old, new: Vec::new(), _lock };
        fs::remove_dir_all(draft.staged("")).ok();
        fs::create_dir_all(draft.staged("")).map_err(at(folder))?;
        Ok(draft)
    }

    fn staged(&self, name: &str) -> PathBuf {
        self.folder.join(STAGE).join(name)
    }

    /// Writes a table, and gives the name of its file.
    pub(super) async fn add(
        &mut self,
        table: &str,
        schema: &SchemaRef,
        batches: &[RecordBatch],
    ) -> Result<String> {
        let is_safe = |each: char| each.is_ascii_alphanumeric() || each == '_';
        let stem: String = table
            .chars()
            .take(100)
            .map(|each| if is_safe(each) { each.to_ascii_lowercase() } else { '_' })
            .collect();
        let names = (1..).map(|number| {
            if number == 1 { format!("{stem}.parquet") } else { format!("{stem}.{number}.parquet") }
        });
        let name = names
            .into_iter()
            .find(|name| !self.old.contains(name) && !self.new.contains(name))
            .unwrap_or_default();
        let (path, stored) = (self.staged(&name), stored_schema(schema)?);
        let mut writer = Writer::parquet(
            File::create(&path).map_err(at(&path))?,
            Arc::clone(&stored),
            &Options::new(),
            None,
        )?;
        for batch in batches {
            writer.write(&converted(batch, schema, &stored)?)?;
            tokio::task::yield_now().await;
        }
        writer.finish()?.sync_all().map_err(at(&path))?;
        self.new.push(name.clone());
        Ok(name)
    }

    /// Writes the script, and gives the folder in which the new export now is whole.
    pub(super) fn with_script(&self, script: &str) -> Result<PathBuf> {
        write_durably(&self.staged(SCRIPT), script).map(|()| self.staged(""))
    }

    pub(super) fn commit(mut self) -> Result<()> {
        let names = self.new.iter().chain(&self.old).map(|name| format!("{name}\n"));
        write_durably(&self.staged(JOURNAL), &String::from_iter(names))?;
        sync(&self.staged(""));
        // The script must not outlast a crash that the files which it names do not.
        for names in [&self.new[..], &[SCRIPT.into()]] {
            for name in names {
                fs::rename(self.staged(name), self.folder.join(name)).map_err(at(&self.folder))?;
            }
            sync(&self.folder);
        }
        // What is left to remove is now the old export.
        (self.new, self.made) = (std::mem::take(&mut self.old).into_iter().collect(), Vec::new());
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        self.new.iter().for_each(|name| drop(fs::remove_file(self.folder.join(name))));
        fs::remove_dir_all(self.staged("")).ok();
        self.made.iter().for_each(|folder| drop(fs::remove_dir(folder)));
    }
}

/// The rows of a table's file.
pub(super) async fn load(
    path: &Path,
    schema: &SchemaRef,
    batch_size: usize,
) -> Result<Vec<RecordBatch>> {
    let (stored, options) = (
        stored_schema(schema)?,
        Options::new().with_path(path.display().to_string()).with_batch_size(batch_size),
    );
    let mut batches = Vec::new();
    for batch in
        Reader::parquet(File::open(path).map_err(at(path))?, Some(Arc::clone(&stored)), &options)?
    {
        batches.push(converted(&batch?, &stored, schema)?);
        tokio::task::yield_now().await;
    }
    Ok(batches)
}

/// Parquet has no type for an interval of months, days and nanoseconds, so that is text.
fn stored_schema(schema: &Schema) -> Result<SchemaRef> {
    fn stored(field: &FieldRef) -> crate::Result<FieldRef> {
        let data_type = match field.data_type() {
            DataType::Interval(_) => DataType::Utf8,
            other => map_children(other, stored)?,
        };
        Ok(Arc::new(Field::clone(field).with_data_type(data_type)))
    }
    Ok(Arc::new(Schema::new(
        schema.fields().iter().map(stored).collect::<crate::Result<Vec<_>>>()?,
    )))
}

fn converted(batch: &RecordBatch, from: &Schema, to: &SchemaRef) -> Result<RecordBatch> {
    let fields = from.fields().iter().zip(to.fields());
    let columns = fields
        .zip(batch.columns())
        .map(|((from, to), column)| Conversion::try_new(from, to)?.apply(column));
    Ok(RecordBatch::try_new(Arc::clone(to), columns.collect::<crate::Result<_>>()?)?)
}
