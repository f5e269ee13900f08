"""Enum8 and Enum16 for Apache Arrow, with SIMD kernels and SQL.

>>> import arrow_enum as ae
>>> level = ae.Enum(["low", "high"])
>>> (level.array(["high", "low"]) >= "high").to_list()
[True, False]
"""

from ._files import read, write
from ._native import Array, Enum, EnumArray
from ._result import Result
from ._session import Session

__all__ = ["Array", "Enum", "EnumArray", "Result", "Session", "read", "write"]
