//! Text files as people save them, whole and in parts.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::Enum8;
use arrow_enum::io::{Options, Reader};
use rand::prelude::*;

use crate::support::{Scratch, assert_error, cells, explain};

const COLUMNS: &str = "(id INT, e $E)";
const CLEAN: &str = "id,e\n1,high\n2,low\n";

async fn split_in(scratch: &Scratch, parts: usize) {
    scratch.run("SET datafusion.optimizer.repartition_file_min_size = 0").await;
    scratch.run(&format!("SET datafusion.execution.target_partitions = {parts}")).await;
}

fn text(rng: &mut StdRng) -> String {
    let pieces = ["a", "low", "7", ",", ";", "\t", "\"", "\n", "\r\n", "\r", " ", "é", "1,low,\n"];
    let rest: String = (0..rng.random_range(0..4)).map(|_| *pieces.choose(rng).unwrap()).collect();
    ["x", "\"", "\n."].choose(rng).unwrap().to_string() + &rest
}

#[tokio::test(flavor = "multi_thread")]
async fn any_table_reads_the_same_whole_and_in_parts() {
    let scratch = Scratch::new().await;
    let level: Enum8 = "Enum8('low', 'mid', 'high')".parse().unwrap();
    for seed in 0..std::env::var("TEXT_SEEDS").map_or(60, |seeds| seeds.parse().unwrap()) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (separator, line_end) = (
            *[",", ";", "\t", "|"].choose(rng).unwrap(),
            *["\n", "\r\n", "\r"].choose(rng).unwrap(),
        );
        let (quotes_all, name) =
            (rng.random_bool(0.3), *["note", "long\nnote", "a \"b\"\r\n"].choose(rng).unwrap());
        let mut rows = vec![["id".into(), "e".into(), name.to_string()]];
        for id in 0..rng.random_range(1..40) {
            rows.push([id.to_string(), level.labels().choose(rng).unwrap().into(), text(rng)]);
        }
        let mut file = if rng.random_bool(0.2) { "\u{feff}" } else { "" }.to_string();
        for row in &rows {
            let field = |text: &String| {
                // A quote inside a field opens nothing.
                let needs_quotes = text.starts_with('"')
                    || text.contains(['\n', '\r'])
                    || text.contains(separator);
                if quotes_all || needs_quotes {
                    format!("\"{}\"", text.replace('"', "\"\""))
                } else {
                    text.clone()
                }
            };
            file += &(row.iter().map(field).collect::<Vec<_>>().join(separator) + line_end);
            file += if rng.random_bool(0.1) { line_end } else { "" };
        }
        file.truncate(file.len() - if rng.random() { line_end.len() } else { 0 });
        scratch.write("a.csv", &file);

        let expected: Vec<_> = rows[1..].iter().map(|row| row.join("|")).collect();
        let fields = vec![
            Field::new("id", DataType::Int32, true),
            level.field("e", true),
            Field::new(name, DataType::Utf8, true),
        ];
        let options = Options::new().with_batch_size(rng.random_range(1..9));
        let batches =
            Reader::csv(file.as_bytes(), Arc::new(Schema::new(fields)), &options).unwrap();
        let in_rust = cells(&batches.collect::<Result<Vec<_>, _>>().unwrap()).unwrap();
        assert_eq!(
            in_rust.iter().map(|row| row.join("|")).collect::<Vec<_>>(),
            expected,
            "{file:?}"
        );

        let columns = format!("(id INT, e $E, \"{}\" VARCHAR)", name.replace('"', "\"\""));
        scratch.read("a.csv", &columns, "").await.unwrap();
        for parts in [1, rng.random_range(2..9), rng.random_range(9..100)] {
            split_in(&scratch, parts).await;
            for table in ["x", "'@/a.csv'"] {
                let mut found = scratch.run(&format!("SELECT * FROM {table}")).await;
                found.sort_by_key(|row| row.split('|').next().unwrap().parse::<u32>().unwrap());
                assert_eq!(found, expected, "{table} in {parts} parts: {file:?}");
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn large_files_are_split_where_a_record_begins() {
    let scratch = Scratch::new().await;
    let rows = |row: &str| row.repeat(30_001);
    for (name, text) in [
        ("a.csv", format!("id,e\r{}", rows("1,low\r"))),
        ("a.csv", format!("id,e,\"long\nnote\"\n{}", rows("1,low,x\n"))),
        ("a.csv", format!("id,e,note\n{}", rows("1,low,\"a street\n2,mid,a town\"\n"))),
        ("a.tsv", format!("id\te\tnote\r\n{}", rows("1\tlow\t\"\r\n"))),
        ("a.json", rows("{\"id\": 1,\n \"other\": [\n{}\n],\n \"e\": \"low\"}\r")),
    ] {
        scratch.write(name, text);
        split_in(&scratch, 7).await;
        scratch.read(name, COLUMNS, "").await.unwrap();
        assert_eq!(
            scratch.run("SELECT count(*), sum(id), max(e) FROM x").await,
            ["30001|30001|low"]
        );
        assert!(explain(&scratch.ctx, "SELECT max(e) FROM x").await.contains("7 groups"));
    }
}

#[tokio::test]
async fn a_fault_has_its_file_and_row_on_every_route() {
    let scratch = Scratch::new().await;
    let before = "1,low,a\n".repeat(50);
    for (fault, cause) in [
        (&b"1,low,\"open\n2,mid,b\n"[..], "a quote in row 51 is never closed"),
        (b"1,low,\"open\n2,mid,\"b\"\n", "a quote in row 51 is never closed"),
        (b"1,low\n", "row 51 has 2 fields"),
        (b"1,low,tr\xe8s\n", "row 51 is not valid UTF-8"),
    ] {
        scratch
            .write("a.csv", [b"id,e,note\n", before.as_bytes(), fault, before.as_bytes()].concat());
        for parts in [1, 5] {
            split_in(&scratch, parts).await;
            assert_error(scratch.read("a.csv", COLUMNS, "").await, &["a.csv", cause]);
            assert_error(
                scratch.try_run("SELECT count(*) FROM '@/a.csv'").await,
                &["a.csv", cause],
            );
        }
    }
    scratch.write("a.json", "{\"e\": \"low\"}\n".repeat(50) + "{\"e\": 1}\n");
    assert_error(scratch.read("a.json", COLUMNS, "").await, &["a.json", "row 51", "enum.encoding"]);
}

#[tokio::test]
async fn saved_forms_read_as_the_clean_file() {
    let scratch = Scratch::new().await;
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{CLEAN}").encode_utf16().flat_map(bytes).collect()
    };
    let forms: [(&str, Vec<u8>); _] = [
        ("a.csv", utf16(u16::to_le_bytes)),
        ("a.csv", utf16(u16::to_be_bytes)),
        ("a.csv", CLEAN.replace(',', ";").into()),
        ("a.csv", CLEAN.replace(',', "\t").into()),
        ("a.csv", CLEAN.replace(',', "|").into()),
        ("a.csv", format!("sep=;\r\n{}", CLEAN.replace(',', ";")).into()),
        ("a.csv", format!("{CLEAN}   \n").into()),
        ("a.tsv", "\"id\"\t\"e\"\n\"1\"\t\"high\"\n\"2\"\t\"low\"\n".into()),
        ("a.json", "[{\"id\": 1, \"e\": \"high\"},\n {\"id\": 2, \"e\": \"low\"}]\n".into()),
        ("a.ndjson", "\u{feff}{\"id\": 1, \"e\": \"high\"}\n{\"id\": 2, \"e\": \"low\"}".into()),
    ];
    for (name, bytes) in forms {
        scratch.write(name, &bytes);
        assert_eq!(
            scratch.read(name, COLUMNS, "").await.unwrap(),
            ["1|high", "2|low"],
            "{bytes:?}"
        );
        scratch.read(name, "", "").await.unwrap();
        for table in ["x".into(), format!("'@/{name}'")] {
            let rows = scratch.run(&format!("SELECT id + 0, CAST(e AS $E) FROM {table}")).await;
            assert_eq!(rows, ["1|high", "2|low"], "{bytes:?}");
        }
    }
    for (name, text) in [
        ("a.csv", CLEAN.replace(',', ", ")),
        ("a.csv", format!("Levels, by id\n\n{CLEAN}")),
        ("a.csv", format!("Levels;\n;\n{}", CLEAN.replace(',', ";"))),
        ("a.tsv", "id\te\n1\t\"high\"\n2\t\"low\"\n".into()),
        ("a.json", "{\"ID\": 1, \"e\": \"high\"}\n{\"id\": 2, \"E\": \"low\"}".into()),
    ] {
        scratch.write(name, &text);
        assert_eq!(scratch.read(name, COLUMNS, "").await.unwrap(), ["1|high", "2|low"], "{text:?}");
    }
}

#[tokio::test]
async fn what_could_be_data_stays_data() {
    let scratch = Scratch::new().await;
    for (name, columns, text, rows) in [
        ("a.csv", COLUMNS, "id,e\n,\n1,low\n", &["NULL|NULL", "1|low"][..]),
        ("a.tsv", COLUMNS, "id\te\n\t\n", &["NULL|NULL"]),
        ("a.csv", "(e Enum(' a', 'a', ' '))", "e\n a\na \n \n", &[" a", "a", " "]),
        ("a.csv", "(e Enum('e', 'f'))", "level\ne\nf\n", &["e", "f"]),
        ("a.csv", "(e Enum('String', 'Int32'))", "e\nInt32\nString\n", &["Int32", "String"]),
        ("a.csv", "", "name\nInt32\nString\n", &["Int32", "String"]),
        ("a.csv", "", "name\na;b\n\\N\n", &["a;b", "\\N"]),
        ("a.tsv", "(e $E, s VARCHAR)", "e\ts\nlow\t\"a\"\n", &["low|\"a\""]),
    ] {
        scratch.write(name, text);
        assert_eq!(scratch.read(name, columns, "").await.unwrap(), rows, "{text:?}");
    }
}

#[tokio::test]
async fn an_error_names_the_option_that_settles_it() {
    let scratch = Scratch::new().await;
    let with_note = "(e $E, note VARCHAR)";
    for (name, columns, bytes, (option, value), row) in [
        (
            "a.csv",
            "(e Enum('très'))",
            &b"e\ntr\xe8s\n"[..],
            ("enum.charset", "windows-1252"),
            "très",
        ),
        ("a.json", "(e Enum('très'))", b"{\"e\":\"tr\xe8s\"}", ("enum.charset", "latin1"), "très"),
        ("a.csv", COLUMNS, b"id,e\n1, HIGH\n", ("enum.ignore_case", "true"), "1|high"),
        ("a.json", "(e $E[])", b"{\"e\":[\"HIGH\"]}", ("enum.ignore_case", "true"), "[high]"),
        ("a.csv", COLUMNS, b"id,e\n1,3\n", ("enum.encoding", "codes"), "1|high"),
        (
            "a.tsv",
            with_note,
            b"e\tnote\nlow\tD:\\Notes\n",
            ("enum.escapes", "false"),
            "low|D:\\Notes",
        ),
        ("a.csv", "", b"a;b|c\n1;2|3\n", ("format.delimiter", ";"), "1|2|3"),
    ] {
        scratch.write(name, bytes);
        assert_error(scratch.read(name, columns, "").await, &[name, option]);
        assert_eq!(
            scratch.read(name, columns, &format!("'{option}' '{value}'")).await.unwrap(),
            [row]
        );
    }
    scratch.write("a.csv", "High,north\nlow,south\n");
    assert_error(scratch.read("a.csv", with_note, "").await, &["header"]);
    assert_eq!(
        scratch.read("a.csv", with_note, "'format.has_header' 'true'").await.unwrap(),
        ["low|south"]
    );
    scratch.write("a.csv", CLEAN.replace(',', ";"));
    assert_error(scratch.read("a.csv", COLUMNS, "'format.delimiter' ','").await, &["delimiter"]);
    assert_error(scratch.read("a.csv", COLUMNS, "'enum.charset' 'none'").await, &["charset"]);
}

#[tokio::test]
async fn digits_are_no_codes_until_declared() {
    let scratch = Scratch::new().await;
    scratch.write("a.csv", "r\n1\n2\n");
    let cast = |value, table| format!("SELECT CAST({value} AS Enum8('0', '1', '2')) FROM {table}");
    assert_error(scratch.try_run(&cast("n", "(SELECT r AS n FROM '@/a.csv')")).await, &["label"]);
    assert_eq!(scratch.run(&cast("toString(r)", "'@/a.csv'")).await, ["1", "2"]);
    assert_eq!(scratch.run(&cast("CAST(r AS INT)", "'@/a.csv'")).await, ["0", "1"]);
    scratch.read("a.csv", "(r BIGINT)", "").await.unwrap();
    assert_eq!(scratch.run(&cast("r", "x")).await, ["0", "1"]);
}

#[tokio::test]
async fn what_is_no_file_is_named() {
    let scratch = Scratch::new().await;
    assert_error(scratch.try_run("SELECT * FROM '@/absent.csv'").await, &["no file", "absent.csv"]);
    scratch.write("a.dat", CLEAN);
    assert_error(scratch.try_run("SELECT * FROM '@/a.dat'").await, &["a.dat", "format"]);
    #[cfg(unix)]
    {
        assert!(
            std::process::Command::new("mkfifo")
                .arg(scratch.path("pipe.csv"))
                .status()
                .unwrap()
                .success()
        );
        assert_error(scratch.read("pipe.csv", COLUMNS, "").await, &["is a pipe"]);
    }
}
