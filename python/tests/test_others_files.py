"""Files as other libraries write them by default give the same table, or an error."""

import csv
import random

import arrow_enum as ae
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

LABELS = ["low", "mid", "high"]
PIECES = [
    "a",
    "b c",
    '"',
    ",",
    ";",
    "\t",
    "\n",
    "'",
    "#",
    "é",
    "NA",
    "Ring",
    "Date",
    "C:\\Users",
    "|",
]


def with_csv(table, path, separator):
    with open(path, "w", newline="", encoding="utf-8") as file:
        rows = [table.column_names, *(row.values() for row in table.to_pylist())]
        csv.writer(file, delimiter=separator).writerows(rows)


def with_duckdb(table, path, separator):
    duckdb.from_arrow(table).write_csv(str(path), sep=separator)


WRITERS = {
    "csv": with_csv,
    "pandas": lambda table, path, sep: table.to_pandas(types_mapper=pd.ArrowDtype).to_csv(
        path, sep=sep, index=False
    ),
    "polars": lambda table, path, sep: pl.DataFrame(table).write_csv(path, separator=sep),
    "pyarrow": lambda table, path, sep: pa.csv.write_csv(
        table, path, pa.csv.WriteOptions(delimiter=sep)
    ),
    "duckdb": with_duckdb,
}


def random_table(chance):
    def text():
        return "".join(
            chance.choices(PIECES[: chance.choice([2, len(PIECES)])], k=chance.randint(1, 3))
        )

    labels, rows = list(dict.fromkeys(text() for _ in range(3))), chance.choice([1, 3, 40])
    makers = {
        "e": (lambda: chance.choice(labels), pa.string()),
        "id": (lambda: chance.randrange(100), pa.int64()),
        "note": (text, pa.string()),
    }
    names = ["e", *chance.sample(["id", "note"], chance.randint(0, 2))]
    chance.shuffle(names)
    columns = {
        name: pa.array(
            [makers[name][0]() if chance.random() < 0.85 else None for _ in range(rows)],
            makers[name][1],
        )
        for name in names
    }
    return pa.table(columns), labels


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("extension", ["csv", "tsv"])
def test_text_is_the_same_table_or_an_error(writer, extension, tmp_path):
    path, refused = tmp_path / f"a.{extension}", 0
    for seed in range(60):
        table, labels = random_table(random.Random(seed))
        WRITERS[writer](table, path, "," if extension == "csv" else "\t")
        try:
            found = pa.table(ae.read(path, enums={"e": labels})).to_pylist()
        except ValueError as error:
            assert extension == "tsv" and "'enum." in str(error), (seed, path.read_text(), error)
            refused += 1
            continue
        # Only a quoted field shows that the empty field of a TSV file is NULL and not ''.
        found = [
            {name: None if value == "" else value for name, value in row.items()} for row in found
        ]
        assert found == table.to_pylist(), (seed, path.read_text())
    assert refused <= 10


def ordered(keys, labels):
    return pa.DictionaryArray.from_arrays(pa.array(keys, pa.int8()), labels, ordered=True)


def test_an_ordered_dictionary_is_an_enum_or_an_error(tmp_path):
    path, session = tmp_path / "a.parquet", ae.Session()

    def largest(column):
        return session.sql(f"SELECT max({column}) FROM '{path}'").fetchall()

    pq.write_table(pa.table({"l": pa.ListArray.from_arrays([0, 2], ordered([2, 0], LABELS))}), path)
    assert largest("array_max(l)") == [("high",)]

    def write_groups(*groups):
        with pq.ParquetWriter(path, pa.table({"e": groups[0]}).schema) as writer:
            for group in groups:
                writer.write_table(pa.table({"e": group}))

    write_groups(ordered([0, 1], ["low", "high"]), ordered([1, 2], LABELS))
    assert largest("e") == [("high",)]
    write_groups(ordered([0], LABELS), ordered([0], LABELS[::-1]))
    with pytest.raises(ValueError, match="dictionaries of file"):
        largest("e")
    assert ae.read(path, enums={"e": LABELS}).fetchall() == [("low",), ("high",)]

    pq.write_table(pa.table({"e": ordered([0], LABELS)}), path, use_dictionary=False)
    with pytest.raises(ValueError, match="does not hold its order"):
        largest("e")


def test_categoricals_without_values(tmp_path):
    path = tmp_path / "a.parquet"
    pd.DataFrame({"e": pd.Series([None, None]).astype("category")}).to_parquet(path)
    for enums in [None, {"e": LABELS}]:
        assert ae.read(path, enums=enums).fetchall() == [(None,), (None,)]
    pd.DataFrame({"e": pd.Categorical([], LABELS, ordered=True)}).to_parquet(path)
    assert ae.read(path).fetchall() == []
    pd.DataFrame({"e": pd.Categorical(["low"], LABELS)}).to_parquet(path)
    assert ae.read(path).enums == {}
