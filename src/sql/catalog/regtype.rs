//! `regtype` and `regtype_oid`: a named type's name and its OID, from either.

use std::sync::{Arc, LazyLock, Weak};

use arrow::array::{ArrayRef, AsArray, StringViewArray, UInt32Array};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::utils::take_function_args;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};

use super::registry::Shared;
use super::type_names::TypeScope;

#[derive(Debug)]
pub(in crate::sql) struct Regtype {
    gives_oid: bool,
    /// Weak, since the registry keeps altered tables, and a view among them may hold this.
    registry: Weak<Shared>,
}

impl Regtype {
    pub(in crate::sql) const NAME: &str = "regtype";
    pub(in crate::sql) const OID: &str = "regtype_oid";

    pub(in crate::sql) fn both(registry: &Arc<Shared>) -> [Self; 2] {
        [false, true].map(|gives_oid| Self { gives_oid, registry: Arc::downgrade(registry) })
    }
}

impl ScalarUDFImpl for Regtype {
    fn name(&self) -> &str {
        if self.gives_oid { Self::OID } else { Self::NAME }
    }

    fn signature(&self) -> &Signature {
        static STABLE: LazyLock<Signature> =
            LazyLock::new(|| Signature::any(1, Volatility::Stable));
        &STABLE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(if self.gives_oid { DataType::UInt32 } else { DataType::Utf8View })
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [value] = take_function_args(self.name(), args.args)?;
        let types = self.registry.upgrade().unwrap_or_default().named_types();
        let scope = TypeScope { types, options: args.config_options };
        let find = |text: &str| {
            let mut all = scope.types.iter();
            let by_text = scope.by_text(text);
            let found = all.find(|(oid, named)| {
                by_text
                    .as_ref()
                    .map_or(text == oid.to_string(), |known| *known == named.as_declared())
            });
            found.ok_or_else(|| plan_datafusion_err!("{}", scope.types.no_such(text, &[])))
        };
        let texts = cast(&value.into_array(args.number_rows)?, &DataType::Utf8View)?;
        let found = texts
            .as_string_view()
            .iter()
            .map(|text| text.map(find).transpose())
            .collect::<Result<Vec<_>>>()?;
        let found = found.into_iter();
        Ok(ColumnarValue::Array(match self.gives_oid {
            true => {
                Arc::new(found.map(|found| Some(found?.0)).collect::<UInt32Array>()) as ArrayRef
            }
            false => {
                Arc::new(found.map(|found| found?.1.enum_type.name()).collect::<StringViewArray>())
            }
        }))
    }
}

impl PartialEq for Regtype {
    fn eq(&self, other: &Self) -> bool {
        self.gives_oid == other.gives_oid && self.registry.ptr_eq(&other.registry)
    }
}

impl Eq for Regtype {}

impl std::hash::Hash for Regtype {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.gives_oid.hash(state);
    }
}
