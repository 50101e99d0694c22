"""What kernels do with records, and the kinds of field that they share."""

from collections.abc import Collection, Sequence
from typing import Annotated, Any

import numpy as np
from numba import extending, types
from numba.core import cgutils

from ..constants import BINS, MAX_HARMONICS, WINDOW
from .layout import Record as Record


def as_array(record: Record) -> np.ndarray:
    """An array of one element that shares the memory of `record`."""
    return np.asarray(record).reshape(1)


def as_floats(record: Record) -> np.ndarray:
    """The memory of a record whose fields are all float32, which Python copies far faster than the record."""
    return as_array(record).view(np.float32)


def wipe(record: Record) -> None:
    """Set every field to zero, in Python or in a kernel."""
    as_array(record).view(np.uint8).fill(0)


def replace(record: Record, other: Record) -> None:
    """Give `record` all the fields of `other`, in Python or in a kernel."""
    as_array(record)[:] = as_array(other)


@extending.intrinsic
def _memmove(_context: Any, record: Any, other: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        cgutils.raw_memmove(builder, *arguments, context.get_constant(types.intp, record.size), 1)

    return (types.void(record, other), build) if record == other else None


@extending.overload(replace)
def _replace_in_kernels(record, other):  # type: ignore[no-untyped-def]  # Numba wants the two signatures alike
    return lambda record, other: _memmove(record, other)


@extending.intrinsic
def _memset(_context: Any, record: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        cgutils.memset(builder, arguments[0], context.get_constant(types.intp, record.size), 0)

    return types.void(record), build


@extending.overload(wipe)
def _wipe_in_kernels(record):  # type: ignore[no-untyped-def]  # Numba wants the two signatures alike
    return lambda record: _memset(record)


Vector = Annotated[np.ndarray, "f8", 3]  # x is front, y is left and z is up.
Rotation = Annotated[np.ndarray, "f8", 3, 3]
Bins = Annotated[np.ndarray, "f4", BINS]
Lags = Annotated[np.ndarray, "f4", WINDOW]  # The negative lags are in the second half.
Harmonics = Annotated[np.ndarray, "f4", MAX_HARMONICS]  # They are in ACN order.


class Spectrum(Record):
    """A complex value at each bin. The parts lie apart, because that vectorises."""

    re: Bins
    im: Bins


Spectra = Annotated[Sequence[Spectrum], MAX_HARMONICS]  # There is one for each channel.


def claim_memory(records: np.ndarray, channels: int, unused: Collection[str] = ()) -> None:
    """Touch new records, so that resident memory does not grow as they come into use.

    Their spare channels are left alone, and so are the fields whose names are in `unused`.
    """
    if records.dtype == Spectrum.dtype and records.shape[-1] == MAX_HARMONICS:
        records = records[..., :channels]
    for name in records.dtype.names or ():
        if name not in unused:
            claim_memory(records[name], channels, unused)
    if not records.dtype.names:
        records[...] = 0
