//! Scalar functions, one kind a file.
//!
//! Those in [`public`] are called by users. The others are put into plans by this crate, and own
//! the definitions they need: they read no metadata when they run, they fold as any function does,
//! and a [`Fingerprint`] in their column names tells each from the others.

mod cast;
mod convert;
mod guarded;
mod key;
mod member_of;
mod ordered;
mod position;
mod provisional;
mod range;
mod required;
mod stored;
mod tag;
mod type_name;
mod written_cast;

use std::hash::{BuildHasher, Hash};
use std::sync::{Arc, LazyLock};

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{
    AggregateUDF, ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};

pub(super) use cast::{CastMode, EnumCast};
pub(super) use convert::Convert;
pub(super) use guarded::Guarded;
pub(super) use key::EnumKey;
pub(super) use member_of::{Codes, MemberOf};
pub(super) use ordered::Ordered;
pub(super) use position::Position;
pub(super) use provisional::Provisional;
pub(super) use range::{Bound, EnumBound, EnumRange};
pub(super) use required::Required;
pub(super) use stored::Stored;
pub(super) use tag::Tag;
pub(super) use type_name::TypeName;
pub(super) use written_cast::WrittenCast;

/// The functions that SQL can call by name.
pub(super) fn public() -> Vec<Arc<ScalarUDF>> {
    let mut functions: Vec<ScalarUDF> = Convert::all().map(Into::into).collect();
    functions.extend([
        TypeName::new().into(),
        TypeName::as_in_postgres().into(),
        Position.into(),
        EnumBound(Bound::First).into(),
        EnumBound(Bound::Last).into(),
        EnumRange(None).into(),
        Provisional::cell().into(),
        Provisional::as_written().into(),
    ]);
    functions.into_iter().map(Arc::new).collect()
}

/// The aggregates that SQL can call by name.
pub(super) fn public_aggregates() -> [Arc<AggregateUDF>; 2] {
    [Ordered::Mode, Ordered::Percentile].map(|function| Arc::new(function.into()))
}

/// Calls one of our functions.
pub(super) fn call(function: impl ScalarUDFImpl, args: impl Into<Vec<Expr>>) -> Expr {
    ScalarUDF::from(function).call(args.into())
}

/// The function and its first argument, if `expr` calls a function of this type.
pub(super) fn as_call<F: ScalarUDFImpl>(expr: &Expr) -> Option<(&F, &Expr)> {
    match expr {
        Expr::ScalarFunction(call) => call.func.inner().downcast_ref().zip(call.args.first()),
        _ => None,
    }
}

/// A hash of what a function owns. DataFusion takes two expressions of one name for the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Fingerprint(u32);

impl Fingerprint {
    fn of(state: impl Hash) -> Self {
        Self(foldhash::quality::FixedState::default().hash_one(state) as u32)
    }

    fn column_name(self, function: &str, args: &[Expr]) -> Result<String> {
        Ok(format!("{function}#{:08x}({})", self.0, argument_names(args)))
    }
}

fn argument_names(args: &[Expr]) -> String {
    args.iter().map(|arg| arg.schema_name().to_string()).collect::<Vec<_>>().join(",")
}

/// The field of a function that gives NULL for NULL and for nothing else.
fn strict_field(name: &str, data_type: DataType, args: &ReturnFieldArgs) -> Field {
    Field::new(name, data_type, args.arg_fields.iter().any(|field| field.is_nullable()))
}

/// `field` with the mark of `typed`, unless the call is about to be folded. A constant with a
/// mark would print its whole definition in `EXPLAIN`.
fn marked_unless_constant(field: Field, typed: &Field, args: &ReturnFieldArgs) -> FieldRef {
    Arc::new(match args.scalar_arguments {
        [Some(_)] => field,
        _ => field.with_metadata(typed.metadata().clone()),
    })
}

/// No implicit casts: an argument that was cast would no longer be an enum.
fn one_argument() -> &'static Signature {
    static ONE: LazyLock<Signature> = LazyLock::new(|| Signature::any(1, Volatility::Immutable));
    &ONE
}

fn any_arguments() -> &'static Signature {
    static ANY: LazyLock<Signature> =
        LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
    &ANY
}

/// Applies a kernel to the one argument, and keeps a scalar a scalar.
fn map_argument(
    args: &ScalarFunctionArgs,
    kernel: impl FnOnce(&ArrayRef) -> crate::Result<ArrayRef>,
) -> Result<ColumnarValue> {
    // A label or a number finds its own row, while a row's place in some batch would mislead.
    let apply = |array: &ArrayRef| {
        kernel(array).map_err(|error| match error {
            crate::Error::UnknownCode { .. } if array.len() > 1 => error,
            other => other.map_row(|_| None),
        })
    };
    match args.args.as_slice() {
        [ColumnarValue::Array(array)] => Ok(ColumnarValue::Array(apply(array)?)),
        [ColumnarValue::Scalar(scalar)] => {
            Ok(ColumnarValue::Scalar(ScalarValue::try_from_array(&apply(&scalar.to_array()?)?, 0)?))
        }
        other => exec_err!("expected one argument, found {}", other.len()),
    }
}
