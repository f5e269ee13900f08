"""Enums on a Dask cluster. Dask schedules and shuffles; the workers read, query and write.

An enum column is a known, ordered categorical. pandas has no place for its codes, so a frame's
`dtypes` carry the `Enum` as the name of the categories.
"""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import dask
import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from dask.base import tokenize
from dask.dataframe.utils import clear_known_categories, has_known_categories

from . import _native, _pandas
from ._files import quoted, read, write
from ._native import Enum
from ._result import Result
from ._session import Session

__all__ = ["map_sql", "read_parquet", "to_parquet"]

Filter: TypeAlias = tuple[str, str, Any]
Filters: TypeAlias = Sequence[Filter] | Sequence[Sequence[Filter]]

_OPERATORS = {"==": "=", "!=": "<>"} | {
    same: same for same in ["=", "<", "<=", ">", ">=", "in", "not in"]
}
_WANTED = "wanted"
_PART = re.compile(r"part\.\d+\.parquet")


def read_parquet(
    path: str | os.PathLike[str], *, columns: Sequence[str] | None = None, filters: Filters = ()
) -> dd.DataFrame:
    """A frame with a partition for each file, whose enums have the members of all files.

    `filters` such as `[("level", ">=", "mid")]` must all hold; a list of such lists needs one to.
    """
    whole = read(os.path.abspath(path))
    schema, condition = pa.schema(whole._frame), _condition(filters)
    kept = _select(whole, list(columns or schema.names), condition)
    # The filters may leave no file, and Dask needs a partition.
    files = kept._frame.files() or whole._frame.files()[:1]
    paths = [Path("/", file) for file, _ in files]
    filled = set.intersection(*map(_without_nulls, paths))
    urls = [(path.as_uri(), constants) for path, (_, constants) in zip(paths, files, strict=True)]
    # Dask would take files that have changed for those that it has read.
    written = tokenize([path.stat().st_mtime_ns for path in paths])
    meta = _meta(_select(whole, kept.columns, ("FALSE", [])))
    plain = {
        name: kind.numpy_dtype
        for name, kind in meta.dtypes.items()
        if name in filled and pd.api.types.is_extension_array_dtype(kind) and kind.kind in "iub"
    }
    return dd.from_map(
        _read_file,
        urls,
        args=[schema, condition, plain, written],
        meta=meta.astype(plain),
        label="read-enums",
        enforce_metadata=False,
        columns=kept.columns,
    )


def map_sql(frame: dd.DataFrame, query: str, *parameters: object) -> dd.DataFrame:
    """Runs a query on each partition, which it sees as the table `part`."""
    enums = _enums(frame)
    meta = _meta(_query(frame._meta, enums, query, parameters))
    return frame.map_partitions(
        _query_rows,
        enums,
        query,
        parameters,
        meta=meta,
        enforce_metadata=False,
        clear_divisions=True,
    )


def to_parquet(
    frame: dd.DataFrame, path: str | os.PathLike[str], *, enums: dict[str, Enum] | None = None
) -> None:
    """Writes a file for each partition, and puts them in the place of those that it wrote before.

    The folder changes only when all are written. `enums` gives columns other types than they have.
    """
    folder, types = Path(path).absolute(), _enums(frame) | (enums or {})
    earlier = [file for file in folder.glob("*") if not file.name.startswith(".")]
    if other := next((file for file in earlier if not _PART.fullmatch(file.name)), None):
        raise FileExistsError(
            f"{other} would be read together with the frame; choose another folder"
        )
    staged = folder / f".writing-{uuid.uuid4().hex}"
    staged.mkdir(parents=True)
    (staged / _WANTED).touch()
    try:
        parts = frame.to_delayed()
        names = [f"part.{number:05}.parquet" for number in range(len(parts))]
        tasks = [
            dask.delayed(_write_part)(part, staged / name, types)
            for part, name in zip(parts, names, strict=True)
        ]
        dask.compute(*tasks)
        for name in names:
            (staged / name).replace(folder / name)
        for file in set(earlier) - {folder / name for name in names}:
            file.unlink()
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _write_part(part: pd.DataFrame, file: Path, enums: dict[str, Enum]) -> None:
    try:
        write(part, file, enums=enums)
    finally:
        # Another task may have failed meanwhile, and the write has then made the folder again.
        if not file.with_name(_WANTED).exists():
            shutil.rmtree(file.parent, ignore_errors=True)


