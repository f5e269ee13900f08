//! The session's `arrow_enum.*` settings.

use datafusion::common::config::{ConfigExtension, ConfigOptions};
use datafusion::common::extensions_options;

extensions_options! {
    /// The settings of this crate.
    pub(super) struct Settings {
        /// Whether this crate's operators take the place of DataFusion's.
        pub fast_operators: bool, default = true
        /// Whether a pandas Categorical, or a dictionary of strings in an Arrow file, is an enum.
        pub dictionaries_as_enums: bool, default = false
        /// The same for ordered dictionaries and Categoricals alone.
        pub ordered_dictionaries_as_enums: bool, default = false
        /// Whether Parquet files without an enum also get Snappy for their numbers.
        pub snappy_for_numbers: bool, default = false
        /// Whether a statement that only filters and projects keeps the order of its rows.
        pub keep_order: bool, default = false
        /// Whether reading a table whose file is gone is an error. DataFusion gives no rows.
        pub require_files: bool, default = false
        /// Whether a folder in `FROM 'path'` or `sql::read` is read with all its subfolders.
        pub read_subfolders: bool, default = false
    }
}

impl ConfigExtension for Settings {
    const PREFIX: &'static str = "arrow_enum";
}

impl Settings {
    pub(super) fn of(config: &ConfigOptions) -> Self {
        config.extensions.get().cloned().unwrap_or_default()
    }
}
