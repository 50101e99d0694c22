"""How late the loudspeaker is heard, and whether the filter's error still holds it.

Both are read off the steadiness of the phase between the sound and the reference, which no level changes.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ...constants import HOP_S
from ...numerics.jit import kernel
from ...numerics.lanes import WIDTH, Lane, Lanes, accumulate_product, keep_phase
from ...numerics.records import Record, replace, wipe

LONGEST_DELAY_S = 0.25
LAGS = round(LONGEST_DELAY_S / HOP_S) + 3  # The lags are in hops.
_LANES = 3  # Only these lanes, up to 3 kHz, and these channels are compared.
_CHANNELS = 4
_SLOW_FORGETTING = np.float32(0.98)  # These apply each hop.
_QUICK_FORGETTING = np.float32(0.95)
_ONE = np.float32(1)


class Timing(Record):
    """The coherence of phases, called likeness: 1 for one sound, and by chance 0.02 for the input and 0.05 for the
    error.
    """

    phases: Annotated[Sequence[Sequence[Lane]], LAGS, _LANES]  # A ring of the references' phases.
    with_sound: Annotated[Sequence[Sequence[Lane]], LAGS, _LANES]
    with_error: Annotated[Sequence[Sequence[Lane]], _CHANNELS, _LANES]
    likenesses: Annotated[np.ndarray, "f4", LAGS]  # The input's likeness at each lag.
    lag: int  # The likeliest lag.
    error_likenesses: Annotated[np.ndarray, "f4", _CHANNELS]  # Each channel's error's likeness at that lag.
    phase: Lane


@kernel
def _likeness(timing: Timing, sums: Lane, forgetting: np.float32, heard: Lane, played: Lane) -> np.float32:
    """Add a frame to `sums`, and return this lane's part of the likeness."""
    keep_phase(timing.phase, heard)
    accumulate_product(sums, forgetting, timing.phase, played)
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
            newest.re[f] = newest.re[f] + reference.re[f]
            newest.im[f] = newest.im[f] + reference.im[f]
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
def choose_lag(timing: Timing) -> float:
    """Choose the lag, and return the largest of the errors' likenesses."""
    for lag in range(LAGS):
        timing.lag = lag if timing.likenesses[lag] > timing.likenesses[timing.lag] else timing.lag
    largest = 0.0
    for c in range(_CHANNELS):
        largest = max(largest, timing.error_likenesses[c])
    return largest


@kernel
def forget_the_error(timing: Timing) -> None:
    """Clear the error's sums, which belong to an earlier filter."""
    for c in range(_CHANNELS):
        for lane in range(_LANES):
            wipe(timing.with_error[c][lane])


@kernel
def shift_lags(timing: Timing, step: int) -> None:
    """Keep what is known when all lags begin to count from `step` hops later. The step is 1 or -1."""
    for i in range(LAGS - 1):
        lag = i if step > 0 else LAGS - 1 - i
        for lane in range(_LANES):
            replace(timing.with_sound[lag][lane], timing.with_sound[lag + step][lane])
    timing.lag = min(max(timing.lag - step, 0), LAGS - 1)
