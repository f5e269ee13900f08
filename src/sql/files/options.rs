//! The `OPTIONS` of a statement, ours and DataFusion's, as what is stated about a file.

use std::collections::HashMap;

use datafusion::common::config::{ConfigOptions, CsvOptions};
use datafusion::common::{Result, config_datafusion_err, config_err};

use crate::io::Stated;

const PREFIX: &str = "enum.";

pub(in crate::sql) fn has_own_options(options: &HashMap<String, String>) -> bool {
    options.keys().any(|key| key.starts_with(PREFIX))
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
            _ => {
                return config_err!(
                    "there is no option '{key}'; there are 'enum.encoding', 'enum.charset', \
                     'enum.ignore_case', 'enum.escapes' and 'enum.types_row'"
                );
            }
        }
    }
    stated.charset()?;
    Ok(stated)
}

/// Adds DataFusion's options. Those that have their default value say nothing.
pub(super) fn with_csv(own: Stated, csv: &CsvOptions, config: &ConfigOptions) -> Stated {
    let has_header = csv.has_header.unwrap_or(config.catalog.has_header);
    Stated {
        header: own.header.or((!has_header).then_some(false)),
        delimiter: own.delimiter.or(Some(csv.delimiter).filter(|&own| own != b',')),
        quote: Some(csv.quote),
        quote_escape: csv.escape.filter(|&escape| escape != csv.quote),
        terminator: csv.terminator,
        comment: csv.comment,
        short_rows: csv.truncated_rows.unwrap_or(false),
        null_pattern: csv.null_regex.clone(),
        written_null: csv.null_value.clone(),
        ..own
    }
}
