"""Rows keep their order, and an enum its own."""

import random

import arrow_enum as ae
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from arrow_enum.dask import map_sql, read_parquet, to_parquet

LEVEL = ae.Enum("Enum8('low' = -5, 'mid' = 0, 'high' = 7)")
ORDERED = pd.CategoricalDtype(LEVEL.labels, ordered=True)
BATCH_ROWS = 65_536

pytestmark = pytest.mark.usefixtures("one_thread")


def random_frame(seed, rows):
    chance = np.random.default_rng(seed)
    labels = random.Random(seed).sample(["b", "a", "1", "0", "x,y", 'q"', "é", "NA"], 5)
    return pd.DataFrame(
        {
            "id": chance.permutation(rows),
            "e": pd.Categorical.from_codes(chance.integers(-1, 5, rows), labels, ordered=True),
            "x": chance.integers(1000, size=rows) / 8,
            "big": pd.Series(chance.integers(2**62, size=rows), dtype="Int64").mask(
                chance.random(rows) < 0.1
            ),
        }
    )


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected.reset_index(drop=True))


@pytest.mark.parametrize("route", ["register", "parquet", "arrow", "csv", "tsv", "json", "dask"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_frame_comes_back_equal_and_in_order(route, seed, tmp_path):
    frame = random_frame(
        seed,
        (8 * seed - 7) * BATCH_ROWS + 99 if route in ("register", "parquet") else BATCH_ROWS + 99,
    )
    if route == "dask":
        to_parquet(dd.from_pandas(frame, npartitions=12), tmp_path)
        assert_same(
            map_sql(read_parquet(tmp_path), "SELECT * FROM part")
            .compute()
            .astype({"big": "Int64"}),
            frame,
        )
        return
    session, rows = ae.Session(), frame
    if route != "register":
        ae.write(frame, tmp_path / f"a.{route}")
        rows = ae.read(tmp_path / f"a.{route}", enums={"e": frame.e.dtype})
    session.register("t", rows)
    assert_same(session.sql("SELECT id, e, x, big FROM t").to_pandas(), frame)
    assert_same(
        session.sql("SELECT id, x FROM t WHERE x > 20").to_pandas(),
        frame[frame.x > 20][["id", "x"]],
    )


def test_a_large_file_is_read_in_parts_and_in_order(tmp_path):
    values = np.random.default_rng(1).integers(2**62, size=2_500_000)
    pq.write_table(pa.table({"n": values}), tmp_path / "a.parquet", row_group_size=100_000)
    assert (ae.read(tmp_path / "a.parquet").to_arrow()["n"].to_numpy() == values).all()


def test_files_come_by_the_numbers_in_their_names_and_appends_come_last(tmp_path):
    dd.from_pandas(pd.DataFrame({"n": range(11)}), npartitions=11).to_parquet(
        tmp_path / "a", write_index=False
    )
    assert read_parquet(tmp_path / "a", filters=None).n.compute().tolist() == list(range(11))
    for number in range(5):
        ae.write(pa.table({"n": [number]}), tmp_path / "b", format="csv")
    assert ae.read(tmp_path / "b").to_pandas().n.tolist() == list(range(5))


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT x * 2 AS y FROM part", lambda frame: frame.x * 2),
        (
            "SELECT p.x AS y FROM (SELECT * FROM part) p WHERE e IS NULL",
            lambda frame: frame.x.where(frame.e.isna()),
        ),
        ("SELECT x AS y FROM part ORDER BY e, x", lambda frame: frame.x),
        ("SELECT max(x) OVER (PARTITION BY e, id) AS y FROM part", lambda frame: frame.x),
    ],
)
def test_map_sql_keeps_the_index_of_each_row(query, expected):
    frame = random_frame(3, 500).set_axis(pd.Index(range(1000, 2000, 2), name="key"))
    parts = dd.from_pandas(frame, npartitions=3)
    parts = parts.clear_divisions() if "ORDER" in query else parts
    found = parts.assign(y=map_sql(parts, query).y).compute()
    pd.testing.assert_series_equal(found.y, expected(frame), check_names=False)


@pytest.fixture
def levels(tmp_path):
    for number, rows in enumerate([["mid", "high", None], ["low", "mid"], [], ["high", "low"] * 5]):
        table = pa.table(
            {"e": pa.array(rows, pa.string()), "n": pa.array(range(len(rows)), pa.int64())}
        )
        ae.write(table, tmp_path / f"in/{number}.parquet", enums={"e": LEVEL})
    return read_parquet(tmp_path / "in")


def by_partition(rows):
    """`compute` would sort once more, in one partition."""
    return pd.concat([part.compute() for part in rows.to_delayed()])


@pytest.mark.parametrize("ascending", [True, False])
@pytest.mark.parametrize("na_position", ["first", "last"])
def test_dask_sorts_in_the_enums_order(levels, ascending, na_position):
    how = {"by": ["e", "n"], "ascending": ascending, "na_position": na_position}
    found, expected = levels.sort_values(**how), by_partition(levels).sort_values(**how)
    assert_same(by_partition(found), expected)
    assert_same(found.head(9), expected.head(9))
    assert found[["n"]].tail(9).n.tolist() == expected.tail(9).n.tolist()


def test_dask_indexes_and_finds_extremes_in_the_enums_order(levels, tmp_path):
    for key in ["e", levels.e]:
        indexed = levels.set_index(key)
        assert by_partition(indexed).index.dropna().is_monotonic_increasing
        assert (len(indexed.loc["high"]), indexed.index.max().compute()) == (6, "high")
    assert (levels.e.min().compute(), levels.e.max().compute()) == ("low", "high")
    assert levels.sort_values("e").head(8).e.tolist() == ["low"] * 6 + ["mid"] * 2
    assert levels.sort_values("e", na_position="first").tail(2).e.tolist() == ["high"] * 2
    unknown = levels.assign(e=levels.e.cat.as_unknown())
    assert (np.max(levels.e).compute(), unknown.e.max().compute()) == ("high", "high")
    assert by_partition(unknown.sort_values("e")).e.dropna().is_monotonic_increasing
    assert levels.max().compute().to_dict() == {"e": "high", "n": 9}
    assert levels.assign(k=1).groupby("k").e.max().compute().tolist() == ["high"]
    with pytest.raises(ValueError, match="order"):
        levels.set_index("e", divisions=["high", "mid"])
    grouped = levels.assign(k=1).groupby(["e", "k"], observed=True).sum()
    for frame in [grouped, levels.sort_values("e")[["e"]], levels.set_index("e")]:
        to_parquet(frame, tmp_path / "out")
        assert ae.read(tmp_path / "out").enums == {"e": LEVEL}
