"""Drives the release build of the arrow-enum shell, or the one that ARROW_ENUM_SHELL names."""

import os
import subprocess
import tempfile
from pathlib import Path

RELEASE_BUILD = Path(__file__).parent.parent / "target" / "release" / "arrow-enum"
PROGRAM = os.environ.get("ARROW_ENUM_SHELL", RELEASE_BUILD)


def enum_type(bits: int, labels: list[str]) -> str:
    """The SQL for an inline type whose labels have no quotes in them."""
    return f"Enum{bits}(" + ", ".join(f"'{label}'" for label in labels) + ")"


class Shell:
    """One running shell, whose tables last from one statement to the next."""

    def __init__(self) -> None:
        # A file, since a pipe would fill while this waits for the time.
        self.output = tempfile.NamedTemporaryFile("r")  # noqa: SIM115
        with open(self.output.name, "w") as output:
            self.process = subprocess.Popen(
                [PROGRAM, "--format=tsv", "--no-header", "--timing"],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=subprocess.PIPE,
                text=True,
            )

    def run(self, sql: str) -> tuple[float, list[list[str]]]:
        """The seconds that the shell reports for a statement, and its rows."""
        assert self.process.stdin and self.process.stderr
        print(sql + ";", file=self.process.stdin, flush=True)
        report = self.process.stderr.readline()
        if not report.startswith("Elapsed"):
            raise RuntimeError(report)
        return float(report.split()[1]), [
            line.split("\t") for line in self.output.read().splitlines()
        ]

    def peak_memory(self) -> int:
        """The most bytes that the shell has had resident. Linux only."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024

    def close(self) -> None:
        self.process.communicate()
        self.output.close()
