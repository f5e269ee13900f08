//! What Tab offers: keywords, tables, columns and types, labels inside a quote, and paths.

use std::collections::BTreeSet;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Fields};
use arrow_enum::AnyEnum;
use datafusion::common::Result;
use datafusion::common::utils::quote_identifier;
use datafusion::prelude::SessionContext;
use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};
use tokio::runtime::Handle;

/// The parser knows a thousand more, which would bury these.
const KEYWORDS: &str = "ADD AFTER ALTER ANALYZE AND ASC BEFORE BETWEEN BIGINT BOOLEAN CASE CAST COLUMN COPY \
    CREATE CROSS CSV DATABASE DEFAULT DELETE DESC DESCRIBE DISTINCT DOUBLE DROP ELSE END ENUM EXCEPT EXISTS \
    EXPLAIN EXPORT EXTERNAL FALSE FILTER FROM FULL GROUP HAVING ILIKE IMPORT INNER INSERT INTEGER INTERSECT \
    INTO JOIN JSON LEFT LIKE LIMIT LOCATION MODIFY NOT NULL OFFSET OPTIONS ORDER OVER PARQUET PARTITION \
    RENAME REPLACE RIGHT ROLLUP SCHEMA SELECT SET SHOW STORED TABLE THEN TIMESTAMP TRUE TYPE UNION UPDATE \
    USING VALUE VALUES VARCHAR VIEW WHEN WHERE WITH";

pub(crate) struct Completion {
    pub(crate) ctx: SessionContext,
    pub(crate) runtime: Handle,
    /// The statement's earlier lines.
    pub(crate) earlier: String,
}

/// What the session holds.
#[derive(Default)]
struct Known {
    /// Of tables, columns and types.
    names: BTreeSet<String>,
    tables: BTreeSet<String>,
    /// The labels of each enum column and named type.
    labels: Vec<(String, Vec<String>)>,
}

impl Known {
    async fn of(ctx: &SessionContext) -> Result<Self> {
        let mut known = Self::default();
        for catalog in ctx.catalog_names().iter().filter_map(|name| ctx.catalog(name)) {
            for schema in catalog.schema_names().iter().filter_map(|name| catalog.schema(name)) {
                for name in schema.table_names() {
                    if let Ok(Some(table)) = schema.table(&name).await {
                        known.add_columns(table.schema().fields());
                    }
                    known.names.insert(name.clone());
                    known.tables.insert(name);
                }
            }
        }
        let members = "SELECT typname, enumlabel FROM pg_catalog.pg_type t JOIN pg_catalog.pg_enum ON enumtypid = t.oid";
        for batch in arrow_enum::sql::execute(ctx, members).await?.collect().await? {
            let text =
                |index| batch.column(index).as_string_view_opt().into_iter().flatten().flatten();
            for (name, label) in text(0).zip(text(1)) {
                known.names.insert(name.into());
                known.labels.push((name.into(), vec![label.into()]));
            }
        }
        Ok(known)
    }

    fn add_columns(&mut self, fields: &Fields) {
        for field in fields {
            self.names.insert(field.name().clone());
            let values = match field.data_type() {
                DataType::List(item) | DataType::LargeList(item) => item,
                _ => field,
            };
            if let Ok(Some(enum_type)) = AnyEnum::from_field(values) {
                let labels = enum_type.definition().labels().map(String::from).collect();
                self.labels.push((field.name().clone(), labels));
            }
        }
    }

    /// The labels that begin so, of the enum last named in `code` or else of any.
    fn labels(&self, code: &str, start: &str) -> BTreeSet<String> {
        let fitting = |word: Option<&str>| -> BTreeSet<String> {
            let owners = self
                .labels
                .iter()
                .filter(|(owner, _)| word.is_none_or(|word| owner.eq_ignore_ascii_case(word)));
            let written =
                owners.flat_map(|(_, labels)| labels).map(|label| label.replace('\'', "''"));
            written
                .filter(|label| label.starts_with(start) && !label.contains(char::is_control))
                .map(|label| label + "'")
                .collect()
        };
        let words = code.rsplit(|character| !is_in_word(character)).map(Some).chain([None]);
        words.map(fitting).find(|labels| !labels.is_empty()).unwrap_or_default()
    }

    /// The tables that begin so, and the paths in quotes.
    fn sources(&self, start: &str) -> BTreeSet<String> {
        let lower = start.to_lowercase();
        let tables = self.tables.iter().filter(|name| name.to_lowercase().starts_with(&lower));
        let tables: BTreeSet<_> = tables.map(|name| quote_identifier(name).into_owned()).collect();
        // Beside a table, a path would leave no common start to complete.
        let paths = paths(start).into_iter().filter(|_| start.is_empty() || tables.is_empty());
        paths.map(|path| format!("'{path}")).chain(tables.iter().cloned()).collect()
    }

