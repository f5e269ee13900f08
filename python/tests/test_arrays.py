import pickle
import random
import subprocess
import sys

import arrow_enum as ae
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

LEVEL = ae.Enum("Enum8('low' = -5, '' = 0, 'high' = 7)")
ROWS = ["high", None, "low", "", "high"]


@pytest.mark.parametrize(
    "values",
    [
        ROWS,
        pa.array(ROWS),
        pa.array(ROWS, pa.string_view()),
        pa.array(ROWS).dictionary_encode(),
        pa.chunked_array([ROWS[:2], [], ROWS[2:]], pa.large_string()),
        pa.array([7, None, -5, 0, 7]),
        pl.Series(ROWS),
        pl.Series(ROWS, dtype=pl.Enum(["high", "", "low"])),
        pd.Series(ROWS),
        pd.Categorical(ROWS),
        pd.Series(ROWS, dtype="category"),
        ae.Enum(["", "high", "low"]).array(ROWS),
    ],
)
def test_any_column_is_encoded(values):
    column = LEVEL.array(values)
    assert (column.to_list(), column.codes.to_list()) == (ROWS, [7, None, -5, 0, 7])


@pytest.mark.parametrize("members", [3, 300])
def test_kernels_agree_with_python(members):
    chance = random.Random(members)
    labels = [f"m{number}" for number in chance.sample(range(members), members)]
    rows = chance.choices([*labels, None], k=1000)
    column, rank, middle = ae.Enum(labels).array(rows), labels.index, labels[members // 2]
    present = [row for row in rows if row]

    def each(test):
        return [row and test(row) for row in rows]

    assert pa.array(column >= middle).to_pylist() == each(lambda row: rank(row) >= rank(middle))
    assert (~(column == middle) & column.is_in(labels[:2])).to_list() == each(
        lambda row: row != middle and row in labels[:2]
    )
    assert (column < column[::-1]).to_list() == [
        a and b and rank(a) < rank(b) for a, b in zip(rows, rows[::-1], strict=True)
    ]
    in_order = sorted(present, key=rank) + [None] * column.null_count
    assert column.sort().to_list() == column.take(column.sort_indices()).to_list() == in_order
    assert column.sort(descending=True, nulls_first=True).to_list() == in_order[::-1]
    assert column.filter(~column.is_null()).to_list() == present
    assert column.fill_null(middle).to_strings().to_list() == [row or middle for row in rows]
    assert (column.min(), column.max(), column[-1]) == (
        in_order[0],
        max(present, key=rank),
        rows[-1],
    )
    values, counts = column.value_counts()
    assert dict(zip(values, counts.to_list(), strict=True)) == {
        row: rows.count(row) for row in present
    }


def test_an_array_leaves_with_its_labels_and_comes_back_with_its_codes():
    column = LEVEL.array(ROWS)
    assert pa.array(column).type.ordered and pa.array(column).dictionary.to_pylist() == LEVEL.labels
    assert pl.Series(column).dtype == pl.Enum(LEVEL.labels) and pl.Series(column).to_list() == ROWS
    assert ae.EnumArray(column).type == LEVEL == pickle.loads(pickle.dumps(LEVEL))
    assert ae.EnumArray(pl.Series(column)).to_list() == ROWS
    assert pa.array(column, type=pa.string()).to_pylist() == ROWS
    assert pd.Series([1, 2]).to_numpy()[column[2:4] == ""].tolist() == [2]
    with pytest.raises(ValueError, match="-5"):
        pa.array(column.codes, type=pa.uint8())
    first, second = (pa.array(column.codes).buffers()[1].address for _ in range(2))
    assert first == second
    assert ae.Enum.from_values(pa.array(ROWS)).labels == ["", "high", "low"]


def test_mistakes_are_errors():
    column = LEVEL.array(ROWS)
    for kind, text, call in [
        (ValueError, "did you mean 'high'", lambda: column == "hihg"),
        (ValueError, "did you mean 'low'", lambda: column.is_in(["lwo"])),
        (ValueError, "'x' at row 3", lambda: LEVEL.array(pa.chunked_array([ROWS[:2], ["", "x"]]))),
        (ValueError, "twice", lambda: ae.Enum(["a", "a"])),
        (ValueError, "5", lambda: column.take([5])),
        (ValueError, "out of bounds", lambda: column.take([-1])),
        (ValueError, "5", lambda: column.filter([True])),
        (ValueError, "enum", lambda: ae.EnumArray(pa.array(ROWS))),
        (TypeError, "int", lambda: column == 7),
        (TypeError, "one str", lambda: column.is_in("low")),
        (TypeError, "set", lambda: ae.Enum({"a", "b"})),
        (TypeError, "neither", lambda: bool(column == "low")),
        (IndexError, "5", lambda: column[5]),
    ]:
        with pytest.raises(kind, match=text):
            call()
    assert LEVEL.array(["x", "low"], strict=False).to_list() == [None, "low"]


def test_it_needs_no_other_library():
    program = """
import sys
sys.modules.update(pyarrow=None, pandas=None, polars=None, numpy=None)
import arrow_enum as ae
print((ae.Enum(["b", "a"]).array(["a"]) > "b").to_list(), ae.Session().sql("SELECT $1 AS one", 1))
"""
    assert subprocess.check_output([sys.executable, "-c", program]).startswith(
        b"[True] +-----+\n| one"
    )


def test_an_array_works_on_either_side_and_as_an_index():
    array, frame = LEVEL.array(["high", None, "low"]), pd.DataFrame({"n": [1, 2, 3]})
    for labels in [np.array(["low"] * 3), pd.Series(["low"] * 3)]:
        assert (labels < array).to_list() == [True, None, False]
    assert frame[(frame.n > 1) & (array <= "high")].n.tolist() == [3]
    assert ((array == "low") ^ (array <= "high")).true_count == 1
    assert array[array.sort_indices()].to_list() == ["low", "high", None]
    assert array[[-1, 0]].to_list() == ["low", "high"]
    with pytest.raises(IndexError, match="no row 3"):
        array[[3]]
