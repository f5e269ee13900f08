"""Makes Dask's `sort_values`, `set_index`, `min` and `max` go by the order of an ordered categorical.

Between partitions Dask compares the labels as strings, and it has no hook for another order. So
its methods are wrapped. They do what they did for a frame without such a column.
"""

# ruff: noqa: ANN401

import functools
from collections.abc import Callable
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import Elemwise
from dask.dataframe.utils import UNKNOWN_CATEGORIES

_KEY = "__arrow_enum_key"


def _is_enum(kind: object) -> bool:
    return (
        isinstance(kind, pd.CategoricalDtype)
        and bool(kind.ordered)
        and kind.categories.inferred_type == "string"
    )


def _ranks(column: pd.Series, kind: pd.CategoricalDtype, of_null: int) -> pd.Series:
    codes = column.astype(kind).cat.codes.astype(np.int32)
    return codes.where(codes >= 0, np.int32(of_null))


class _Labelled(Elemwise):  # type: ignore[misc]
    """Turns ranks back into labels. As it goes row by row, `head` still needs no shuffle."""

    _parameters = ["frame", "column", "kind"]  # noqa: RUF012

    @staticmethod
    def operation(part: pd.DataFrame, column: str, kind: pd.CategoricalDtype) -> pd.DataFrame:
        codes = part[column].to_numpy()
        codes = np.where(codes < len(kind.categories), codes, -1)
        labels = pd.Categorical.from_codes(codes, kind.categories.rename(None), ordered=True)
        return part.assign(**{column: labels})

    @functools.cached_property
    def _meta(self) -> pd.DataFrame:
        """Only the frame's dtypes carry the `Enum`, and not its partitions."""
        meta: pd.DataFrame = self.frame._meta
        return meta.assign(**{self.column: pd.Categorical([], dtype=self.kind)})


def _sort_values(
    stock: Callable[..., Any],
    frame: dd.DataFrame,
    by: Any,
    npartitions: int | None = None,
    ascending: bool | list[bool] = True,
    na_position: str = "last",
    *others: Any,
    **options: Any,
) -> Any:
    keys, more = (
        by if isinstance(by, list) else [by],
        (npartitions, ascending, na_position, *others),
    )
    if not keys or not isinstance(keys[0], str) or not _is_enum(frame.dtypes.get(keys[0])):
        return stock(frame, by, *more, **options)
    # Only the first key decides which partition a row goes to.
    is_ascending = ascending if isinstance(ascending, bool) else ascending[0]
    name, kind = keys[0], frame.dtypes[keys[0]]
    if UNKNOWN_CATEGORIES in kind.categories:
        kind = frame[name].cat.as_known().dtype
    of_null = len(kind.categories) if is_ascending == (na_position == "last") else -1
    ranks = frame[name].map_partitions(_ranks, kind, of_null, meta=(name, "int32"))
    ranked = stock(frame.assign(**{name: ranks}), by, *more, **options)
    return new_collection(_Labelled(ranked.expr, name, kind))


def _set_index(
    stock: Callable[..., Any],
    frame: dd.DataFrame,
    other: Any,
    drop: bool = True,
    sorted: bool = False,
    npartitions: int | None = None,
    divisions: Any = None,
    sort: bool = True,
    *others: Any,
    **options: Any,
) -> Any:
    key = other[0] if isinstance(other, list) and len(other) == 1 else other
    column = frame[key] if isinstance(key, str) and key in frame.columns else key
    if not isinstance(column, dd.Series) or not _is_enum(column.dtype) or not (sort or sorted):
        return stock(frame, other, drop, sorted, npartitions, divisions, sort, *others, **options)
    if divisions is not None:
        raise ValueError(
            "Dask compares divisions by the alphabet, and not in the enum's order; leave them out"
        )
    name, append = key if isinstance(key, str) else _KEY, options.pop("append", False)
    frame = frame if isinstance(key, str) else frame.assign(**{name: column})
    if not sorted:
        frame = frame.sort_values(name, npartitions, **options)
    # Without divisions, `loc` and joins look in every partition and assume no order.
    indexed = stock(frame, name, drop or not isinstance(key, str), sort=False, append=append)
    return indexed if isinstance(key, str) else indexed.rename_axis(column.name)


def _extremes(part: pd.Series | pd.DataFrame, name: str, skipna: bool) -> pd.Series | pd.DataFrame:
    """At most one row, of the same dtypes."""
    if len(part) == 0:
        return part.reset_index(drop=True)
    if isinstance(part, pd.Series):
        return pd.Series([getattr(part, name)(skipna=skipna)], dtype=part.dtype, name=part.name)
    return pd.concat([_extremes(column, name, skipna) for _, column in part.items()], axis=1)


def _extreme(
    stock: Callable[..., Any],
    rows: dd.Series | dd.DataFrame,
    axis: Any = 0,
    skipna: bool = True,
    numeric_only: bool = False,
    *others: Any,
    **options: Any,
) -> Any:
    kinds = list(rows.dtypes) if isinstance(rows, dd.DataFrame) else [rows.dtype]
    axis = 0 if axis is None and isinstance(rows, dd.Series) else axis
    if axis in (0, "index") and not numeric_only and any(map(_is_enum, kinds)):
        meta = rows._meta.reset_index(drop=True)
        each = rows.map_partitions(
            _extremes, stock.__name__, skipna, meta=meta, clear_divisions=True
        )
        rows = each.repartition(npartitions=1)
    return stock(rows, axis, skipna, numeric_only, *others, **options)


def _index_extreme(stock: Callable[..., Any], index: dd.Index, *others: Any, **options: Any) -> Any:
    if _is_enum(index.dtype):
        return getattr(index.to_series(), stock.__name__)(*others, **options)
    return stock(index, *others, **options)


def _wrap(owner: type, name: str, wrapper: Callable[..., Any]) -> None:
    stock = getattr(owner, name)

    @functools.wraps(stock)
    def method(*arguments: Any, **options: Any) -> Any:
        return wrapper(stock, *arguments, **options)

    setattr(owner, name, method)


def install() -> None:
    _wrap(dd.DataFrame, "sort_values", _sort_values)
    _wrap(dd.DataFrame, "set_index", _set_index)
    for name in ["min", "max"]:
        _wrap(dd.Index, name, _index_extreme)
        _wrap(dd.Series, name, _extreme)
        _wrap(dd.DataFrame, name, _extreme)
