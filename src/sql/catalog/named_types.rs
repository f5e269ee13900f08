//! The types made by `CREATE TYPE`, with the numbers that `pg_enum` shows for them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::BuildHasher;
use std::sync::Arc;

use datafusion::common::{Result, plan_datafusion_err, plan_err};
use foldhash::fast::FixedState;

use crate::types::{Definition, Enum16, Placement};

/// PostgreSQL's first OID for what users create.
const FIRST_OID: u32 = 16_384;
/// Between the OIDs of neighbouring members, so that later ones often find an even OID in order.
const OID_STEP: u32 = 32;

/// Changed by copy and replace, so that a failed statement leaves no trace.
#[derive(Clone, Debug, Default)]
pub(in crate::sql) struct NamedTypes {
    by_oid: BTreeMap<u32, Arc<NamedType>>,
    /// The fingerprint of each definition that a type has had, for plans made before a change.
    versions: HashMap<u64, u32>,
    oids_in_use: BTreeSet<u32>,
}

#[derive(Clone, Debug)]
pub(super) struct NamedType {
    pub(super) enum_type: Enum16,
    /// For each member, in sort order.
    pub(super) rows: Vec<MemberRow>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct MemberRow {
    pub(super) oid: u32,
    pub(super) sort_order: f32,
}

impl NamedTypes {
    pub(super) fn iter(&self) -> impl Iterator<Item = (u32, &NamedType)> {
        self.by_oid.iter().map(|(&oid, named)| (oid, &**named))
    }

    fn find(&self, name: &str) -> Result<(u32, &NamedType)> {
        let found = self.iter().find(|(_, named)| named.enum_type.name() == Some(name));
        found.ok_or_else(|| plan_datafusion_err!("type {name} does not exist"))
    }

    pub(in crate::sql) fn get(&self, name: &str) -> Result<Enum16> {
        Ok(self.find(name)?.1.enum_type.clone())
    }

    /// Today's version of a type that once had this definition.
    pub(in crate::sql) fn current(&self, definition: &Definition) -> Option<Enum16> {
        Some(self.by_oid.get(self.versions.get(&fingerprint(definition))?)?.enum_type.clone())
    }

    pub(in crate::sql) fn create(&mut self, name: &str, labels: &[&str]) -> Result<()> {
        self.check_free(name)?;
        let enum_type = Enum16::named(name, labels)?;
        let oid = self.take_next_oid(2)?;
        let rows = (1..=labels.len()).map(|position| {
            Ok(MemberRow { oid: self.take_next_oid(OID_STEP)?, sort_order: position as f32 })
        });
        let rows = rows.collect::<Result<_>>()?;
        self.store(oid, NamedType { enum_type, rows });
        Ok(())
    }

    pub(in crate::sql) fn drop_type(&mut self, name: &str) -> Result<()> {
        let (oid, _) = self.find(name)?;
        self.by_oid.remove(&oid);
        self.versions.retain(|_, owner| *owner != oid);
        Ok(())
    }

    pub(in crate::sql) fn rename(&mut self, name: &str, new_name: &str) -> Result<Enum16> {
        self.find(name)?;
        self.check_free(new_name)?;
        self.redefine(name, |old| old.with_name(new_name))
    }

    pub(in crate::sql) fn rename_value(
        &mut self,
        name: &str,
        old: &str,
        new: &str,
    ) -> Result<Enum16> {
        self.redefine(name, |enum_type| enum_type.with_label_renamed(old, new))
    }

    pub(in crate::sql) fn add_value(
        &mut self,
        name: &str,
        label: &str,
        placement: Placement,
    ) -> Result<Enum16> {
        let (oid, named) = self.find(name)?;
        let enum_type = named.enum_type.with_member(label, placement)?;
        let position = enum_type.try_position_of(label)?;
        let mut rows = named.rows.clone();
        let sort_order = sort_order_at(&mut rows, position);
        rows.insert(position, MemberRow { oid: self.take_oid_at(&rows, position)?, sort_order });
        self.store(oid, NamedType { enum_type: enum_type.clone(), rows });
        Ok(enum_type)
    }

    fn redefine(
        &mut self,
        name: &str,
        change: impl FnOnce(&Enum16) -> crate::Result<Enum16>,
    ) -> Result<Enum16> {
        let (oid, named) = self.find(name)?;
        let enum_type = change(&named.enum_type)?;
        self.store(oid, NamedType { enum_type: enum_type.clone(), rows: named.rows.clone() });
        Ok(enum_type)
    }

    fn check_free(&self, name: &str) -> Result<()> {
        if self.find(name).is_ok() { plan_err!("type {name} already exists") } else { Ok(()) }
    }

    fn store(&mut self, oid: u32, named: NamedType) {
        self.versions.insert(fingerprint(&named.enum_type), oid);
        self.by_oid.insert(oid, Arc::new(named));
    }

    /// An even OID above all others.
    fn take_next_oid(&mut self, step: u32) -> Result<u32> {
        let oid =
            self.oids_in_use.last().map_or(Some(FIRST_OID), |last| (last & !1).checked_add(step));
        self.take(oid)
    }

    /// An even OID between the nearest even ones on both sides if there is one, or else an odd one.
    fn take_oid_at(&mut self, rows: &[MemberRow], position: usize) -> Result<u32> {
        let even = |row: &MemberRow| row.oid.is_multiple_of(2).then_some(row.oid);
        let below = rows[..position].iter().rev().find_map(even).unwrap_or(FIRST_OID);
        let Some(above) = rows[position..].iter().find_map(even) else {
            return self.take_next_oid(OID_STEP);
        };
        let is_free = |oid: &u32| !self.oids_in_use.contains(oid);
        let middle = (below.midpoint(above) & !1).max(below + 2);
        let in_order =
            (middle..above).step_by(2).chain((below + 2..middle).step_by(2)).find(is_free);
        self.take(in_order.or_else(|| (above + 1..u32::MAX).step_by(2).find(is_free)))
    }

    fn take(&mut self, oid: Option<u32>) -> Result<u32> {
        let oid = oid.ok_or_else(|| plan_datafusion_err!("no OID is left for an enum member"))?;
        self.oids_in_use.insert(oid);
        Ok(oid)
    }
}

/// Below, above or midway. When no `f32` lies between the neighbours, all are numbered afresh.
fn sort_order_at(rows: &mut [MemberRow], position: usize) -> f32 {
    let order_at = |position: usize| rows.get(position).map(|row| row.sort_order);
    match (position.checked_sub(1).and_then(order_at), order_at(position)) {
        (None, next) => next.map_or(1.0, |next| next - 1.0),
        (Some(previous), None) => previous + 1.0,
        (Some(previous), Some(next)) => {
            let middle = previous.midpoint(next);
            if previous < middle && middle < next {
                return middle;
            }
            rows.iter_mut().zip(1..).for_each(|(row, order)| row.sort_order = order as f32);
            position as f32 + 0.5
        }
    }
}

fn fingerprint(definition: &Definition) -> u64 {
    FixedState::default().hash_one(definition)
}
