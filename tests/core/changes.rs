//! Changing a type, and handing out codes.

use arrow::array::Array;
use arrow_enum::{AnyEnumArray, Change, Enum8, Enum8Array, Enum16, Error, Placement, compute};

use crate::support::{assert_error, batch, labels};

fn parse(text: &str) -> Enum8 {
    text.parse().unwrap()
}

#[test]
fn adding_renaming_and_removing_copy_nothing() {
    let old = parse("Enum8('a' = 1, 'b' = 2, 'c' = 3)");
    let array = Enum8Array::from_labels([Some("a"), None, Some("b")], &old).unwrap();
    let new = parse("Enum8('z' = 0, 'first' = 1, 'b' = 2)");
    let altered = compute::alter(&array, &new).unwrap();
    assert_eq!(labels(&altered), [Some("first"), None, Some("b")]);
    assert!(altered.codes().to_data().ptr_eq(&array.codes().to_data()));

    let (codes, mut field) = array.into_column("e");
    field.metadata_mut().insert("unit", "none");
    let before = batch([(codes, field)]);
    let after =
        compute::alter_column(&before, "e", &Change::try_new(old, new.clone()).unwrap()).unwrap();
    assert!(after.column(0).to_data().ptr_eq(&before.column(0).to_data()));
    assert_eq!(AnyEnumArray::from_batch(&after, "e").unwrap().enum_type(), new.into());
    assert_eq!(after.schema().field(0).metadata()["unit"], "none");
}

#[test]
fn a_change_never_alters_what_a_row_means() {
    let array = Enum8Array::from_labels(["a", "b"], &parse("Enum8('a', 'b')")).unwrap();
    assert!(matches!(
        compute::alter(&array, &parse("Enum8('b', 'a')")),
        Err(Error::CodeChanged { .. })
    ));
    assert_error(compute::alter(&array, &parse("Enum8('a')")), &["'b'", "in use at row 1"]);
    assert_error(
        compute::alter_unchecked(&array, &parse("Enum8('a')")).unwrap().label(1),
        &["unknown code 2"],
    );

    let wide: Enum16 = "Enum16('a' = 1, 'b' = 2, 'big' = 257)".parse().unwrap();
    assert_eq!(
        compute::alter(&compute::alter(&array, &wide).unwrap(), array.enum_type()).unwrap(),
        array
    );
    let big = arrow_enum::Enum16Array::from_labels(["big"], &wide).unwrap();
    assert_error(compute::alter(&big, array.enum_type()), &["'big'"]);
}

#[test]
fn a_named_type_stays_in_code_order_while_there_is_room() {
    let mut named = Enum16::named("n", ["first", "last"]).unwrap();
    for number in 0..200 {
        named = named.with_member(&format!("end {number}"), Placement::Last).unwrap();
    }
    for number in 0..8 {
        named = named.with_member(&format!("middle {number}"), Placement::After("first")).unwrap();
    }
    assert!(named.is_in_code_order());
    let ranked = named.with_member("one more", Placement::After("first")).unwrap();
    assert!(
        !ranked.is_in_code_order() && ranked.labels().take(3).eq(["first", "one more", "middle 7"])
    );
}

#[test]
fn a_type_without_a_code_to_give_says_so() {
    let inline = parse("Enum8('a' = 1, 'b' = 2)");
    assert_eq!(inline.with_member("c", Placement::Last).unwrap(), parse("Enum8('a', 'b', 'c')"));
    assert_error(inline.with_member("x", Placement::Before("b")), &["no free code"]);
    assert_error(inline.with_member("a", Placement::Last), &["twice"]);
    assert_error(inline.with_member("x", Placement::After("nope")), &["'nope'"]);

    let mut named = Enum8::named("n", ["0"]).unwrap();
    for number in 1..256 {
        named = named.with_member(&number.to_string(), Placement::Before("0")).unwrap();
    }
    assert_error(named.with_member("x", Placement::Last), &["is full", "256"]);
    assert_eq!(
        Enum16::named("n", (0..65_536).map(|number| number.to_string())).unwrap().member_count(),
        65_536
    );
    assert_error(Enum16::named("n", (0..65_537).map(|number| number.to_string())), &["is full"]);
}
