//! Errors as Python's exceptions.

use std::error::Error as StdError;
use std::io;

use arrow::error::ArrowError;
use datafusion::common::DataFusionError;
use datafusion::object_store::Error as StoreError;
use pyo3::exceptions::{PyFileNotFoundError, PyMemoryError, PyPermissionError, PyValueError};
use pyo3::prelude::*;

pub(crate) type Result<T> = std::result::Result<T, Error>;

pub(crate) struct Error(pub(crate) PyErr);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        error.0
    }
}

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let (message, first) = (arrow_enum::sql::error_message(&error), &error as &dyn StdError);
        let mut causes = std::iter::successors(Some(first), |&cause| cause.source());
        let ours = causes.clone().find_map(|cause| cause.downcast_ref::<arrow_enum::Error>());
        let message = match ours.map(arrow_enum::Error::root) {
            Some(arrow_enum::Error::AmbiguousNumber { .. }) => {
                message + "; in Python, convert labels to str, or give codes to Enum.from_codes"
            }
            _ => message,
        };
        // A reader reports bad data as an error of input too.
        let of_the_system = |cause: &&io::Error| {
            cause.raw_os_error().is_some() || cause.kind() == io::ErrorKind::NotFound
        };
        Self(match causes.find_map(|cause| cause.downcast_ref().filter(of_the_system)) {
            Some(cause) => io::Error::new(cause.kind(), message).into(),
            None if let DataFusionError::ObjectStore(cause) = error.find_root() => match **cause {
                StoreError::NotFound { .. } => PyFileNotFoundError::new_err(message),
                StoreError::PermissionDenied { .. } | StoreError::Unauthenticated { .. } => {
                    PyPermissionError::new_err(message)
                }
                _ => PyValueError::new_err(message),
            },
            None if matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)) => {
                PyMemoryError::new_err(message)
            }
            None => PyValueError::new_err(message),
        })
    }
}

impl From<arrow_enum::Error> for Error {
    fn from(error: arrow_enum::Error) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        arrow_enum::Error::from(error).into()
    }
}
