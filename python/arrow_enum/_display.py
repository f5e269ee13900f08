"""The first rows of a result, as text and as HTML."""

import html
import unicodedata

MAX_ROWS = 20
MAX_CHARACTERS = 80
# The columns of `EXPLAIN`.
PLAN = ["plan_type", "plan"]

Row = list[str | None]


def _shown(cell: str | None) -> str:
    if cell is None:
        return "NULL"
    return _escaped(cell if len(cell) <= MAX_CHARACTERS else cell[: MAX_CHARACTERS - 1] + "…")


def _escaped(text: str) -> str:
    """Data must not steer a terminal."""
    return "".join(repr(one)[1:-1] if unicodedata.category(one) == "Cc" else one for one in text)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(one) in "WF" for one in text)
    return len(text) + wide - sum(unicodedata.combining(one) > 0 for one in text)


def _footer(rows: list[Row]) -> str:
    return f"The first {MAX_ROWS} rows" if len(rows) > MAX_ROWS else ""


def as_text(names: list[str], rows: list[Row]) -> str:
    table = [[*map(_shown, names)], *([*map(_shown, row)] for row in rows[:MAX_ROWS])]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    border = "+" + "".join("-" * (width + 2) + "+" for width in widths)

    def line(row: list[str]) -> str:
        cells = zip(row, widths, strict=True)
        return "".join(f"| {cell}{' ' * (width - _width(cell))} " for cell, width in cells) + "|"

    header, *body = map(line, table)
    return "\n".join([border, header, border, *body, border, _footer(rows)]).rstrip()


def as_plan(rows: list[Row]) -> str:
    steps = [[f"{step}:", *(plan or "").rstrip().split("\n")] for step, plan in rows]
    return "\n".join("\n  ".join(map(_escaped, lines)) for lines in steps)


def as_html(names: list[str], rows: list[Row]) -> str:
    def line(tag: str, row: Row) -> str:
        cells = "".join(f"<{tag}>{html.escape(_shown(cell))}</{tag}>" for cell in row)
        return f"<tr>{cells}</tr>"

    body = "".join(line("td", row) for row in rows[:MAX_ROWS])
    return (
        f"<table><thead>{line('th', [*names])}</thead><tbody>{body}</tbody></table>{_footer(rows)}"
    )
