//! File-backed tables, and making them again with another format or schema.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::Expr;
use futures::TryStreamExt;
use percent_encoding::percent_decode_str;

use super::format::EnumFormat;
use super::partition_prefix;
use super::reading::Kind;
use super::wrapped::WrappedTable;
use crate::io::Encoding;
use crate::types::nested::{any_enum, children, enums_as, is_enum};

/// A view of a `ListingTable`, or of our table around one.
pub(in crate::sql) struct FileTable<'a> {
    pub(super) listing: &'a ListingTable,
    pub(super) format: EnumFormat,
}

impl<'a> FileTable<'a> {
    pub(in crate::sql) fn of(table: &'a Arc<dyn TableProvider>) -> Option<Self> {
        let partitioned = table.downcast_ref::<WrappedTable>().map(|table| &table.inner);
        let listing = partitioned.or_else(|| table.downcast_ref())?;
        Some(Self { listing, format: EnumFormat::wrap(&listing.options().format) })
    }

    /// Whether every file holds labels, so that it can be read as strings.
    pub(in crate::sql) fn holds_labels(&self) -> bool {
        matches!(self.format.kind(), Some(Kind::Text(_))) && !self.format.stated.has_codes()
    }

    /// Whether its numbers may be numbers only because their text looked so.
    pub(in crate::sql) fn has_inferred_types(&self) -> bool {
        self.holds_labels()
            && self.format.inferred_rows() > 0
            && !any_enum(self.listing.schema().fields())
    }

    pub(in crate::sql) fn is_partition(&self, column: &str) -> bool {
        self.listing.options().table_partition_cols.iter().any(|(name, _)| name == column)
    }

    /// Whether a column of integers in the files is read as codes.
    pub(in crate::sql) fn holds_numbers(&self) -> bool {
        self.format.kind().is_some() && !self.holds_labels()
    }

    /// Whether a column that is declared as text could get the digits of a stored enum's codes.
    pub(super) fn may_take_codes_for_text(&self) -> bool {
        matches!(self.format.kind(), Some(Kind::Parquet | Kind::Ipc))
            && self.listing.schema().fields().iter().any(has_text)
    }

    /// Whether DataFusion would list files in the folders below the table's, where a write's are.
    pub(in crate::sql) fn may_list_subfolders(&self, state: &dyn Session) -> bool {
        // The name of such a folder ends in hexadecimal digits, so `*.csv` cannot match it.
        let could_match = |pattern: &str| {
            pattern.ends_with(|last: char| last.is_ascii_hexdigit() || "*?]".contains(last))
        };
        !state.config_options().execution.listing_table_ignore_subdirectory
            || self
                .listing
                .table_paths()
                .iter()
                .filter_map(|url| url.get_glob().as_ref())
                .any(|glob| could_match(glob.as_str()))
    }

    /// Refuses a table that has lost its files. A declared folder may be empty.
    pub(in crate::sql) async fn check_not_gone(&self, state: &dyn Session) -> Result<()> {
        let is_declared = self.listing.get_table_definition().is_some();
        let own = self.format.listing(state)?;
        let state = own.as_ref().map_or(state, |own| own);
        for url in
            self.listing.table_paths().iter().filter(|url| !is_declared || !url.is_collection())
        {
            let store = state.runtime_env().object_store(url)?;
            let extension = &self.listing.options().file_extension;
            if url.list_all_files(state, &store, extension).await?.try_next().await?.is_none() {
                let path = percent_decode_str(url.as_str().trim_start_matches("file://"))
                    .decode_utf8_lossy();
                let message = format!("no file was found at {path}");
                return Err(io::Error::new(io::ErrorKind::NotFound, message).into());
            }
        }
        Ok(())
    }

    /// A filter in a form for which DataFusion also finds the folders with escaped names.
    pub(in crate::sql) fn for_listing(&self, filter: Expr) -> Result<Transformed<Expr>> {
        partition_prefix::hidden(filter, self.listing)
    }

