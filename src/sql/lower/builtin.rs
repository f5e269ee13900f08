//! DataFusion's functions that are known to be right for enums. All others are refused.
//!
//! To allow another, add one line to [`scalar_rule`] or [`aggregate_rule`].

use std::any::{Any, TypeId};
use std::collections::{HashMap, HashSet};
use std::sync::{Arc, LazyLock};

use datafusion::execution::SessionStateDefaults;
use datafusion::logical_expr::{ScalarUDF, WindowFunctionDefinition};

use crate::sql::functions::Ordered;

/// What an argument or a result holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// A value. All values of one call, and the items of its lists, get one common type.
    Value,
    /// A list of values.
    List,
    /// Something else, such as an index or a count. An enum here is refused.
    Plain,
    /// An argument of any type, of which only the NULLs or the distinct values matter.
    Opaque,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Rule {
    /// The last role repeats for any further arguments.
    args: &'static [Role],
    pub(super) result: Role,
    /// Whether the function compares values by their order.
    pub(super) ordered: bool,
}

impl Rule {
    const fn new(args: &'static [Role], result: Role) -> Self {
        Self { args, result, ordered: false }
    }

    const fn ordered(self) -> Self {
        Self { ordered: true, ..self }
    }

    pub(super) fn role(&self, argument: usize) -> Role {
        self.args[argument.min(self.args.len() - 1)]
    }
}

use Role::{List, Opaque, Plain, Value};

pub(super) fn scalar_rule(function: &ScalarUDF) -> Option<Rule> {
    let rule = match function.name() {
        "coalesce" | "nvl" | "nullif" => Rule::new(&[Value], Value),
        "nvl2" => Rule::new(&[Opaque, Value], Value),
        "greatest" | "least" => Rule::new(&[Value], Value).ordered(),
        "make_array" => Rule::new(&[Value], List),
        "array_repeat" => Rule::new(&[Value, Plain], List),
        "array_element" | "array_any_value" => Rule::new(&[List, Plain], Value),
        "array_min" | "array_max" => Rule::new(&[List], Value).ordered(),
        "array_sort" => Rule::new(&[List, Plain], List).ordered(),
        "array_slice" | "array_pop_front" | "array_pop_back" | "array_reverse"
        | "array_distinct" | "array_compact" => Rule::new(&[List, Plain], List),
        "array_concat" | "array_union" | "array_intersect" | "array_except" => {
            Rule::new(&[List], List)
        }
        "array_append" | "array_remove" | "array_remove_all" | "array_remove_n" => {
            Rule::new(&[List, Value, Plain], List)
        }
        "array_prepend" => Rule::new(&[Value, List], List),
        "array_replace" | "array_replace_all" | "array_replace_n" => {
            Rule::new(&[List, Value, Value, Plain], List)
        }
        "array_resize" => Rule::new(&[List, Plain, Value], List),
        "array_has" | "array_position" | "array_positions" => {
            Rule::new(&[List, Value, Plain], Plain)
        }
        "array_has_all" | "array_has_any" => Rule::new(&[List], Plain),
        "array_length" | "array_dims" | "array_ndims" | "cardinality" | "empty" => {
            Rule::new(&[List, Plain], Plain)
        }
        _ => return None,
    };
    is_builtin(function).then_some(rule)
}

/// For `struct` and `named_struct`, how many arguments make a field. The last is its value.
pub(super) fn struct_step(function: &ScalarUDF) -> Option<usize> {
    let step = ["struct", "named_struct"].iter().position(|name| *name == function.name())?;
    is_builtin(function).then_some(step + 1)
}

pub(super) fn aggregate_rule(function: &WindowFunctionDefinition) -> Option<Rule> {
    let rule = match function.name() {
        "count" | "approx_distinct" => Rule::new(&[Opaque], Plain),
        "mode" | "percentile_disc" if implementation_of(function) == TypeId::of::<Ordered>() => {
            return Some(Rule::new(&[Value, Plain], Value).ordered());
        }
        "min" | "max" | "median" => Rule::new(&[Value], Value).ordered(),
        "first_value" | "last_value" | "nth_value" | "any_value" => {
            Rule::new(&[Value, Plain], Value)
        }
        "lag" | "lead" => Rule::new(&[Value, Plain, Value], Value),
        "array_agg" => Rule::new(&[Value], List),
        _ => return None,
    };
    static BUILTIN: LazyLock<HashSet<TypeId>> = LazyLock::new(|| {
        let aggregates = SessionStateDefaults::default_aggregate_functions()
            .into_iter()
            .map(WindowFunctionDefinition::AggregateUDF);
        let windows = SessionStateDefaults::default_window_functions()
            .into_iter()
            .map(WindowFunctionDefinition::WindowUDF);
        aggregates.chain(windows).map(|function| implementation_of(&function)).collect()
    });
    BUILTIN.contains(&implementation_of(function)).then_some(rule)
}

fn implementation_of(function: &WindowFunctionDefinition) -> TypeId {
    match function {
        WindowFunctionDefinition::AggregateUDF(function) => type_of(function.inner().as_ref()),
        WindowFunctionDefinition::WindowUDF(function) => type_of(function.inner().as_ref()),
    }
}

fn type_of(value: &dyn Any) -> TypeId {
    value.type_id()
}

/// Whether this is DataFusion's own function, and not a user's of the same name.
pub(in crate::sql) fn is_builtin(function: &ScalarUDF) -> bool {
    builtin_function(function.name()).is_some_and(|builtin| {
        type_of(builtin.inner().as_ref()) == type_of(function.inner().as_ref())
    })
}

pub(in crate::sql) fn builtin_function(name: &str) -> Option<&'static Arc<ScalarUDF>> {
    static BUILTIN: LazyLock<HashMap<String, Arc<ScalarUDF>>> = LazyLock::new(|| {
        let functions = SessionStateDefaults::default_scalar_functions().into_iter();
        functions.map(|function| (function.name().into(), function)).collect()
    });
    BUILTIN.get(name)
}
