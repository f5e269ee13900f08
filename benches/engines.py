"""Times SQL on enums beside strings, ClickHouse, DuckDB and Polars, and checks that all agree.

scripts/with-peers benches/engines.py [WORD...]

With words, it runs the queries whose titles have one of them.
"""

import os
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

THREADS = 2
os.environ["POLARS_MAX_THREADS"] = os.environ["TOKIO_WORKER_THREADS"] = str(THREADS)

import chdb.session
import duckdb
import polars as pl
from queries import MEMBERS, QUERIES, Frames, Query, quoted, write_rows
from shell import Shell, enum_type

RUNS = 7
OURS, SMALL_BATCHES, STRINGS = "enums", "enums, batches of 8,192", "strings"
ENUMS = {name: enum_type(16 if name == "c" else 8, labels) for name, labels in MEMBERS.items()}
# What stands for the rows of a query that are stored: three of them, and sums over all.
SUMMARY = (
    "SELECT e, count(*), sum(v) FROM r GROUP BY e UNION ALL "
    "SELECT e, 0, 0 FROM (SELECT e FROM r LIMIT 3) AS head"
)

Rows = list[list[str]]
# Gives the seconds that a query took, and its rows.
Engine = Callable[[Query], tuple[float, Rows]]
Statement = Callable[[str], tuple[float, Rows]]


def sql_engine(run: Statement, types: dict[str, str], sources: list[str], store: str) -> Engine:
    """Loads t and d from `sources`. `store` is how a table in memory is declared."""
    e, g, c = (f"CAST({name} AS {types[name]}) AS {name}" for name in MEMBERS)
    run(f"CREATE TABLE t {store} AS SELECT {e}, {g}, {c}, y, v, s FROM {sources[0]}")
    run(f"CREATE TABLE d {store} AS SELECT {c}, region FROM {sources[1]}")

    def answer(query: Query) -> tuple[float, Rows]:
        sql = query.sql.format(**types)
        if not query.is_stored:
            return run(sql)
        seconds, _ = run(f"CREATE TABLE r {store} AS {sql}")
        _, rows = run(SUMMARY)
        run("DROP TABLE r")
        return seconds, rows

    return answer


def timed(rows_of: Callable[[], Rows]) -> tuple[float, Rows]:
    start = time.perf_counter()
    rows = rows_of()
    return time.perf_counter() - start, rows


def as_text(rows: list[tuple[object, ...]]) -> Rows:
    return [["\\N" if value is None else str(value) for value in row] for row in rows]


def columns(types: dict[str, str], suffix: str = "") -> str:
    return f"e {types['e']}{suffix}, g {types['g']}{suffix}, y INT{suffix}, v INT{suffix}"


def shell(folder: Path, types: dict[str, str], batch_size: int = 65_536) -> Engine:
    process = Shell()

    def run(sql: str) -> tuple[float, Rows]:
        if sql != SUMMARY:
            return process.run(sql)
        # One thread keeps the order of a table in memory.
        process.run("SET datafusion.execution.target_partitions = 1")
        answer = process.run(sql)
        process.run(f"SET datafusion.execution.target_partitions = {THREADS}")
        return answer

    run(f"SET datafusion.execution.target_partitions = {THREADS}")
    run(f"SET datafusion.execution.batch_size = {batch_size}")
    for kind in ["parquet", "csv"]:
        table = f"{kind}_rows ({columns(types, ' NOT NULL')})"
        run(f"CREATE EXTERNAL TABLE {table} STORED AS {kind} LOCATION '{folder}/t.{kind}'")
    return sql_engine(run, types, [f"'{folder}/{name}.parquet'" for name in "td"], "")


def clickhouse(folder: Path) -> Engine:
    session = chdb.session.Session()

    def run(sql: str) -> tuple[float, Rows]:
        # One thread keeps the order of a table in memory.
        settings = " SETTINGS max_threads = 1" if sql == SUMMARY else ""
        seconds, [[text]] = timed(lambda: [[session.query(sql + settings, "TSV").bytes().decode()]])
        return seconds, [line.split("\t") for line in text.splitlines()]

    run(f"SET max_threads = {THREADS}, schema_inference_make_columns_nullable = 0")
    run("SET group_by_use_nulls = 1")
    for kind, name in [("parquet", "Parquet"), ("csv", "CSVWithNames")]:
        source = f"file('{folder}/t.{kind}', {name}, $${columns(ENUMS)}$$)"
        run(f"CREATE VIEW {kind}_rows AS SELECT * FROM {source}")
    sources = [f"file('{folder}/{name}.parquet')" for name in "td"]
    return sql_engine(run, ENUMS, sources, "ENGINE = Memory")


