//! The stored format, version 1: a definition as JSON.

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{Error, Result, shortened};

const MAX_BYTES: usize = 16 << 20;
pub(crate) const MAX_MEMBERS: usize = 1 << 16;

/// The canonical spelling: these keys in this order, with no white space.
pub(super) fn write(
    labels: &[impl AsRef<str>],
    codes: &[i16],
    name: Option<&str>,
) -> Result<String> {
    #[derive(Serialize)]
    struct Canonical<'a> {
        labels: Vec<&'a str>,
        codes: &'a [i16],
        #[serde(skip_serializing_if = "Option::is_none")]
        name: Option<&'a str>,
    }
    let labels = labels.iter().map(AsRef::as_ref).collect();
    let json = serde_json::to_string(&Canonical { labels, codes, name }).map_err(invalid)?;
    check_size(json.len())?;
    Ok(json)
}

/// A definition as read, before its members are checked.
#[derive(Deserialize)]
pub(super) struct Stored {
    #[serde(deserialize_with = "bounded")]
    pub(super) labels: Vec<String>,
    #[serde(deserialize_with = "bounded")]
    pub(super) codes: Vec<i64>,
    pub(super) name: Option<String>,
    /// Of any type, since an earlier writer was free to use the key.
    #[serde(default)]
    pub(super) automatic_codes: serde_json::Value,
}

pub(super) fn read(json: &str) -> Result<Stored> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<f64>,
    }
    check_size(json.len())?;
    // serde would also take a struct from an array.
    if !json.trim_start().starts_with('{') {
        return Err(invalid("expected a JSON object"));
    }
    // The version comes first, since a later one may give the other keys another shape.
    match serde_json::from_str::<Versioned>(json).map_err(invalid)?.version {
        None | Some(1.0) => {}
        Some(version @ 1.0..) => {
            return Err(Error::UnsupportedVersion { version: version.ceil() as u64 });
        }
        Some(version) => return Err(invalid(format!("there is no version {version}"))),
    }
    let stored: Stored = serde_json::from_str(json).map_err(invalid)?;
    let (labels, codes) = (stored.labels.len(), stored.codes.len());
    if labels != codes {
        return Err(invalid(format!("{labels} labels but {codes} codes")));
    }
    Ok(stored)
}

pub(super) fn with_unchosen_codes(canonical: &str) -> Result<String> {
    let json = format!(r#"{},"automatic_codes":true}}"#, &canonical[..canonical.len() - 1]);
    check_size(json.len())?;
    Ok(json)
}

pub(super) fn check_size(bytes: usize) -> Result<()> {
    if bytes > MAX_BYTES { Err(Error::DefinitionTooLarge { bytes }) } else { Ok(()) }
}

pub(super) fn missing() -> Error {
    invalid("the definition is missing")
}

fn invalid(reason: impl ToString) -> Error {
    // serde quotes the offending value, which may be of any length.
    Error::InvalidMetadata { reason: shortened(reason.to_string(), 200) }
}

/// Stops at the most members a type can have, so that a hostile list takes little memory.
fn bounded<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    struct Bounded<T>(Vec<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Bounded<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("a list")
        }

        fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Vec<T>, A::Error> {
            while let Some(item) = items.next_element()? {
                if self.0.len() == MAX_MEMBERS {
                    return Err(de::Error::custom("more than 65536 members"));
                }
                self.0.push(item);
            }
            Ok(self.0)
        }
    }
    deserializer.deserialize_seq(Bounded(Vec::new()))
}
