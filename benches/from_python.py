"""Times kernels called from Python beside Polars' Enum and pandas' Categorical, on a million rows.

scripts/with-peers --package benches/from_python.py
"""

import statistics
import sys
import time
from collections.abc import Callable

import arrow_enum as ae
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

ROWS = 1_000_000
RUNS = 31

Call = Callable[[], object]


def calls(members: int) -> dict[str, tuple[Call, Call, Call]]:
    """Ours, Polars' and pandas'. Each gets strings in its own kind of column."""
    labels = [f"label_{number}" for number in range(members)]
    strings = pa.array(labels).take(np.random.default_rng(1).integers(members, size=ROWS))
    ours, polars, pandas = ae.Enum(labels), pl.Enum(labels), pd.CategoricalDtype(labels, True)
    polars_strings, pandas_strings = pl.Series(strings), strings.to_pandas()
    a, b, c = ours.array(strings), polars_strings.cast(polars), pandas_strings.astype(pandas)
    one, some = labels[3], labels[::3][:50]
    return {
        "==": (lambda: a == one, lambda: b == one, lambda: c == one),
        "is_in": (lambda: a.is_in(some), lambda: b.is_in(some), lambda: c.isin(some)),
        "sort": (a.sort, b.sort, c.array.sort_values),
        "encode": (
            lambda: ours.array(strings),
            lambda: polars_strings.cast(polars),
            lambda: pandas_strings.astype(pandas),
        ),
    }


def microseconds(call: Call) -> float:
    start = time.perf_counter()
    call()
    return (time.perf_counter() - start) * 1e6


def main() -> None:
    print(f"Polars {pl.__version__}, pandas {pd.__version__}\n")
    print(
        "| kernel | members | ours, µs | Polars | pandas | times faster |\n|---|--:|--:|--:|--:|--:|"
    )
    for members in [12, 1000]:
        for title, each in calls(members).items():
            first, *others = (pa.chunked_array([pa.array(call())]).to_pylist() for call in each)
            if any(answer != first for answer in others):
                sys.exit(f"the answers to {title} differ")
            runs = [[microseconds(call) for call in each] for _ in range(RUNS)]
            ours, *peers = map(statistics.median, zip(*runs, strict=True))
            cells = " | ".join(f"{one:,.0f}" for one in [ours, *peers])
            print(f"| `{title}` | {members:,} | {cells} | {min(peers) / ours:.1f} |")


if __name__ == "__main__":
    main()
