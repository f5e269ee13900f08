"""Times the queries of engines.py from Python beside the shell, on tables in memory.

scripts/cargo build --release && scripts/with-peers --package benches/python_sql.py
"""

import statistics
import tempfile
import time
from pathlib import Path

import engines
from engines import CLEANUP, ENUMS, OURS, Engine, Rows, as_text, milliseconds
from queries import QUERIES, write_rows

import arrow_enum as ae  # isort: skip  # After `engines`, which sets the number of threads.


def package(folder: Path) -> Engine:
    session = ae.Session()

    def run(sql: str) -> tuple[float, Rows]:
        start = time.perf_counter()
        table = session.sql(sql).to_arrow()
        seconds = time.perf_counter() - start
        return seconds, as_text([*zip(*(own.to_pylist() for own in table.columns), strict=True)])

    return engines.ours(run, folder, False, ENUMS)


def main(folder: Path) -> None:
    write_rows(folder)
    with CLEANUP:
        both = {OURS: engines.shell(folder, False, ENUMS), "Python": package(folder)}
        print("| query | shell, ms | Python | ratio |\n|---|--:|--:|--:|")
        ratios = []
        for query in QUERIES:
            shell, python = milliseconds(query, both, runs=9).values()
            ratios.append(python / shell)
            print(f"| {query.title} | {shell:.1f} | {python:.1f} | {ratios[-1]:.2f} |")
    print(
        f"\nPython / shell: mean {statistics.geometric_mean(ratios):.2f}, at most {max(ratios):.2f}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
