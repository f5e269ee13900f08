"""Times TPC-H at scale 1 with its category columns as enums and as strings, and compares the rows.

scripts/with-peers benches/tpch.py FOLDER

The folder has the 22 queries, one a file. They are the TPC's, and not in this repository.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow.parquet as pq
from shell import Shell, enum_type

RUNS = 6
CATEGORIES = {
    *["l_returnflag", "l_linestatus", "l_shipinstruct", "l_shipmode", "o_orderstatus"],
    *["o_orderpriority", "o_clerk", "c_mktsegment", "p_mfgr", "p_brand", "p_type", "p_container"],
    *["n_name", "r_name"],
}


def load(shell: Shell, path: Path, as_enums: bool) -> None:
    def column(name: str) -> str:
        if not as_enums or name not in CATEGORIES:
            return name
        labels = pq.read_table(path, columns=[name])[name].unique().to_pylist()
        # Query 19 asks for a mode that no row has.
        labels = sorted(labels + ["AIR REG"] * (name == "l_shipmode"))
        return f"CAST({name} AS {enum_type(8 if len(labels) < 128 else 16, labels)}) AS {name}"

    columns = ", ".join(map(column, pq.read_schema(path).names))
    shell.run(f"CREATE TABLE {path.stem} AS SELECT {columns} FROM '{path}'")


def main() -> None:
    enums, strings = Shell(), Shell()
    with tempfile.TemporaryDirectory() as folder:
        generator = Path(sys.executable).with_name("tpchgen-cli")
        subprocess.run([generator, "parquet", "-s", "1", f"--output-dir={folder}"], check=True)
        for shell in [enums, strings]:
            shell.run("SET datafusion.execution.target_partitions = 2")
            for path in Path(folder).glob("*.parquet"):
                load(shell, path, shell is enums)
    times = []
    for path in sorted(Path(sys.argv[1]).glob("*.sql")):
        sql = path.read_text().strip().rstrip(";")
        if sorted(enums.run(sql)[1]) != sorted(strings.run(sql)[1]):
            sys.exit(f"the answers to {path.name} differ")
        # Each goes first as often as the other, since the second finds memory ready.
        turns = [enums, strings, strings, enums] * (RUNS // 2)
        runs = [(shell, shell.run(sql)[0] * 1000) for shell in turns]
        ours, theirs = (
            statistics.median(time for shell, time in runs if shell is own)
            for own in [enums, strings]
        )
        times.append((ours, theirs))
        print(f"{path.stem}: {ours:.0f} ms against {theirs:.0f}, {ours / theirs:.2f}", flush=True)
    print(f"Geometric mean: {statistics.geometric_mean(a / b for a, b in times):.2f}")
    print(f"In total: {sum(a for a, _ in times) / sum(b for _, b in times):.2f}")


if __name__ == "__main__":
    main()
