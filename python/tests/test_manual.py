"""The manual's Python examples print what it shows, and its chart is that of its figures."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    if "```python" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_print_what_the_page_shows(page, tmp_path):
    examples = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", page.read_text(), re.S)
    # `test_s3.py` runs the one that needs a server.
    code, shown = zip(*(own for own in examples if "s3://" not in own[0]), strict=True)
    program = "import dask; dask.config.set(scheduler='sync')\n" + "".join(code)
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed.split() == "".join(shown).split()


def test_the_chart_is_drawn_from_the_figures():
    figures = (ROOT / "docs/performance.md").read_bytes()
    drawn = subprocess.check_output([sys.executable, ROOT / "benches/chart.py"], input=figures)
    assert drawn == (ROOT / "docs/speed.svg").read_bytes()
