"""pandas frames to and from Arrow tables, where pyarrow's defaults would lose something."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def to_arrow(frame: pd.DataFrame) -> pa.Table | pa.RecordBatch:
    """An index becomes columns if it has a name."""
    import pandas as pd
    import pyarrow as pa

    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    for name, kind in frame.dtypes.items():
        # The bins of `pd.cut`, which Arrow would hold as structs without an order.
        if isinstance(kind, pd.CategoricalDtype) and isinstance(kind.categories, pd.IntervalIndex):
            frame = frame.copy(deep=False)
            frame[name] = frame[name].cat.rename_categories(str)
    table = pa.Table.from_pandas(frame, preserve_index=False)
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
        return column.to_pandas(integer_object_nulls=True)

    # A copy, since what shares Arrow's memory cannot be changed.
    frame = pd.DataFrame(dict(enumerate(map(series, table.columns, table.schema))), copy=True)
    frame.columns = table.column_names
    return frame
