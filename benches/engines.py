"""Times SQL on enums beside strings, ClickHouse, DuckDB and Polars, and checks that all agree.

scripts/with-peers benches/engines.py [WORD...]

Each query runs on tables in memory, and on Parquet files that each engine writes with its defaults.
With words, it runs the queries whose titles have one of them.
"""

import os
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

THREADS = 2
os.environ["POLARS_MAX_THREADS"] = os.environ["TOKIO_WORKER_THREADS"] = str(THREADS)

import chdb.session
import duckdb
import polars as pl
from queries import KINDS, MEMBERS, QUERIES, TABLES, Frames, Query, quoted, write_rows
from shell import Shell, enum_type

RUNS = 3
OURS, SMALL_BATCHES, STRINGS = "enums", "enums, batches of 8,192", "strings"
ENUMS = {name: enum_type(16 if name == "c" else 8, labels) for name, labels in MEMBERS.items()}
# What stands for the rows of a query that are stored: three of them, and sums over all.
SUMMARY = (
    "SELECT e, count(*), sum(v) FROM r GROUP BY e UNION ALL "
    "SELECT e, 0, 0 FROM (SELECT e FROM r LIMIT 3) AS head"
)

# Closes the engines of one round.
CLEANUP = ExitStack()

Rows = list[list[str]]
# Gives the seconds that a query took, and its rows.
Engine = Callable[[Query], tuple[float, Rows]]
Statement = Callable[[str], tuple[float, Rows]]


def selected(table: str, types: dict[str, str], source: str) -> str:
    """The rows of a table with its enums."""
    casts = {name: f"CAST({name} AS {types[kind]}) AS {name}" for name, kind in KINDS.items()}
    return f"SELECT {', '.join(casts.get(name, name) for name in TABLES[table])} FROM {source}"


def sql_engine(run: Statement, types: dict[str, str], store: str = "") -> Engine:
    """`store` is how a table in memory is declared."""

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


def ours(execute: Statement, folder: Path, on_files: bool, types: dict[str, str]) -> Engine:
    """Loads the tables into the shell or the Python package."""

    def run(sql: str) -> tuple[float, Rows]:
        if sql != SUMMARY:
            return execute(sql)
        # One thread keeps the order of a table in memory.
        execute("SET datafusion.execution.target_partitions = 1")
        answer = execute(sql)
        execute(f"SET datafusion.execution.target_partitions = {THREADS}")
        return answer

    run(f"SET datafusion.execution.target_partitions = {THREADS}")
    for kind in ["parquet", "csv"]:
        table = f"{kind}_rows ({columns(types, ' NOT NULL')})"
        run(f"CREATE EXTERNAL TABLE {table} STORED AS {kind} LOCATION '{folder}/t.{kind}'")
    for table in TABLES:
        rows = selected(table, types, f"'{folder}/{table}.parquet'")
        if on_files:
            path = f"'{folder}/ours_{table}.parquet'"
            run(f"COPY ({rows}) TO {path}")
            run(f"CREATE EXTERNAL TABLE {table} STORED AS PARQUET LOCATION {path}")
        else:
            run(f"CREATE TABLE {table} AS {rows}")
    return sql_engine(run, types)


def shell(folder: Path, on_files: bool, types: dict[str, str], batch_size: int = 65_536) -> Engine:
    process = Shell()
    CLEANUP.callback(process.close)
    process.run(f"SET datafusion.execution.batch_size = {batch_size}")
    return ours(process.run, folder, on_files, types)


def clickhouse(folder: Path, on_files: bool) -> Engine:
    session = chdb.session.Session()
    CLEANUP.callback(session.close)

    def run(sql: str) -> tuple[float, Rows]:
        # One thread keeps the order of a table in memory.
        sql = sql.replace("median(", "quantileExactInclusive(0.5)(")
        settings = " SETTINGS max_threads = 1" if sql == SUMMARY else ""
        seconds, [[text]] = timed(lambda: [[session.query(sql + settings, "TSV").bytes().decode()]])
        return seconds, [line.split("\t") for line in text.splitlines()]

    run(f"SET max_threads = {THREADS}, schema_inference_make_columns_nullable = 0")
    run("SET group_by_use_nulls = 1, join_use_nulls = 1, use_query_condition_cache = 0")
    for kind, name in [("parquet", "Parquet"), ("csv", "CSVWithNames")]:
        source = f"file('{folder}/t.{kind}', {name}, $${columns(ENUMS)}$$)"
        run(f"CREATE OR REPLACE VIEW {kind}_rows AS SELECT * FROM {source}")
    for table in TABLES:
        rows = selected(table, ENUMS, f"file('{folder}/{table}.parquet')")
        engine = "File(Parquet)" if on_files else "Memory"
        run(f"CREATE OR REPLACE TABLE {table} ENGINE = {engine} AS {rows}")
    return sql_engine(run, ENUMS, "ENGINE = Memory")


