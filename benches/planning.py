"""Measures what enums cost where the work is in the types and not in the rows.

scripts/with-peers benches/planning.py
"""

import statistics
import tempfile
from pathlib import Path

from shell import Shell, enum_type

STRINGS, ENUMS = "strings", "enums"


def compare(title: str, shell: Shell, statements: dict[str, str]) -> None:
    """Runs the statement of each kind in turn. Both must give the same rows."""
    times: dict[str, list[float]] = {kind: [] for kind in statements}
    for _ in range(11):
        answers = []
        for kind, statement in statements.items():
            seconds, answer = shell.run(statement)
            times[kind].append(seconds)
            answers.append(sorted(answer))
        assert answers[0] == answers[1], title
    enums, strings = (statistics.median(times[kind]) for kind in (ENUMS, STRINGS))
    print(f"{title}: {enums * 1000:.1f} ms, {enums / strings:.2f} times as long as strings")


def chain(shell: Shell, length: int) -> None:
    statements = {}
    for kind, column in {ENUMS: enum_type(8, ["a", "b", "c"]), STRINGS: "VARCHAR"}.items():
        shell.run(
            f"CREATE OR REPLACE TABLE {kind} (id INT, e {column}) AS VALUES (1, 'c'), (2, 'b')"
        )
        names = [kind, *(f"step_{number}" for number in range(length))]
        steps = ", ".join(
            f"{name} AS (SELECT id, CASE WHEN id > 1 THEN e ELSE 'a' END AS e"
            f" FROM {previous} WHERE e >= 'a')"
            for previous, name in zip(names, names[1:], strict=False)
        )
        statements[kind] = f"WITH {steps} SELECT * FROM {names[-1]}"
    compare(f"A chain of {length} CTEs", shell, statements)


def many_types(shell: Shell, folder: Path, count: int, members: int, rows: int) -> None:
    labels = [[f"label_{column}_{member}" for member in range(members)] for column in range(count)]
    bits = 8 if members < 128 else 16
    values = ", ".join(
        f"CAST((value + {column}) * 2654435761 % 4294967296 / 65536 % {members} + 1"
        f" AS {enum_type(bits, labels[column])}) AS c{column}"
        for column in range(count)
    )
    shell.run(f"CREATE OR REPLACE TABLE {ENUMS} AS SELECT {values} FROM range({rows})")
    as_text = ", ".join(f"toString(c{column}) AS c{column}" for column in range(count))
    shell.run(f"CREATE OR REPLACE TABLE {STRINGS} AS SELECT {as_text} FROM {ENUMS}")

    paths = {kind: folder / f"{kind}_{members}.parquet" for kind in (ENUMS, STRINGS)}
    title = f"{count} types of {members} members, {rows:,} rows"
    writes = {kind: f"COPY {kind} TO '{path}'" for kind, path in paths.items()}
    compare(f"{title}, to Parquet", shell, writes)
    distinct = ", ".join(f"count(DISTINCT c{column})" for column in range(0, count, 40))
    for name, columns, tail in [("ten columns", distinct, ""), ("all columns", "*", " LIMIT 10")]:
        reads = {kind: f"SELECT {columns} FROM '{path}'{tail}" for kind, path in paths.items()}
        compare(f"{title}, {name} from Parquet", shell, reads)


def main() -> None:
    shell = Shell()
    for length in (20, 40):
        chain(shell, length)
    with tempfile.TemporaryDirectory() as folder:
        for members in (10, 100):
            many_types(shell, Path(folder), 400, members, 20_000)
    shell.close()


if __name__ == "__main__":
    main()
