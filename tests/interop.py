"""Checks that pyarrow, Polars, DuckDB and ClickHouse read what the shell writes.

Each reader here is a recipe in docs/formats.md.

scripts/with-peers tests/interop.py
"""

import json
import os
import tempfile

import chdb
import duckdb
import fastavro
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq
from shell import Shell

TYPE = "Enum8('low' = -5, 'mid' = 0, '' = 3, 'high' = 7, 'très;haut' = 100)"
MEMBERS = ["low", "mid", "", "high", "très;haut"]
LABELS = ["high", None, "low", "", "très;haut"]
CODES = [7, None, -5, 3, 100]


def clickhouse(path, format, declared=True):
    structure = ", 'id Int32, e Nullable(" + TYPE.replace("'", "''") + ")'" if declared else ""
    query = f"SELECT e FROM file('{path}', {format}{structure}) ORDER BY id SETTINGS input_format_csv_empty_as_default = 0"
    return [json.loads(line)["e"] for line in chdb.query(query, "JSONEachRow").bytes().splitlines()]


def duck(source):
    return [row[0] for row in duckdb.sql(f"SELECT e FROM {source} ORDER BY id").fetchall()]


def arrow(path):
    return pq.read_table(path) if path.endswith("parquet") else pa.ipc.open_file(path).read_all()


def polars(path):
    return (pl.read_parquet(path) if path.endswith("parquet") else pl.read_ipc(path))["e"]


def check(folder):
    for suffix, format in [("parquet", "Parquet"), ("arrow", "Arrow")]:
        codes, labels = f"{folder}/codes.{suffix}", f"{folder}/labels.{suffix}"
        field = arrow(codes).schema.field("e")
        assert field.metadata[b"ARROW:extension:name"] == b"arrow_enum.enum8"
        assert json.loads(field.metadata[b"ARROW:extension:metadata"])["labels"] == MEMBERS
        assert arrow(codes)["e"].to_pylist() == CODES
        assert arrow(labels)["e"].to_pylist() == LABELS
        assert polars(codes).to_physical().to_list() == CODES
        assert polars(labels).dtype == pl.Enum(MEMBERS) and polars(labels).to_list() == LABELS
        assert clickhouse(codes, format) == LABELS
        assert clickhouse(labels, format, declared=False) == LABELS
    assert duck(f"'{folder}/codes.parquet'") == CODES
    assert duck(f"'{folder}/labels.parquet'") == LABELS
    assert duckdb.from_arrow(arrow(f"{folder}/labels.arrow")).project("e").fetchall() == [
        (label,) for label in LABELS
    ]

    csv, tsv, ndjson = (f"{folder}/labels.{suffix}" for suffix in ("csv", "tsv", "json"))
    assert clickhouse(csv, "CSVWithNames") == LABELS
    assert clickhouse(tsv, "TSVWithNames") == LABELS
    assert clickhouse(ndjson, "JSONEachRow") == LABELS
    assert duck(f"read_csv('{csv}', nullstr = '\\N')") == LABELS
    assert duck(f"'{ndjson}'") == LABELS
    assert pl.read_csv(csv, null_values="\\N", empty_string_is_null=False)["e"].to_list() == LABELS
    assert pl.read_ndjson(ndjson)["e"].to_list() == LABELS
    options = pa.csv.ConvertOptions(null_values=["\\N"], strings_can_be_null=True)
    assert pa.csv.read_csv(csv, convert_options=options)["e"].to_pylist() == LABELS
    assert pa.json.read_json(ndjson)["e"].to_pylist() == LABELS


def check_more(shell, folder):
    for suffix, read in [("parquet", pd.read_parquet), ("arrow", pd.read_feather)]:
        column = read(f"{folder}/labels.{suffix}").e
        assert [None if pd.isna(label) else label for label in column] == LABELS
        assert not column.dtype.ordered or list(column.dtype.categories) == MEMBERS

    for suffix in "csv", "tsv":
        path, format = f"{folder}/typed.{suffix}", f"{suffix.upper()}WithNamesAndTypes"
        shell.run(f"COPY t TO '{path}' OPTIONS ('enum.types_row' 'true')")
        assert clickhouse(path, format, declared=False) == LABELS
        codes = chdb.query(f"SELECT toInt8(e) AS e FROM file('{path}', {format})", "JSONEachRow")
        assert [json.loads(line)["e"] for line in codes.bytes().splitlines()] == CODES

    odd = ["<=5", "a/b", "50%", "a b", "très;haut"]
    members = ", ".join(f"'{label}'" for label in odd)
    rows = f"SELECT value AS id, CAST(value + 1 AS Enum({members})) AS e FROM range(5)"
    shell.run(f"COPY ({rows}) TO '{folder}/ours/' STORED AS PARQUET PARTITIONED BY (e)")
    pq.write_to_dataset(pa.table({"id": range(5), "e": odd}), f"{folder}/theirs", ["e"])
    assert sorted(os.listdir(f"{folder}/ours")) == sorted(os.listdir(f"{folder}/theirs"))
    assert duck(f"'{folder}/ours/*/*.parquet'") == odd
    assert pq.read_table(f"{folder}/ours").sort_by("id")["e"].to_pylist() == odd
    assert pl.read_parquet(f"{folder}/ours").sort("id")["e"].to_list() == odd


def check_avro():
    """The Rust tests hold this file equal to what `io::to_avro_enums` and arrow-avro write."""
    with open(os.path.join(os.path.dirname(__file__), "data/others/ours.avro"), "rb") as file:
        reader = fastavro.reader(file)
        assert [row["size"] for row in reader] == ["large", None, "small"]
        _, size = reader.writer_schema["fields"][0]["type"]
        assert (size["type"], size["symbols"]) == ("enum", ["small", "medium", "large"])


def main():
    shell = Shell()
    shell.run(
        f"CREATE TABLE t (id INT, e {TYPE}) AS VALUES (1, 'high'), (2, NULL), (3, 'low'), (4, ''), (5, 'très;haut')"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in [
            "codes.parquet",
            "codes.arrow",
            "labels.parquet",
            "labels.arrow",
            "labels.csv",
            "labels.tsv",
            "labels.json",
        ]:
            shell.run(
                f"COPY t TO '{folder}/{name}' OPTIONS ('enum.encoding' '{name.split('.')[0]}')"
            )
        check(folder)
        check_more(shell, folder)
    shell.close()
    check_avro()
    print("pyarrow, pandas, Polars, DuckDB, ClickHouse and fastavro read every file")


if __name__ == "__main__":
    main()
