"""Times SQL on enums beside ClickHouse, DuckDB and Polars, and checks that all agree.

scripts/with-peers benches/engines.py [CHART.svg]
"""

import os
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
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from shell import Shell, enum_type

ROWS = 20_000_000
RUNS = 11
E = [
    "new",
    "open",
    "paid",
    "packed",
    "shipped",
    "in_transit",
    "delivered",
    "returned",
    "refunded",
    "lost",
    "on_hold",
    "cancelled",
]
C = [f"city_{number * 7919 % 1000}" for number in range(1000)]
E_LIST, C_LIST = E[::2][:5], C[::20]

Rows = list[list[str]]
# Runs the query of this number, and gives its seconds and rows.
Engine = Callable[[int], tuple[float, Rows]]


def quoted(labels: list[str]) -> str:
    return ", ".join(f"'{label}'" for label in labels)


# The title, the SQL, and the same for Polars.
QUERIES: list[tuple[str, str, Callable[[pl.LazyFrame], pl.LazyFrame]]] = [
    (
        "e = 'x'",
        "SELECT count(*) FROM t WHERE e = 'shipped'",
        lambda t: t.filter(pl.col("e") == "shipped").select(pl.len()),
    ),
    (
        "e IN (5 labels)",
        f"SELECT count(*) FROM t WHERE e IN ({quoted(E_LIST)})",
        lambda t: t.filter(pl.col("e").is_in(E_LIST)).select(pl.len()),
    ),
    (
        "c IN (50 labels)",
        f"SELECT count(*) FROM t WHERE c IN ({quoted(C_LIST)})",
        lambda t: t.filter(pl.col("c").is_in(C_LIST)).select(pl.len()),
    ),
    ("GROUP BY e", "SELECT e, count(*) FROM t GROUP BY e", lambda t: t.group_by("e").len()),
    (
        "GROUP BY e, c",
        "SELECT e, c, sum(v) FROM t GROUP BY e, c",
        lambda t: t.group_by("e", "c").agg(pl.col("v").cast(pl.Int64).sum()),
    ),
    (
        "ORDER BY e DESC, v LIMIT 10",
        "SELECT e, v FROM t ORDER BY e DESC, v LIMIT 10",
        lambda t: t.select("e", "v").sort(["e", "v"], descending=[True, False]).head(10),
    ),
    (
        "max(CAST(s AS enum))",
        "SELECT max(CAST(s AS {e})) FROM t",
        lambda t: t.select(pl.col("s").cast(pl.Enum(E)).max()),
    ),
]


def write_rows(path: Path) -> None:
    random = np.random.default_rng(1)
    e = pa.array(E).take(random.integers(len(E), size=ROWS))
    c = pa.array(C).take(random.integers(len(C), size=ROWS))
    v = random.integers(1 << 30, size=ROWS, dtype=np.int32)
    schema = pa.schema(
        [
            pa.field(name, kind, False)
            for name, kind in [("s", pa.string()), ("city", pa.string()), ("v", pa.int32())]
        ]
    )
    pq.write_table(pa.table([e, c, v], schema=schema), path)


def load(e: str, c: str, source: str) -> str:
    return f"SELECT CAST(s AS {e}) AS e, CAST(city AS {c}) AS c, v, s FROM {source}"


def ours(path: Path) -> Engine:
    shell = Shell()
    shell.run(f"SET datafusion.execution.target_partitions = {THREADS}")
    shell.run("CREATE TABLE t AS " + load(enum_type(8, E), enum_type(16, C), f"'{path}'"))
    return lambda query: shell.run(QUERIES[query][1].format(e=enum_type(8, E)))


