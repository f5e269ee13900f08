"""What a statement gives."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import _display, _native, _pandas

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa


class Result:
    """The rows of a query, which runs each time that they are read.

    It is an Arrow stream whose enums are ordered dictionaries of their labels.
    """

    def __init__(
        self, session: _native.Session, frame: _native.Frame, as_labels: bool = True
    ) -> None:
        self._session, self._frame, self._as_labels = session, frame, as_labels

    @property
    def columns(self) -> list[str]:
        return [name for name, _ in self._frame.columns()]

    @property
    def enums(self) -> dict[str, _native.Enum]:
        """The type of each column that is an enum."""
        return {name: kind for name, kind in self._frame.columns() if kind is not None}

    @property
    def codes(self) -> Result:
        """The same rows with each enum as its codes, uncopied, and its type in the field."""
        return Result(self._session, self._frame, as_labels=False)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.run(self._as_labels).__arrow_c_stream__(requested_schema)

    def to_arrow(self) -> pa.Table:
        import pyarrow as pa

        return pa.table(self._frame.run(self._as_labels).finished())

    def to_pandas(self) -> pd.DataFrame:
        return _pandas.from_arrow(self.to_arrow())

    def to_polars(self) -> pl.DataFrame:
        import polars as pl

        return pl.DataFrame(self._frame.run(self._as_labels).finished())

    def _first_rows(self) -> list[_display.Row]:
        return self._frame.run(False).cells(_display.MAX_ROWS + 1)

    def __repr__(self) -> str:
        return _display.as_text(self.columns, self._first_rows()) if self.columns else "Done"

    def _repr_html_(self) -> str | None:
        return _display.as_html(self.columns, self._first_rows()) if self.columns else None
