"""Enums on a Dask cluster. Dask schedules and shuffles; the workers read, query and write.

An enum column is a known, ordered categorical. Importing this module makes Dask's `sort_values`,
`set_index`, `min` and `max` follow the order of such a column across partitions.
"""

from . import _dask_order
from ._dask_read import Filter, Filters, read_parquet
from ._dask_sql import map_sql
from ._dask_write import to_parquet

__all__ = ["Filter", "Filters", "map_sql", "read_parquet", "to_parquet"]

_dask_order.install()
