"""A Dask frame as Parquet files."""

import re
import shutil
import uuid
from collections.abc import Mapping

import dask
import dask.dataframe as dd
import pandas as pd
import pyarrow as pa

from . import _native, _pandas
from ._dask_meta import enums_of
from ._files import read, write
from ._native import Enum
from ._result import Result
from ._session import Enums, declared, frame_of
from ._stores import LOCAL, PathLike, Place, StorageOptions

_PART = re.compile(r"part\.\d{5,}\.parquet")


def to_parquet(
    frame: dd.DataFrame | dd.Series,
    path: PathLike,
    *,
    enums: Enums = None,
    storage_options: StorageOptions = None,
) -> None:
    """Writes a file for each partition, all of one schema, in the place of those that it wrote before.

    The folder changes only when all are written. One that has other files, Dask's own among them,
    is a `FileExistsError`. `enums` gives columns other types than they have.
    """
    frame = frame.to_frame() if isinstance(frame, dd.Series) else frame
    folder, types = Place.of(path, storage_options), enums_of(frame) | dict(declared(enums))
    files = folder.files()
    earlier = _earlier_files(folder, files)
    staged, parts = folder / f".arrow-enum-{uuid.uuid4().hex}", frame.to_delayed()
    names = [f"part.{number:05}.parquet" for number in range(len(parts))]
    expected = _pandas.to_arrow(frame._meta).schema
    # While it is there, the write has not failed.
    write(pa.table({"wanted": [True]}), _mark(staged))
    try:
        schemas = dask.compute(
            *(
                dask.delayed(_write_part)(part, staged, name, expected, types)
                for part, name in zip(parts, names, strict=True)
            )
        )
        common = _common(schemas)
        dask.compute(
            *(
                dask.delayed(_rewrite_part)(staged, name, common)
                for name, own in zip(names, schemas, strict=True)
                if own.types != common.types
            )
        )
        for name in names:
            files.rename((staged / name).path, (folder / name).path)
        files.delete([(folder / name).path for name in set(earlier) - set(names)])
    finally:
        _clear(staged, files)


def _mark(staged: Place) -> Place:
    return staged / "wanted.json"


def _earlier_files(folder: Place, files: _native.Files) -> list[str]:
    names = [name for name in folder.names_below(files) if not name.startswith(".")]
    others = [name for name in names if not _PART.fullmatch(name)]
    if not others:
        footers = files.footers([(folder / name).path for name in names])
        writers = zip(names, footers, strict=True)
        others = [name for name, (writer, _) in writers if not writer.startswith("datafusion")]
    if others:
        raise FileExistsError(
            f"{folder / others[0]} would be read together with the frame; choose another folder"
        )
    return names


def _clear(staged: Place, files: _native.Files) -> None:
    if staged.root == LOCAL:
        shutil.rmtree(str(staged), ignore_errors=True)
    else:
        files.delete([_mark(staged).path])
        files.delete(files.under(staged.path))


def _common(schemas: tuple[pa.Schema, ...]) -> pa.Schema:
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"the partitions have unlike types: {error}") from None


def _as_expected(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """pandas makes floats of integers in each partition where one is missing."""
    if pa.types.is_integer(kind) and pa.types.is_floating(column.type):
        try:
            return column.cast(kind)
        except pa.ArrowInvalid:
            pass
    return column


def _write_part(
    part: pd.DataFrame, staged: Place, name: str, expected: pa.Schema, enums: Mapping[str, Enum]
) -> pa.Schema:
    """Gives the schema that the file has."""
    table, kinds = (
        pa.table(_pandas.to_arrow(part)),
        dict(zip(expected.names, expected.types, strict=True)),
    )
    columns = zip(table.column_names, table.columns, strict=True)
    table = pa.table(
        {own: _as_expected(column, kinds.get(own, pa.null())) for own, column in columns}
    )
    return _write(table, staged, name, enums)


def _rewrite_part(staged: Place, name: str, schema: pa.Schema) -> None:
    rows = read(staged / name)
    _write(rows.codes.to_arrow().cast(schema), staged, name, {})


def _write(table: pa.Table, staged: Place, name: str, enums: Mapping[str, Enum]) -> pa.Schema:
    session = _native.Session([])
    rows = Result(session, frame_of(session, table, enums))
    try:
        write(rows, staged / name)
    finally:
        # Another task may have failed meanwhile, and this one has then made the folder again.
        files = staged.files(session)
        if files.version(_mark(staged).path) is None:
            _clear(staged, files)
    return pa.schema(rows._frame)
