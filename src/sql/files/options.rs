//! The `OPTIONS` of a statement, ours and DataFusion's, as what is stated about a file.

use std::collections::HashMap;

use datafusion::common::config::{ConfigOptions, CsvOptions};
use datafusion::common::parsers::CsvQuoteStyle;
use datafusion::common::{Result, config_datafusion_err, config_err};

use super::reading::Kind;
use crate::io::{Encoding, Stated, TextKind, TimeFormats};

const PREFIX: &str = "enum.";

pub(in crate::sql) fn has_own_options(options: &HashMap<String, String>) -> bool {
    options.keys().any(|key| key.starts_with(PREFIX))
}

/// Each option of ours, with its value if it is set.
pub(super) fn own(stated: &Stated) -> [(&'static str, Option<String>); 9] {
    let flag = |value: Option<bool>| value.map(|value| value.to_string());
    let encoding = |own| if own == Encoding::Codes { "codes" } else { "labels" }.into();
    [
        ("enum.encoding", stated.encoding.map(encoding)),
        ("enum.charset", stated.charset.clone()),
        ("enum.ignore_case", flag(stated.ignore_case.then_some(true))),
        ("enum.escapes", flag(stated.escapes)),
        ("enum.types_row", flag(stated.types_row)),
        ("enum.quotes", flag(stated.quotes)),
        ("enum.skip_lines", stated.skip_lines.map(|lines| lines.to_string())),
        ("enum.skip_blank_lines", flag(stated.skip_blank_lines)),
        ("enum.by_name", flag(stated.by_name)),
    ]
}

/// Takes out the options that DataFusion does not know.
pub(super) fn take_own(options: &mut HashMap<String, String>) -> Result<Stated> {
    let mut stated = Stated::default();
    for (key, value) in options.extract_if(|key, _| key.starts_with(PREFIX)) {
        let flag = || {
            let flag = value.to_lowercase().parse();
            flag.map_err(|_| config_datafusion_err!("the option '{key}' is 'true' or 'false'"))
        };
        match &key[PREFIX.len()..] {
            "encoding" => stated.encoding = Some(value.parse()?),
            "charset" => stated.charset = Some(value.clone()),
            "ignore_case" => stated.ignore_case = flag()?,
            "escapes" => stated.escapes = Some(flag()?),
            "types_row" => stated.types_row = Some(flag()?),
            "quotes" => stated.quotes = Some(flag()?),
            "skip_blank_lines" => stated.skip_blank_lines = Some(flag()?),
            "by_name" => stated.by_name = Some(flag()?),
            "skip_lines" => {
                let wrong =
                    |_| config_datafusion_err!("the option '{key}' is a number from 0 to 65535");
                stated.skip_lines = Some(value.parse().map_err(wrong)?);
            }
            _ => {
                let known = own(&stated).map(|(key, _)| format!("'{key}'")).join(", ");
                return config_err!("there is no option '{key}'; there are {known}");
            }
        }
    }
    stated.charset()?;
    Ok(stated)
}

/// Refuses an option that asks for something that the format does not have.
pub(super) fn check_applicable(stated: &Stated, kind: Option<Kind>, format: &str) -> Result<()> {
    let is_delimited = matches!(kind, Some(Kind::Text(TextKind::Csv | TextKind::Tsv)));
    for (key, value) in own(stated) {
        let applies = match (&key[PREFIX.len()..], value.as_deref()) {
            (_, None) | ("encoding" | "ignore_case", _) => true,
            ("escapes" | "types_row", Some("false")) | ("skip_lines", Some("0")) => true,
            ("charset", _) => {
                matches!(kind, Some(Kind::Text(_))) || stated.charset()? == encoding_rs::UTF_8
            }
            ("escapes", _) => kind == Some(Kind::Text(TextKind::Tsv)),
            _ => is_delimited,
        };
        if !applies {
            return config_err!("the option '{key}' does not apply to the format {format}");
        }
    }
    Ok(())
}

/// Adds DataFusion's options. Those that have their default value say nothing.
pub(super) fn with_csv(own: Stated, csv: &CsvOptions, config: &ConfigOptions) -> Stated {
    let has_header = csv.has_header.unwrap_or(config.catalog.has_header);
    let escape = csv.escape.or((csv.double_quote == Some(false)).then_some(b'\\'));
    let quotes_all_text =
        matches!(csv.quote_style, CsvQuoteStyle::Always | CsvQuoteStyle::NonNumeric);
    Stated {
        header: own.header.or((!has_header).then_some(false)),
        delimiter: own.delimiter.or(Some(csv.delimiter).filter(|&own| own != b',')),
        quotes: own.quotes.or((csv.quote_style == CsvQuoteStyle::Never).then_some(false)),
        quote: Some(csv.quote),
        quote_escape: escape.filter(|&escape| escape != csv.quote),
        quotes_all_text,
        terminator: csv.terminator,
        comment: csv.comment,
        short_rows: csv.truncated_rows.unwrap_or(false),
        null_pattern: csv.null_regex.clone(),
        null_value: csv.null_value.clone(),
        times: times_of(csv),
        ..own
    }
}

fn times_of(csv: &CsvOptions) -> TimeFormats {
    TimeFormats {
        date: csv.date_format.clone(),
        datetime: csv.datetime_format.clone(),
        timestamp: csv.timestamp_format.clone(),
        timestamp_tz: csv.timestamp_tz_format.clone(),
        time: csv.time_format.clone(),
    }
}

/// Whether there is an option that DataFusion obeys in writing and ignores in reading.
pub(super) fn has_unread_options(csv: &CsvOptions) -> bool {
    csv.null_value.is_some()
        || csv.quote_style == CsvQuoteStyle::Never
        || times_of(csv) != TimeFormats::default()
}
