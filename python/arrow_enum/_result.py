"""What a statement gives."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from . import _display, _native, _pandas
from ._stores import Place

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa


class Result:
    """The rows of a query, which runs each time that they are read.

    It is an Arrow stream whose enums are ordered dictionaries of their labels.
    """

    def __init__(
        self,
        session: _native.Session,
        frame: _native.Frame,
        as_labels: bool = True,
        places: tuple[Place, ...] = (),
    ) -> None:
        self._session, self._frame, self._as_labels = session, frame, as_labels
        self._places = places

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return [name for name, _ in self._frame.columns()]

    @property
    def schema(self) -> pa.Schema:
        """That of `to_arrow()`, without running the query."""
        import pyarrow as pa

        return pa.schema(self._frame.labelled_schema() if self._as_labels else self._frame)

    @property
    def enums(self) -> dict[str, _native.Enum]:
        """The type of each column that is an enum."""
        return {name: kind for name, kind in self._frame.columns() if kind is not None}

    @property
    def codes(self) -> Result:
        """The same rows with each enum as its codes, uncopied, and its type in the field."""
        return Result(self._session, self._frame, False, self._places)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.run(self._as_labels).__arrow_c_stream__(requested_schema)

    def fetchall(self) -> list[tuple[Any, ...]]:
        """All rows as tuples of Python objects, with a label as a `str`."""
        return list(zip(*(column.to_pylist() for column in self.to_arrow().columns), strict=True))

    def to_arrow(self) -> pa.Table:
        """All rows as a pyarrow table, with each enum as an ordered dictionary."""
        import pyarrow as pa

        return pa.table(self._frame.run(self._as_labels).finished())

    def to_pandas(self) -> pd.DataFrame:
        """All rows as a pandas frame, with each enum as an ordered Categorical."""
        return _pandas.from_arrow(self.to_arrow())

    def to_polars(self) -> pl.DataFrame:
        """All rows as a Polars frame, with each enum as a `pl.Enum`."""
        import polars as pl

        return pl.DataFrame(self._frame.run(self._as_labels).finished())

    def _first_rows(self) -> list[_display.Row]:
        return self._frame.run(False).cells(_display.MAX_ROWS + 1)

    def __repr__(self) -> str:
        if self.columns == _display.PLAN:
            return _display.as_plan(self._frame.run(False).cells(sys.maxsize))
        return _display.as_text(self.columns, self._first_rows()) if self.columns else "Done"

    def _repr_html_(self) -> str | None:
        return (
            _display.as_html(self.columns, self._first_rows())
            if self.columns not in ([], _display.PLAN)
            else None
        )
