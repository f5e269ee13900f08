"""Fails if the README's commands would compile DataFusion more than once.

Cargo builds a crate again for each set of features, and then all that depends on it.
"""

import subprocess
import sys
from collections import defaultdict


def features(*arguments: str) -> dict[str, set[str]]:
    """Those of each crate in a tree of dependencies."""
    command = [
        "scripts/cargo",
        "tree",
        "--locked",
        "--prefix=none",
        "--format={p}|{f}|",
        *arguments,
    ]
    found = defaultdict(set)
    for line in filter(None, subprocess.check_output(command, text=True).splitlines()):
        crate, listed, _ = line.split("|")
        found[crate].add(listed)
    return found


linked = "--edges=normal,no-proc-macro"
shell = features(linked, "--all-features")
tests = features(f"{linked},dev", "--all-features", "--workspace")
crates = features(linked, "--package=datafusion")
unlike = [
    f"{crate}: {shell[crate]} against {tests[crate]}"
    for crate in crates
    if shell[crate] != tests[crate]
]
if unlike or not crates:
    sys.exit("\n".join(["Turn these features on for `cli` too:", *unlike]))
