//! A function of one enum is a table: it runs once a member, and rows look their value up.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int16Array, RecordBatch, UInt32Array};
use arrow::compute::{cast, take};
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_expr::expressions::{BinaryExpr, CaseExpr, InListExpr, NotExpr};

use super::Expr;
use super::analysis::{enum_inputs, over_columns};
use super::function;
use super::places::Places;
use crate::compute::true_rows;
use crate::sql::functions::{Codes, MemberOf};
use crate::types::AnyEnum;

/// Up to this many members, those for which the function fails are found one by one.
const MAX_TRIED: usize = 256;

#[derive(Debug)]
pub(super) struct Table {
    /// Over a batch whose one column is the enum.
    pub(super) function: Expr,
    schema: SchemaRef,
    pub(super) enum_type: AnyEnum,
    rows_seen: AtomicUsize,
    entries: OnceLock<Option<Entries>>,
}

#[derive(Debug)]
pub(super) struct Entries {
    /// The members for which the function has a value, and NULL if it has one for that.
    pub(super) codes: Vec<Option<i16>>,
    pub(super) values: ArrayRef,
    places: Places,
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
            (
                Self { function, schema, enum_type, rows_seen: 0.into(), entries: OnceLock::new() },
                input,
            )
        }))
    }

    fn evaluate(&self, codes: ArrayRef) -> Result<ArrayRef> {
        let batch = RecordBatch::try_new(Arc::clone(&self.schema), vec![codes])?;
        self.function.evaluate(&batch)?.into_array(batch.num_rows())
    }

    /// An error for a member counts only if a row reaches it.
    pub(super) fn entries(&self) -> Option<&Entries> {
        let values_of = |codes: &[Option<i16>]| {
            self.evaluate(cast(&Int16Array::from(codes.to_vec()), &self.enum_type.storage_type())?)
        };
        let entries = self.entries.get_or_init(|| {
            let mut codes: Vec<_> =
                self.enum_type.codes().iter().copied().map(Some).chain([None]).collect();
            let values = values_of(&codes).ok().or_else(|| {
                (self.enum_type.member_count() <= MAX_TRIED).then_some(())?;
                codes.retain(|&code| values_of(&[code]).is_ok());
                values_of(&codes).ok()
            })?;
            Some(Entries::new(codes, values))
        });
        entries.as_ref()
    }

    pub(super) fn run(&self, codes: ArrayRef) -> Result<ArrayRef> {
        // Making the table is no more work than has been done by then.
        let pays = self.entries.get().is_some()
            || self.rows_seen.fetch_add(codes.len(), Ordering::Relaxed) + codes.len()
                >= self.enum_type.member_count();
        match pays
            .then(|| self.entries())
            .flatten()
            .map(|entries| entries.look_up(&codes))
            .transpose()?
            .flatten()
        {
            Some(values) => Ok(values),
            None => self.evaluate(codes),
        }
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
        Self { places: Places::new(codes.iter().flatten().copied()), codes, values, sets }
    }

    /// `None` if some row has no entry.
    fn look_up(&self, codes: &ArrayRef) -> Result<Option<ArrayRef>> {
        let null =
            self.codes.last().filter(|code| code.is_none()).map(|_| self.codes.len() as u32 - 1);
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
