//! The types made by `CREATE TYPE`, with the numbers that `pg_enum` shows for them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use foldhash::fast::FixedState;

use super::type_path::TypePath;
use crate::types::nested::{as_enum, map_enums};
use crate::types::{AnyEnum, Definition, Enum16, Placement, nearest};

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
pub(in crate::sql) struct NamedType {
    pub(in crate::sql) schema: String,
    pub(in crate::sql) name: String,
    /// Its name has the schema too, outside the default one.
    pub(in crate::sql) enum_type: Enum16,
    /// For each member, in sort order.
    pub(super) rows: Vec<MemberRow>,
    /// The type that the program has given this name. `enum_type` then serves only the catalog.
    pub(in crate::sql) registered: Option<AnyEnum>,
    /// The codes of dropped members. Files and plans may still hold them, so no other gets one.
    pub(in crate::sql) dropped: Vec<i16>,
}

impl NamedType {
    /// A label that no member has, for one that stands in for a dropped member.
    pub(in crate::sql) fn stand_in(&self, code: i16, besides: &str) -> String {
        let mut label = format!("dropped {code}");
        while label == besides || self.enum_type.code_of(&label).is_some() {
            label.push('_');
        }
        label
    }

    fn with_only(&self, members: &Definition, keep: impl Fn(i16) -> bool) -> Result<Enum16> {
        let kept = members.members().filter(|&(_, code)| keep(code));
        Ok(Enum16::build(self.enum_type.name(), kept.map(|(label, code)| (label, code.into())))?)
    }

    /// The type with one more member, on a code that none has had.
    fn with_member(&self, label: &str, placement: Placement) -> Result<Enum16> {
        let mut taken = self.enum_type.clone();
        loop {
            let wider = taken.with_member(label, placement)?;
            match wider.code_of(label).filter(|code| self.dropped.contains(code)) {
                Some(code) => taken = taken.with_member(&self.stand_in(code, label), placement)?,
                None => return self.with_only(&wider, |code| !self.dropped.contains(&code)),
            }
        }
    }

