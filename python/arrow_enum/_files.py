"""Reading and writing files, in the format that the extension names."""

import os
import re
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from typing import Literal

from . import _native
from ._interface import Arrow
from ._result import Result
from ._session import Enums, declared, frame_of, readable
from ._stores import LOCAL, PathLike, Place, StorageOptions, is_hidden, is_in_hidden_folder

Mode = Literal["append", "overwrite", "error"]

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def quoted(text: str, quote: str = "'") -> str:
    return quote + text.replace(quote, quote * 2) + quote


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _extensions(name: str) -> list[str]:
    return name.rpartition("/")[2].split(".")[1:]


def read(
    path: PathLike,
    *,
    enums: Enums = None,
    format: str | None = None,
    options: Mapping[str, object] | None = None,
    storage_options: StorageOptions = None,
) -> Result:
    """The rows of a file, a folder or a pattern, with the files in the natural order of their names.

    The columns in `enums` are read as those types. `options` are those of `CREATE EXTERNAL TABLE`,
    such as `{"format.null_value": "NA"}`, and `storage_options` those of an `s3://` path.
    """
    session, place = _native.Session([]), Place.of(path, storage_options)
    files, names = place.files(session), []
    is_file = bool(place.path) and files.version(place.path) is not None
    if not is_file:
        names = place.names_below(files)
    if is_file or names:
        location = (str(place) if place.root == LOCAL else place.url) + ("" if is_file else "/")
    elif place.root == LOCAL and set(place.path) & set("*?["):
        location = os.path.expanduser(path)
    else:
        raise FileNotFoundError(f"no file was found at {place}")

    pairs = [(key, _text(value)) for key, value in (options or {}).items()]
    columns: list[tuple[str, _native.Enum | None]] = [*declared(enums)]
    result = Result(session, session.read(location, format, pairs, columns), places=(place,))
    if any("=" in name for name in names):
        numbers = _numbered_folders(result)
        if numbers:
            result._frame = session.read(location, format, pairs, columns + numbers)
    return result


def _numbered_folders(rows: Result) -> list[tuple[str, _native.Enum | None]]:
    """The partition columns that hold only integers, as `month=2` does."""
    values: dict[str, list[str]] = {}
    for _, _, constants in rows._frame.files():
        for name, value in constants:
            values.setdefault(name, []).extend([] if value is None else [value])
    return [
        (name, None)
        for name, own in values.items()
        if own and name not in rows.enums and all(map(_INTEGER.fullmatch, own))
    ]


def write(
    table: Arrow,
    path: PathLike,
    *,
    enums: Enums = None,
    encoding: Literal["labels", "codes"] | None = None,
    partition_by: Sequence[str] = (),
    format: str | None = None,
    options: Mapping[str, object] | None = None,
    mode: Mode | None = None,
    storage_options: StorageOptions = None,
) -> None:
    """Writes a result or any Arrow stream in its order, a batch at a time, and whole or not at all.

    Parquet and Arrow files hold codes, unless `encoding` is `"labels"`, which other libraries need.
    `options` are those of `COPY`, and `storage_options` those of an `s3://` path.

    By default a file is replaced, and a folder gets new files beside those that it has. With
    `mode="overwrite"` a folder's earlier files of the same format go once the new ones are written,
    and with `mode="error"` anything that is there is a `FileExistsError`.
    """
    if mode not in (None, "append", "overwrite", "error"):
        raise ValueError(f"expected the mode append, overwrite or error, found {mode!r}")
    if format and not format.isalnum():
        raise ValueError(
            f"expected a format such as parquet, arrow, csv, tsv or json, found {format!r}"
        )
    session = table._session if isinstance(table, Result) else _native.Session([])
    place = Place.of(path, storage_options)
    files = place.files(session)
    is_folder = os.fspath(path).endswith("/") or place.root == LOCAL and os.path.isdir(str(place))
    kind = (format or "".join(_extensions(place.path)[-1:])).lower()
    replaced = _replaced_files(place, files, mode, kind) if mode else []

    clauses = f" STORED AS {format}" if format else ""
    if partition_by:
        names = [partition_by] if isinstance(partition_by, str) else partition_by
        clauses += " PARTITIONED BY ({})".format(", ".join(quoted(name, '"') for name in names))
    options = {**(options or {}), **({"enum.encoding": encoding} if encoding else {})}
    if options:
        pairs = (f"{quoted(key)} {quoted(_text(value))}" for key, value in options.items())
        clauses += f" OPTIONS ({', '.join(pairs)})"
    target = place.url + ("/" if is_folder and format else "")
    _copy(session, table, enums, f"TO {quoted(target)}{clauses}")

    files.delete([(place / name).path for name in replaced])
    place.remove_empty_folders(replaced)


def _replaced_files(place: Place, files: _native.Files, mode: Mode, kind: str) -> list[str]:
    """Also refuses a path that the mode does not allow."""
    is_file = bool(place.path) and files.version(place.path) is not None
    names = [] if is_file else place.names_below(files)
    if is_file and mode == "append":
        raise FileExistsError(f"{place} is a file, and only a folder can be appended to")
    if mode == "error" and (is_file or not all(map(is_hidden, names))):
        raise FileExistsError(f"{place} exists; choose another mode or another path")
    if mode != "overwrite":
        return []
    ending = re.compile(rf"\.{re.escape(kind)}(\.(gz|bz2|xz|zst))?$")
    names = [name for name in names if ending.search(name) and not is_in_hidden_folder(name)]
    for name in filter(is_hidden, names):
        raise FileExistsError(f"the hidden file {place / name} would be read with the new ones")
    return names


def _copy(session: _native.Session, table: Arrow, enums: Enums, clauses: str) -> None:
    view = f"written_{uuid.uuid4().hex}"
    spare = os.path.join(tempfile.gettempdir(), f"{view}.arrow")
    try:
        # pyarrow's tables and pandas' frames are in memory already.
        if isinstance(table, Result) or hasattr(table, "nbytes") or hasattr(table, "iloc"):
            frame = frame_of(session, table, enums)
        else:
            frame = session.stream_arrow(readable(table), declared(enums), spare)
        session.register(view, frame, False)
        session.sql(f"COPY {view} {clauses}", [])
    finally:
        session.sql(f"DROP VIEW IF EXISTS {view}", [])
        if os.path.exists(spare):
            os.remove(spare)
