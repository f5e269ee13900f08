//! A Parquet scan's expressions, rewritten for the columns that one file has.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_expr::expressions::{Column, DynamicFilterPhysicalExpr, lit};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapter, PhysicalExprAdapterFactory,
};

use crate::io::{Stated, stored_places};
use crate::sql::functions::{CastMode, EnumCast, Stored};
use crate::sql::physical_tools::{Expr, function};
use crate::types::AnyEnum;
use crate::types::nested::has_enum;

/// Whether the stored codes, and so their statistics, mean what the table takes them to mean.
fn is_direct(stored: &Field, declared: &Field) -> crate::Result<bool> {
    if !has_enum(stored) && !has_enum(declared) {
        return Ok(true);
    }
    Ok(stored.data_type() == declared.data_type()
        && match (AnyEnum::from_field(stored)?, AnyEnum::from_field(declared)?) {
            (Some(stored), Some(declared)) => {
                stored == declared
                    || stored.members().all(|(label, code)| declared.code_of(label) == Some(code))
            }
            (stored, declared) => stored == declared,
        })
}

/// The columns of `declared` that a file has in another form or letter case, and their places in it.
pub(super) fn converted_columns(stored: &Schema, declared: &Schema) -> Result<Vec<(usize, usize)>> {
    let places = stored_places(stored, declared)?.into_iter().enumerate();
    let differs = |&(index, place): &(usize, usize)| {
        let (stored, declared) = (stored.field(place), declared.field(index));
        // A malformed definition is reported when the column is read.
        stored.name() != declared.name() || !is_direct(stored, declared).unwrap_or(false)
    };
    Ok(places.filter_map(|(index, place)| Some((index, place?))).filter(differs).collect())
}

/// Rewrites an expression over a file with this schema into a faster one.
pub(in crate::sql) type Speedup = fn(Expr, &Schema, &Stated) -> Result<Expr>;

/// Converts enum columns, and leaves the rest to the user's adapter or DataFusion's.
///
/// A scan's adapter cannot be downcast, so its files carry this one as an extension too.
#[derive(Clone, Debug)]
pub(in crate::sql) struct EnumAdapterFactory {
    pub(in crate::sql) users: Option<Arc<dyn PhysicalExprAdapterFactory>>,
    pub(in crate::sql) stated: Stated,
    pub(in crate::sql) speedup: Option<Speedup>,
}

impl PhysicalExprAdapterFactory for EnumAdapterFactory {
    fn create(
        &self,
        declared: SchemaRef,
        stored: SchemaRef,
    ) -> Result<Arc<dyn PhysicalExprAdapter>> {
        let (mut fields, mut converted) = (declared.fields().to_vec(), HashMap::new());
        for (index, place) in converted_columns(&stored, &declared)? {
            let (wanted, own) = (&declared.fields()[index], &stored.fields()[place]);
            fields[index] = match has_enum(wanted) || has_enum(own) {
                true => Arc::clone(own),
                false => Arc::new(Field::clone(wanted).with_name(own.name())),
            };
            converted
                .insert(wanted.name().clone(), (Arc::clone(&fields[index]), Arc::clone(wanted)));
        }
        let as_stored = Arc::new(Schema::new_with_metadata(fields, declared.metadata().clone()));
        let inner = match &self.users {
            Some(inner) => inner.create(as_stored, Arc::clone(&stored)),
            None => DefaultPhysicalExprAdapterFactory.create(as_stored, Arc::clone(&stored)),
        }?;
        Ok(Arc::new(EnumAdapter { inner, converted, stored, factory: self.clone() }))
    }
}

#[derive(Debug)]
struct EnumAdapter {
    inner: Arc<dyn PhysicalExprAdapter>,
    /// By name, each column as `inner` gives it and as it is declared.
    converted: HashMap<String, (FieldRef, FieldRef)>,
    stored: SchemaRef,
    factory: EnumAdapterFactory,
}

impl EnumAdapter {
    /// A dynamic filter finds what to convert by comparing whole keys, from the leaves up. Once the
    /// key `n` is converted, the key `coalesce(n, e)` is no longer found, and `e` stays a raw code.
    /// Such a filter only saves work, and is left out.
    fn without_unsafe_filters(&self, expr: Expr) -> Result<Expr> {
        let is_converted = |column: &Column| self.converted.contains_key(column.name());
        let safe = expr.transform_down(|part| {
            let is_unsafe = part.is::<DynamicFilterPhysicalExpr>()
                && !part.children().iter().all(|key| key.is::<Column>())
                && collect_columns(&part).iter().any(is_converted);
            Ok(if is_unsafe { Transformed::yes(lit(true)) } else { Transformed::no(part) })
        });
        Ok(safe?.data)
    }
}

impl PhysicalExprAdapter for EnumAdapter {
    fn rewrite(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        let EnumAdapterFactory { stated, speedup, .. } = &self.factory;
        let with_casts = self.without_unsafe_filters(expr)?.transform_up(|expr| {
            if let Some((Stored, converted)) = function(&expr) {
                return Ok(Transformed::yes(Arc::clone(converted)));
            }
            let column = expr.downcast_ref::<Column>();
            let found = column
                .and_then(|column| Some((column.index(), self.converted.get(column.name())?)));
            let Some((index, (stored, declared))) = found else { return Ok(Transformed::no(expr)) };
            let column: Arc<dyn PhysicalExpr> = Arc::new(Column::new(stored.name(), index));
            if !has_enum(stored) && !has_enum(declared) {
                return Ok(Transformed::yes(column));
            }
            let request = stated.code_request();
            let cast = EnumCast::try_new(stored, declared, CastMode { request, ..CastMode::CAST })?;
            let cast = Arc::new(cast.with_ignore_case(stated.ignore_case).into());
            let (field, config) = (Arc::clone(declared), Arc::new(ConfigOptions::default()));
            let cast = ScalarFunctionExpr::new("enum_cast", cast, vec![column], field, config);
            Ok(Transformed::yes(Arc::new(cast)))
        });
        let adapted = self.inner.rewrite(with_casts?.data)?;
        match speedup {
            Some(faster) => faster(adapted, &self.stored, stated),
            None => Ok(adapted),
        }
    }
}
