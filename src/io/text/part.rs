//! Reading a part of a text file, side by side with the others.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;

use arrow::datatypes::SchemaRef;

use super::TextKind;
use super::boundary::{QuoteStates, object_from};
use super::charset::utf8;
use super::form::Form;
use super::head::Head;
use super::split::Syntax;
use super::{delimited, json, json_rows};
use crate::error::Result;
use crate::io::options::Options;
use crate::io::reader::{Batches, Reader};

impl<'a> Reader<'a> {
    pub(crate) fn text(
        kind: TextKind,
        input: impl Read + Send + 'a,
        schema: SchemaRef,
        options: &Options,
    ) -> Result<Self> {
        Self::open(options, || whole(kind, input, schema, options))
    }

    /// Parts that cover a file have each of its rows once. Where no boundary is certain, the first
    /// has them all.
    pub(crate) fn text_part(
        kind: TextKind,
        mut input: impl Read + Seek + Send + 'a,
        (part, quotes): (Range<u64>, &QuoteStates),
        schema: SchemaRef,
        options: &Options,
    ) -> Result<Self> {
        Self::open(options, || {
            match boundaries(kind, &mut input, &schema, options)? {
                Boundaries::Objects(first) => {
                    let mut boundary = |position| match position {
                        0 => Ok(first),
                        _ => object_from(&mut input, position),
                    };
                    let (start, end) = (boundary(part.start)?, boundary(part.end)?);
                    input.seek(SeekFrom::Start(start))?;
                    return json::rows(
                        Box::new(input.take(end.saturating_sub(start))),
                        schema,
                        options,
                    );
                }
                Boundaries::Records(first, form) => {
                    let start =
                        quotes.record_from(&mut input, &form.spelling.syntax, first, part.start)?;
                    input.seek(SeekFrom::Start(start))?;
                    let len = part.end.saturating_sub(start);
                    return delimited::rows(Box::new(input), len, &form, schema, options);
                }
                Boundaries::Uncertain => {}
            }
            if part.start > 0 {
                return Ok((options.project(schema)?, Box::new(std::iter::empty())));
            }
            input.rewind()?;
            whole(kind, input, schema, options)
        })
    }
}

/// Where a file can be split, and the position of its first row.
enum Boundaries {
    Objects(u64),
    Records(u64, Box<Form>),
    Uncertain,
}

fn boundaries(
    kind: TextKind,
    input: impl Read + Send,
    schema: &SchemaRef,
    options: &Options,
) -> Result<Boundaries> {
    let decoded = utf8(input, &options.stated)?;
    let Some(offset) = decoded.offset else { return Ok(Boundaries::Uncertain) };
    if kind == TextKind::Json {
        let is_array = json_rows::begins_array(decoded.text)?.0;
        return Ok(if is_array { Boundaries::Uncertain } else { Boundaries::Objects(offset) });
    }
    let mut head = Head::new(decoded.text);
    let form = Form::detect(&mut head, Some(schema), kind == TextKind::Tsv, options)?;
    let Syntax { comment, quote_escape, is_padded, .. } = form.spelling.syntax;
    Ok(match comment.or(quote_escape).is_some() || is_padded {
        true => Boundaries::Uncertain,
        false => Boundaries::Records(offset + form.data_start as u64, Box::new(form)),
    })
}

fn whole<'a>(
    kind: TextKind,
    input: impl Read + Send + 'a,
    schema: SchemaRef,
    options: &Options,
) -> Result<(SchemaRef, Batches<'a>)> {
    match kind {
        TextKind::Json => json::rows(json_rows::objects(input, &options.stated)?, schema, options),
        _ => delimited::read(input, schema, kind == TextKind::Tsv, options),
    }
}
