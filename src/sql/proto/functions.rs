//! The functions that own state, as messages. The others travel by name.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::ScalarUDF;

use super::message::{Kind, Message, malformed};
use crate::sql::functions::{
    CastMode, Codes, EnumCast, EnumKey, EnumRange, Guarded, MemberOf, Provisional, Required,
    Stored, Tag, WrittenCast,
};
use crate::sql::lower::builtin_function;
use crate::types::AnyEnum;

pub(super) fn encode(function: &ScalarUDF) -> Option<Message> {
    let function = function.inner();
    let field_of = |enum_type: &AnyEnum| Arc::new(enum_type.field("", true));
    Some(if let Some(cast) = function.downcast_ref::<EnumCast>() {
        Message::new(
            Kind::Cast { lenient: cast.mode.lenient, request: Some(cast.mode.request) },
            [Arc::clone(&cast.from), Arc::clone(&cast.to)],
        )
    } else if let Some(cast) = function.downcast_ref::<WrittenCast>() {
        Message::new(Kind::WrittenCast { lenient: cast.lenient }, [Arc::clone(&cast.to)])
    } else if let Some(Tag { field, is_hint, .. }) = function.downcast_ref() {
        Message::new(if *is_hint { Kind::Hint } else { Kind::Tag }, [Arc::clone(field)])
    } else if function.is::<Guarded>() {
        Message::new(Kind::Guarded, [])
    } else if function.is::<Stored>() {
        Message::new(Kind::Stored, [])
    } else if let Some(Required { column }) = function.downcast_ref() {
        Message::new(Kind::Required { column: column.clone() }, [])
    } else if let Some(EnumKey(enum_type)) = function.downcast_ref() {
        Message::new(Kind::Key, [field_of(enum_type)])
    } else if let Some(MemberOf(codes)) = function.downcast_ref() {
        Message::new(Kind::MemberOf { codes: codes.sorted().into() }, [])
    } else if let Some(EnumRange(Some(enum_type))) = function.downcast_ref() {
        Message::new(Kind::Range, [field_of(enum_type)])
    } else {
        let Provisional { function, field } = function.downcast_ref()?;
        Message::new(
            Kind::Provisional {
                function: function.as_ref().map(|function| function.name().into()),
            },
            field.clone(),
        )
    })
}

pub(super) fn decode(message: Message) -> Result<ScalarUDF> {
    let enum_of = |field| -> Result<_> {
        AnyEnum::from_field(field)?.ok_or_else(|| malformed("expected an enum"))
    };
    Ok(match (message.kind, &message.fields[..]) {
        (Kind::Cast { lenient, request }, [from, to]) => {
            let request = request.unwrap_or(CastMode::BY_CODE.request);
            EnumCast::try_new(from, to, CastMode { lenient, request })?.into()
        }
        (Kind::WrittenCast { lenient }, [to]) => WrittenCast::new(Arc::clone(to), lenient).into(),
        (Kind::Tag, [field]) => Tag::new(field).into(),
        (Kind::Hint, [field]) => Tag::hint(field).into(),
        (Kind::Guarded, []) => Guarded::new().into(),
        (Kind::Stored, []) => Stored.into(),
        (Kind::Required { column }, []) => Required { column }.into(),
        (Kind::Key, [field]) => EnumKey(enum_of(field)?).into(),
        (Kind::MemberOf { codes }, []) => MemberOf(Codes::new(codes)).into(),
        (Kind::Range, [field]) => EnumRange(Some(enum_of(field)?)).into(),
        (Kind::Provisional { function }, field @ ([] | [_])) => {
            let function = function.map(|name| {
                builtin_function(&name)
                    .cloned()
                    .ok_or_else(|| malformed(format!("no function {name}")))
            });
            Provisional { function: function.transpose()?, field: field.first().cloned() }.into()
        }
        _ => return Err(malformed("expected a function")),
    })
}