    /// The type of a column that is declared with this name.
    pub(in crate::sql) fn as_declared(&self) -> AnyEnum {
        self.registered.clone().unwrap_or_else(|| self.enum_type.clone().into())
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct MemberRow {
    pub(super) oid: u32,
    pub(super) sort_order: f32,
}

impl NamedTypes {
    pub(in crate::sql) fn iter(&self) -> impl Iterator<Item = (u32, &NamedType)> {
        self.by_oid.iter().map(|(&oid, named)| (oid, &**named))
    }

    /// A bare name finds the type in the default schema, or else the only one so named.
    fn search(&self, path: &TypePath) -> Result<Option<(u32, &NamedType)>> {
        let (exact, elsewhere): (Vec<_>, Vec<_>) = self
            .iter()
            .filter(|(_, named)| named.name == path.name)
            .partition(|(_, named)| named.schema == path.schema);
        match (&exact[..], &elsewhere[..]) {
            (&[found], _) => Ok(Some(found)),
            _ if path.is_qualified => Ok(None),
            (_, [(_, first), (_, second), ..]) => plan_err!(
                "the schemas {} and {} both have a type {path}; say which, as in {0}.{path}",
                first.schema,
                second.schema
            ),
            (_, only) => Ok(only.first().copied()),
        }
    }

    fn find(&self, path: &TypePath) -> Result<(u32, &NamedType)> {
        self.search(path)?
            .ok_or_else(|| plan_datafusion_err!("{}", self.no_such(&path.to_string(), &[])))
    }

    /// The message for a name that is no type's. It suggests one of these or of `others`.
    pub(in crate::sql) fn no_such(&self, name: &str, others: &[&str]) -> String {
        let names = self
            .iter()
            .filter_map(|(_, named)| named.enum_type.name())
            .chain(others.iter().copied());
        let hint = nearest(names, name).map(|nearest| format!("; did you mean {nearest}?"));
        format!("type {name} does not exist{}", hint.unwrap_or_default())
    }

    /// The type of just this schema.
    pub(in crate::sql) fn at(&self, path: &TypePath) -> Option<&Enum16> {
        let mut all = self.iter().map(|(_, named)| named);
        all.find(|named| named.schema == path.schema && named.name == path.name)
            .map(|named| &named.enum_type)
    }

    pub(in crate::sql) fn lookup(&self, path: &TypePath) -> Result<Option<AnyEnum>> {
        Ok(self.search(path)?.map(|(_, named)| named.as_declared()))
    }

    /// A type that SQL may change or drop.
    pub(in crate::sql) fn get(&self, path: &TypePath) -> Result<Enum16> {
        match self.find(path)?.1 {
            NamedType { registered: None, enum_type, .. } => Ok(enum_type.clone()),
            _ => plan_err!(
                "type {path} belongs to the program, which registered it with sql::register_type"
            ),
        }
    }

    /// Those in a schema, or with `catalog.` those in all schemas of a catalog.
    pub(in crate::sql) fn in_schema(&self, path: &str) -> impl Iterator<Item = &Enum16> {
        self.iter()
            .filter(move |(_, named)| is_within(&named.schema, path))
            .map(|(_, named)| &named.enum_type)
    }

    /// Today's version of a type that once had this definition.
    pub(in crate::sql) fn current(&self, definition: &Definition) -> Option<Enum16> {
        Some(self.by_oid.get(self.versions.get(&fingerprint(definition))?)?.enum_type.clone())
    }

    /// The field with today's version of each named type in it.
    pub(in crate::sql) fn current_field(&self, field: &FieldRef) -> Result<FieldRef> {
        Ok(map_enums(field, &mut |field, enum_type| match self.current(&enum_type) {
            Some(current) if *current != *enum_type => Ok(as_enum(field, &current.into())),
            _ => Ok(field.clone()),
        })?)
    }

    /// A file's column, with the session's types for those of their name and labels in their order.
    pub(in crate::sql) fn adopted(&self, field: &FieldRef) -> Result<FieldRef> {
        Ok(map_enums(field, &mut |field, stored| {
            let types = self.iter().filter(|(_, named)| named.registered.is_none());
            let mut types = types.map(|(_, named)| &named.enum_type);
            let own =
                types.find(|own| own.name() == stored.name() && stored.labels_are_within(own));
            Ok(own.map_or_else(|| field.clone(), |own| as_enum(field, &own.clone().into())))
        })?)
    }

    /// `codes` has one for each label, or none.
    pub(in crate::sql) fn create(
        &mut self,
        path: &TypePath,
        labels: &[String],
        codes: &[i128],
    ) -> Result<()> {
        let stored = self.free_name(&path.schema, &path.name, path.is_in_default_schema)?;
        let enum_type = match codes {
            [] => Enum16::named(&stored, labels)?,
            _ => Enum16::build(Some(&stored), labels.iter().zip(codes.iter().copied()))?,
        };
        self.add(path, enum_type, None)
    }

    /// Makes the name stand for `given`, unless it does already.
    pub(in crate::sql) fn register(&mut self, path: &TypePath, given: AnyEnum) -> Result<()> {
        if self.at(path).is_some() && self.lookup(path)?.as_ref() == Some(&given) {
            return Ok(());
        }
        let stored = self.free_name(&path.schema, &path.name, path.is_in_default_schema)?;
        let members = given.members().map(|(label, code)| (label, code.into()));
        self.add(path, Enum16::build(Some(&stored), members)?, Some(given))
    }

    /// `register_type` cannot wait for a statement that is changing types, so what it has added to
    /// `current` in the meantime is kept.
    pub(super) fn with_registered_of(mut self, current: &Self) -> Self {
        for (oid, named) in &current.by_oid {
            if named.registered.is_some()
                && self.by_oid.get(oid).is_none_or(|own| own.registered.is_none())
            {
                let (schema, name) = (named.schema.clone(), named.name.clone());
                let path =
                    TypePath { schema, name, is_qualified: true, is_in_default_schema: true };
                if self.at(&path).is_none() {
                    self.add(&path, named.enum_type.clone(), named.registered.clone()).ok();
                }
            }
        }
        self
    }

    fn add(
        &mut self,
        path: &TypePath,
        enum_type: Enum16,
        registered: Option<AnyEnum>,
    ) -> Result<()> {
        let oid = self.take_next_oid(2)?;
        let rows = (1..=enum_type.member_count()).map(|position| {
            Ok(MemberRow { oid: self.take_next_oid(OID_STEP)?, sort_order: position as f32 })
        });
        let rows = rows.collect::<Result<_>>()?;
        let (schema, name) = (path.schema.clone(), path.name.clone());
        self.store(
            oid,
            NamedType { schema, name, enum_type, rows, registered, dropped: Vec::new() },
        );
        Ok(())
    }

    pub(in crate::sql) fn drop_types(&mut self, is_dropped: impl Fn(&Enum16) -> bool) {
        self.by_oid.retain(|_, named| !is_dropped(&named.enum_type));
        self.versions.retain(|_, owner| self.by_oid.contains_key(owner));
    }

    pub(in crate::sql) fn drop_schema(&mut self, schema: &str) {
        let held: Vec<_> = self.in_schema(schema).cloned().collect();
        self.drop_types(|named| held.contains(named));
    }

    pub(in crate::sql) fn rename(&mut self, path: &TypePath, name: String) -> Result<Enum16> {
        let (oid, old) = self.find(path)?;
        let stored = self.free_name(&old.schema, &name, old.enum_type.name() == Some(&old.name))?;
        let enum_type = old.enum_type.with_name(&stored)?;
        self.store(oid, NamedType { name, enum_type: enum_type.clone(), ..old.clone() });
        Ok(enum_type)
    }

    pub(in crate::sql) fn rename_value(
        &mut self,
        path: &TypePath,
        from: &str,
        to: &str,
    ) -> Result<Enum16> {
        let (oid, old) = self.find(path)?;
        let enum_type = old.enum_type.with_label_renamed(from, to)?;
        self.store(oid, NamedType { enum_type: enum_type.clone(), ..old.clone() });
        Ok(enum_type)
    }

    pub(in crate::sql) fn add_value(
        &mut self,
        path: &TypePath,
        label: &str,
        placement: Placement,
    ) -> Result<Enum16> {
        let (oid, old) = self.find(path)?;
        let enum_type = old.with_member(label, placement)?;
        let position = enum_type.try_position_of(label)?;
        let mut new = NamedType { enum_type: enum_type.clone(), ..old.clone() };
        let sort_order = sort_order_at(&mut new.rows, position);
        let row = MemberRow { oid: self.take_oid_at(&new.rows, position)?, sort_order };
        new.rows.insert(position, row);
        self.store(oid, new);
        Ok(enum_type)
    }

    pub(in crate::sql) fn drop_value(&mut self, path: &TypePath, label: &str) -> Result<Enum16> {
        let (oid, old) = self.find(path)?;
        let position = old.enum_type.try_position_of(label)?;
        if old.rows.len() == 1 {
            return plan_err!("cannot drop the only member of {path}; drop the type");
        }
        let code = old.enum_type.codes()[position];
        let enum_type = old.with_only(&old.enum_type, |own| own != code)?;
        let mut new = NamedType { enum_type: enum_type.clone(), ..old.clone() };
        new.rows.remove(position);
        new.dropped.push(code);
        self.store(oid, new);
        Ok(enum_type)
    }

    /// The name for a definition, which is all that a stored field has to tell types apart by.
    fn free_name(&self, schema: &str, name: &str, may_be_bare: bool) -> Result<String> {
        let exists = self.iter().any(|(_, named)| named.schema == schema && named.name == name);
        let is_free =
            |name: &String| self.iter().all(|(_, named)| named.enum_type.name() != Some(name));
        let qualified = format!("{schema}.{name}");
        let names = may_be_bare.then(|| name.to_string()).into_iter().chain([qualified.clone()]);
        names.filter(|_| !exists).find(is_free).ok_or_else(|| {
            plan_datafusion_err!(
                "type {} already exists",
                if may_be_bare { name } else { &qualified }
            )
        })
    }

    fn store(&mut self, oid: u32, named: NamedType) {
        if named.registered.is_none() {
            self.versions.insert(fingerprint(&named.enum_type), oid);
        }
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

pub(in crate::sql) fn is_within(schema: &str, path: &str) -> bool {
    schema == path || path.ends_with('.') && schema.starts_with(path)
}

fn fingerprint(definition: &Definition) -> u64 {
    FixedState::default().hash_one(definition)
}
