//! The table that a mistyped name most likely meant.

use std::sync::LazyLock;

use datafusion::common::utils::quote_identifier;
use datafusion::common::{DataFusionError, TableReference};
use datafusion::execution::SessionState;
use regex::Regex;

use crate::sql::error::error_message;
use crate::types::nearest;

/// DataFusion has no kind of error for this, and words it in two ways.
static NOT_FOUND: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(
        r"^(?:Execution error: )?(?:table|Table|View) '(.+)' (?:not found|doesn't exist\.?)$",
    )
    .expect("the pattern is valid")
});

/// The error with a suggestion, if it is about a table whose name is near another's.
pub(super) fn with_nearest_table(error: DataFusionError, state: &SessionState) -> DataFusionError {
    let message = error_message(&error);
    let suggested = NOT_FOUND.captures(&message).and_then(|found| {
        let wanted = TableReference::parse_str_normalized(&found[1], true);
        let names = state.schema_for_ref(wanted.clone()).ok()?.table_names();
        let best = nearest(names.iter().map(String::as_str), wanted.table())?;
        let edits = strsim::osa_distance(&best.to_lowercase(), &wanted.table().to_lowercase());
        (best != wanted.table() && edits <= best.len().div_ceil(3))
            .then(|| quote_identifier(best).into_owned())
    });
    match suggested {
        Some(name) => {
            let message = message.trim_start_matches("Execution error: ").trim_end_matches('.');
            DataFusionError::Plan(format!("{message}; did you mean {name}?"))
        }
        None => error,
    }
}
