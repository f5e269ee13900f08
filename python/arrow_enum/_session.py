"""SQL on tables in memory and on files."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from . import _native, _objects, _pandas
from ._interface import Arrow
from ._result import Result
from ._stores import StorageOptions, settings_of

Enums: TypeAlias = Mapping[str, Any] | None
"""For some columns an `Enum`, or anything that `Enum` takes."""


def declared(enums: Enums) -> list[tuple[str, _native.Enum]]:
    return [(name, _native.Enum(kind)) for name, kind in (enums or {}).items()]


def _without_null_type(kind: Any) -> Any:  # noqa: ANN401
    """Polars exports its Null type with a buffer, which arrow refuses."""
    import polars as pl

    if isinstance(kind, pl.List):
        return pl.List(_without_null_type(kind.inner))
    if isinstance(kind, pl.Array):
        return pl.Array(_without_null_type(kind.inner), kind.size)
    if isinstance(kind, pl.Struct):
        return pl.Struct({field.name: _without_null_type(field.dtype) for field in kind.fields})
    return pl.String if kind == pl.Null else kind


def readable(table: Any) -> Any:  # noqa: ANN401
    if _pandas.is_frame(table):
        return _pandas.to_arrow(table)
    polars = sys.modules.get("polars")
    if polars and isinstance(table, polars.DataFrame):
        return table.cast({name: _without_null_type(kind) for name, kind in table.schema.items()})
    return table


def frame_of(session: _native.Session, table: Arrow, enums: Enums) -> _native.Frame:
    if isinstance(table, Result):
        return table._frame.cast(declared(enums)) if enums else table._frame
    return session.read_arrow(readable(table), declared(enums))


def _parameter(value: Any) -> object:  # noqa: ANN401
    value = _objects.as_label(value)
    if value is None or isinstance(value, str | int | float):
        return value
    import pyarrow as pa

    # pyarrow knows the unit of numpy's times only in an array.
    values = value[None] if type(value).__name__ in ("datetime64", "timedelta64") else [value]
    return _objects.exact(pa.array(values, from_pandas=True), values)


def run(session: _native.Session, statement: str, parameters: Iterable[object]) -> Result:
    return Result(session, session.sql(statement, [*map(_parameter, parameters)]))


class Session:
    """Tables, views and named types, as in the shell.

    `storage_options` are for the `s3://` paths in its statements, beside the `AWS_*` variables.
    """

    def __init__(self, *, storage_options: StorageOptions = None) -> None:
        self._native = _native.Session(settings_of(storage_options))

    def register(self, name: str, table: Arrow, *, enums: Enums = None) -> None:
        """Makes a table of any Arrow stream, in the place of one that has the name.

        A `pl.Enum` or an ordered Categorical becomes an enum, and so does each column in `enums`.
        A pandas frame is copied, so a later change to it does not reach the table.
        """
        if _pandas.is_frame(table):
            table = table.copy()  # type: ignore[union-attr]
        for place in table._places if isinstance(table, Result) else ():
            place.files(self._native)
        self._native.register(name, frame_of(self._native, table, enums), True)

    def sql(self, statement: str, *parameters: object) -> Result:
        """Runs a statement now, or plans a query. `$1` stands for the first parameter."""
        return run(self._native, statement, parameters)
