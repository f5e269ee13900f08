"""Measures what ALTER costs on a large table, and time and memory in reading CSV. Linux only.

scripts/with-peers benches/tables.py
"""

import statistics
import tempfile
from pathlib import Path

from shell import Shell, enum_type

LABELS = [f"label_{number}" for number in range(12)]
# A multiplicative hash, so that the rows are in no order.
CODE = f"value * 2654435761 % 4294967296 / 65536 % {len(LABELS)} + 1"


def alter() -> None:
    rows, shell = 200_000_000, Shell()
    load, _ = shell.run(
        f"CREATE TABLE t AS SELECT CAST({CODE} AS {enum_type(8, LABELS)}) AS e FROM range({rows})"
    )
    counts = "SELECT e, count(*) FROM t GROUP BY e ORDER BY e"
    before = shell.run(counts)[1]
    additions, removals, scans = [], [], []
    for _ in range(7):
        additions.append(
            shell.run(f"ALTER TABLE t MODIFY COLUMN e {enum_type(8, [*LABELS, 'new'])}")[0]
        )
        removals.append(shell.run(f"ALTER TABLE t MODIFY COLUMN e {enum_type(8, LABELS)}")[0])
        scans.append(shell.run("SELECT count(*) FROM t WHERE e = 'label_3'")[0])
    assert shell.run(counts)[1] == before and sum(int(count) for _, count in before) == rows
    add, remove, scan = map(statistics.median, (additions, removals, scans))
    print(f"Load of {rows:,} rows: {load:.2f} s")
    print(f"Adding a member: {add * 1000:.1f} ms, {add / load:.2%} of the load")
    print(
        f"Removing a member: {remove * 1000:.1f} ms, {rows / remove / 1e9:.1f} GB/s; a filtered count takes {scan * 1000:.1f} ms"
    )
    shell.close()


def read_csv(path: Path, rows: int) -> None:
    writer = Shell()
    writer.run(
        f"COPY (SELECT CAST({CODE} AS {enum_type(8, LABELS)}) AS e FROM range({rows})) TO '{path}'"
    )
    writer.close()
    shells = {kind: Shell() for kind in (enum_type(8, LABELS), "VARCHAR")}
    times: dict[str, list[float]] = {kind: [] for kind in shells}
    for kind, shell in shells.items():
        shell.run(f"CREATE EXTERNAL TABLE t (e {kind}) STORED AS CSV LOCATION '{path}'")
    for _ in range(3):
        for kind, shell in shells.items():
            seconds, answer = shell.run("SELECT count(e) FROM t")
            assert answer == [[str(rows)]]
            times[kind].append(seconds)
    as_enum, as_strings = map(statistics.median, times.values())
    peak = next(iter(shells.values())).peak_memory()
    print(
        f"CSV of {rows:,} rows: {as_enum:.2f} s as an enum, {as_enum / as_strings:.2f} times as long as strings; peak {peak / 1e6:.0f} MB"
    )
    for shell in shells.values():
        shell.close()


def main() -> None:
    alter()
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10_000_000, 100_000_000):
            read_csv(Path(folder) / "rows.csv", rows)


if __name__ == "__main__":
    main()
