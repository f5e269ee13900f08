//! Dates and times that are written by a pattern.

use arrow::array::StringArray;
use arrow::datatypes::DataType;
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use crate::io::options::TimeFormats;

impl TimeFormats {
    /// The pattern that arrow writes this type by.
    pub(super) fn of(&self, data_type: &DataType) -> Option<&String> {
        match data_type {
            DataType::Date32 => self.date.as_ref(),
            DataType::Date64 => self.datetime.as_ref(),
            DataType::Timestamp(_, None) => self.timestamp.as_ref(),
            DataType::Timestamp(..) => self.timestamp_tz.as_ref(),
            DataType::Time32(_) | DataType::Time64(_) => self.time.as_ref(),
            _ => None,
        }
    }
}

/// Each value that fits the pattern in ISO 8601, and the others as they are.
pub(super) fn in_iso_8601(values: &StringArray, pattern: &str) -> StringArray {
    let converted = |text: &str| {
        DateTime::parse_from_str(text, pattern)
            .map(|moment| moment.to_rfc3339())
            .or_else(|_| NaiveDateTime::parse_from_str(text, pattern).map(|own| own.to_string()))
            .or_else(|_| NaiveDate::parse_from_str(text, pattern).map(|own| own.to_string()))
            .or_else(|_| NaiveTime::parse_from_str(text, pattern).map(|own| own.to_string()))
            .unwrap_or_else(|_| text.into())
    };
    values.iter().map(|text| text.map(converted)).collect()
}
