"""Places of files: on the local disk, or in S3."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote, unquote, urlsplit

from . import _native

StorageOptions: TypeAlias = Mapping[str, Any] | None
PathLike: TypeAlias = str | os.PathLike[str]

LOCAL = "file://"
# pandas and Dask pass their options to s3fs, which has these names.
_S3FS_NAMES = {
    "key": "access_key_id",
    "secret": "secret_access_key",
    "anon": "skip_signature",
    "region_name": "region",
}


def settings_of(options: StorageOptions) -> list[tuple[str, str]]:
    flat = dict(options or {})
    flat |= flat.pop("client_kwargs", None) or {}
    return [
        (_S3FS_NAMES.get(name, name), str(value).lower() if isinstance(value, bool) else str(value))
        for name, value in flat.items()
        if value is not None
    ]


@dataclass(frozen=True)
class Place:
    """A file or a folder."""

    root: str
    """`file://`, or a bucket such as `s3://bucket`."""
    path: str
    """In the store, without a slash at either end."""
    settings: list[tuple[str, str]] | None = field(repr=False)

    @staticmethod
    def of(path: PathLike, options: StorageOptions = None) -> "Place":
        if isinstance(path, Place):
            return path
        text = os.fspath(path)
        if "://" not in text:
            local = os.path.abspath(text if os.path.exists(text) else os.path.expanduser(text))
            return Place(LOCAL, Path(local).as_posix().strip("/"), None)
        scheme, _, rest = text.partition("://")
        if scheme == "file":
            return Place(LOCAL, unquote(urlsplit(text).path).strip("/"), None)
        bucket, _, key = rest.partition("/")
        if "@" in bucket or ":" in bucket:
            raise ValueError("keys in a path would show in messages; give them in storage_options")
        settings = None if options is None else settings_of(options)
        return Place(f"{scheme}://{bucket}", key.strip("/"), settings)

    def __truediv__(self, name: str) -> "Place":
        return self.at(f"{self.path}/{name}".lstrip("/"))

    def __fspath__(self) -> str:
        return str(self)

    def __str__(self) -> str:
        return f"{'' if self.root == LOCAL else self.root}/{self.path}"

    def at(self, path: str) -> "Place":
        """Another place in the same store."""
        return replace(self, path=path)

    @property
    def url(self) -> str:
        """In a form that is never taken for a pattern."""
        return f"{self.root}/{quote(self.path)}"

    def files(self, session: _native.Session | None = None) -> _native.Files:
        """Its store, which `session` then has too."""
        return (session or _native.Session([])).files(self.root, self.settings)

    def names_below(self, files: _native.Files) -> list[str]:
        """The files of a folder and its subfolders, by their paths from it."""
        return [path.removeprefix(self.path).lstrip("/") for path in files.under(self.path)]

    def remove_empty_folders(self, names: list[str]) -> None:
        """Those that held these files. An object store has none."""
        folders = {parent for name in names for parent in Path(name).parents if parent.name}
        for folder in sorted(folders, reverse=True) if self.root == LOCAL else []:
            local = Path(str(self), folder)
            if local.is_dir() and not any(local.iterdir()):
                local.rmdir()


def is_in_hidden_folder(name: str) -> bool:
    """Such as one that a write is filling."""
    return any(own.startswith((".", "_")) and "=" not in own for own in name.split("/")[:-1])


def is_hidden(name: str) -> bool:
    """Such as `_SUCCESS`."""
    return name.rpartition("/")[2].startswith((".", "_")) or is_in_hidden_folder(name)
