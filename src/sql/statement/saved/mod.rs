//! A session as SQL text: `SHOW CREATE TABLE`, `EXPORT DATABASE` and `IMPORT DATABASE`.

mod definition;
mod export;
mod folder;
mod import;
mod proof;
mod type_text;
mod value_text;
mod view_text;

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::Result;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::sqlparser::ast::ObjectName;

pub(in crate::sql) use export::Scratch;
pub(super) use export::export;
pub(super) use import::import;

use super::alter::Entry;
use crate::sql::catalog::Registry;

/// `None` for a table that only DataFusion can say anything about.
pub(super) async fn show_create(
    ctx: &SessionContext,
    registry: &Arc<Registry>,
    name: &ObjectName,
) -> Result<Option<DataFrame>> {
    let state = ctx.state();
    let Some(entry) = Entry::named(&state, name).await? else { return Ok(None) };
    let text = match definition::of(&entry, &registry.type_scope(), &state, registry).await {
        Ok(Some(text)) => text,
        // A view that no longer runs still has the text that it was written with.
        Err(error) if entry.table.get_table_definition().is_none() => return Err(error),
        _ => return Ok(None),
    };
    let (name, cell) =
        (&entry.reference, |text: &str| Arc::new(StringArray::from(vec![text])) as ArrayRef);
    let row = RecordBatch::try_from_iter_with_nullable([
        ("table_catalog", cell(&name.catalog), false),
        ("table_schema", cell(&name.schema), false),
        ("table_name", cell(&name.table), false),
        ("definition", cell(&text), true),
    ])?;
    ctx.read_batch(row).map(Some)
}
