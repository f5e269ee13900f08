//! The folder of an export: `schema.sql`, and the Parquet files that it names.
//!
//! New files get names that are free, so replacing `schema.sql` is the one step that commits.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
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

/// An export that is being written. Dropped before its commit, it leaves the folder as it was.
pub(super) struct Draft {
    folder: PathBuf,
    /// The folders that were made for it, innermost first.
    made: Vec<PathBuf>,
    old: BTreeSet<String>,
    new: Vec<String>,
}

impl Draft {
    pub(super) fn begin(folder: &Path) -> Result<Self> {
        let is_missing = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
        let made: Vec<_> = folder.ancestors().take_while(is_missing).map(Into::into).collect();
        let mut old = BTreeSet::new();
        if made.is_empty() {
            let steps = steps(folder).ok();
            let files = steps.iter().flatten().filter_map(|(_, step)| {
                if let Step::Load(_, file) = step { Some(file.as_str()) } else { None }
            });
            let own: BTreeSet<_> =
                files.chain(steps.as_ref().map(|_| SCRIPT)).chain([STAGE]).collect();
            for entry in fs::read_dir(folder).map_err(at(folder))? {
                let name = entry.map_err(at(folder))?.file_name().to_string_lossy().into_owned();
                if !own.contains(name.as_str()) {
                    return exec_err!(
                        "{} holds {name}, which is no part of an export; choose another folder",
                        folder.display()
                    );
                }
                old.extend((name != SCRIPT && name != STAGE).then_some(name));
            }
        }
        let draft = Self { folder: folder.into(), made, old, new: Vec::new() };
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

    pub(super) fn commit(mut self, script: &str) -> Result<()> {
        let path = self.staged(SCRIPT);
        fs::write(&path, script)
            .and_then(|()| File::options().write(true).open(&path)?.sync_all())
            .map_err(at(&path))?;
        for name in self.new.iter().map(String::as_str).chain([SCRIPT]) {
            fs::rename(self.staged(name), self.folder.join(name)).map_err(at(&self.folder))?;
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
