//! Our errors as DataFusion's.

use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

use crate::error::Error;

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        match error {
            Error::Arrow(error) => error.into(),
            other => Self::External(Box::new(other)),
        }
    }
}

/// The [`Error`] at the bottom of a DataFusion error, if it is one of ours.
pub(super) fn ours(error: &DataFusionError) -> Option<&Error> {
    let first: &dyn std::error::Error = error;
    std::iter::successors(Some(first), |error| error.source())
        .find_map(|error| error.downcast_ref())
}

/// The message of an error as the shell prints it, without DataFusion's backtrace and prefixes.
pub fn error_message(error: &DataFusionError) -> String {
    if let DataFusionError::SQL(cause, _) = error.find_root()
        && let ParserError::ParserError(text) | ParserError::TokenizerError(text) = &**cause
    {
        return format!("syntax error: {text}");
    }
    let text = error.strip_backtrace().replace("\ncaused by\n", ": ");
    ["lower_enums: ", "External error: ", "Error during planning: "]
        .iter()
        .fold(text, |text, noise| text.replace(noise, ""))
}
