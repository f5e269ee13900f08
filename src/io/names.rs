//! Finding declared columns among the names that a file has.

use std::sync::OnceLock;

use arrow::datatypes::{FieldRef, Fields, Schema};
use foldhash::HashMap;

use crate::error::{Error, Quoted, Result};

/// What a name is but for letter case and spaces.
pub(super) fn loosely(name: &str) -> String {
    name.trim().to_lowercase()
}

/// Where each declared column is among `names`: exactly, or else but for letter case and spaces.
pub(super) fn places<'a>(
    names: impl IntoIterator<Item = &'a str>,
    declared: &Fields,
) -> Result<Vec<Option<usize>>> {
    let mut exact: HashMap<&str, Vec<usize>> =
        declared.iter().map(|field| (field.name().as_str(), Vec::new())).collect();
    let mut loose: HashMap<String, Vec<usize>> = HashMap::default();
    for (at, name) in names.into_iter().enumerate() {
        match exact.get_mut(name) {
            Some(found) => found.push(at),
            None => loose.entry(loosely(name)).or_default().push(at),
        }
    }
    let place = |wanted: &str| {
        let exact = exact.get(wanted).filter(|found| !found.is_empty());
        match exact.or_else(|| loose.get(&loosely(wanted))).map(Vec::as_slice) {
            Some([_, _, ..]) => Err(Error::invalid_file(format!(
                "the file has the column {} twice",
                Quoted(wanted)
            ))),
            found => Ok(found.and_then(<[_]>::first).copied()),
        }
    };
    declared.iter().map(|field| place(field.name())).collect()
}

/// The place in `stored` of each column of `declared`.
pub(crate) fn stored_places(stored: &Schema, declared: &Schema) -> Result<Vec<Option<usize>>> {
    places(stored.fields().iter().map(|field| field.name().as_str()), declared.fields())
}

/// What the text files of one scan call the declared columns, so that a file which has `qty` where
/// another has `price` is not read into the same column.
#[derive(Debug, Default)]
pub(crate) struct Headers {
    /// The first file that has some of the declared names, and the first that has none. `INSERT`
    /// puts the first kind beside the second.
    first: [OnceLock<(String, Vec<String>)>; 2],
}

impl Headers {
    pub(super) fn check(&self, path: &str, names: Vec<String>, declared: &Fields) -> Result<()> {
        let is_declared =
            |(name, field): (&String, &FieldRef)| loosely(name) == loosely(field.name());
        let is_unrelated = names.len() > 1 && !names.iter().zip(declared).any(is_declared);
        let (other, its_names) =
            self.first[usize::from(is_unrelated)].get_or_init(|| (path.into(), names.clone()));
        match names.iter().zip(its_names).find(|(own, its)| loosely(own) != loosely(its)) {
            Some((own, its)) => Err(Error::invalid_file(format!(
                "the header has {} where that of {other} has {}; set the option 'enum.by_name' to \
                 'true' if they are two columns, or to 'false' if they are one",
                Quoted(own),
                Quoted(its)
            ))),
            None => Ok(()),
        }
    }
}
