"""The echo canceller.

For each frame it predicts the loudspeaker, learns, and starts again if the loudspeaker changed.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...constants import HOP_S
from ...numerics.jit import kernel
from ...numerics.records import Record, replace, wipe
from .lanes import WIDTH, Lane
from .regression import TAPS, Band, Fit, estimate_residual, gather, predict, refit, take_out
from .timing import LAGS, Timing, choose_lag, compare, forget_the_error

FRAMES = LAGS + TAPS  # This many frames of the references are kept.
_LEAD_TAPS = 2  # The first tap is this many frames ahead of the sound, since windows overlap.
_GATHER_HOPS = 2  # Neighbouring frames say much the same, so the lanes take turns to add a frame and to refit.
_REFIT_HOPS = 8
_LEARNING_HOPS = round(0.8 / HOP_S)
_CHANGED_LIKENESS = 0.12
_HEARD_LIKENESS = 0.06
_HEARD_DB = 1.0
TRIAL_HOPS = round(1 / HOP_S)  # A reference is trusted for this long while it plays, without a sign that it is heard.
_LOUDEST_FORGETTING = 0.7
_PEAK_FORGETTING = 0.995
_PLAYING_SHARE = 0.01
_MEAN_HOPS = round(2 / HOP_S)


class State(Record):
    """The canceller's state, apart from the arrays whose size depends on the channels."""

    timing: Timing
    hops: int
    first_lag: int  # The delay of the first tap, in hops.
    age_hops: int  # Hops since the sums were started.
    peak_power: float  # The references' recent peak.
    loudest_power: float  # The power of the prediction's loudest bin, in the last few frames.
    playing_hops: int
    unheard_hops: int  # Hops of playing since the loudspeaker was last heard.
    removed_db: float  # The mean while it plays.


class _Memory(NamedTuple):
    """The canceller's arrays. All but the last two have a row for each lane. `Fit` describes one row."""

    bands: np.ndarray
    played: np.ndarray  # A ring, as (lanes, FRAMES, references).
    heard: np.ndarray
    errors: np.ndarray
    covariance: np.ndarray
    cross: np.ndarray
    filters: np.ndarray
    residual_power: np.ndarray
    taps: Any
    factor: Any


