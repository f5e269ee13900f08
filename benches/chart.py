"""Draws the table that benches/engines.py prints as the README's chart.

scripts/with-peers benches/engines.py | python3 benches/chart.py > docs/speed.svg

The same table in docs/performance.md gives the same chart.
"""

import html
import math
import sys

ROW, TOP, LEFT, WIDTH = 16, 62, 280, 760
LOWEST, HIGHEST = 1 / 64, 4
MEMORY, PARQUET = "#1f6fb2", "#d9730d"


def ratios(text: str) -> list[tuple[str, float, float]]:
    """For each query, our time over the fastest peer's in memory and on Parquet."""
    table = text[text.index("| query |") :].split("\n\n")[0].splitlines()
    header, _, *rows = (line.strip("| ").split(" | ") for line in table)
    memory, parquet = (place for place, title in enumerate(header) if title == "ratio")
    return [(row[0].replace("\\", ""), float(row[memory]), float(row[parquet])) for row in rows]


def x_of(ratio: float) -> float:
    share = math.log(min(max(ratio, LOWEST), HIGHEST) / LOWEST, HIGHEST / LOWEST)
    return round(LEFT + share * (WIDTH - LEFT - 24), 1)


def label(x: float, y: float, words: str, anchor: str = "middle", color: str = "#222") -> str:
    return (
        f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{color}">{html.escape(words)}</text>'
    )


def chart(rows: list[tuple[str, float, float]]) -> str:
    bottom, even = TOP + ROW * len(rows), x_of(1)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 8}" '
        f'width="{WIDTH}" font-family="sans-serif" font-size="11">',
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<path d="M{even} {TOP}H{x_of(HIGHEST)}V{bottom}H{even}z" fill="#fbe9e7"/>',
        label(12, 18, "Our time over the fastest of ClickHouse, DuckDB and Polars", "start"),
        label(12, 36, "● in memory", "start", MEMORY),
        label(100, 36, "■ on Parquet", "start", PARQUET),
        label(even - 8, 36, "← we are faster", "end"),
        label(even + 8, 36, "we are slower →", "start"),
    ]
    for power in range(-6, 3):
        x, shade = x_of(2**power), "#222" if power == 0 else "#ddd"
        parts.append(f'<path d="M{x} {TOP}V{bottom}" stroke="{shade}"/>')
        parts.append(label(x, TOP - 6, f"1/{2**-power}" if power < 0 else str(2**power)))
    for place, (title, memory, parquet) in enumerate(sorted(rows, key=lambda row: row[1])):
        y = TOP + ROW * place + ROW // 2
        parts += [
            label(LEFT - 12, y + 4, title, "end"),
            f'<path d="M{x_of(memory)} {y}H{x_of(parquet)}" stroke="#999"/>',
            f'<path d="M{x_of(parquet)} {y}m-3.5 -3.5h7v7h-7z" fill="{PARQUET}"/>',
            f'<circle cx="{x_of(memory)}" cy="{y}" r="4" fill="{MEMORY}"/>',
        ]
    return "\n".join([*parts, "</svg>"])


if __name__ == "__main__":
    print(chart(ratios(sys.stdin.read())))
