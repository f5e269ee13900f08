//! Our errors as DataFusion's.

use datafusion::error::DataFusionError;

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

/// What an error says, without DataFusion's backtrace and the names of the steps that it came through.
pub fn error_message(error: &DataFusionError) -> String {
    let text = error.strip_backtrace().replace("\ncaused by\n", ": ");
    ["lower_enums: ", "External error: ", "Error during planning: "]
        .iter()
        .fold(text, |text, noise| text.replace(noise, ""))
}