def _without_nulls(file: Path) -> set[str]:
    """The columns that need no nullable dtype, by the file's statistics."""
    footer = pq.read_metadata(file)
    chunks = [
        footer.row_group(group).column(column)
        for group in range(footer.num_row_groups)
        for column in range(footer.num_columns)
    ]
    with_nulls = {
        one.path_in_schema
        for one in chunks
        if one.statistics is None or one.statistics.null_count != 0
    }
    return {column.path for column in footer.schema} - with_nulls


def _condition(filters: Filters) -> tuple[str, list[object]]:
    values: list[object] = []

    def placeholder(value: object) -> str:
        values.append(value)
        return f"${len(values)}"

    def test(column: str, operator: str, value: Any) -> str:  # noqa: ANN401
        if operator not in _OPERATORS:
            raise ValueError(
                f"expected one of {', '.join(_OPERATORS)} in a filter, found {operator!r}"
            )
        left = quoted(column, '"') + " " + _OPERATORS[operator]
        if not operator.endswith("in"):
            return f"{left} {placeholder(value)}"
        if isinstance(value, str):
            raise TypeError(f"{operator} takes several values, found one str")
        listed = ", ".join(map(placeholder, value))
        return f"{left} ({listed})" if listed else str(operator != "in")

    either: Iterable[Any] = [filters] if not filters or isinstance(filters[0][0], str) else filters
    return " OR ".join(
        " AND ".join(["TRUE", *(test(*one) for one in each)]) for each in either
    ), values


def _select(rows: Result, columns: list[str], condition: tuple[str, list[object]]) -> Result:
    session = Session()
    session._native = rows._session
    session._native.register("rows", rows._frame, False)
    names = ", ".join(quoted(name, '"') for name in columns)
    return session.sql(f"SELECT {names} FROM rows WHERE {condition[0]}", *condition[1])


def _read_file(
    file: tuple[str, list[tuple[str, str | None]]],
    schema: pa.Schema,
    condition: tuple[str, list[object]],
    plain: dict[str, object],
    _written: str,
    columns: list[str],
) -> pd.DataFrame:
    session = _native.Session()
    rows = Result(session, session.read_file(file, schema))
    # Dask asks for no column where it needs only the length.
    part = _rows(_select(rows, columns or schema.names[:1], condition))[columns]
    return part.astype({name: plain[name] for name in columns if name in plain})


def _query(
    part: pd.DataFrame, enums: dict[str, Enum], query: str, parameters: Sequence[object]
) -> Result:
    session = Session()
    session.register("part", part, enums=enums)
    return session.sql(query, *parameters)


def _query_rows(
    part: pd.DataFrame, enums: dict[str, Enum], query: str, parameters: Sequence[object]
) -> pd.DataFrame:
    return _rows(_query(part, enums, query, parameters))


def _rows(result: Result) -> pd.DataFrame:
    # Dask makes floats of integers whose dtypes differ, and strings of objects.
    return _pandas.from_arrow(result.to_arrow(), by_schema=True)


def _meta(result: Result) -> pd.DataFrame:
    table = result.to_arrow()
    meta = _pandas.from_arrow(table.slice(0, 0), by_schema=True)
    for name, kind in result.enums.items():
        meta[name] = pd.Categorical([], pd.Index(kind.labels, name=kind), ordered=True)
    # The values of a plain dictionary differ from partition to partition.
    return clear_known_categories(
        meta, cols=[name for name in meta.select_dtypes("category") if name not in result.enums]
    )


def _enums(frame: dd.DataFrame) -> dict[str, Enum]:
    """The type of each ordered categorical of strings, which every partition then has."""
    meta, enums = frame._meta, {}
    for name, column in [
        *meta.items(),
        *([(meta.index.name, meta.index)] if meta.index.name else []),
    ]:
        if not isinstance(column.dtype, pd.CategoricalDtype) or not column.dtype.ordered:
            continue
        if not has_known_categories(column):
            raise ValueError(f"the categories of {name} are unknown; call .cat.as_known() on it")
        labels = column.dtype.categories
        if isinstance(labels.name, Enum) and labels.name.labels == list(labels):
            enums[name] = labels.name
        elif labels.inferred_type == "string":
            enums[name] = Enum(labels)
    return enums
