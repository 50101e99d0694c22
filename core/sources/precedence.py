"""Tells a loud echo from a second source: in the bins that an echo wins, its source's beam heard the sound first."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BINS, FIRST_LAG, LAST_LAG, WINDOW
from ..numerics import fourier
from ..numerics.jit import kernel
from ..numerics.records import Record, Spectrum, wipe
from .roster import MAX_TRACKS, Roster
from .track import Track

_KEEP = np.float32(0.98)  # about a second
_SMOOTHING = 0.3  # a verdict
_CLOSE_WEIGHT = 0.4  # a microphone's own errors lie at those lags too
_ENOUGH_BINS = 20.0  # with fewer, the verdict is scaled down


class Pair(Record):
    """One track's beam against another's."""

    phases: Spectrum  # the running sum of r_later r_earlier*, each bin at unit size
    mass: float  # in bins
    lead: float  # how clearly the later repeats the earlier, up to about 1


class Precedence(Record):
    """Every ordered pair of slots."""

    pairs: Annotated[Sequence[Pair], MAX_TRACKS * MAX_TRACKS]
    turn: int


@kernel
def pair_of(precedence: Precedence, later: int, earlier: int) -> Pair:
    """The comparison of the tracks in two slots."""
    return precedence.pairs[later * MAX_TRACKS + earlier]


@kernel
def _compare(pair: Pair, later: Track, earlier: Track) -> None:
    a, b, sums, mass = later.beam.reference, earlier.beam.reference, pair.phases, np.float32(1e-9)
    for f in range(BINS):
        real = a.re[f] * b.re[f] + a.im[f] * b.im[f]
        imag = a.im[f] * b.re[f] - a.re[f] * b.im[f]
        scale = later.owned[f] / (abs(real) + abs(imag) + np.float32(1e-30))
        sums.re[f] = _KEEP * sums.re[f] + scale * real + np.float32(1e-20)
        sums.im[f] = _KEEP * sums.im[f] + scale * imag + np.float32(1e-20)
        mass += later.owned[f]
    pair.mass = float(_KEEP) * pair.mass + float(mass)


@kernel
def _excess(lags: np.ndarray, first: int, last: int) -> float:
    """The highest peak between two lags, less that at their negatives. Pitch raises both alike."""
    after = before = np.float32(0)
    for t in range(first, last):
        after = max(after, lags[t] ** 2 + lags[t + 1] ** 2)
        before = max(before, lags[WINDOW - t] ** 2 + lags[WINDOW - t - 1] ** 2)
    return float(np.sqrt(after) - np.sqrt(before))


@kernel
def _judge(pair: Pair, transform: fourier.Transform) -> None:
    """A table's echo is judged apart, since what two beams share at lag 0 would hide the later ones."""
    fourier.load(pair.phases, transform, 0)
    fourier.inverse_of_loaded(transform, 1, 0)
    late, close = (
        _excess(transform.signals[0], FIRST_LAG, LAST_LAG),
        _CLOSE_WEIGHT * _excess(transform.signals[0], 2, FIRST_LAG),
    )
    excess = close if abs(close) > abs(late) else late
    pair.lead += _SMOOTHING * (excess * BINS / (pair.mass + _ENOUGH_BINS) - pair.lead)


@kernel
def compare_arrivals(precedence: Precedence, roster: Roster, transform: fourier.Transform) -> None:
    """Add a frame to every pair of tracks, and judge the next pair in turn."""
    slots, count = roster.slots, roster.count
    if count < 2:
        return
    for i in range(count):
        for j in range(count):
            if i != j:
                _compare(pair_of(precedence, slots[i], slots[j]), roster.tracks[slots[i]], roster.tracks[slots[j]])
    precedence.turn += 1
    first, step = precedence.turn % count, 1 + precedence.turn // count % (count - 1)
    _judge(pair_of(precedence, slots[first], slots[(first + step) % count]), transform)


@kernel
def forget_slot(precedence: Precedence, slot: int) -> None:
    """The slot now holds another source."""
    for other in range(MAX_TRACKS):
        wipe(pair_of(precedence, slot, other))
        wipe(pair_of(precedence, other, slot))
