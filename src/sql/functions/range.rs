//! `enum_first`, `enum_last` and `enum_range`, as in PostgreSQL.

use std::sync::{Arc, LazyLock};

use arrow::array::{AsArray, Int16Builder, ListBuilder};
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef, Int16Type};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDFImpl, Signature,
};

use super::{Fingerprint, any_arguments, argument_names, one_argument};
use crate::types::{AnyEnum, with_width};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) enum Bound {
    First,
    Last,
}

/// Lowering replaces a call by the member, since only the argument's type matters.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct EnumBound(pub(in crate::sql) Bound);

impl ScalarUDFImpl for EnumBound {
    fn name(&self) -> &str {
        match self.0 {
            Bound::First => "enum_first",
            Bound::Last => "enum_last",
        }
    }

    fn signature(&self) -> &Signature {
        one_argument()
    }

    fn return_type(&self, args: &[DataType]) -> Result<DataType> {
        Ok(args.first().cloned().unwrap_or(DataType::Null))
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        plan_err!("{} takes an enum", self.name())
    }
}

/// The members from the first argument to the second. A NULL leaves that end open.
///
/// Lowering supplies the type, and both arguments.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct EnumRange(pub(in crate::sql) Option<AnyEnum>);

impl ScalarUDFImpl for EnumRange {
    fn name(&self) -> &str {
        "enum_range"
    }

    fn aliases(&self) -> &[String] {
        static DUCKDB: LazyLock<[String; 1]> = LazyLock::new(|| ["enum_range_boundary".into()]);
        &*DUCKDB
    }

    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        match &self.0 {
            Some(enum_type) => Fingerprint::of(enum_type).column_name(self.name(), args),
            None => Ok(format!("{}({})", self.name(), argument_names(args))),
        }
    }

    fn signature(&self) -> &Signature {
        any_arguments()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(match &self.0 {
            Some(enum_type) => DataType::List(Arc::new(enum_type.field("item", true))),
            None => DataType::new_list(DataType::Int16, true),
        })
    }

    fn return_field_from_args(&self, _: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(arrow::datatypes::Field::new(self.name(), self.return_type(&[])?, false)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let bounds = ColumnarValue::values_to_arrays(&args.args)?;
        let (Some(enum_type), [from, to]) = (&self.0, bounds.as_slice()) else {
            return plan_err!("enum_range takes one or two enums");
        };
        let position = |code: Option<i16>, open: usize| match code {
            None => Ok(open),
            Some(code) => enum_type.position_of(code).ok_or_else(
                || with_width!(AnyEnum, enum_type, typed => typed.unknown_code(code, None)),
            ),
        };
        let (from, to) = (cast(from, &DataType::Int16)?, cast(to, &DataType::Int16)?);
        let mut lists = ListBuilder::new(Int16Builder::new());
        for (from, to) in
            from.as_primitive::<Int16Type>().iter().zip(to.as_primitive::<Int16Type>())
        {
            let range = position(from, 0)?..=position(to, enum_type.member_count() - 1)?;
            lists.values().append_slice(enum_type.codes().get(range).unwrap_or_default());
            lists.append(true);
        }
        Ok(ColumnarValue::Array(cast(&lists.finish(), args.return_field.data_type())?))
    }
}
