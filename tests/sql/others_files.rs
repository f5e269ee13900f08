//! Other systems' enums, and files whose codes are implicit.

use std::sync::Arc;

use arrow::array::{ArrayRef, DictionaryArray, Int8Array, RecordBatch};
use arrow::datatypes::{Field, Schema, UInt32Type};
use datafusion::parquet::arrow::ArrowWriter;

use crate::support::{Scratch, assert_error, data};

fn other(name: &str) -> String {
    format!("'{}'", data("others").join(name).display())
}

fn write_parquet(scratch: &Scratch, name: &str, field: Field, column: ArrayRef) {
    let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![column]).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    scratch.write(name, writer.into_inner().unwrap());
}

/// As Polars writes an Enum.
fn write_polars(scratch: &Scratch, name: &str, categories: &[&str], values: &[&str]) {
    let column: DictionaryArray<UInt32Type> = values.iter().copied().collect();
    let listed: String =
        categories.iter().map(|label| format!("{};{label}", label.len())).collect();
    let column: ArrayRef = Arc::new(column);
    let field = Field::new("e", column.data_type().clone(), true);
    write_parquet(scratch, name, field.with_metadata([("_PL_ENUM_VALUES2", listed)]), column);
}

#[tokio::test]
async fn codes_that_nobody_chose_decide_nothing() {
    let scratch = Scratch::new().await;
    for (name, labels) in
        [("a", ["A", "B"]), ("b", ["B", "C"]), ("c", ["B", "A"]), ("d", ["A", "D"])]
    {
        write_polars(&scratch, &format!("{name}.parquet"), &labels, &labels);
        scratch.run(&format!("CREATE TABLE {name} AS SELECT * FROM '@/{name}.parquet'")).await;
    }
    scratch.run("COPY b TO '@/again.arrow'").await;
    for right in ["b", "'@/b.parquet'", "'@/again.arrow'"] {
        assert_eq!(
            scratch.run(&format!("SELECT * FROM a JOIN {right} r ON a.e = r.e")).await,
            ["B|B"]
        );
        assert_eq!(
            scratch.run(&format!("SELECT count(*) FROM a, {right} r WHERE a.e < r.e")).await,
            ["3"]
        );
        let exists =
            format!("SELECT e FROM a WHERE EXISTS (SELECT 1 FROM {right} r WHERE r.e = a.e)");
        assert_eq!(scratch.run(&exists).await, ["B"]);
    }
    assert_eq!(
        scratch.run("SELECT a.e, c.e FROM a JOIN c ON a.e = c.e ORDER BY a.e").await,
        ["A|A", "B|B"]
    );
    for right in ["c", "d"] {
        assert_error(
            scratch.try_run(&format!("SELECT a.e < r.e FROM a, {right} r")).await,
            &["disagree"],
        );
    }
    assert_eq!(
        scratch.run("SELECT e FROM b UNION SELECT e FROM a ORDER BY e").await,
        ["A", "B", "C"]
    );
    assert_eq!(scratch.run("SELECT e FROM b WHERE e = 'B'::Enum('A', 'B')").await, ["B"]);
    assert_error(scratch.try_run("ALTER TABLE a MODIFY COLUMN e Enum('X', 'Y')").await, &["'A'"]);
}

#[tokio::test]
async fn numbers_in_a_file_are_codes_only_where_that_is_plain() {
    let scratch = Scratch::new().await;
    write_polars(&scratch, "d/a.parquet", &["low", "mid", "high"], &["low"]);
    let numbers: ArrayRef = Arc::new(Int8Array::from(vec![1, 2]));
    write_parquet(
        &scratch,
        "d/b.parquet",
        Field::new("e", numbers.data_type().clone(), true),
        numbers,
    );
    assert_error(scratch.try_run("SELECT e FROM '@/d/'").await, &["b.parquet"]);

    let digits = "(e Enum('0', '1'))";
    assert_error(scratch.read("d/b.parquet", digits, "").await, &["b.parquet", "label"]);
    assert_eq!(
        scratch.read("d/b.parquet", digits, "'enum.encoding' 'codes'").await.unwrap(),
        ["0", "1"]
    );
    scratch.write("a.arrow", std::fs::read(data("others/pandas_numbers.arrow")).unwrap());
    assert_error(
        scratch.read("a.arrow", "(r Enum('5', '4', '3', '2', '1'))", "").await,
        &["label"],
    );
}

#[tokio::test]
async fn a_named_type_in_a_file_is_known_by_its_labels() {
    let scratch = Scratch::new().await;
    scratch
        .run("CREATE TYPE size AS ENUM ('s', 'l'); ALTER TYPE size ADD VALUE 'm' BEFORE 'l'")
        .await;
    scratch.run("COPY (SELECT 'l'::size AS e) TO '@/a.parquet'; DROP TYPE size").await;
    scratch.run("CREATE TYPE size AS ENUM ('s', 'm', 'l'); CREATE TABLE u AS SELECT * FROM '@/a.parquet'").await;
    assert_eq!(scratch.run("SELECT e FROM u WHERE e = 'l'::size").await, ["l"]);
    assert_eq!(
        scratch.run("ALTER TYPE size RENAME VALUE 'l' TO 'big'; SELECT e FROM u").await,
        ["big"]
    );

    scratch.run("CREATE TYPE st AS ENUM ('new', 'refunded'); COPY (SELECT 'refunded'::st AS e) TO '@/b.parquet'").await;
    scratch.run("DROP TYPE st; CREATE TYPE st AS ENUM ('new', 'shipped')").await;
    scratch.run("CREATE TABLE v AS SELECT * FROM '@/b.parquet'").await;
    assert_error(scratch.try_run("ALTER TABLE v ALTER COLUMN e TYPE st").await, &["refunded"]);
}

