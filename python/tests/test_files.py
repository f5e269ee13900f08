"""Nothing is lost on the way to a file or from one."""

import gzip
import os

import arrow_enum as ae
import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from arrow_enum.dask import map_sql, read_parquet, to_parquet

LEVEL = ae.Enum("Enum8('low' = -5, 'mid' = 0, 'high' = 7)")

pytestmark = pytest.mark.usefixtures("one_thread")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def numbers(*values):
    return pa.table({"n": values})


def test_a_name_is_no_pattern():
    ae.write(numbers(666), "r1.parquet")
    for name in ["r[1].parquet", "a*b?#%41.parquet", "[x]/y.parquet"]:
        ae.write(numbers(1), name)
        assert os.path.isfile(name) and ae.read(name).fetchall() == [(1,)]
    assert ae.read("r[0-9].parquet").fetchall() == [(666,)]


def test_enums_are_read_as_declared():
    with open("a.csv.gz", "wb") as file:
        file.write(gzip.compress(b"id,e,f\n1,010,\n2,NA,a\n"))
    enums = {"e": ["010", "30"], "f": ["", "a"]}
    rows = ae.read("a.csv.gz", enums=enums, format="csv", options={"format.null_value": "NA"})
    assert rows.fetchall() == [(1, "010", ""), (2, None, "a")]
    with pytest.raises(ValueError, match="no column 'g'"):
        ae.read("a.csv.gz", enums={"g": LEVEL})


def test_a_file_that_is_gone_or_changed_is_an_error():
    ae.write(numbers(1), "a.parquet")
    results = [ae.read("a.parquet"), ae.Session().sql("SELECT count(*) FROM 'a.parquet'")]
    frame = read_parquet("a.parquet")
    ae.write(numbers(2), "a.parquet")
    with pytest.raises(OSError, match="changed"):
        frame.compute()
    os.remove("a.parquet")
    for rows in results:
        with pytest.raises(FileNotFoundError, match="a.parquet"):
            rows.fetchall()


def test_subfolders_are_read_and_name_columns():
    ae.write(numbers(1), "in/a.parquet")
    ae.write(numbers(2), "in/late/b.parquet")
    assert read_parquet("in").n.compute().tolist() == [1, 2]
    ae.write(numbers(3), "in/_temporary/c.parquet")
    session = ae.Session()
    session.register("t", ae.read("in"))
    for rows in [ae.read("in"), session.sql("FROM t"), session.sql("FROM 'in/'")]:
        assert rows.fetchall() == [(1,), (2,)]
    assert read_parquet("in/l*/*.parquet").n.compute().tolist() == [2]

    table = pa.table({"month": [2, 10], "k": ["a", None], "b": [b"x", b"y"]})
    pq.write_to_dataset(table, "parts", partition_cols=["month", "k"])
    frame = read_parquet("parts")
    assert frame[frame.month == 2].b.compute().tolist() == [b"x"]
    assert frame.compute().k.isna().tolist() == [False, True]
    assert ae.read("parts").to_pandas().month.tolist() == [2, 10]


def test_a_mode_says_what_becomes_of_earlier_files():
    def write(value, mode):
        ae.write(
            pa.table({"n": [value], "k": [f"k{value}"]}),
            "out",
            format="csv",
            partition_by="k",
            mode=mode,
        )
        return [n for n, _ in ae.read("out").fetchall()]

    assert (write(1, "error"), write(2, None), write(3, "append")) == ([1], [1, 2], [1, 2, 3])
    with pytest.raises(FileExistsError):
        write(4, "error")
    with pytest.raises(ValueError, match="unknown label"):
        ae.write(pa.table({"e": ["x"]}), "out", format="csv", enums={"e": LEVEL}, mode="overwrite")
    assert len(ae.read("out").fetchall()) == 3
    assert (write(5, "overwrite"), os.listdir("out")) == ([5], ["k=k5"])


