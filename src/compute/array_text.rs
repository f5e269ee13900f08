//! The text of a list: PostgreSQL's `{a,"b c",NULL}`, and `[a, b c, ]` as a cast gives it.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, ListBuilder, StringViewBuilder};
use arrow::compute::cast;
use arrow::datatypes::DataType;

use super::bits::OnMiss;
use crate::error::{Error, Result};
use crate::types::Definition;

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

/// The items of a list in brackets. They have no quotes, so only the members tell where one ends.
///
/// `None` if the text is no such list, or could be that of two.
fn bracketed_items(text: &str, members: &Definition) -> Option<Vec<Option<String>>> {
    let inside = text.strip_prefix('[')?.strip_suffix(']')?;
    if inside.is_empty() {
        return members.code_of("").is_none().then(Vec::new);
    }
    let parts: Vec<_> = inside.split(", ").collect();
    let is_null = |item: &str| item.is_empty() || item == "NULL" && members.code_of(item).is_none();
    let longest = members.labels().map(|label| label.matches(", ").count() + 1).max()?;
    // For the parts from each on: in how many ways they can be read, and the first item of one.
    let mut ways = vec![(0u8, 0, None); parts.len()];
    ways.push((1, 0, None));
    for start in (0..parts.len()).rev() {
        for end in start + 1..=parts.len().min(start + longest) {
            let item = parts[start..end].join(", ");
            let as_null = is_null(&item).then_some(None);
            for reading in members.code_of(&item).map(|_| Some(item)).into_iter().chain(as_null) {
                if ways[end].0 > 0 {
                    ways[start] = (ways[start].0.saturating_add(ways[end].0), end, reading);
                }
            }
        }
    }
    let readings = std::iter::successors(Some(&ways[0]), |way| ways[..parts.len()].get(way.1));
    match ways[0].0 {
        // The cast of the items names the one that is no label.
        0 => Some(parts.into_iter().map(|part| (!is_null(part)).then(|| part.into())).collect()),
        1 => Some(readings.map(|way| way.2.clone()).collect()),
        _ => None,
    }
}

/// Lists of strings, from strings.
pub(super) fn parse_lists(
    array: &ArrayRef,
    members: &Definition,
    on_miss: OnMiss,
) -> Result<ArrayRef> {
    let (texts, mut lists) =
        (cast(array, &DataType::Utf8View)?, ListBuilder::new(StringViewBuilder::new()));
    for (row, text) in texts.as_string_view().iter().enumerate() {
        let items =
            text.and_then(|text| array_items(text).or_else(|| bracketed_items(text, members)));
        if let (Some(text), None, OnMiss::Fail) = (text, &items, on_miss) {
            let data_type = "just one list of labels, such as '{a,b}'".into();
            return Err(Error::InvalidValue { text: text.into(), data_type, row: Some(row) });
        }
        lists.append_option(items);
    }
    Ok(Arc::new(lists.finish()))
}
