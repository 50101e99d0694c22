"""How late the loudspeaker is heard, and whether the filter's error still holds it.

Both are read off the steadiness of the phase between the sound and the reference, which no level changes.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ...constants import HOP_S
from ...numerics.jit import kernel
from ...numerics.records import Record, wipe
from .lanes import WIDTH, Lane, Lanes, gather_product, keep_phase

LONGEST_DELAY_S = 0.25
LAGS = round(LONGEST_DELAY_S / HOP_S) + 3  # in hops
_LANES, _CHANNELS = 3, 4  # that are compared: up to 3 kHz
_SLOW_FORGETTING, _QUICK_FORGETTING = np.float32(0.98), np.float32(0.95)  # a hop
_ONE = np.float32(1)


class Timing(Record):
    """A likeness is 1 for one sound. Chance gives 0.02 for the sound, and 0.05 for the error."""

    phases: Annotated[Sequence[Sequence[Lane]], LAGS, _LANES]  # the references', in a ring
    with_sound: Annotated[Sequence[Sequence[Lane]], LAGS, _LANES]
    with_error: Annotated[Sequence[Sequence[Lane]], _CHANNELS, _LANES]
    likenesses: Annotated[np.ndarray, "f4", LAGS]  # of the sound, at each lag
    lag: int  # the likeliest
    error_likenesses: Annotated[np.ndarray, "f4", _CHANNELS]  # at that lag
    phase: Lane


@kernel
def _likeness(timing: Timing, sums: Lane, forgetting: np.float32, heard: Lane, played: Lane) -> np.float32:
    """One lane's part."""
    keep_phase(timing.phase, heard)
    gather_product(sums, forgetting, timing.phase, played)
    total = np.float32(0)
    for f in range(WIDTH):
        total += sums.re[f] ** 2 + sums.im[f] ** 2
    return total * (_ONE - forgetting) ** 2 / np.float32(WIDTH * _LANES)


@kernel
def compare(timing: Timing, hop: int, lane: int, played: Lanes, heard: Lanes, errors: Lanes) -> None:
    """Take in one lane of a frame, with a value for each reference or channel. Call it for all lanes in turn."""
    if lane >= _LANES:
        return
    newest = timing.phases[hop % LAGS][lane]
    wipe(newest)
    for reference in played:
        for f in range(WIDTH):
            newest.re[f], newest.im[f] = newest.re[f] + reference.re[f], newest.im[f] + reference.im[f]
    keep_phase(newest, newest)
    for c in range(min(len(errors), _CHANNELS)):
        then = timing.phases[(hop - timing.lag) % LAGS][lane]
        part = _likeness(timing, timing.with_error[c][lane], _QUICK_FORGETTING, errors[c], then)
        timing.error_likenesses[c] = part + (timing.error_likenesses[c] if lane else np.float32(0))
    for lag in range(LAGS):
        then = timing.phases[(hop - lag) % LAGS][lane]
        part = _likeness(timing, timing.with_sound[lag][lane], _SLOW_FORGETTING, heard[lane % len(heard)], then)
        timing.likenesses[lag] = part + (timing.likenesses[lag] if lane else np.float32(0))


@kernel
def conclude(timing: Timing) -> float:
    """Choose the lag, and return the error's likeness in the channel that has most."""
    for lag in range(LAGS):
        timing.lag = lag if timing.likenesses[lag] > timing.likenesses[timing.lag] else timing.lag
    most = 0.0
    for c in range(_CHANNELS):
        most = max(most, timing.error_likenesses[c])
    return most


@kernel
def forget_the_error(timing: Timing) -> None:
    """It was another filter's."""
    for c in range(_CHANNELS):
        for lane in range(_LANES):
            wipe(timing.with_error[c][lane])
