"""Times a Dask cluster of one worker and of two, on more data than their memory holds.

scripts/with-peers --package benches/cluster.py
"""

import itertools
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

# A worker stands for a machine with one core.
os.environ["TOKIO_WORKER_THREADS"] = os.environ["DATAFUSION_EXECUTION_TARGET_PARTITIONS"] = "1"

import arrow_enum as ae
import numpy as np
import pandas as pd
import pyarrow as pa
from arrow_enum.dask import map_sql, read_parquet
from distributed import Client, LocalCluster

FILES, ROWS = 120, 1_000_000
MEMORY_LIMIT = 1_000_000_000
# Dask's own buffers for a shuffle take more than that.
SHUFFLE, SHUFFLE_LIMIT = "`shuffle` of all rows, then `map_sql`", 3_000_000_000
CITY = ae.Enum([f"city_{number}" for number in range(1000)])
STATUS = ae.Enum(["new", "paid", "shipped", "delivered"])


def write_files(folder: Path) -> tuple[int, int]:
    """Gives the bytes of the rows in memory, and the sum of v."""
    random, size, total = np.random.default_rng(1), 0, 0
    for number in range(FILES):
        values = {name: random.integers(1 << 30, size=ROWS) for name in "vwx"}
        city = CITY.array(pa.array(random.integers(1, 1001, size=ROWS)))
        status = STATUS.array(pa.array(random.integers(1, 5, size=ROWS)))
        table = pa.table({"city": pa.array(city), "status": pa.array(status), **values})
        ae.write(
            table,
            folder / f"{number}.parquet",
            enums={"city": CITY, "status": STATUS},
            options={"format.dictionary_enabled": False},
        )
        size, total = size + table.nbytes, total + int(values["v"].sum())
    return size, total


def jobs(folder: Path) -> dict[str, Callable[[], pd.Series]]:
    frame = read_parquet(folder)
    query = "SELECT city, sum(v) AS v, max(w + x) AS top FROM part GROUP BY city, status"
    return {
        "Dask's `groupby`": frame.groupby(["city", "status"], observed=True).sum().v.compute,
        "`map_sql`, then `groupby`": map_sql(frame, query)
        .groupby("city", observed=True)
        .sum()
        .v.compute,
        SHUFFLE: map_sql(frame.shuffle("city"), query)
        .groupby("city", observed=True)
        .sum()
        .v.compute,
    }


def main(folder: Path) -> None:
    size, total = write_files(folder)
    print(
        f"{FILES * ROWS:,} rows: {size / 1e9:.1f} GB in memory, {size / MEMORY_LIMIT:.1f} times a worker's limit"
    )
    times: dict[str, list[float]] = {}
    for workers, shuffles in itertools.product([1, 2], [False, True]):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=SHUFFLE_LIMIT if shuffles else MEMORY_LIMIT,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )
        with cluster, Client(cluster):
            for title, job in jobs(folder).items():
                if (title == SHUFFLE) != shuffles:
                    continue
                start = time.perf_counter()
                if job().sum() != total:
                    sys.exit(f"the answer to {title} is wrong")
                times.setdefault(title, []).append(time.perf_counter() - start)
                print(f"{title} on {workers}: {times[title][-1]:.1f} s", file=sys.stderr)
    print("\n| job | one worker, s | two | times faster |\n|---|--:|--:|--:|")
    for title, (one, two) in times.items():
        print(f"| {title} | {one:.1f} | {two:.1f} | {one / two:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
