//! A function of one enum is a table: it runs once a member, and rows look their value up.
//!
//! A member enters the table when a row has it. For any other, the function may fail or fill memory.

use std::sync::{Arc, PoisonError, RwLock};

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int16Array, UInt32Array};
use arrow::compute::{cast, concat, take};
use arrow::datatypes::{Schema, SchemaRef};
use arrow_enum_kernels::{Code, Level, counts};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_expr::expressions::{BinaryExpr, CaseExpr, InListExpr, NotExpr};

use super::Expr;
use super::analysis::{enum_inputs, over_columns, suits_any_member};
use super::function;
use super::places::Places;
use crate::array::validity_of;
use crate::compute::{true_rows, with_codes};
use crate::sql::functions::{Codes, MemberOf};
use crate::sql::physical_tools::evaluate_on;
use crate::types::AnyEnum;

#[derive(Debug)]
pub(super) struct Table {
    /// Over a batch whose one column is the enum.
    pub(super) function: Expr,
    schema: SchemaRef,
    pub(super) enum_type: AnyEnum,
    entries: RwLock<Option<Arc<Entries>>>,
}

#[derive(Debug)]
pub(super) struct Entries {
    /// With `None` for NULL.
    pub(super) codes: Vec<Option<i16>>,
    pub(super) values: ArrayRef,
    places: Places,
    null: Option<u32>,
    /// For a condition that gives NULL for no member: the known members, and those that meet it.
    sets: Option<[Codes; 2]>,
}

impl Table {
    /// The table for `expr` and the enum that it is a function of, if that beats running it.
    pub(super) fn of(expr: &Expr, schema: &Schema) -> Result<Option<(Self, Expr)>> {
        let Some(Ok([input])) = enum_inputs(expr, schema).map(<[Expr; 1]>::try_from) else {
            return Ok(None);
        };
        let function = over_columns(expr, std::slice::from_ref(&input))?;
        let field = input.return_field(schema)?;
        let is_one_step = !function.is::<CaseExpr>()
            && function.children().iter().all(|child| child.children().is_empty());
        if is_one_step || tests_codes(&function)? || expr.data_type(schema)?.is_nested() {
            return Ok(None);
        }
        Ok(AnyEnum::from_field(&field)?.map(|enum_type| {
            let schema = Arc::new(Schema::new(vec![
                field.as_ref().clone().with_name("member").with_nullable(true),
            ]));
            (Self { function, schema, enum_type, entries: RwLock::default() }, input)
        }))
    }

    fn evaluate(&self, codes: ArrayRef) -> Result<ArrayRef> {
        evaluate_on(&self.function, &self.schema, codes)
    }

    fn values_of(&self, codes: &[Option<i16>]) -> Result<ArrayRef> {
        self.evaluate(cast(&Int16Array::from(codes.to_vec()), &self.enum_type.storage_type())?)
    }

    /// The entries of all members and NULL, if the function is harmless for each.
    pub(super) fn all_entries(&self) -> Option<Entries> {
        suits_any_member(&self.function, &self.schema).then_some(())?;
        let codes: Vec<_> =
            self.enum_type.codes().iter().copied().map(Some).chain([None]).collect();
        self.values_of(&codes).ok().map(|values| Entries::new(codes, values))
    }

    pub(super) fn run(&self, codes: ArrayRef) -> Result<ArrayRef> {
        let known = self.entries.read().unwrap_or_else(PoisonError::into_inner).clone();
        if let Some(values) =
            known.as_ref().map(|known| known.look_up(&codes)).transpose()?.flatten()
        {
            return Ok(values);
        }
        // Making the table anew has to be less work than running the function on these rows.
        let count = known.as_ref().map_or(0, |known| known.codes.len());
        let grown = (codes.len() > count / 2).then(|| self.grown(known.as_deref(), &codes).ok());
        let Some(grown) = grown.flatten().map(Arc::new) else { return self.evaluate(codes) };
        *self.entries.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(&grown));
        grown.look_up(&codes)?.map_or_else(|| self.evaluate(codes), Ok)
    }

    /// The entries, and those of the codes that are new among these rows.
    fn grown(&self, known: Option<&Entries>, rows: &ArrayRef) -> Result<Entries> {
        let mut new: Vec<_> = with_codes!(rows, codes => {
            let runs = counts(Level::new(), codes, validity_of(rows.nulls()), &[]);
            runs.into_iter().map(|(code, _)| Some(code.widen())).collect()
        });
        new.extend((rows.null_count() > 0).then_some(None));
        let Some(known) = known else {
            let values = self.values_of(&new)?;
            return Ok(Entries::new(new, values));
        };
        let old: foldhash::HashSet<_> = known.codes.iter().collect();
        new.retain(|code| !old.contains(code));
        let values = concat(&[&known.values, &self.values_of(&new)?])?;
        Ok(Entries::new([&known.codes[..], &new].concat(), values))
    }
}

/// Whether it only compares codes with constants, for which there are faster kernels.
fn tests_codes(expr: &Expr) -> Result<bool> {
    let is_test = |part: &Expr| {
        let is_operator =
            |binary: &BinaryExpr| binary.op().is_logic_operator() || binary.op().negate().is_some();
        part.children().is_empty()
            || part.is::<InListExpr>()
            || part.is::<NotExpr>()
            || function::<MemberOf>(part).is_some()
            || part.downcast_ref().is_some_and(is_operator)
    };
    Ok(!expr.exists(|part| Ok(!is_test(part)))?)
}

impl Entries {
    fn new(codes: Vec<Option<i16>>, values: ArrayRef) -> Self {
        let is_decided = |results: &&BooleanArray| {
            results.iter().zip(&codes).all(|(result, code)| result.is_some() == code.is_some())
        };
        let sets = values.as_boolean_opt().filter(is_decided).map(|results| {
            let met = true_rows(results).set_indices().filter_map(|place| codes[place]).collect();
            [codes.iter().flatten().copied().collect(), met].map(Codes::new)
        });
        let places = codes.iter().zip(0..).filter_map(|(code, place)| Some(((*code)?, place)));
        let null = codes.iter().position(Option::is_none).map(|place| place as u32);
        Self { places: Places::at(places), null, codes, values, sets }
    }

    /// `None` if some row has no entry.
    fn look_up(&self, codes: &ArrayRef) -> Result<Option<ArrayRef>> {
        let null = self.null;
        if codes.null_count() > 0 && null.is_none() {
            return Ok(None);
        }
        if let Some([known, met]) = &self.sets {
            let is_known = known.test(codes)?.false_count() == 0;
            return Ok(is_known.then_some(Arc::new(met.test(codes)?)));
        }
        let places = self.places.of(codes, null.unwrap_or_default());
        Ok(places.map(|places| take(&self.values, &UInt32Array::from(places), None)).transpose()?)
    }
}
