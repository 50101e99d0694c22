"""Named records that kernels share by reference.

A record is declared like a dataclass and stored as a NumPy structured scalar. Its arrays have their largest size,
so one compiled kernel serves every order, and pages that are never touched take no memory.
"""

import inspect
import math
import mmap
import typing
from typing import Annotated, Any, ClassVar, Self

import numpy as np

_CACHE_LINE = 64  # These are in bytes.
_PAGE = 4096
_HUGE_PAGE = 2**21
_SCALARS = {float: "f8", int: "i8", bool: "?", np.float32: "f4"}


def _dtype_of(annotation: Any) -> np.dtype:
    """`Annotated[np.ndarray, "f4", *shape]` is an array, and `Annotated[Sequence[Kind], *shape]` one of records."""
    if typing.get_origin(annotation) is not Annotated:
        return np.dtype(_SCALARS.get(annotation) or annotation.dtype)
    kind, *details = typing.get_args(annotation)
    if kind is np.ndarray:
        return np.dtype((details[0], tuple(details[1:])))
    while typing.get_origin(kind):
        (kind,) = typing.get_args(kind)
    return np.dtype((kind.dtype, tuple(details)))


def _aligned(offset: int, size: int) -> int:
    """Return the next offset for a field. Long fields start on a cache line, so that no vector load straddles two."""
    step = _CACHE_LINE if size >= 4 * _CACHE_LINE else 8
    return -(-offset // step) * step


def _zeroed(size: int) -> np.ndarray:
    """Return zeroed bytes. Large blocks are mapped apart: in NumPy's huge pages, one touched byte would take 2 MB."""
    if size < _HUGE_PAGE:
        return np.zeros(size, np.uint8)
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), np.uint8)


def sparse_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Return zeros that take memory only where they are written to."""
    return _zeroed(math.prod(shape) * np.dtype(dtype).itemsize).view(dtype).reshape(shape)


class Record:
    """The base of all records. Make them with `new` or `array`, never by calling the class."""

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        fields = {name: _dtype_of(kind) for name, kind in inspect.get_annotations(cls).items()}
        if hidden := [name for name in fields if hasattr(np.record, name)]:
            raise TypeError(f"NumPy's own attributes would hide the fields {hidden} of {cls.__name__}")
        offsets = []
        end = 0
        for field in fields.values():
            offsets.append(_aligned(end, field.itemsize))
            end = offsets[-1] + field.itemsize
        # Without this padding, the same field of each record in an array would share a set of the cache.
        end += _CACHE_LINE * (end % _PAGE == 0)
        layout = {"names": [*fields], "formats": [*fields.values()], "offsets": offsets, "itemsize": _aligned(end, end)}
        cls.dtype = np.dtype((np.record, layout))

    @classmethod
    def array(cls, count: int) -> Any:
        """`count` zeroed records, as a NumPy array."""
        size = count * cls.dtype.itemsize
        memory = _zeroed(size + _CACHE_LINE)
        start = -memory.ctypes.data % _CACHE_LINE
        return memory[start : start + size].view(cls.dtype)

    @classmethod
    def new(cls) -> Self:
        """A zeroed record."""
        return cls.array(1)[0]
