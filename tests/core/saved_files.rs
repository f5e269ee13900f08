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
    assert_error(csv([&[0xff, 0xfe], &utf16[..]].concat()), &["UTF-16"]);
    assert_error(csv(&utf16), &["UTF-16"]);
    assert_error(csv(CLEAN.chars().map(|latin| latin as u8).collect::<Vec<_>>()), &["code page"]);
    for (variant, cause) in [
        (CLEAN.replace(',', ";"), "separated by ';'"),
        (CLEAN.replace(',', "\t"), r"separated by '\t'"),
        (format!("Levels\n{CLEAN}"), "title"),
        (format!("sep=,\n{CLEAN}"), "sep="),
        (format!("Levels,\n\n{CLEAN}"), "line 3"),
        (CLEAN.replace("id,e\n", ""), "row of data"),
        (CLEAN.replace("id,e", "level,id"), "no column 'e'"),
        ("id,e,e\n1,low,high\n".into(), "twice"),
        (CLEAN.replace("high", "High"), "did you mean 'high'"),
        (CLEAN.replace("high", " high "), "' high '"),
    ] {
        assert_error(csv(&variant), &[cause]);
    }
}