def test_overwriting_removes_what_would_be_read_and_no_more():
    others = ["a.csv.bak", "all.csv.zip"]
    for name in ["a.csv", "_b.csv", *others]:
        os.makedirs("out", exist_ok=True)
        with open(f"out/{name}", "w") as file:
            file.write("n\n1\n")
    with pytest.raises(FileExistsError, match="_b.csv"):
        ae.write(numbers(2), "out", format="csv", mode="overwrite")
    os.remove("out/_b.csv")
    ae.write(numbers(2), "out", format="csv", mode="overwrite")
    assert ae.read("out").fetchall() == [(2,)] and set(others) < set(os.listdir("out"))


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    ae.write(numbers(1), "~/a.csv")
    assert os.listdir() == ["home"] and ae.read("~/*.csv").fetchall() == [(1,)]


def test_an_order_that_only_folder_names_are_left_of_is_asked_for():
    column = pd.Categorical(["high", "mid"], LEVEL.labels, ordered=True)
    pd.DataFrame({"e": column, "n": [1, 2]}).to_parquet("out", partition_cols=["e"])
    with pytest.raises(ValueError, match="column e is an ordered Categorical"):
        ae.read("out")
    assert read_parquet("out", enums={"e": LEVEL}).e.max().compute() == "high"


def test_an_index_and_a_column_of_one_name_are_both_written():
    ae.write(pa.table({"e": ["low"] * 3 + ["high"]}), "a.parquet", enums={"e": LEVEL})
    counts = read_parquet("a.parquet").groupby("e", observed=True).agg({"e": "count"})
    to_parquet(counts, "out")
    assert ae.read("out").fetchall() == [("low", 3), ("high", 1)]
    assert map_sql(counts, "FROM part").compute().e.to_dict() == {"low": 3, "high": 1}
    to_parquet(counts.e.rename("n"), "out")
    assert ae.read("out").columns == ["e", "n"]


@pytest.mark.parametrize(
    "test, kept",
    [
        (("in", [1, None]), [0, 1]),
        (("in", [1]), [0]),
        (("not in", [1]), [1, 2]),
        (("not in", [1, None]), [2]),
        (("is", None), [1]),
        (("is not", None), [0, 2]),
    ],
)
def test_a_filter_takes_null_as_pandas_does(test, kept):
    ae.write(pa.table({"a": [1, None, 2], "n": [0, 1, 2]}), "a.parquet")
    assert read_parquet("a.parquet", filters=[("a", *test)]).n.compute().tolist() == kept


def test_a_write_takes_a_stream_a_batch_at_a_time():
    batch, written = pa.record_batch({"e": ["high"] * 10_000}), []

    def batches():
        for _ in range(100):
            files = (
                os.path.join(folder, name) for folder, _, names in os.walk(".") for name in names
            )
            written.append(sum(map(os.path.getsize, files)))
            yield batch.append_column("s", pa.array(["x" * 40] * 10_000))

    schema = batch.schema.append(pa.field("s", pa.string()))
    ae.write(pa.RecordBatchReader.from_batches(schema, batches()), "a.csv", enums={"e": LEVEL})
    assert written[-1] > 0
    assert len(ae.read("a.csv").to_arrow()) == 1_000_000

    growing = [
        pa.record_batch({"e": pa.DictionaryArray.from_arrays([1], own, ordered=True)})
        for own in (["z", "m"], ["m", "a"])
    ]
    ae.write(pa.RecordBatchReader.from_batches(growing[0].schema, growing), "b.parquet")
    assert ae.read("b.parquet").enums["e"].labels == ["z", "m", "a"]


def test_to_parquet_writes_one_schema_and_spares_dasks_files():
    frame = dd.from_pandas(pd.DataFrame({"id": [1, 2]}), npartitions=2)
    merged = frame.merge(pd.DataFrame({"id": [1], "w": [5]}), on="id", how="left")
    halved = merged.map_partitions(
        lambda part: part.assign(id=part.id / 4) if 2 in set(part.id) else part, meta=merged._meta
    )
    to_parquet(halved, "out")
    assert len({pq.read_schema(f"out/{name}") for name in os.listdir("out")}) == 1
    assert ae.read("out").fetchall() == [(1.0, 5), (0.5, None)]

    for folder, name in [("a", None), ("b", "part.{:05}.parquet".format)]:
        frame.to_parquet(folder, name_function=name)
        with pytest.raises(FileExistsError):
            to_parquet(frame, folder)
        assert len(os.listdir(folder)) == 2
