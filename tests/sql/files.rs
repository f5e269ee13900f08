//! Files through SQL and the DataFrame readers and writers.

use std::path::Path;

use arrow::datatypes::{DataType, Field, Schema};
use arrow_enum::{AnyEnum, sql};
use datafusion::dataframe::DataFrameWriteOptions;
use datafusion::prelude::*;

use crate::support::{
    LEVEL, assert_error, data, lines, run, session, session_with, try_run, with_table,
};

async fn external(
    ctx: &SessionContext,
    columns: &str,
    format: &str,
    path: impl AsRef<Path>,
    rest: &str,
) {
    let path = path.as_ref().display();
    run(ctx, &format!("CREATE OR REPLACE EXTERNAL TABLE f {columns} STORED AS {format} LOCATION '{path}' {rest}")).await;
}

fn names_in(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[tokio::test]
async fn other_systems_files_give_the_same_rows() {
    let ctx = session();
    let columns = "(id INT, e Enum8('low' = -5, 'mid' = 0, '' = 3, 'high' = 7, 'très;haut' = 100))";
    let names: Vec<_> =
        names_in(&data("interop")).into_iter().filter(|name| name != "type_names.json").collect();
    assert_eq!(names.len(), 12);
    for name in names {
        let (format, path) = (name.split_once('.').unwrap().1, data("interop").join(&name));
        for declared in [columns]
            .into_iter()
            .chain((name.starts_with("polars") || name.starts_with("pyarrow")).then_some(""))
        {
            external(&ctx, declared, format, &path, "").await;
            assert_eq!(
                run(&ctx, "SELECT * FROM f ORDER BY e").await,
                ["3|low", "4|", "1|high", "5|très;haut", "2|NULL"],
                "{name}"
            );
            assert_eq!(
                run(&ctx, "SELECT min(e), max(e), count(e) FROM f").await,
                ["low|très;haut|4"],
                "{name}"
            );
            assert_eq!(run(&ctx, "SELECT id FROM f WHERE e = 'high'").await, ["1"], "{name}");
        }
    }
}

#[tokio::test]
async fn every_format_round_trips() {
    let (ctx, folder) = (session(), tempfile::tempdir().unwrap());
    let labels = [
        "",
        "a,b",
        "q\"q",
        "it''s",
        "tab\t",
        "two\nlines",
        "a/b=%2F",
        "..",
        "back\\slash",
        "NULL",
        "7",
        "日本語",
    ]
    .map(|label| format!("'{label}'"));
    let members = labels.join(", ");
    let columns = format!("(id BIGINT, w Enum16({members}), e Enum8({members}))");
    run(&ctx, &format!("CREATE TABLE t {columns} AS SELECT value, CAST(nullif(value, 1) AS Enum16({members})), CAST(value AS Enum8({members})) AS e FROM generate_series(1, 12)")).await;
    run(&ctx, "CREATE VIEW n AS SELECT id, [w, NULL] AS l, {k: e} AS s FROM t").await;
    let all = async |table: &str| run(&ctx, &format!("SELECT * FROM {table} ORDER BY id")).await;

    let labels = "OPTIONS ('enum.encoding' 'labels')";
    let gzip = "OPTIONS ('compression' 'gzip')";
    let cases = [
        ("csv", ""),
        ("csv", gzip),
        ("tsv", ""),
        ("tsv", gzip),
        ("json", ""),
        ("json", gzip),
        ("arrow", ""),
        ("arrow", labels),
        ("parquet", ""),
        ("parquet", labels),
    ];
    for (number, (format, options)) in cases.into_iter().enumerate() {
        let path = |kind: &str| format!("{}/{kind}{number}/", folder.path().display());
        run(&ctx, &format!("COPY t TO '{}' STORED AS {format} {options}", path("flat"))).await;
        external(&ctx, &columns, format, path("flat"), options).await;
        assert_eq!(all("f").await, all("t").await, "{format} {options}");

        run(
            &ctx,
            &format!(
                "COPY t TO '{}' STORED AS {format} PARTITIONED BY (e) {options}",
                path("parts")
            ),
        )
        .await;
        assert!(names_in(Path::new(&path("parts"))).contains(&"e=NULL".into()));
        external(&ctx, &columns, format, path("parts"), &format!("PARTITIONED BY (e) {options}"))
            .await;
        assert_eq!(all("f").await, all("t").await, "{format} {options}");

        if ["arrow", "parquet"].contains(&format) {
            let types = async |table: &str| {
                run(&ctx, &format!("SELECT toTypeName(w), toTypeName(e) FROM {table} LIMIT 1"))
                    .await
            };
            assert_eq!(types(&format!("'{}'", path("flat"))).await, types("t").await);
            run(&ctx, &format!("COPY n TO '{}' STORED AS {format} {options}", path("nested")))
                .await;
            assert_eq!(
                all(&format!("'{}'", path("nested"))).await,
                all("n").await,
                "{format} {options}"
            );
            assert_eq!(
                run(
                    &ctx,
                    &format!("SELECT id FROM '{}' WHERE s.k = '7' AND l[1] = '7'", path("nested"))
                )
                .await,
                ["11"]
            );
        }
    }
}

#[tokio::test]
async fn a_folder_of_other_definitions_is_read_by_label() {
    for (format, pushes_down) in [("parquet", false), ("parquet", true), ("arrow", false)] {
        let ctx = session_with(
            SessionConfig::new()
                .set_bool("datafusion.execution.parquet.pushdown_filters", pushes_down),
        );
        let folder = tempfile::tempdir().unwrap();
        let dir = format!("{}/", folder.path().display());
        let write = async |name: &str, enum_type: &str, values: &str| {
            run(&ctx, &format!("COPY (SELECT CAST(column1 AS {enum_type}) AS e FROM (VALUES {values}) ORDER BY e) TO '{dir}{name}.{format}'")).await;
        };
        write("older", "Enum8('b' = 2)", "('b'), (NULL)").await;
        write("wider", "Enum16('b' = 2, 'c' = 3, 'unused' = 999)", "('b'), ('c')").await;
        assert_eq!(
            run(&ctx, &format!("SELECT toTypeName(max(e)), max(e) FROM '{dir}'")).await,
            ["Enum16('b' = 2, 'c' = 3, 'unused' = 999)|c"]
        );

        write("renumbered", "Enum8('c' = -9, 'a' = 2)", "('c'), ('a')").await;
        write("constant", "Enum8('a' = 3)", "('a'), ('a')").await;
        assert_error(
            try_run(&ctx, &format!("SELECT * FROM '{dir}'")).await,
            &["disagree on column e"],
        );
        assert_error(
            sql::read(&ctx, &dir).await,
            &[&format!("constant.{format}"), &format!("renumbered.{format}")],
        );

        external(&ctx, "(e Enum8('a', 'b', 'c'))", format, &dir, "").await;
        assert_eq!(
            run(&ctx, "SELECT min(e), max(e), count(e), count(*) FROM f").await,
            ["a|c|7|8"]
        );
        assert_eq!(
            run(&ctx, "SELECT e FROM f ORDER BY e").await,
            ["a", "a", "a", "b", "b", "c", "c", "NULL"]
        );
        assert_eq!(run(&ctx, "SELECT e FROM f ORDER BY e LIMIT 3").await, ["a"; 3]);
        for (predicate, count) in [
            ("e = 'a'", "3"),
            ("e = 'b'", "2"),
            ("e > 'b'", "2"),
            ("e <> 'c'", "5"),
            ("e IS NULL", "1"),
        ] {
            assert_eq!(
                run(&ctx, &format!("SELECT count(*) FROM f WHERE {predicate}")).await,
                [count],
                "{format} {predicate}"
            );
        }
    }
}

#[tokio::test]
async fn bad_data_is_refused_with_its_place() {
    let config = SessionConfig::new().with_target_partitions(4).with_repartition_file_min_size(1);
    let (ctx, folder) = (session_with(config), tempfile::tempdir().unwrap());
    for (format, good, bad, cause) in [
        ("csv", "'low'", "'hihg'", "did you mean 'high'"),
        ("tsv", "'low'", "'hihg'", "did you mean 'high'"),
        ("json", "'low'", "'hihg'", "did you mean 'high'"),
        ("parquet", "'low'", "'hihg'", "did you mean 'high'"),
        ("parquet", "3", "263", "code 263"),
        ("parquet", "3::TINYINT", "8::TINYINT", "code 8"),
        ("arrow", "3", "263", "code 263"),
        ("parquet", "3", "7", "spells the label '7'"),
    ] {
        let path = folder.path().join(format!("bad.{format}"));
        let rows = format!(
            "SELECT value AS id, CASE WHEN value = 17000 THEN {bad} ELSE {good} END AS e FROM generate_series(1, 20000) ORDER BY id"
        );
        run(&ctx, &format!("COPY ({rows}) TO '{}'", path.display())).await;
        external(&ctx, &format!("(id BIGINT, e {LEVEL})"), format, &path, "").await;
        assert_eq!(run(&ctx, "SELECT count(*), sum(id) FROM f").await, ["20000|200010000"]);
        for query in
            ["SELECT e FROM f", "SELECT max(e) FROM f", "SELECT count(*) FROM f WHERE e <> 'mid'"]
        {
            assert_error(
                try_run(&ctx, query).await,
                &[&path.display().to_string(), "column 'e'", "at row 17000", cause],
            );
        }
    }

    let stray =
        arrow_enum::Enum8Array::new(vec![7, 8].into(), LEVEL.parse().unwrap()).into_column("e");
    let batch =
        arrow::array::RecordBatch::try_new(Schema::new(vec![stray.1]).into(), vec![stray.0])
            .unwrap();
    let path = folder.path().join("stray.parquet");
    let mut writer = datafusion::parquet::arrow::ArrowWriter::try_new(
        std::fs::File::create(&path).unwrap(),
        batch.schema(),
        None,
    )
    .unwrap();
    writer.write(&batch).and_then(|()| writer.close()).unwrap();
    assert_error(
        try_run(&ctx, &format!("SELECT count(*) FROM '{}' WHERE e > 'mid'", path.display())).await,
        &["stray.parquet", "code 8 at row 2"],
    );
}

#[tokio::test]
async fn a_failed_copy_leaves_things_as_they_were() {
    let (ctx, folder) = (session(), tempfile::tempdir().unwrap());
    let rows = format!(
        "SELECT CAST(CASE WHEN value = 50000 THEN 'nope' ELSE 'low' END AS {LEVEL}) AS e FROM range(60000)"
    );
    for format in ["arrow", "csv", "json", "parquet", "tsv"] {
        let (kept, new) = (
            folder.path().join(format!("kept.{format}")),
            folder.path().join(format!("new.{format}")),
        );
        std::fs::write(&kept, "precious").unwrap();
        assert_error(
            try_run(&ctx, &format!("COPY ({rows}) TO '{}'", kept.display())).await,
            &["nope"],
        );
        assert_error(
            lines(ctx.sql(&format!("COPY ({rows}) TO '{}'", new.display())).await).await,
            &["nope"],
        );
        assert_eq!(std::fs::read_to_string(kept).unwrap(), "precious");
    }
    assert_eq!(
        names_in(folder.path()),
        ["kept.arrow", "kept.csv", "kept.json", "kept.parquet", "kept.tsv"]
    );
}

#[tokio::test]
async fn dataframe_readers_and_writers() {
    let (ctx, folder) = (with_table().await, tempfile::tempdir().unwrap());
    let path = |name: &str| folder.path().join(name).display().to_string();
    let t = ctx
        .table("t")
        .await
        .unwrap()
        .select_columns(&["id", "n"])
        .unwrap()
        .sort_by(vec![col("id")])
        .unwrap();
    t.clone().write_csv(&path("t.csv"), DataFrameWriteOptions::new(), None).await.unwrap();
    t.clone().write_json(&path("t.json"), DataFrameWriteOptions::new(), None).await.unwrap();
    t.write_parquet(&path("t.parquet"), DataFrameWriteOptions::new(), None).await.unwrap();
    assert_eq!(std::fs::read_to_string(path("t.csv")).unwrap(), "id,n\n1,\\N\n2,mid\n3,low\n");

    let schema = Schema::new(vec![
        Field::new("id", DataType::Int32, false),
        LEVEL.parse::<AnyEnum>().unwrap().field("n", true),
    ]);
    for frame in [
        ctx.read_csv(path("t.csv"), CsvReadOptions::new().schema(&schema)).await,
        ctx.read_json(path("t.json"), JsonReadOptions::default().schema(&schema)).await,
        ctx.read_parquet(path("t.parquet"), ParquetReadOptions::default()).await,
        sql::read(&ctx, &path("t.parquet")).await,
    ] {
        assert_eq!(
            lines(frame.unwrap().sort_by(vec![col("n")])).await.unwrap(),
            ["3|low", "2|mid", "1|NULL"]
        );
    }
}

#[tokio::test]
async fn a_store_that_is_not_the_local_disk() {
    let ctx = with_table().await;
    let url = datafusion::execution::object_store::ObjectStoreUrl::parse("memory://store").unwrap();
    ctx.register_object_store(
        url.as_ref(),
        std::sync::Arc::new(datafusion::object_store::memory::InMemory::new()),
    );
    for format in ["csv", "arrow", "parquet"] {
        run(
            &ctx,
            &format!("COPY t TO 'memory://store/t.{format}' OPTIONS ('enum.encoding' 'labels')"),
        )
        .await;
        external(&ctx, &format!("(e {LEVEL})"), format, format!("memory://store/t.{format}"), "")
            .await;
        assert_eq!(run(&ctx, "SELECT e FROM f ORDER BY e").await, ["low", "high", "7"]);
    }
}

#[tokio::test]
async fn codes_and_numbers_get_a_fast_codec_unless_one_is_chosen() {
    use parquet::file::metadata::ParquetMetaDataReader;
    let scratch = crate::support::Scratch::new().await;
    let shell = crate::support::Scratch::of(arrow_enum::sql::new_session().unwrap());
    shell.run("CREATE TABLE t (id INT) AS VALUES (1)").await;
    for (scratch, columns, options, expected) in [
        (&shell, "id, 'a' AS s", "", "SNAPPY ZSTD"),
        (&scratch, "e, id, toString(e) AS s", "", "SNAPPY SNAPPY ZSTD"),
        (&scratch, "e, id", "OPTIONS ('format.compression' 'zstd(3)')", "ZSTD ZSTD"),
        (&scratch, "id", "", "ZSTD"),
    ] {
        scratch.run(&format!("COPY (SELECT {columns} FROM t) TO '@/a.parquet' {options}")).await;
        let file = std::fs::File::open(scratch.path("a.parquet")).unwrap();
        let footer = ParquetMetaDataReader::new().parse_and_finish(&file).unwrap();
        let codecs =
            footer.row_group(0).columns().iter().map(|chunk| format!("{:?}", chunk.compression()));
        let codecs = codecs.map(|codec| codec.split('(').next().unwrap().to_owned());
        assert_eq!(Vec::from_iter(codecs).join(" "), expected);
    }
}
