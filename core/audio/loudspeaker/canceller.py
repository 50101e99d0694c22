"""One frame after another: predict, learn, and begin anew when the loudspeaker has changed."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...constants import HOP_S
from ...numerics.jit import kernel
from ...numerics.records import Record, replace, wipe
from .lanes import WIDTH, Lane
from .regression import TAPS, Band, Fit, estimate_left, gather, predict, refit, take_out
from .timing import LAGS, Timing, compare, conclude, forget_the_error

FRAMES = LAGS + TAPS  # that are kept of the references
_LEAD = 2  # taps ahead of the sound, since windows overlap
_GATHER_HOPS, _REFIT_HOPS = 2, 8  # lanes take turns; neighbouring frames say much the same
_LEARNING_HOPS = round(0.8 / HOP_S)
_CHANGED_LIKENESS, _HEARD_LIKENESS, _HEARD_DB = 0.12, 0.06, 1.0
TRIAL_HOPS = round(1 / HOP_S)  # of playing, for which a reference is believed without a sign
_LOUDEST_FORGETTING = 0.7
_PEAK_FORGETTING, _PLAYING_SHARE, _MEAN_HOPS = 0.995, 0.01, round(2 / HOP_S)


class State(Record):
    """All that does not depend on the sizes."""

    timing: Timing
    hops: int
    first_lag: int  # that of the first tap
    age_hops: int  # of the sums
    peak_power: float  # of the references, of late
    loudest: float  # the power of a bin of the prediction, in the last few frames
    playing_hops: int
    unheard_hops: int  # of those, since the loudspeaker was last heard
    removed_db: float  # the mean while it plays


class _Memory(NamedTuple):
    """Each but the last two has a row for every lane. See Fit."""

    bands: np.ndarray
    played: np.ndarray  # (lanes, FRAMES, references), a ring
    heard: np.ndarray
    errors: np.ndarray
    covariance: np.ndarray
    cross: np.ndarray
    filters: np.ndarray
    left: np.ndarray
    taps: Any
    factor: Any


@kernel
def _line_up(state: State, played: np.ndarray, taps: np.ndarray) -> float:
    """Fill `taps`, and return the power of the frames that are heard now."""
    power = np.float32(0)
    for i in range(len(taps)):
        replace(taps[i], played[(state.hops - state.first_lag - i % TAPS) % FRAMES, i // TAPS])
        for f in range(WIDTH if i % TAPS == _LEAD else 0):
            power += taps[i].re[f] ** 2 + taps[i].im[f] ** 2
    return float(power)


@kernel
def _watch_for_a_change(state: State, memory: _Memory) -> None:
    """Old frames, with their small errors, would outweigh the new ones for minutes."""
    timing = state.timing
    error_likeness, wanted = conclude(timing), max(timing.lag - _LEAD, 0)
    is_clear = timing.likenesses[timing.lag] > max(2 * timing.likenesses[state.first_lag + _LEAD], _HEARD_LIKENESS / 2)
    has_shifted = abs(wanted - state.first_lag) > 1 and is_clear
    state.age_hops += 1
    if state.age_hops == _LEARNING_HOPS:
        forget_the_error(timing)
    if has_shifted or (state.age_hops > _LEARNING_HOPS and error_likeness > _CHANGED_LIKENESS):
        state.age_hops, state.first_lag = 0, wanted if has_shifted else state.first_lag
        for band in memory.bands:
            band.frames = 0.0
        for tap in memory.filters[: len(memory.filters) * has_shifted].flat:
            wipe(tap)


@kernel
def _account(state: State, played: float, heard: float, error: float) -> None:
    state.peak_power = max(_PEAK_FORGETTING * state.peak_power, played, 1e-30)
    if played > _PLAYING_SHARE * state.peak_power:
        state.playing_hops += 1
        state.removed_db += (10 * math.log10(heard / error) - state.removed_db) / min(state.playing_hops, _MEAN_HOPS)
        state.unheard_hops += 1
    if state.removed_db > _HEARD_DB or state.timing.likenesses[state.timing.lag] > _HEARD_LIKENESS:
        state.unheard_hops = 0


@kernel
def _cancel(boxed: Sequence[State], memory: _Memory) -> None:
    state, played, heard, error = boxed[0], 0.0, 0.0, 0.0
    state.loudest = _LOUDEST_FORGETTING * state.loudest + 1e-30
    for lane in range(len(memory.bands)):
        band, history, left = memory.bands[lane], memory.played[lane], memory.left[lane]
        fit = Fit(
            memory.taps,
            memory.heard[lane],
            memory.errors[lane],
            memory.covariance[lane],
            memory.cross[lane],
            memory.filters[lane],
        )
        played += _line_up(state, history, memory.taps)
        predict(band, fit)
        compare(state.timing, state.hops, lane, history[state.hops % FRAMES], fit.heard, fit.errors)
        if (state.hops + lane) % _GATHER_HOPS == 0 or not band.frames:
            gather(band, fit)
        if (state.hops + lane) % _REFIT_HOPS == 0:
            refit(band, fit, memory.factor)
        for f in range(WIDTH):
            heard, error = heard + band.heard[f], error + min(band.error[f], 2 * band.heard[f])
            state.loudest, left[f] = max(state.loudest, band.predicted[f]), 0
        if state.unheard_hops < TRIAL_HOPS:
            take_out(band, fit)
            estimate_left(band, fit, min(max(state.timing.lag - state.first_lag, 0), TAPS - 1), state.loudest, left)
            for f in range(WIDTH * (state.age_hops < _LEARNING_HOPS)):
                left[f] = band.error[f] + band.heard[f]
    _account(state, played, heard, error)
    _watch_for_a_change(state, memory)
    state.hops += 1


def _lanes(*shape: int) -> Any:
    return Lane.array(math.prod(shape)).reshape(shape)


def _parts(lanes: np.ndarray) -> np.ndarray:
    """A view of (lanes, ..., rows) as (..., rows, real and imaginary, lanes, WIDTH)."""
    return np.moveaxis(lanes.view(np.float32).reshape(*lanes.shape, 2, WIDTH), 0, -2)


class Canceller:
    """For frames that are 16 ms apart and four times as long. It serves the first `self.bins` of `bins`."""

    def __init__(self, channels: int, references: int, bins: int) -> None:
        count, size = bins // WIDTH, references * TAPS
        self._memory = memory = _Memory(
            bands=Band.array(count),
            played=_lanes(count, FRAMES, references),
            heard=_lanes(count, channels),
            errors=_lanes(count, channels),
            covariance=_lanes(count, size * (size + 1) // 2),
            cross=_lanes(count, channels, size),
            filters=_lanes(count, channels, size),
            left=np.zeros((count, WIDTH), np.float32),
            taps=_lanes(size),
            factor=_lanes(size * (size + 1) // 2),
        )
        self.boxed, self.bins = State.array(1), count * WIDTH
        #: The power in each bin, summed over the channels, that may still be the loudspeaker's.
        self.left = memory.left.reshape(-1)
        self._heard, self._played, self._hops = _parts(memory.heard), _parts(memory.played), self.boxed["hops"]

    def cancel(self, heard: np.ndarray, played: np.ndarray) -> None:
        """Take `played` out of `heard`, in place. Both are views from `split`."""
        self._heard[:], self._played[self._hops[0] % FRAMES] = heard, played
        _cancel(self.boxed, self._memory)
        heard[:] = self._heard

    def split(self, parts: np.ndarray) -> np.ndarray:
        """A view, in lanes, of float32 (rows, real and imaginary, bins)."""
        return np.lib.stride_tricks.sliding_window_view(parts[..., : self.bins], WIDTH, -1, writeable=True)[
            ..., ::WIDTH, :
        ]