@kernel
def _fill_taps(state: State, played: np.ndarray, taps: np.ndarray) -> float:
    """Fill `taps`, and return the power of the frames that are heard now."""
    power = np.float32(0)
    for i in range(len(taps)):
        replace(taps[i], played[(state.hops - state.first_lag - i % TAPS) % FRAMES, i // TAPS])
        for f in range(WIDTH if i % TAPS == _LEAD_TAPS else 0):
            power += taps[i].re[f] ** 2 + taps[i].im[f] ** 2
    return float(power)


@kernel
def _watch_for_a_change(state: State, memory: _Memory) -> None:
    """Start the sums again if the delay or the path has changed.

    Old frames have small errors, and so would outweigh the new ones for minutes.
    """
    timing = state.timing
    error_likeness = choose_lag(timing)
    wanted = max(timing.lag - _LEAD_TAPS, 0)
    is_clear = timing.likenesses[timing.lag] > max(
        2 * timing.likenesses[state.first_lag + _LEAD_TAPS], _HEARD_LIKENESS / 2
    )
    has_shifted = abs(wanted - state.first_lag) > 1 and is_clear
    state.age_hops += 1
    if state.age_hops == _LEARNING_HOPS:
        forget_the_error(timing)
    if has_shifted or (state.age_hops > _LEARNING_HOPS and error_likeness > _CHANGED_LIKENESS):
        state.age_hops = 0
        state.first_lag = wanted if has_shifted else state.first_lag
        for band in memory.bands:
            band.frames = 0.0
        for tap in memory.filters[: len(memory.filters) * has_shifted].flat:
            wipe(tap)


@kernel
def _update_statistics(state: State, played: float, heard: float, error: float) -> None:
    """Update how much is removed and whether the loudspeaker is heard, from this frame's powers."""
    state.peak_power = max(_PEAK_FORGETTING * state.peak_power, played, 1e-30)
    if played > _PLAYING_SHARE * state.peak_power:
        state.playing_hops += 1
        state.removed_db += (10 * math.log10(heard / error) - state.removed_db) / min(state.playing_hops, _MEAN_HOPS)
        state.unheard_hops += 1
    if state.removed_db > _HEARD_DB or state.timing.likenesses[state.timing.lag] > _HEARD_LIKENESS:
        state.unheard_hops = 0


@kernel
def _cancel(boxed: Sequence[State], memory: _Memory) -> None:
    state = boxed[0]
    played = 0.0
    heard = 0.0
    error = 0.0
    state.loudest_power = _LOUDEST_FORGETTING * state.loudest_power + 1e-30
    for lane in range(len(memory.bands)):
        band = memory.bands[lane]
        history = memory.played[lane]
        residual_power = memory.residual_power[lane]
        fit = Fit(
            memory.taps,
            memory.heard[lane],
            memory.errors[lane],
            memory.covariance[lane],
            memory.cross[lane],
            memory.filters[lane],
        )
        played += _fill_taps(state, history, memory.taps)
        predict(band, fit)
        compare(state.timing, state.hops, lane, history[state.hops % FRAMES], fit.heard, fit.errors)
        if (state.hops + lane) % _GATHER_HOPS == 0 or not band.frames:
            gather(band, fit)
        if (state.hops + lane) % _REFIT_HOPS == 0:
            refit(band, fit, memory.factor)
        for f in range(WIDTH):
            heard = heard + band.heard[f]
            error = error + min(band.error[f], 2 * band.heard[f])
            state.loudest_power = max(state.loudest_power, band.predicted[f])
            residual_power[f] = 0
        if state.unheard_hops < TRIAL_HOPS:
            take_out(band, fit)
            estimate_residual(
                band,
                fit,
                min(max(state.timing.lag - state.first_lag, 0), TAPS - 1),
                state.loudest_power,
                residual_power,
            )
            for f in range(WIDTH * (state.age_hops < _LEARNING_HOPS)):
                residual_power[f] = band.error[f] + band.heard[f]
    _update_statistics(state, played, heard, error)
    _watch_for_a_change(state, memory)
    state.hops += 1


def _lanes(*shape: int) -> Any:
    return Lane.array(math.prod(shape)).reshape(shape)


def _parts(lanes: np.ndarray) -> np.ndarray:
    """A view of (lanes, ..., rows) as (..., rows, real and imaginary, lanes, WIDTH)."""
    return np.moveaxis(lanes.view(np.float32).reshape(*lanes.shape, 2, WIDTH), 0, -2)


class Canceller:
    """Cancels the references in frames that are 16 ms apart and 64 ms long, in the first `self.bins` of `bins`."""

    def __init__(self, channels: int, references: int, bins: int) -> None:
        count = bins // WIDTH
        size = references * TAPS
        memory = _Memory(
            bands=Band.array(count),
            played=_lanes(count, FRAMES, references),
            heard=_lanes(count, channels),
            errors=_lanes(count, channels),
            covariance=_lanes(count, size * (size + 1) // 2),
            cross=_lanes(count, channels, size),
            filters=_lanes(count, channels, size),
            residual_power=np.zeros((count, WIDTH), np.float32),
            taps=_lanes(size),
            factor=_lanes(size * (size + 1) // 2),
        )
        self._memory = memory
        self.boxed = State.array(1)
        self.bins = count * WIDTH
        #: The power in each bin, summed over the channels, that may still be the loudspeaker's.
        self.residual_power = memory.residual_power.reshape(-1)
        self._heard = _parts(memory.heard)
        self._played = _parts(memory.played)
        self._hops = self.boxed["hops"]

    def cancel(self, heard: np.ndarray, played: np.ndarray) -> None:
        """Take `played` out of `heard`, in place. Both are views from `split`."""
        self._heard[:] = heard
        self._played[self._hops[0] % FRAMES] = played
        _cancel(self.boxed, self._memory)
        heard[:] = self._heard

    def split(self, parts: np.ndarray) -> np.ndarray:
        """A view, in lanes, of float32 (rows, real and imaginary, bins)."""
        return np.lib.stride_tricks.sliding_window_view(parts[..., : self.bins], WIDTH, -1, writeable=True)[
            ..., ::WIDTH, :
        ]
