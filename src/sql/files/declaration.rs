//! What `CREATE EXTERNAL TABLE` has to say to make a table over files again.

use std::collections::BTreeMap;
use std::fmt::Display;

use datafusion::catalog::TableProvider;
use datafusion::common::config::{CatalogOptions, ConfigField, Visit};
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::logical_expr::SortExpr;

use super::options;
use super::reading::Kind;
use super::table::FileTable;
use crate::io::Stated;
use crate::types::nested::any_enum;

pub(in crate::sql) struct Declaration {
    pub(in crate::sql) format: String,
    /// False for text whose form and columns are to be found anew.
    pub(in crate::sql) has_columns: bool,
    pub(in crate::sql) partitions: Vec<String>,
    pub(in crate::sql) orders: Vec<Vec<SortExpr>>,
    pub(in crate::sql) locations: Vec<String>,
    pub(in crate::sql) options: BTreeMap<String, String>,
}

impl FileTable<'_> {
    pub(in crate::sql) fn locations(&self) -> Vec<String> {
        self.listing.table_paths().iter().map(location).collect()
    }

    /// `None` for a format that is not one of DataFusion's four.
    pub(in crate::sql) fn declaration(&self, session: &CatalogOptions) -> Option<Declaration> {
        let (format, stated, listing) =
            (&self.format.inner, &self.format.stated, self.listing.options());
        let is_text = matches!(self.format.kind()?, Kind::Text(_));
        let mut options = match (
            format.downcast_ref::<CsvFormat>(),
            format.downcast_ref::<JsonFormat>(),
            format.downcast_ref::<ParquetFormat>(),
        ) {
            (Some(csv), ..) => changed(csv.options()),
            (_, Some(json), _) => changed(json.options()),
            (.., Some(parquet)) => changed(&parquet.options().global),
            _ => BTreeMap::new(),
        };
        // These two are filled in for every table, and when stated they turn detection off.
        options.retain(|key, value| {
            !(key == "format.has_header" && value == "true"
                || key == "format.schema_infer_max_rec" && value == "0")
        });
        let found = self.format.found();
        let has_enums =
            any_enum(self.listing.schema().fields()) || !self.format.partitions.is_empty();
        // Without enums, the new table finds the same again.
        let by_name = found.by_name.filter(|_| has_enums && format.is::<CsvFormat>());
        let stated = Stated { by_name: stated.by_name.or(by_name), ..stated.clone() };
        let own = options::own(&stated).into_iter().chain([
            ("format.has_header", stated.header.map(|header| header.to_string())),
            ("format.delimiter", stated.delimiter.map(|byte| byte.to_string())),
        ]);
        options.extend(own.filter_map(|(key, value)| Some((key.into(), value?))));
        // What a table leaves open, the session's settings decide.
        if let Some(csv) = format.downcast_ref::<CsvFormat>().map(CsvFormat::options) {
            if csv.has_header.is_none() && !session.has_header {
                options.insert("format.has_header".into(), "false".into());
            }
            if csv.newlines_in_values.is_none() && session.newlines_in_values {
                options.insert("format.newlines_in_values".into(), "true".into());
            }
        }
        let is_found_anew =
            self.has_inferred_types() || found.needs_our_reader && !found.is_declared;
        Some(Declaration {
            format: self.format.extension.clone(),
            has_columns: has_enums || !(is_text && is_found_anew),
            partitions: listing.table_partition_cols.iter().map(|(name, _)| name.clone()).collect(),
            orders: listing.file_sort_order.clone(),
            locations: self.locations(),
            options,
        })
    }
}

fn location(url: &ListingTableUrl) -> String {
    let path = url.get_url().to_file_path().ok().filter(|_| url.scheme() == "file");
    // A path that would read as a pattern stays a URL.
    let path = path
        .and_then(|path| path.into_os_string().into_string().ok())
        .filter(|path| !path.contains(['*', '?', '[']));
    let path = path.unwrap_or_else(|| url.as_str().into());
    url.get_glob().iter().fold(path, |path, glob| path + glob.as_str())
}

/// The options that are not at their defaults.
fn changed<T: ConfigField + Default>(options: &T) -> BTreeMap<String, String> {
    struct Entries(BTreeMap<String, String>);

    impl Visit for Entries {
        fn some<V: Display>(&mut self, key: &str, value: V, _: &'static str) {
            self.0.insert(key.into(), value.to_string());
        }

        fn none(&mut self, _: &str, _: &'static str) {}
    }

    let [mut own, usual] = [options, &T::default()].map(|options| {
        let mut entries = Entries(BTreeMap::new());
        options.visit(&mut entries, "format", "");
        entries.0
    });
    own.retain(|key, value| usual.get(key) != Some(value));
    own
}