#[tokio::test]
async fn columns_are_found_in_another_letter_case() {
    let scratch = Scratch::new().await;
    for name in ["a.parquet", "a.arrow", "a.json", "a.csv", "a.tsv"] {
        scratch
            .run(&format!(
                "COPY (SELECT id AS \"ID\", upper(toString(e)) AS \"E\" FROM t) TO '@/{name}'"
            ))
            .await;
        scratch.read(name, "(id INT, e $E)", "'enum.ignore_case' 'true'").await.unwrap();
        assert_eq!(
            scratch.run("SELECT * FROM x WHERE e = 'high' AND id < 3").await,
            ["1|high"],
            "{name}"
        );
        assert_eq!(scratch.run("SELECT count(id), max(e) FROM x").await, ["3|high"], "{name}");
    }
}

#[tokio::test]
async fn a_filter_on_a_converted_struct_is_kept() {
    let scratch = Scratch::new().await;
    scratch.run("COPY (SELECT id, named_struct('k', e) AS s FROM t) TO '@/a.parquet' OPTIONS ('enum.encoding' 'labels')").await;
    scratch.run("SET datafusion.execution.parquet.pushdown_filters = true").await;
    assert_eq!(scratch.run("SELECT id FROM '@/a.parquet' WHERE s['k'] = 'high'").await, ["1"]);
}

#[tokio::test]
async fn pandas_categoricals_are_enums_on_request() {
    let scratch = Scratch::new().await;
    let largest = |name| format!("SELECT max(e) FROM {}", other(name));
    assert_eq!(scratch.run(&largest("pandas.feather")).await, ["low"]);
    scratch.run("SET arrow_enum.dictionaries_as_enums = true").await;
    for name in ["pandas.parquet", "pandas.feather"] {
        let query = format!("SELECT max(e), enum_range(max(e)) FROM {}", other(name));
        assert_eq!(scratch.run(&query).await, ["high|[low, mid, high]"]);
    }
    assert_error(
        scratch.try_run(&largest("pandas_no_dictionary.parquet")).await,
        &["3 categories"],
    );
}

#[tokio::test]
async fn polars_partitions_and_many_categories() {
    let scratch = Scratch::new().await;
    let query = format!("SELECT id, e FROM {} ORDER BY e", other("polars_partitions/"));
    assert_eq!(scratch.run(&query).await, ["2|low", "1|high", "3|NULL"]);
    let labels: Vec<_> = (0..65_536).map(|number| number.to_string()).collect();
    write_polars(
        &scratch,
        "a.parquet",
        &labels.iter().map(String::as_str).collect::<Vec<_>>(),
        &["7", "65535"],
    );
    assert_eq!(scratch.run("SELECT max(e) FROM '@/a.parquet'").await, ["65535"]);
}

#[tokio::test]
async fn clickhouse_types_come_in_and_go_out() {
    let scratch = Scratch::new().await;
    let columns = "id + 1, e, toInt8(e), absent, length(empty), arrow_typeof(day)";
    for name in ["clickhouse.csv", "clickhouse.tsv"] {
        scratch
            .run(&format!(
                "COPY (SELECT * FROM {}) TO '@/{name}' OPTIONS ('enum.types_row' 'true')",
                other(name)
            ))
            .await;
        for path in [other(name), format!("'@/{name}'")] {
            assert_eq!(
                scratch.run(&format!("SELECT {columns} FROM {path}")).await,
                ["2|high|7|NULL|0|Date32"]
            );
        }
        assert_eq!(scratch.read(name, "(id INT, e $E)", "").await.unwrap(), ["1|high"]);
        let theirs = std::fs::read_to_string(data("others").join(name)).unwrap();
        assert_eq!(
            std::fs::read_to_string(scratch.path(name)).unwrap().replace("Date32", "Date"),
            theirs
        );
    }
    assert_eq!(
        scratch.run(&format!("SELECT e FROM {}", other("clickhouse.parquet"))).await,
        ["high"]
    );
}

#[tokio::test]
async fn dictionaries_and_partitions_read_as_text_and_become_enums() {
    let scratch = Scratch::new().await;
    scratch.run("COPY t TO '@/a.ipc' OPTIONS ('enum.encoding' 'labels')").await;
    assert_eq!(scratch.read("a.ipc", "(e VARCHAR)", "").await.unwrap(), ["high", "low", "mid"]);
    scratch.run("COPY t TO '@/d/' STORED AS CSV PARTITIONED BY (e)").await;
    for source in
        ["CSV LOCATION '@/d/'".into(), format!("ARROW LOCATION {}", other("pandas.feather"))]
    {
        scratch.run(&format!("DROP TABLE x; CREATE EXTERNAL TABLE x STORED AS {source}")).await;
        assert_eq!(
            scratch.run("ALTER TABLE x MODIFY COLUMN e $E; SELECT max(e) FROM x").await,
            ["high"]
        );
    }
}
