"""Reading and writing files, in the format that the extension names."""

import os
import uuid
from collections.abc import Mapping, Sequence
from typing import Literal

from . import _native
from ._interface import Arrow
from ._result import Result
from ._session import Enums, frame_of


def quoted(text: str, quote: str = "'") -> str:
    return quote + text.replace(quote, quote * 2) + quote


def _stored_as(name: str) -> str:
    if not name.isalnum():
        raise ValueError(
            f"expected a format such as parquet, arrow, csv, tsv or json, found {name!r}"
        )
    return f" STORED AS {name}"


def _options(options: Mapping[str, object]) -> str:
    pairs = ", ".join(f"{quoted(key)} {quoted(str(value))}" for key, value in options.items())
    return f" OPTIONS ({pairs})" if pairs else ""


def read(
    path: str | os.PathLike[str],
    *,
    enums: Enums = None,
    format: str | None = None,
    options: Mapping[str, object] | None = None,
) -> Result:
    """The rows of a file or a folder, with the columns in `enums` as those types.

    `options` are those of `CREATE EXTERNAL TABLE`, such as `{"enum.charset": "windows-1252"}`.
    """
    session, location = _native.Session(), os.fspath(path)
    if not set(location) & set("*?[:"):
        os.stat(location)
    if format or options:
        stored_as = _stored_as(format or os.path.splitext(location)[1].lstrip("."))
        clauses = f"{stored_as} LOCATION {quoted(location)}{_options(options or {})}"
        session.sql(f"CREATE EXTERNAL TABLE file{clauses}", [])
        frame = session.sql("SELECT * FROM file", [])
    else:
        frame = session.read(location)
    return Result(session, frame_of(session, Result(session, frame), enums))


def write(
    table: Arrow,
    path: str | os.PathLike[str],
    *,
    enums: Enums = None,
    encoding: Literal["labels", "codes"] | None = None,
    partition_by: Sequence[str] = (),
    format: str | None = None,
    options: Mapping[str, object] | None = None,
) -> None:
    """Writes a result or any Arrow stream, whole or not at all. `options` are those of `COPY`.

    Parquet and Arrow files hold codes, unless `encoding` is `"labels"`, which other libraries need.
    """
    session = table._session if isinstance(table, Result) else _native.Session()
    view = f"written_{uuid.uuid4().hex}"
    clauses = _stored_as(format) if format else ""
    if partition_by:
        names = [partition_by] if isinstance(partition_by, str) else partition_by
        clauses += " PARTITIONED BY ({})".format(", ".join(quoted(name, '"') for name in names))
    clauses += _options({**(options or {}), **({"enum.encoding": encoding} if encoding else {})})
    session.register(view, frame_of(session, table, enums), False)
    try:
        session.sql(f"COPY {view} TO {quoted(os.fspath(path))}{clauses}", [])
    finally:
        session.sql(f"DROP VIEW {view}", [])
