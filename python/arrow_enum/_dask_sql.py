"""SQL on each partition of a Dask frame."""

from collections.abc import Sequence

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from . import _native, _pandas
from ._dask_meta import enums_of, meta_of, rows_of
from ._native import Enum
from ._result import Result
from ._session import declared, run

_ROW = "__arrow_enum_row"


def map_sql(frame: dd.DataFrame | dd.Series, query: str, *parameters: object) -> dd.DataFrame:
    """Runs a query on each partition, which it sees as the table `part`.

    Where each row of the result comes from one row of `part`, it keeps that row's index, and its
    place unless the query sorts. After a join or a `GROUP BY`, the index counts from 0.
    """
    frame = frame.to_frame() if isinstance(frame, dd.Series) else frame
    if any(name in frame.columns for name in frame._meta.index.names):
        names = _with_index(frame._meta, frame._meta.index).index.names
        frame = frame.rename_axis(list(names))
    enums = enums_of(frame)
    result, numbered = _query(frame._meta, enums, query, parameters)
    meta = meta_of(result)
    if numbered:
        meta = _with_index(meta, frame._meta.index)
    return frame.map_partitions(
        _query_rows,
        enums,
        query,
        parameters,
        meta=meta,
        enforce_metadata=False,
        clear_divisions=not numbered or numbered[1],
    )


def _typed(part: pd.DataFrame) -> pa.Table | pa.RecordBatch:
    """A column of numpy's integers or booleans has no null, and so comes back as it went in."""
    table = _pandas.to_arrow(part)
    plain = {
        str(name)
        for name, kind in part.dtypes.items()
        if isinstance(kind, np.dtype) and kind.kind in "iub"
    }
    fields = [field.with_nullable(field.name not in plain) for field in table.schema]
    return type(table).from_arrays(table.columns, schema=pa.schema(fields))


def _query(
    part: pd.DataFrame, enums: dict[str, Enum], query: str, parameters: Sequence[object]
) -> tuple[Result, tuple[_native.Frame, bool] | None]:
    """The result, and if it can have them the same with the rows' numbers and whether it sorts."""
    session = _native.Session([])
    session.register("part", session.read_arrow(_typed(part), declared(enums)), True)
    result = run(session, query, parameters)
    codes = run(session, "SELECT * FROM part", []).codes.to_arrow()
    numbered = session.read_arrow(codes.append_column(_ROW, pa.array(np.arange(len(part)))), [])
    return result, result._frame.with_row_numbers("part", numbered)


def _query_rows(
    part: pd.DataFrame, enums: dict[str, Enum], query: str, parameters: Sequence[object]
) -> pd.DataFrame:
    result, numbered = _query(part, enums, query, parameters)
    if not numbered:
        return rows_of(result)
    frame, sorts = numbered
    rows = rows_of(Result(result._session, frame))
    numbers = rows.pop(_ROW).to_numpy(np.int64)
    # A window function gives the rows in its own order.
    if not sorts and (np.diff(numbers) < 0).any():
        order = np.argsort(numbers)
        rows, numbers = rows.take(order), numbers[order]
    return _with_index(rows, part.index.take(numbers))


def _with_index(rows: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """A name that is a column's too would be ambiguous."""
    names = [None if name in rows.columns else name for name in index.names]
    return rows.set_axis(index.set_names(names))
