//! Making file-backed tables, and making them again with another format or schema.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{DFSchema, Result, internal_datafusion_err, not_impl_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableConfigExt, ListingTableUrl,
};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{CreateExternalTable, Expr};

use super::format::{EnumFormat, EnumFormatFactory};
use super::partitioned::PartitionedTable;
use super::source::Kind;
use crate::io::Encoding;
use crate::types::nested::{any_enum, children, enums_as, is_enum};

/// A view of a `ListingTable`, or of our table around one.
pub(in crate::sql) struct FileTable<'a> {
    listing: &'a ListingTable,
    format: Arc<EnumFormat>,
}

impl<'a> FileTable<'a> {
    pub(in crate::sql) fn of(table: &'a Arc<dyn TableProvider>) -> Option<Self> {
        let partitioned = table.downcast_ref::<PartitionedTable>().map(|table| &table.inner);
        let listing = partitioned.or_else(|| table.downcast_ref())?;
        Some(Self { listing, format: EnumFormat::wrap(Arc::clone(&listing.options().format)) })
    }

    /// Whether every file holds labels, so that it can be read as strings.
    pub(in crate::sql) fn holds_labels(&self) -> bool {
        matches!(self.format.kind(), Some(Kind::Csv | Kind::Tsv | Kind::Json))
            && self.format.encoding != Some(Encoding::Codes)
    }

    /// Whether a column of integers in the files is read as codes.
    pub(in crate::sql) fn holds_numbers(&self) -> bool {
        self.format.kind().is_some() && !self.holds_labels()
    }

    /// The table over the same files, for the catalog. `schema` has the partition columns last.
    pub(in crate::sql) fn with_schema(
        &self,
        schema: SchemaRef,
        defaults: HashMap<String, Expr>,
        state: &dyn Session,
    ) -> Result<Arc<dyn TableProvider>> {
        let partitions = &self.listing.options().table_partition_cols;
        let is_partition =
            |field: &FieldRef| partitions.iter().any(|(name, _)| name == field.name());
        let by_enum = schema.fields().iter().any(|field| is_partition(field) && is_enum(field));
        let format: Arc<dyn FileFormat> = match self.format.is_plain() && !by_enum {
            true => Arc::clone(&self.format.inner),
            false => Arc::clone(&self.format) as _,
        };
        let stored = with_label_partitions(&schema, is_partition)?;
        let inner = self.rebuild(format, &stored, state)?.with_column_defaults(defaults);
        if !by_enum {
            return Ok(Arc::new(inner));
        }
        // DataFusion makes every partition column nullable.
        let fields = schema
            .fields()
            .iter()
            .zip(inner.schema().fields())
            .map(|(declared, stored)| match is_enum(declared) {
                true => Arc::new(Field::clone(declared).with_nullable(stored.is_nullable())),
                false => Arc::clone(stored),
            })
            .collect::<Vec<_>>();
        Ok(Arc::new(PartitionedTable {
            schema: Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone())),
            inner,
        }))
    }

    fn rebuild(
        &self,
        format: Arc<dyn FileFormat>,
        schema: &SchemaRef,
        state: &dyn Session,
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
            .with_cache(state.runtime_env().cache_manager.get_file_statistic_cache())
            .with_definition(listing.get_table_definition().map(Into::into))
            .with_constraints(listing.constraints().cloned().unwrap_or_default()))
    }
}

fn with_label_partitions(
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
/// `is_written` says that it is the target of a statement that has to do with enums.
pub(in crate::sql) fn for_execution(
    table: &Arc<dyn TableProvider>,
    is_written: bool,
    state: &dyn Session,
) -> Result<Option<Arc<dyn TableProvider>>> {
    let Some(files) =
        FileTable::of(table).filter(|files| !files.listing.options().format.is::<EnumFormat>())
    else {
        return Ok(None);
    };
    // A column declared as text would otherwise get the digits of a stored enum's codes.
    fn has_text(field: &FieldRef) -> bool {
        let data_type = field.data_type();
        data_type.is_string()
            || data_type.is_binary()
            || matches!(data_type, DataType::Dictionary(..))
            || children(data_type).into_iter().any(has_text)
    }
    let schema = table.schema();
    let stores_codes = matches!(files.format.kind(), Some(Kind::Parquet | Kind::Ipc));
    if !(is_written
        || any_enum(schema.fields())
        || stores_codes && schema.fields().iter().any(has_text))
    {
        return Ok(None);
    }
    Ok(Some(Arc::new(files.rebuild(Arc::clone(&files.format) as _, &schema, state)?)))
}

/// The table for a file or folder, if it has files with an extension that tells their format.
pub(in crate::sql) async fn table_at(
    path: &str,
    state: &SessionState,
) -> Result<Option<Arc<dyn TableProvider>>> {
    let Ok(url) = ListingTableUrl::parse(path) else { return Ok(None) };
    let Ok(config) = ListingTableConfig::new(url).infer_options(state).await else {
        return Ok(None);
    };
    let options =
        config.options.clone().ok_or_else(|| internal_datafusion_err!("no format for {path}"))?;
    let options =
        ListingOptions { format: EnumFormat::wrap(Arc::clone(&options.format)), ..options };
    let config = config
        .with_listing_options(options)
        .infer_partitions_from_path(state)
        .await?
        .infer_schema(state)
        .await?;
    let table: Arc<dyn TableProvider> = Arc::new(ListingTable::try_new(config)?);
    FileTable::of(&table)
        .map(|files| files.with_schema(table.schema(), HashMap::new(), state))
        .transpose()
}

/// `CREATE EXTERNAL TABLE`, around the factory that the session had.
#[derive(Debug)]
pub(in crate::sql) struct EnumTableFactory(pub(in crate::sql) Arc<dyn TableProviderFactory>);

#[async_trait]
impl TableProviderFactory for EnumTableFactory {
    async fn create(
        &self,
        session: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let Some((state, format)) = state
            .and_then(|state| Some((state, state.get_file_format_factory(&command.file_type)?)))
        else {
            return self.0.create(session, command).await;
        };
        if command.unbounded {
            return match any_enum(command.schema.fields()) {
                true => not_impl_err!("an unbounded external table cannot have enum columns"),
                false => self.0.create(session, command).await,
            };
        }
        let mut state = state.clone();
        state.register_file_format(EnumFormatFactory::wrap(format), true)?;
        let declared = command.schema.as_arrow();
        let stored = with_label_partitions(declared, |field| {
            command.table_partition_cols.contains(field.name())
        })?;
        let command = CreateExternalTable {
            schema: Arc::new(DFSchema::try_from(stored)?),
            ..command.clone()
        };
        let table = self.0.create(&state, &command).await?;

        let Some(files) = FileTable::of(&table) else { return Ok(table) };
        let created = table.schema();
        let as_declared = |field: &FieldRef| {
            Arc::clone(declared.fields().find(field.name()).map_or(field, |(_, declared)| declared))
        };
        let schema = Schema::new_with_metadata(
            created.fields().iter().map(as_declared).collect::<Vec<_>>(),
            created.metadata().clone(),
        );
        files.with_schema(Arc::new(schema), command.column_defaults, &state)
    }
}