def duck(folder: Path, on_files: bool) -> Engine:
    connection = CLEANUP.enter_context(duckdb.connect(config={"threads": THREADS}))

    def run(sql: str) -> tuple[float, Rows]:
        start = time.perf_counter()
        rows = connection.execute(sql).fetchall()
        return time.perf_counter() - start, as_text(rows)

    for name, labels in MEMBERS.items():
        run(f"CREATE TYPE {name} AS ENUM ({quoted(labels)})")
    # On files it is faster with strings, and so gets those.
    for kind in ["parquet", "csv"]:
        run(f"CREATE VIEW {kind}_rows AS SELECT * FROM '{folder}/t.{kind}'")
    types = {name: name for name in MEMBERS}
    for table in TABLES:
        rows = selected(table, types, f"'{folder}/{table}.parquet'")
        if on_files:
            run(f"COPY ({rows}) TO '{folder}/duck_{table}.parquet'")
            run(f"CREATE VIEW {table} AS FROM '{folder}/duck_{table}.parquet'")
        else:
            run(f"CREATE TABLE {table} AS {rows}")
    return sql_engine(run, types)


def polars(folder: Path, on_files: bool) -> Engine:
    def load(table: str) -> pl.LazyFrame:
        enums = [name for name in TABLES[table] if name in KINDS]
        frame = pl.read_parquet(folder / f"{table}.parquet")
        frame = frame.cast({name: pl.Enum(MEMBERS[KINDS[name]]) for name in enums})
        if not on_files:
            return frame.lazy()
        frame.write_parquet(folder / f"polars_{table}.parquet")
        return pl.scan_parquet(folder / f"polars_{table}.parquet")

    frames = Frames(
        **{table: load(table) for table in TABLES},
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


PEERS = {"ClickHouse": clickhouse, "DuckDB": duck, "Polars": polars}


def milliseconds(query: Query, engines: dict[str, Engine], runs: int = RUNS) -> dict[str, float]:
    answers = {name: sorted(engine(query)[1]) for name, engine in engines.items()}
    if any(answer != answers[OURS] or not answer for answer in answers.values()):
        starts = {name: rows[:3] for name, rows in answers.items()}
        sys.exit(f"the answers to {query.title} differ: {starts}")
    # They take turns in a random order, so that slow spells and each other's leftovers hit all.
    orders = [random.sample(list(engines), len(engines)) for _ in range(runs)]
    times = [{name: engines[name](query)[0] for name in order} for order in orders]
    return {name: statistics.median(run[name] for run in times) * 1000 for name in engines}


def measure(folder: Path, queries: list[Query], on_files: bool) -> list[dict[str, float]]:
    with CLEANUP:
        engines = {OURS: shell(folder, on_files, ENUMS)}
        if not on_files:
            engines[SMALL_BATCHES] = shell(folder, False, ENUMS, 8192)
            engines[STRINGS] = shell(folder, False, dict.fromkeys(MEMBERS, "VARCHAR"))
        engines |= {name: start(folder, on_files) for name, start in PEERS.items()}
        return [milliseconds(query, engines) for query in queries]


def main(folder: Path) -> None:
    write_rows(folder)
    words = sys.argv[1:] or [""]
    queries = [query for query in QUERIES if any(word in query.title for word in words)]
    in_memory, on_files = (measure(folder, queries, on_files) for on_files in [False, True])
    print(f"ClickHouse {chdb.engine_version}, DuckDB {duckdb.__version__}, Polars {pl.__version__}")
    titles = [*in_memory[0], "ratio", "on Parquet", "fastest peer", "ratio"]
    print(f"\n| query | {' | '.join(titles)} |\n|---|" + "--:|" * len(titles))
    ratios: dict[str, list[float]] = {}
    for query, memory, files in zip(queries, in_memory, on_files, strict=True):
        fastest, fastest_on_files = (min(own[peer] for peer in PEERS) for own in [memory, files])
        ratio, ratio_on_files = memory[OURS] / fastest, files[OURS] / fastest_on_files
        for title, each in [
            (f"{OURS} / fastest peer", ratio),
            (f"{SMALL_BATCHES} / fastest peer", memory[SMALL_BATCHES] / fastest),
            (f"{OURS} / {STRINGS}", memory[OURS] / memory[STRINGS]),
            (f"{OURS} / fastest peer, on Parquet", ratio_on_files),
        ]:
            ratios.setdefault(title, []).append(each)
        left, right = (
            " | ".join(f"{each:.{int(each < 100)}f}" for each in times)
            for times in [list(memory.values()), [files[OURS], fastest_on_files]]
        )
        print(f"| {query.title} | {left} | {ratio:.2f} | {right} | {ratio_on_files:.2f} |")
    print()
    for title, every in ratios.items():
        print(f"{title}: mean {statistics.geometric_mean(every):.2f}, at most {max(every):.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
