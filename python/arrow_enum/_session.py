"""SQL on tables in memory and on files."""

import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

from . import _native, _pandas
from ._interface import Arrow
from ._result import Result

Enums: TypeAlias = Mapping[str, _native.Enum] | None


def _readable(table: Any) -> Any:  # noqa: ANN401
    if _pandas.is_frame(table):
        return _pandas.to_arrow(table)
    polars = sys.modules.get("polars")
    if polars and isinstance(table, polars.DataFrame):
        # Polars exports a column of its Null type with a buffer, which arrow refuses.
        return table.cast({polars.Null: polars.String})
    return table


def frame_of(session: _native.Session, table: Arrow, enums: Enums) -> _native.Frame:
    frame = table._frame if isinstance(table, Result) else session.read_arrow(_readable(table))
    return frame.cast(list(enums.items())) if enums else frame


def _parameter(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    import pyarrow as pa

    return pa.array([value])


class Session:
    """Tables, views and named types, as in the shell."""

    def __init__(self) -> None:
        self._native = _native.Session()

    def register(self, name: str, table: Arrow, *, enums: Enums = None) -> None:
        """Makes a table of any Arrow stream, in the place of one that has the name.

        A `pl.Enum` or an ordered Categorical becomes an enum, and so does each column in `enums`.
        """
        self._native.register(name, frame_of(self._native, table, enums), True)

    def sql(self, statement: str, *parameters: object) -> Result:
        """Runs a statement now, or plans a query. `$1` stands for the first parameter."""
        return Result(self._native, self._native.sql(statement, [*map(_parameter, parameters)]))
