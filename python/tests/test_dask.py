import os
import random
import signal

import arrow_enum as ae
import pandas as pd
import pyarrow as pa
import pytest
from arrow_enum.dask import map_sql, read_parquet, to_parquet

OLD, NEW = (
    ae.Enum("Enum8('low' = -5, 'high' = 7)"),
    ae.Enum("Enum16('low' = -5, 'mid' = 0, 'top' = 300)"),
)
MERGED = ae.Enum("Enum16('low' = -5, 'mid' = 0, 'high' = 7, 'top' = 300)")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Files with unlike definitions, a column that one lacks, and NULLs in only some."""
    folder, chance = tmp_path_factory.mktemp("files"), random.Random(1)
    for number in range(6):
        kind, ids = [OLD, NEW][number % 2], range(number * 500, number * 500 + 500)
        columns = {"id": ids, "e": chance.choices([*kind.labels, None], k=500), "s": map(str, ids)}
        if number:
            columns["big"] = [2**60 + id for id in ids]
        table = pa.table({name: list(values) for name, values in columns.items()})
        ae.write(table, folder / f"{number} [%].parquet", enums={"e": kind})
    return folder


def rows(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).to_pylist()


def one_session(folder, query):
    session = ae.Session()
    session.register("part", ae.read(folder))
    return pa.table(session.sql(query)).to_pylist()


def assert_agrees(frame, folder):
    assert frame.e.cat.known and frame.dtypes["e"] == pd.CategoricalDtype(MERGED.labels, True)
    present = frame[frame.e.notnull()][["id", "e", "s"]]
    sums = present.shuffle("e").groupby("e", observed=True).id.sum().compute().sort_index()
    assert rows(sums.reset_index()) == one_session(
        folder, "SELECT e, sum(id) AS id FROM part WHERE e IS NOT NULL GROUP BY e ORDER BY e"
    )
    assert rows(present.sort_values(["e", "id"]).compute()) == one_session(
        folder, "SELECT id, e, s FROM part WHERE e IS NOT NULL ORDER BY e, id"
    )


def test_a_cluster_gives_the_rows_of_one_session(client, folder):
    frame = read_parquet(folder)
    assert (frame.npartitions, len(frame), frame.id.dtype, frame.big.dtype) == (
        6,
        3000,
        "int64",
        "Int64",
    )
    assert_agrees(frame, folder)
    query = "SELECT id, toInt16(e) AS code, big / 2 AS half, [id] AS l, coalesce(e, 'top') AS e FROM part WHERE e > 'low' OR e IS NULL"
    assert rows(map_sql(frame, query).compute().sort_values("id")) == one_session(
        folder, query + " ORDER BY id"
    )
    counts = map_sql(frame.shuffle("e"), "SELECT e, count(*) AS n FROM part GROUP BY e").compute()
    assert rows(counts.sort_values("e")) == one_session(
        folder, "SELECT e, count(*) AS n FROM part GROUP BY e ORDER BY e"
    )


def test_it_survives_a_killed_worker(client, folder, tmp_path):
    def die_once(part, mark=tmp_path / "killed"):
        if 1500 in set(part.id) and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return part

    frame = read_parquet(folder)
    frame = frame.map_partitions(die_once, meta=frame._meta)
    to_parquet(frame.shuffle("e"), tmp_path / "out")
    assert (tmp_path / "killed").exists()
    everything = "SELECT * FROM part ORDER BY id"
    assert one_session(tmp_path / "out", everything) == one_session(folder, everything)
    (tmp_path / "killed").unlink()
    assert_agrees(frame, folder)
    assert (tmp_path / "killed").exists()


def test_columns_and_filters_reach_the_reader(client, folder, tmp_path):
    filters = [[("e", ">=", "high"), ("id", "<", 900)], [("e", "in", ["mid"])], [("e", "in", [])]]
    found = read_parquet(folder, columns=["id"], filters=filters).compute().sort_values("id")
    assert rows(found) == one_session(
        folder, "SELECT id FROM part WHERE e >= 'high' AND id < 900 OR e = 'mid' ORDER BY id"
    )
    with pytest.raises(ValueError, match="did you mean 'mid'"):
        read_parquet(folder, filters=[("e", "==", "mdi")])

    # A column that is not read cannot fail.
    ae.write(pa.table({"id": [1], "e": ["low"]}), tmp_path / "a.parquet", enums={"e": OLD})
    ae.write(pa.table({"id": [2], "e": ["typo"]}), tmp_path / "b.parquet")
    assert read_parquet(tmp_path).id.sum().compute() == 3
    with pytest.raises(ValueError, match="typo"):
        read_parquet(tmp_path).compute()


def test_partition_folders_are_columns(client, folder, tmp_path):
    session = ae.Session()
    session.register("t", ae.read(folder))
    ae.write(
        session.sql("SELECT * FROM t WHERE e IS NOT NULL"),
        tmp_path / "parts",
        format="parquet",
        partition_by=["e"],
    )
    assert_agrees(read_parquet(tmp_path / "parts"), folder)
    assert read_parquet(tmp_path / "parts", filters=[("e", "=", "top")]).npartitions == 1


def test_a_write_keeps_the_codes_and_replaces_only_its_own(client, folder, tmp_path):
    frame = read_parquet(folder)
    to_parquet(frame, tmp_path)
    renamed = map_sql(frame.shuffle("e"), "SELECT id, e FROM part").rename(columns={"e": "f"})
    to_parquet(renamed[renamed.f > "mid"].repartition(npartitions=2).persist(), tmp_path)
    assert (ae.read(tmp_path).enums, len(list(tmp_path.glob("[!.]*")))) == ({"f": MERGED}, 2)
    with pytest.raises(ValueError, match="unknown label"):
        to_parquet(frame, tmp_path, enums={"e": OLD})
    assert (ae.read(tmp_path).enums, len(list(tmp_path.glob("[!.]*")))) == ({"f": MERGED}, 2)
    with pytest.raises(FileExistsError):
        to_parquet(frame, folder)
