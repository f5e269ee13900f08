//! Text files as people and spreadsheets save them.

use arrow::array::RecordBatch;
use arrow_enum::Result;
use arrow_enum::io::{Options, Reader};

use crate::support::{assert_error, id_and_level, read_all};

const CLEAN: &str = "id,e\n1,high\n2,\\N\n3,\n4,très;haut\n";

fn csv(bytes: impl AsRef<[u8]>) -> Result<RecordBatch> {
    read_all(Reader::csv(bytes.as_ref(), id_and_level(), &Options::new()))
}

#[test]
fn harmless_differences_change_nothing() {
    for variant in [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        format!("\n{}", CLEAN.replace('\n', "\n\n")),
        CLEAN.trim_end().into(),
        CLEAN.replace("id,e", " ID , E "),
        CLEAN.replace("id,e", "number,level"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        format!("Levels\n{CLEAN}"),
        format!("sep=,\n{CLEAN}"),
        format!("Levels,\n\n{CLEAN}"),
        CLEAN.replace("high", " high "),
        "e,extra,id\nhigh,x,1\n\\N,x,2\n\"\",x,3\ntrès;haut,x,4\n".into(),
    ] {
        assert_eq!(csv(&variant).unwrap(), csv(CLEAN).unwrap(), "{variant:?}");
    }
    let json = "\u{feff}{\"id\":1,\"e\":\"high\"}\r\n\r\n{\"e\":null,\"id\":2}";
    assert_eq!(
        read_all(Reader::json(json.as_bytes(), id_and_level(), &Options::new())).unwrap(),
        csv(CLEAN).unwrap().slice(0, 2)
    );
    assert_eq!(csv("").unwrap().num_rows(), 0);
}

#[test]
fn other_differences_are_named() {
    let utf16: Vec<_> = CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(csv([&[0xff, 0xfe], &utf16[..]].concat()).unwrap(), csv(CLEAN).unwrap());
    assert_error(csv(&utf16), &["UTF-16"]);
    assert_error(csv(CLEAN.chars().map(|latin| latin as u8).collect::<Vec<_>>()), &["code page"]);
    for (variant, cause) in [
        (CLEAN.replace(',', ";"), "separated by ';'"),
        (CLEAN.replace("id,e\n", ""), "row of data"),
        (CLEAN.replace("id,e", "level,id"), "no column 'e'"),
        ("id,e,e\n1,low,high\n".into(), "twice"),
        (CLEAN.replace("high", "High"), "did you mean 'high'"),
        (CLEAN.replace("high", " nope "), "' nope '"),
    ] {
        assert_error(csv(&variant), &[cause]);
    }
}

#[test]
fn options_settle_what_a_file_leaves_open() {
    let read =
        |bytes: &[u8], options: Options| read_all(Reader::csv(bytes, id_and_level(), &options));
    let latin: Vec<_> = CLEAN.chars().map(|latin| latin as u8).collect();
    assert_eq!(
        read(&latin, Options::new().with_charset("windows-1252")).unwrap(),
        csv(CLEAN).unwrap()
    );
    let shouted = CLEAN.to_uppercase();
    assert_eq!(
        read(shouted.as_bytes(), Options::new().with_ignore_case(true)).unwrap(),
        csv(CLEAN).unwrap()
    );
    assert_error(read(CLEAN.as_bytes(), Options::new().with_delimiter(b';')), &["delimiter"]);
    assert_error(read(CLEAN.as_bytes(), Options::new().with_types_row(true)), &["row of types"]);
}
