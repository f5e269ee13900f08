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
