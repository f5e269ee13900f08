//! PostgreSQL's text for an array: `{a,"b c",NULL}`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, ListBuilder, StringViewBuilder};
use arrow::compute::cast;
use arrow::datatypes::DataType;

use super::bits::OnMiss;
use crate::error::{Error, Result};

/// The items of an array of one dimension, or `None` if the text is no such array.
pub(crate) fn array_items(text: &str) -> Option<Vec<Option<String>>> {
    let inside = text.trim().strip_prefix('{')?.strip_suffix('}')?;
    let (mut items, mut rest) = (Vec::new(), inside.chars().peekable());
    while !inside.trim_ascii().is_empty() {
        while rest.next_if(char::is_ascii_whitespace).is_some() {}
        let is_quoted = rest.next_if_eq(&'"').is_some();
        // Spaces at the end do not count, unless they are escaped.
        let (mut item, mut end, mut is_literal) = (String::new(), 0, is_quoted);
        while let Some(next) =
            rest.next_if(|&next| if is_quoted { next != '"' } else { next != ',' })
        {
            match next {
                '\\' => (is_literal, ()) = (true, item.push(rest.next()?)),
                '{' | '}' | '"' if !is_quoted => return None,
                other => item.push(other),
            }
            end = if is_quoted || !next.is_ascii_whitespace() { item.len() } else { end };
        }
        item.truncate(end);
        if is_quoted {
            rest.next()?;
            while rest.next_if(char::is_ascii_whitespace).is_some() {}
        }
        (is_literal || !item.is_empty()).then_some(())?;
        items.push((is_literal || !item.eq_ignore_ascii_case("null")).then_some(item));
        match rest.next() {
            Some(',') => {}
            Some(_) => return None,
            None => break,
        }
    }
    Some(items)
}

/// Lists of strings, from strings.
pub(super) fn parse_lists(array: &ArrayRef, on_miss: OnMiss) -> Result<ArrayRef> {
    let (texts, mut lists) =
        (cast(array, &DataType::Utf8View)?, ListBuilder::new(StringViewBuilder::new()));
    for (row, text) in texts.as_string_view().iter().enumerate() {
        let items = text.and_then(array_items);
        if let (Some(text), None, OnMiss::Fail) = (text, &items, on_miss) {
            let data_type = "a list of labels, such as '{a,b}'".into();
            return Err(Error::InvalidValue { text: text.into(), data_type, row: Some(row) });
        }
        lists.append_option(items);
    }
    Ok(Arc::new(lists.finish()))
}
