"""Python objects as Arrow arrays, where pyarrow alone would round them or refuse them."""

# ruff: noqa: ANN401

from __future__ import annotations

import enum
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa


def as_label(value: Any) -> Any:
    """A member of an `enum.Enum` that is no number as its label, and anything else as it is."""
    if isinstance(value, enum.Enum) and not isinstance(value, int):
        return value.value if isinstance(value.value, str) else value.name
    return value


def _has_nanoseconds(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_has_nanoseconds, value.values() if isinstance(value, dict) else value))
    nanoseconds = getattr(value, "nanosecond", None) or getattr(value, "nanoseconds", None)
    return isinstance(nanoseconds, int) and nanoseconds > 0


def with_unit(kind: pa.DataType, unit: str) -> pa.DataType:
    """The type with this unit for each timestamp and duration in it."""
    import pyarrow as pa

    if pa.types.is_timestamp(kind):
        return pa.timestamp(unit, kind.tz)
    if pa.types.is_duration(kind):
        return pa.duration(unit)
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(with_unit(kind.value_type, unit)))
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(with_unit(field.type, unit)) for field in kind])
    return kind


def exact(found: pa.Array, values: Sequence[Any]) -> pa.Array:
    """What pyarrow `found` in the values. It takes pandas' times for Python's, which have no nanoseconds."""
    import pyarrow as pa

    finer = with_unit(found.type, "ns")
    if finer != found.type and any(map(_has_nanoseconds, values)):
        return pa.array(values, finer, from_pandas=True)
    return found