def duck(folder: Path) -> Engine:
    connection = duckdb.connect(config={"threads": THREADS})

    def run(sql: str) -> tuple[float, Rows]:
        start = time.perf_counter()
        rows = connection.execute(sql).fetchall()
        return time.perf_counter() - start, as_text(rows)

    for name, labels in MEMBERS.items():
        run(f"CREATE TYPE {name} AS ENUM ({quoted(labels)})")
    # On files it is faster with strings, and so gets those.
    for kind in ["parquet", "csv"]:
        run(f"CREATE VIEW {kind}_rows AS SELECT * FROM '{folder}/t.{kind}'")
    sources = [f"'{folder}/{name}.parquet'" for name in "td"]
    return sql_engine(run, {name: name for name in MEMBERS}, sources, "")


def polars(folder: Path) -> Engine:
    casts = {name: pl.col(name).cast(pl.Enum(labels)) for name, labels in MEMBERS.items()}
    frames = Frames(
        t=pl.read_parquet(folder / "t.parquet").with_columns(**casts).lazy(),
        d=pl.read_parquet(folder / "d.parquet").with_columns(casts["c"]).lazy(),
        parquet=pl.scan_parquet(folder / "t.parquet"),
        csv=pl.scan_csv(folder / "t.csv"),
    )

    def answer(query: Query) -> tuple[float, Rows]:
        start = time.perf_counter()
        result = query.polars(frames).collect()
        seconds = time.perf_counter() - start
        if not query.is_stored:
            return seconds, as_text(result.rows())
        sums = result.group_by("e").agg(pl.len(), pl.col("v").cast(pl.Int64).sum()).rows()
        return seconds, as_text(sums + [(label, 0, 0) for label in result["e"].head(3)])

    return answer


def milliseconds(query: Query, engines: dict[str, Engine]) -> dict[str, float]:
    answers = {name: sorted(engine(query)[1]) for name, engine in engines.items()}
    if any(answer != answers[OURS] or not answer for answer in answers.values()):
        starts = {name: rows[:3] for name, rows in answers.items()}
        sys.exit(f"the answers to {query.title} differ: {starts}")
    # They take turns in a random order, so that slow spells and each other's leftovers hit all.
    orders = [random.sample(list(engines), len(engines)) for _ in range(RUNS)]
    runs = [{name: engines[name](query)[0] for name in order} for order in orders]
    return {name: statistics.median(run[name] for run in runs) * 1000 for name in engines}


def main(folder: Path) -> None:
    write_rows(folder)
    peers = {"ClickHouse": clickhouse(folder), "DuckDB": duck(folder), "Polars": polars(folder)}
    engines = {
        OURS: shell(folder, ENUMS),
        SMALL_BATCHES: shell(folder, ENUMS, 8192),
        STRINGS: shell(folder, dict.fromkeys(MEMBERS, "VARCHAR")),
        **peers,
    }
    print(f"ClickHouse {chdb.engine_version}, DuckDB {duckdb.__version__}, Polars {pl.__version__}")
    print(f"\n| query | {' | '.join(engines)} | enums / fastest peer |")
    print("|---|" + "--:|" * (len(engines) + 1))
    ratios: dict[str, list[float]] = {}
    for query in QUERIES:
        if not any(word in query.title for word in sys.argv[1:] or [""]):
            continue
        times = milliseconds(query, engines)
        fastest = min(times[peer] for peer in peers)
        for title, ratio in [
            (f"{OURS} / fastest peer", times[OURS] / fastest),
            (f"{SMALL_BATCHES} / fastest peer", times[SMALL_BATCHES] / fastest),
            (f"{OURS} / {STRINGS}", times[OURS] / times[STRINGS]),
        ]:
            ratios.setdefault(title, []).append(ratio)
        cells = " | ".join(f"{each:.{int(each < 100)}f}" for each in times.values())
        print(f"| {query.title} | {cells} | {times[OURS] / fastest:.2f} |", flush=True)
    print()
    for title, each in ratios.items():
        print(f"{title}: mean {statistics.geometric_mean(each):.2f}, at most {max(each):.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
