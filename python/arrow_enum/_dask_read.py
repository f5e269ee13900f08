"""Parquet files as a Dask frame."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa

from . import _native
from ._dask_meta import meta_of, rows_of
from ._files import quoted, read
from ._result import Result
from ._session import Enums, run
from ._stores import PathLike, Place, StorageOptions

Filter: TypeAlias = tuple[str, str, Any]
Filters: TypeAlias = Sequence[Filter] | Sequence[Sequence[Filter]]

_OPERATORS = {"==": "=", "!=": "<>"} | {
    same: same for same in ["=", "<", "<=", ">", ">=", "in", "not in", "is", "is not"]
}


def read_parquet(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    filters: Filters | None = (),
    enums: Enums = None,
    storage_options: StorageOptions = None,
) -> dd.DataFrame:
    """A frame with a partition for each file, whose enums have the members of all files.

    `filters` such as `[("level", ">=", "mid")]` must all hold; a list of such lists needs one to.
    """
    place = Place.of(path, storage_options)
    whole = read(path, enums=enums, storage_options=storage_options)
    schema, condition = pa.schema(whole._frame), _condition(filters or ())
    wanted = [columns] if isinstance(columns, str) else columns or schema.names
    kept = _select(whole, list(wanted), condition)
    # The filters may leave no file, and Dask needs a partition.
    files = kept._frame.files() or whole._frame.files()[:1]
    footers = place.files(whole._session).footers([file for file, _, _ in files])
    filled = set.intersection(*(set(own) for _, own in footers))
    filled |= set.intersection(
        *({name for name, value in constants if value is not None} for _, _, constants in files)
    )
    meta = meta_of(kept)
    plain = {
        name: kind.numpy_dtype
        for name, kind in meta.dtypes.items()
        if name in filled and pd.api.types.is_extension_array_dtype(kind) and kind.kind in "iub"
    }
    return dd.from_map(
        _read_file,
        files,
        args=[place, schema, condition, plain],
        meta=meta.astype(plain),
        label="read-enums",
        enforce_metadata=False,
        columns=kept.columns,
    )


def _is_null(value: object) -> bool:
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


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
        name = quoted(column, '"')
        left = f"{name} {_OPERATORS[operator]}"
        if operator.startswith("is"):
            if not _is_null(value):
                raise ValueError(f"{operator} takes None, found {value!r}")
            return f"{left} NULL"
        if not operator.endswith("in"):
            return f"{left} {placeholder(value)}"
        if isinstance(value, str):
            raise TypeError(f"{operator} takes several values, found one str")
        # As in pandas and Dask, a null is in the list or not, and never unknown.
        given = list(value)
        listed = ", ".join(placeholder(own) for own in given if not _is_null(own))
        found = f"{left} ({listed})" if listed else str(operator != "in")
        keeps_null = any(map(_is_null, given)) == (operator == "in")
        return f"({found} OR {name} IS NULL)" if keeps_null else f"({found} AND {name} IS NOT NULL)"

    either: Iterable[Any] = [filters] if not filters or isinstance(filters[0][0], str) else filters
    return " OR ".join(
        " AND ".join(["TRUE", *(test(*one) for one in each)]) for each in either
    ), values


def _select(rows: Result, columns: list[str], condition: tuple[str, list[object]]) -> Result:
    rows._session.register("rows", rows._frame, False)
    names = ", ".join(quoted(name, '"') for name in columns)
    return run(rows._session, f"SELECT {names} FROM rows WHERE {condition[0]}", condition[1])


def _read_file(
    file: tuple[str, str, list[tuple[str, str | None]]],
    store: Place,
    schema: pa.Schema,
    condition: tuple[str, list[object]],
    plain: dict[str, object],
    columns: list[str],
) -> pd.DataFrame:
    (path, version, constants), session = file, _native.Session([])
    place = store.at(path)
    if place.files(session).version(path) != version:
        raise OSError(
            f"{place} has changed or is gone since read_parquet was called; call it again"
        )
    rows = Result(session, session.read_file(place.url, constants, schema))
    # Dask asks for no column where it needs only the length.
    part = rows_of(_select(rows, columns or schema.names[:1], condition))[columns]
    return part.astype({name: plain[name] for name in columns if name in plain})