    fn words(&self, start: &str) -> BTreeSet<String> {
        let lower = start.to_lowercase();
        let fits = |word: &&str| word.to_lowercase().starts_with(&lower);
        let names = self.names.iter().map(String::as_str).filter(fits);
        let keywords = KEYWORDS.split(' ').filter(fits).filter(|_| !start.is_empty());
        let in_case =
            |keyword: &str| if start == lower { keyword.to_lowercase() } else { keyword.into() };
        names.map(|name| quote_identifier(name).into_owned()).chain(keywords.map(in_case)).collect()
    }
}

/// Whether the last word of `code` is one of these.
fn follows(code: &str, words: &[&str]) -> bool {
    let code = code.trim_end();
    let (before, last) = code.split_at(code.trim_end_matches(is_in_word).len());
    // A label comes after `IS DISTINCT FROM`.
    words.iter().any(|word| last.eq_ignore_ascii_case(word))
        && !before.trim_end().to_lowercase().ends_with("distinct")
}

/// The files and folders whose paths begin so, as the rest of a string literal.
fn paths(start: &str) -> BTreeSet<String> {
    let start = start.replace("''", "'");
    let (folder, begun) = start.split_at(start.rfind('/').map_or(0, |at| at + 1));
    let entries = std::fs::read_dir(if folder.is_empty() { "." } else { folder });
    let path = |entry: std::fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        let is_shown = name.starts_with(begun)
            && (!name.starts_with('.') || !begun.is_empty())
            && !name.contains(char::is_control);
        let end = if entry.path().is_dir() { "/" } else { "'" };
        is_shown.then(|| format!("{folder}{name}").replace('\'', "''") + end)
    };
    entries.into_iter().flatten().flatten().filter_map(path).collect()
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Where the text of a string that is still open begins.
fn open_string(text: &str) -> Option<usize> {
    let (mut start, mut closed_at) = (0, None);
    let mut is_open = false;
    for (at, _) in text.match_indices('\'') {
        match is_open {
            true => closed_at = Some(at + 1),
            false if closed_at == Some(at) => {}
            false => start = at + 1,
        }
        is_open = !is_open;
    }
    is_open.then_some(start)
}

impl Completer for Completion {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let known = self.runtime.block_on(Known::of(&self.ctx)).unwrap_or_default();
        let text = format!("{}{}", self.earlier, &line[..cursor]);
        let (start, candidates) = match open_string(&text) {
            Some(start)
                if follows(&text[..start - 1], &["from", "join", "location", "database"]) =>
            {
                (start, paths(&text[start..]))
            }
            Some(start) => (start, known.labels(&text[..start], &text[start..])),
            None => {
                let start = text.trim_end_matches(is_in_word).len();
                match follows(&text[..start], &["from", "join"]) {
                    true => (start, known.sources(&text[start..])),
                    false => (start, known.words(&text[start..])),
                }
            }
        };
        Ok(match start.checked_sub(self.earlier.len()) {
            Some(start) => (start, candidates.into_iter().collect()),
            None => (cursor, Vec::new()),
        })
    }
}

impl Hinter for Completion {
    type Hint = String;
}

impl Highlighter for Completion {}

impl Validator for Completion {}

impl Helper for Completion {}

#[cfg(test)]
mod tests {
    use rustyline::history::MemHistory;

    use super::*;

    #[test]
    fn words_and_labels_are_completed() {
        let (runtime, ctx) = (tokio::runtime::Runtime::new().unwrap(), SessionContext::new());
        arrow_enum::sql::register(&ctx).unwrap();
        for statement in [
            "CREATE TYPE mood AS ENUM ('sad', 'so''so')",
            r#"CREATE TABLE shirts ("Size" Enum8('small', 'large'), season Enum8('summer'))"#,
        ] {
            runtime.block_on(arrow_enum::sql::execute(&ctx, statement)).unwrap();
        }
        let completion =
            Completion { ctx, runtime: runtime.handle().clone(), earlier: String::new() };
        let history = MemHistory::new();
        for (line, start, expected) in [
            ("SEL", 0, "SELECT"),
            ("select * from shi", 14, "shirts"),
            ("select * from s", 14, "shirts"),
            ("from t join exam", 12, "'examples/"),
            ("from 'examples/orders.c", 6, "examples/orders.csv'"),
            ("where season is distinct from 's", 31, "summer'"),
            ("select si", 7, "\"Size\""),
            ("select NULL::moo", 13, "mood"),
            ("where season = 's", 16, "summer'"),
            ("where season = 'x' and size in ('large', 's", 42, "small'"),
            ("select 's", 8, "sad' small' so''so' summer'"),
            ("select 'so''", 8, "so''so'"),
        ] {
            let found = completion.complete(line, line.len(), &Context::new(&history)).unwrap();
            assert_eq!((found.0, found.1.join(" ").as_str()), (start, expected), "{line}");
        }
    }
}
