"""The enums of a Dask frame. pandas has no place for codes, so the name of the categories is the `Enum`."""

import dask.dataframe as dd
import pandas as pd
from dask.dataframe.utils import UNKNOWN_CATEGORIES, clear_known_categories

from . import _pandas
from ._native import Enum
from ._result import Result


def rows_of(result: Result) -> pd.DataFrame:
    # Dask makes floats of integers whose dtypes differ, and strings of objects.
    return _pandas.from_arrow(result.to_arrow(), by_schema=True)


def meta_of(result: Result) -> pd.DataFrame:
    meta = _pandas.from_arrow(result.schema.empty_table(), by_schema=True)
    for name, kind in result.enums.items():
        meta[name] = pd.Categorical([], pd.Index(kind.labels, name=kind), ordered=True)
    # The values of a plain dictionary differ from partition to partition.
    plain = [name for name in meta.select_dtypes("category") if name not in result.enums]
    return clear_known_categories(meta, cols=plain)


def enums_of(frame: dd.DataFrame) -> dict[str, Enum]:
    """The type of each ordered categorical of strings, which every partition then has."""
    meta, enums = frame._meta, {}
    levels = _pandas.index_columns(meta).items()
    indexes = [(name, meta.index.get_level_values(level)) for level, name in levels]
    for name, column in [*indexes, *meta.items()]:
        if not isinstance(column.dtype, pd.CategoricalDtype) or not column.dtype.ordered:
            continue
        labels = column.dtype.categories
        if UNKNOWN_CATEGORIES in labels:
            raise ValueError(f"the categories of {name} are unknown; call .cat.as_known() on it")
        if isinstance(labels.name, Enum) and labels.name.labels == list(labels):
            enums[name] = labels.name
        elif labels.inferred_type == "string":
            enums[name] = Enum(labels)
    return enums
