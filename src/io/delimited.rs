//! Reading CSV and TSV. Arrow splits the text into fields, and we give them their types.

use std::io::{BufReader, Cursor, Read};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray, new_null_array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::cast;
use arrow::csv::ReaderBuilder;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::adapter::assemble;
use super::header::Head;
use super::options::Options;
use super::reader::{Batches, Reader};
use super::{text, tsv};
use crate::compute::Conversion;
use crate::error::{Error, Result};
use crate::escape::unescape;
use crate::types::AnyEnum;

/// NULL, in TSV always and in CSV beside the empty field.
pub(super) const NULL: &str = "\\N";

impl<'a> Reader<'a> {
    /// Reads CSV with the columns of `schema`, which a header finds by name.
    ///
    /// An empty field or `\N` is NULL, unless it is a label of the column's enum.
    pub fn csv(input: impl Read + Send + 'a, schema: SchemaRef, options: &Options) -> Result<Self> {
        Self::open(options, || read(Box::new(text::utf8(input)?), schema, options.clone(), false))
    }

    /// Reads tab-separated text with backslash escapes and `\N` for NULL, as ClickHouse writes it.
    pub fn tsv(input: impl Read + Send + 'a, schema: SchemaRef, options: &Options) -> Result<Self> {
        let tabs = Options {
            dialect: tsv::dialect(),
            delimiter: b'\t',
            custom_nulls: false,
            ..options.clone()
        };
        Self::open(options, || read(Box::new(text::utf8(input)?), schema, tabs, true))
    }
}

fn read<'a>(
    mut input: Box<dyn Read + Send + 'a>,
    declared: SchemaRef,
    options: Options,
    is_tsv: bool,
) -> Result<(SchemaRef, Batches<'a>)> {
    let dialect = options.dialect.clone().with_delimiter(options.delimiter);
    let mut head = Head::read(&mut input, &dialect)?;
    if is_tsv {
        head.names = head.names.into_iter().map(|name| unescape(&name).unwrap_or(name)).collect();
    }
    let (mut places, mut width) =
        ((0..declared.fields().len()).collect::<Vec<_>>(), declared.fields().len());
    if options.header && !head.names.is_empty() {
        (places, width) = (head.columns(&declared, &dialect, options.delimiter)?, head.names.len());
    } else if width > 1 {
        head.check_separator(&declared, &dialect, options.delimiter)?;
    }
    if width == 0 {
        return Err(Error::invalid_file("a text file needs at least one column"));
    }
    let mut input: Box<dyn Read + Send> = Box::new(Cursor::new(head.bytes).chain(input));

    let schema = options.project(Arc::clone(&declared))?;
    text::check_flat(&schema)?;
    let columns = schema
        .fields()
        .iter()
        .map(|field| Column::new(field, &options, is_tsv))
        .collect::<Result<Vec<_>>>()?;
    if is_tsv
        && width == 1
        && declared
            .fields()
            .iter()
            .all(|field| Column::new(field, &options, true).is_ok_and(|only| only.empty_is_value))
    {
        input = Box::new(tsv::KeepBlankLines::new(input));
        (places, width) = (vec![1], 2);
    }
    let places = options
        .projection
        .as_ref()
        .map_or(places.clone(), |wanted| wanted.iter().map(|&index| places[index]).collect());
    let strings = Schema::new(vec![Field::new("", DataType::Utf8, true); width]);
    let fields = ReaderBuilder::new(Arc::new(strings))
        .with_format(dialect.with_header(options.header))
        .with_batch_size(options.batch_size)
        .with_projection(places)
        .build_buffered(BufReader::with_capacity(64 << 10, input))?;

    let (mut rows_before, output) = (0, Arc::clone(&schema));
    let batches = fields.map(move |batch| {
        let batch = batch.map_err(text::explain)?;
        let typed = columns
            .iter()
            .zip(batch.columns())
            .map(|(column, text)| column.parse(text.as_string()));
        assemble(&output, typed, batch.num_rows(), &mut rows_before)
    });
    Ok((schema, Box::new(batches)))
}

/// How the text of one column becomes its values.
struct Column {
    /// What the text is parsed as: a label stays text.
    parsed_as: DataType,
    conversion: Option<Conversion>,
    empty_is_value: bool,
    null_text_is_value: bool,
    is_escaped: bool,
    /// Whether arrow has left empty fields alone, and made NULL of others.
    custom_nulls: bool,
}

impl Column {
    fn new(field: &Field, options: &Options, is_tsv: bool) -> Result<Self> {
        let enum_type =
            AnyEnum::from_field(field).map_err(|error| error.in_column(field.name()))?;
        let labelled = enum_type.as_ref().filter(|_| !options.reads_codes());
        let is_label = |text| labelled.is_some_and(|known| known.code_of(text).is_some());
        let parsed_as = match &enum_type {
            Some(_) if options.reads_codes() => DataType::Int64,
            Some(_) => DataType::Utf8,
            None => field.data_type().clone(),
        };
        let source = Field::new("", parsed_as.clone(), true);
        Ok(Self {
            conversion: enum_type
                .as_ref()
                .map(|_| Conversion::try_new(&source, field))
                .transpose()?,
            empty_is_value: is_label("")
                || (is_tsv || options.custom_nulls) && field.data_type().is_string(),
            null_text_is_value: !is_tsv && is_label(NULL),
            is_escaped: is_tsv,
            custom_nulls: options.custom_nulls,
            parsed_as,
        })
    }

    fn parse(&self, text: &StringArray) -> Result<ArrayRef> {
        // Unlike `contains`, a fold without an exit is vectorised.
        let has_backslash =
            text.value_data().iter().fold(false, |any, &byte| any | (byte == b'\\'));
        let unless = |wanted: &str| {
            NullBuffer::new(BooleanBuffer::collect_bool(text.len(), |row| {
                text.value(row) != wanted
            }))
        };
        // Arrow has made NULL of the empty fields, unless it was given a pattern.
        let mut nulls = match (self.custom_nulls, self.empty_is_value) {
            (false, true) => None,
            (true, false) => NullBuffer::union(text.nulls(), Some(&unless(""))),
            _ => text.nulls().cloned(),
        };
        if has_backslash && !self.null_text_is_value {
            nulls = NullBuffer::union(nulls.as_ref(), Some(&unless(NULL)));
        }
        let mut text = with_nulls(text, nulls)?;
        if has_backslash && self.is_escaped {
            text = tsv::unescape_all(&text)?;
        }
        let values = self.parse_values(&text)?;
        self.conversion
            .as_ref()
            .map_or(Ok(Arc::clone(&values)), |conversion| conversion.apply(&values))
    }

    fn parse_values(&self, text: &StringArray) -> Result<ArrayRef> {
        let values = match self.parsed_as {
            DataType::Null => new_null_array(&DataType::Null, text.len()),
            _ => cast(text, &self.parsed_as)?,
        };
        let failed = values.logical_nulls().filter(|nulls| nulls.null_count() > text.null_count());
        match failed
            .and_then(|nulls| (0..text.len()).find(|&row| nulls.is_null(row) && text.is_valid(row)))
        {
            Some(row) => Err(Error::InvalidValue {
                text: text.value(row).into(),
                data_type: self.parsed_as.to_string(),
                row: Some(row),
            }),
            None => Ok(values),
        }
    }
}

fn with_nulls(text: &StringArray, nulls: Option<NullBuffer>) -> Result<StringArray> {
    if text.nulls() == nulls.as_ref() {
        return Ok(text.clone());
    }
    Ok(StringArray::try_new(text.offsets().clone(), text.values().clone(), nulls)?)
}
