"""Arrow's PyCapsule interface, as types."""

from typing import Protocol, TypeAlias


class ArrowArray(Protocol):
    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]: ...


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Arrow: TypeAlias = ArrowArray | ArrowStream