def clickhouse(path: Path) -> Engine:
    session = chdb.session.Session()
    session.query(f"SET max_threads = {THREADS}, schema_inference_make_columns_nullable = 0")
    session.query(
        "CREATE TABLE t ENGINE = Memory AS "
        + load(enum_type(8, E), enum_type(16, C), f"file('{path}')")
    )

    def run(query: int) -> tuple[float, Rows]:
        start = time.perf_counter()
        result = session.query(QUERIES[query][1].format(e=enum_type(8, E)), "TSV")
        return time.perf_counter() - start, [
            line.split("\t") for line in result.bytes().decode().splitlines()
        ]

    return run


def duck(path: Path) -> Engine:
    connection = duckdb.connect(config={"threads": THREADS})
    connection.execute(f"CREATE TYPE e AS ENUM ({quoted(E)}); CREATE TYPE c AS ENUM ({quoted(C)})")
    connection.execute("CREATE TABLE t AS " + load("e", "c", f"'{path}'"))

    def run(query: int) -> tuple[float, Rows]:
        start = time.perf_counter()
        rows = connection.execute(QUERIES[query][1].format(e="e")).fetchall()
        return time.perf_counter() - start, [list(map(str, row)) for row in rows]

    return run


def polars(path: Path) -> Engine:
    table = pl.read_parquet(path).with_columns(
        e=pl.col("s").cast(pl.Enum(E)), c=pl.col("city").cast(pl.Enum(C))
    )

    def run(query: int) -> tuple[float, Rows]:
        start = time.perf_counter()
        result = QUERIES[query][2](table.lazy()).collect()
        return time.perf_counter() - start, [list(map(str, row)) for row in result.rows()]

    return run


def chart(names: list[str], times: list[list[float]]) -> str:
    """Bars of each engine's time, as a share of the slowest for that query."""
    colours = ["#d1495b", "#8d99ae", "#5c677d", "#2b2d42"]
    parts = ['<rect width="100%" height="100%" fill="white"/>']
    for row, ((title, _, _), query) in enumerate(zip(QUERIES, times, strict=True)):
        top = 12 + row * 76
        parts.append(f'<text x="8" y="{top + 34}">{title}</text>')
        for line, (name, colour, milliseconds) in enumerate(
            zip(names, colours, query, strict=True)
        ):
            y, width = top + line * 15, 380 * milliseconds / max(query)
            parts.append(f'<rect x="210" y="{y}" width="{width:.0f}" height="13" fill="{colour}"/>')
            parts.append(
                f'<text x="{215 + width:.0f}" y="{y + 11}">{name} {milliseconds:.1f} ms</text>'
            )
    size = f'width="760" height="{len(times) * 76 + 8}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.parquet"
        write_rows(path)
        engines = {
            "arrow-enum": ours(path),
            "ClickHouse": clickhouse(path),
            "DuckDB": duck(path),
            "Polars": polars(path),
        }
    print(
        f"ClickHouse {chdb.engine_version}, DuckDB {duckdb.__version__}, Polars {pl.__version__}\n"
    )
    print(
        "| query | "
        + " | ".join(engines)
        + " | ours / fastest peer |\n|---|"
        + "--:|" * (len(engines) + 1)
    )
    times = []
    for query, (title, _, _) in enumerate(QUERIES):
        answers = {name: sorted(engine(query)[1]) for name, engine in engines.items()}
        if any(answer != answers["arrow-enum"] or not answer for answer in answers.values()):
            sys.exit(
                f"the answers to {title} differ: { {name: rows[:3] for name, rows in answers.items()} }"
            )
        times.append(
            [
                statistics.median(engine(query)[0] for _ in range(RUNS)) * 1000
                for engine in engines.values()
            ]
        )
        print(
            f"| `{title}` | "
            + " | ".join(f"{each:.1f}" for each in times[-1])
            + f" | {times[-1][0] / min(times[-1][1:]):.2f} |",
            flush=True,
        )
    print(
        f"\nGeometric mean: {statistics.geometric_mean(each[0] / min(each[1:]) for each in times):.2f}"
    )
    for target in sys.argv[1:]:
        Path(target).write_text(chart(list(engines), times))


if __name__ == "__main__":
    main()
