//! Scalar functions, one kind a file.
//!
//! Those in [`public`] are called by users. The others are put into plans by this crate, and own
//! the definitions they need, so that nothing is looked up for each batch.

mod cast;
mod convert;
mod key;
mod member_of;
mod provisional;
mod range;
mod tag;
mod type_name;
mod written_cast;

use std::sync::{Arc, LazyLock};

use arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

pub(super) use cast::EnumCast;
pub(super) use convert::Convert;
pub(super) use key::EnumKey;
pub(super) use member_of::{Codes, MemberOf};
pub(super) use provisional::Provisional;
pub(super) use range::{Bound, EnumBound, EnumRange};
pub(super) use tag::Tag;
pub(super) use type_name::TypeName;
pub(super) use written_cast::WrittenCast;

/// The functions that SQL can call by name.
pub(super) fn public() -> Vec<Arc<ScalarUDF>> {
    let mut functions: Vec<ScalarUDF> = Convert::all().map(Into::into).collect();
    functions.extend([
        TypeName::new().into(),
        EnumBound(Bound::First).into(),
        EnumBound(Bound::Last).into(),
        EnumRange(None).into(),
        Provisional::cell().into(),
    ]);
    functions.into_iter().map(Arc::new).collect()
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