    /// The table over the same files, for the catalog. `schema` has the partition columns last.
    pub(in crate::sql) fn with_schema(
        &self,
        schema: SchemaRef,
        defaults: HashMap<String, Expr>,
        runtime: &RuntimeEnv,
    ) -> Result<Arc<dyn TableProvider>> {
        let is_partition = |field: &FieldRef| self.is_partition(field.name());
        let partitions =
            schema.fields().iter().filter(|field| is_partition(field) && is_enum(field));
        let mut ours = self.format.clone();
        ours.partitions = partitions.cloned().collect();
        ours.may_cast = schema.fields().iter().any(has_text);
        // DataFusion's reader would take by position the columns that ours has found by name.
        if self.holds_labels()
            && any_enum(self.listing.schema().fields())
            && !any_enum(schema.fields())
        {
            ours.stated.encoding = Some(Encoding::Labels);
        }
        let is_plain = !any_enum(schema.fields()) && ours.is_plain();
        let format: Arc<dyn FileFormat> = if is_plain { ours.inner } else { Arc::new(ours) };
        let stored = with_label_partitions(&schema, is_partition)?;
        let inner = self.rebuild(format, &stored, Some(runtime))?.with_column_defaults(defaults);
        if is_plain {
            return Ok(Arc::new(inner));
        }
        // DataFusion makes every partition column nullable.
        let fields = schema
            .fields()
            .iter()
            .zip(inner.schema().fields())
            .map(|(declared, stored)| match is_enum(declared) && is_partition(declared) {
                true => Arc::new(Field::clone(declared).with_nullable(stored.is_nullable())),
                false => Arc::clone(stored),
            })
            .collect::<Vec<_>>();
        Ok(Arc::new(WrappedTable {
            schema: Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone())),
            inner,
        }))
    }

    pub(super) fn rebuild(
        &self,
        format: Arc<dyn FileFormat>,
        schema: &SchemaRef,
        runtime: Option<&RuntimeEnv>,
    ) -> Result<ListingTable> {
        let listing = self.listing;
        let mut options = ListingOptions { format, ..listing.options().clone() };
        for (name, data_type) in &mut options.table_partition_cols {
            *data_type = schema.field_with_name(name)?.data_type().clone();
        }
        let config = ListingTableConfig::new_with_multi_paths(listing.table_paths().clone())
            .with_listing_options(options)
            .with_schema(Arc::clone(schema));
        let config = listing
            .expr_adapter_factory()
            .cloned()
            .into_iter()
            .fold(config, ListingTableConfig::with_expr_adapter_factory);
        Ok(ListingTable::try_new(config)?
            .with_cache(
                runtime.and_then(|runtime| runtime.cache_manager.get_file_statistic_cache()),
            )
            .with_definition(listing.get_table_definition().map(Into::into))
            .with_constraints(listing.constraints().cloned().unwrap_or_default()))
    }
}

fn has_text(field: &FieldRef) -> bool {
    let data_type = field.data_type();
    data_type.is_string()
        || data_type.is_binary()
        || matches!(data_type, DataType::Dictionary(..))
        || children(data_type).into_iter().any(has_text)
}

pub(super) fn with_label_partitions(
    schema: &Schema,
    is_partition: impl Fn(&FieldRef) -> bool,
) -> Result<SchemaRef> {
    let stored = |field: &FieldRef| {
        if is_partition(field) { enums_as(field, &DataType::Utf8) } else { Ok(Arc::clone(field)) }
    };
    let fields = schema.fields().iter().map(stored).collect::<crate::Result<Vec<_>>>()?;
    Ok(Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone())))
}

/// The table with a format that knows enums, if it is one of DataFusion's and might meet any.
///
/// `is_lowered` says that the statement has enums, and `is_written` that the table is its target.
pub(in crate::sql) fn for_execution(
    table: &Arc<dyn TableProvider>,
    (is_lowered, is_written): (bool, bool),
    state: &dyn Session,
) -> Result<Option<Arc<dyn TableProvider>>> {
    let Some(mut files) =
        FileTable::of(table).filter(|files| !files.listing.options().format.is::<EnumFormat>())
    else {
        return Ok(None);
    };
    let schema = table.schema();
    let has_enums = any_enum(schema.fields());
    if !(is_written || has_enums || files.may_take_codes_for_text()) {
        return Ok(None);
    }
    files.format.may_cast = is_lowered && schema.fields().iter().any(has_text);
    Ok(Some(Arc::new(files.rebuild(
        Arc::new(files.format.clone()),
        &schema,
        Some(state.runtime_env()),
    )?)))
}
