"""pandas frames to and from Arrow tables, where pyarrow's defaults would lose something."""

from __future__ import annotations

import enum
import sys
from typing import TYPE_CHECKING

from . import _objects

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def index_columns(frame: pd.DataFrame) -> dict[int, str]:
    """The column that each level of the index becomes, if it has a name.

    One whose name is taken is called as pyarrow calls it.
    """
    return {
        level: f"__index_level_{level}__" if name in frame.columns else name
        for level, name in enumerate(frame.index.names)
        if name is not None
    }


def to_arrow(frame: pd.DataFrame) -> pa.Table | pa.RecordBatch:
    import pandas as pd
    import pyarrow as pa

    named = index_columns(frame)
    names = [named.get(level) for level in range(frame.index.nlevels)]
    frame = frame.rename_axis(names).reset_index(list(named)) if named else frame.copy(deep=False)
    objects = [place for place, kind in enumerate(frame.dtypes) if kind == object]  # noqa: E721
    for place in objects:
        if isinstance(next(iter(frame.iloc[:, place].dropna()), None), enum.Enum):
            frame.isetitem(place, frame.iloc[:, place].map(_objects.as_label))
    for name, kind in frame.dtypes.items():
        # The bins of `pd.cut`, which Arrow would hold as structs without an order.
        if isinstance(kind, pd.CategoricalDtype) and isinstance(kind.categories, pd.IntervalIndex):
            frame[name] = frame[name].cat.rename_categories(str)
    table = pa.Table.from_pandas(frame, preserve_index=False)
    for place in objects:
        column = _objects.exact(table.column(place), frame.iloc[:, place])
        table = table.set_column(place, table.field(place).with_type(column.type), column)
    if len(frame) > 0:
        return table
    # The stream of an empty table has no batch, and so no categories.
    return pa.record_batch([column.combine_chunks() for column in table.columns], table.schema)


def from_arrow(table: pa.Table, *, by_schema: bool = False) -> pd.DataFrame:
    """Integers with nulls stay integers.

    With `by_schema` the dtypes do not depend on the rows, and lists, dates and the like stay Arrow.
    """
    import pandas as pd
    import pyarrow as pa

    def series(column: pa.ChunkedArray, field: pa.Field) -> pd.Series:
        kind, has_nulls = column.type, column.null_count > 0 or by_schema and field.nullable
        if pa.types.is_integer(kind) and has_nulls:
            sign = "U" if pa.types.is_unsigned_integer(kind) else ""
            return column.to_pandas(
                types_mapper=lambda _: pd.api.types.pandas_dtype(f"{sign}Int{kind.bit_width}")
            )
        if pa.types.is_boolean(kind) and has_nulls:
            return column.to_pandas(types_mapper=lambda _: pd.BooleanDtype())
        is_text = kind in (pa.string(), pa.large_string(), pa.string_view())
        if is_text:
            return column.cast(pa.large_string()).to_pandas()
        if pa.types.is_dictionary(kind) and any(own.dictionary.null_count for own in column.chunks):
            # pandas has no null among its categories.
            return series(column.cast(kind.value_type), field).astype("category")
        if kind == pa.binary_view():
            column = column.cast(pa.large_binary())
        if by_schema and column.slice(0, 0).to_pandas().dtype == object:
            return column.to_pandas(types_mapper=pd.ArrowDtype)
        if pa.types.is_struct(kind) and _objects.with_unit(kind, "s") != kind:
            # pyarrow would give its nanoseconds as plain integers.
            return pd.Series(column.to_pylist(), dtype=object)
        return column.to_pandas(integer_object_nulls=True)

    # A copy, since what shares Arrow's memory cannot be changed.
    frame = pd.DataFrame(dict(enumerate(map(series, table.columns, table.schema))), copy=True)
    frame.columns = table.column_names
    return frame
