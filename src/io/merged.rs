//! One field for a column that has been stored with several types.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};

use crate::error::{Error, Result};
use crate::types::AnyEnum;
use crate::types::nested::{children, has_enum, is_text, map_children};

/// A column that is an enum in one file is one in all: the others convert to it.
pub(crate) fn merge_fields(left: &FieldRef, right: &FieldRef) -> Result<FieldRef> {
    let nullable = left.is_nullable() || right.is_nullable();
    let merged = match (AnyEnum::from_field(left)?, AnyEnum::from_field(right)?) {
        (Some(ours), Some(theirs)) => {
            // The files are converted by label, so versions of a named type need not share codes.
            let mut versions = [(&ours, &theirs), (&theirs, &ours)].into_iter();
            let is_same_name = ours.name().is_some() && ours.name() == theirs.name();
            match versions.find(|(later, earlier)| is_same_name && earlier.labels_are_within(later))
            {
                Some((later, _)) => later.field(left.name(), nullable),
                None => ours.merge(&theirs)?.field(left.name(), nullable),
            }
        }
        (Some(only), None) | (None, Some(only)) => {
            let other = if has_enum(left) { right } else { left }.data_type();
            let is_chosen = only.has_chosen_codes() && only.name().is_none();
            if !(is_text(other) || other.is_binary() || other.is_null() || is_chosen) {
                return Err(Error::mismatch("labels, since the enum's codes are implicit", other));
            }
            only.field(left.name(), nullable)
        }
        (None, None) if has_enum(left) || has_enum(right) => {
            let (lead, other) = if has_enum(left) { (left, right) } else { (right, left) };
            let counterparts = children(other.data_type());
            let is_struct = matches!(lead.data_type(), DataType::Struct(_));
            if is_struct && counterparts.len() != children(lead.data_type()).len() {
                return Err(Error::mismatch("structs with the same fields", "others"));
            }
            let data_type = map_children(lead.data_type(), |child| {
                let counterpart =
                    counterparts.iter().find(|other| !is_struct || other.name() == child.name());
                merge_fields(
                    child,
                    counterpart.ok_or_else(|| {
                        Error::mismatch(format!("a field {}", child.name()), "none")
                    })?,
                )
            })?;
            Field::new(left.name(), data_type, nullable)
        }
        (None, None) => {
            // Only an extension type is kept, as in DataFusion: other metadata often differs.
            let bare = |field: &Field| match field.extension_type_name() {
                Some(_) => field.clone(),
                None => Field::new(field.name(), field.data_type().clone(), nullable),
            };
            let mut merged = bare(left);
            merged.try_merge(&bare(right))?;
            merged
        }
    };
    Ok(Arc::new(merged))
}
