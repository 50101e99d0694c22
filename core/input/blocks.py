"""What a program may give as samples, and at which rates."""

import numpy as np

from ..constants import MAX_RATE_HZ, MIN_RATE_HZ, RATE_HZ
from ..errors import InputError

_USABLE_SHARE_OF_RATE = 0.45  # Converters roll off above this.
LARGEST_SAMPLE = np.float32(1e5)
#: This is beyond any integer that was stored as a float. Such a sample is a glitch, which would deafen the analysis.
ABSURD_SAMPLE = np.float32(1e10)


def checked_rate_hz(rate_hz: float) -> int:
    """Return the rate as a whole number. Raises InputError outside the limits."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"a rate of {rate_hz:g} Hz is not supported: resample to {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz")
    return round(rate_hz)


def usable_top_hz(rate_hz: float) -> float:
    """Return the highest frequency that the analysis can use of an input at that rate."""
    return _USABLE_SHARE_OF_RATE * rate_hz if rate_hz < RATE_HZ else RATE_HZ / 2


def as_samples(block: np.ndarray) -> np.ndarray:
    """Convert floats or signed integers to contiguous float32, with full scale at 1."""
    if block.dtype.kind == "i":
        block = block / -float(np.iinfo(block.dtype).min)
    elif block.dtype.kind != "f":
        raise InputError(f"samples of type {block.dtype} will not do: give real floats or signed integers")
    if block.dtype == np.float32 and block.flags.carray:
        return block
    with np.errstate(over="ignore"):
        return np.array(block, np.float32, order="C")


def without_absurd_samples(block: np.ndarray) -> np.ndarray:
    """The samples as the analysis takes them: NaN and absurd ones are zero, and the others are limited."""
    if abs(block).max(initial=0) <= LARGEST_SAMPLE:
        return block
    return np.where(abs(block) < ABSURD_SAMPLE, block, 0).clip(-LARGEST_SAMPLE, LARGEST_SAMPLE)
