"""The echo of a surface close to the microphone, such as the table that it stands on.

It comes within 0.6 ms, too soon for the pursuit, and makes the direct sound look like one wave from between the two.
So the smooth part of v is fitted by two waves, a + g a' exp(-j omega tau), up to a factor in each band. Where that
fits far better than one wave, the second joins the model M, and lag 0 shows the direct sound alone.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BINS, FIRST_LAG, MAX_HARMONICS
from ..microphone.response import Microphone, wave_in_bands
from ..numerics.bands import BAND_BINS, BANDS, BandSpectrum, ByBand
from ..numerics.directions import spiral_grid
from ..numerics.jit import kernel
from ..numerics.records import Harmonics, Record, Vector
from ..numerics.vectors import AnyVector, Triple, dot3, plus, scaled, store, sum_of, tangents, unit
from .atoms import CloseEcho
from .workspace import Workspace

_DELAYS_SAMPLES = np.arange(1, FIRST_LAG + 0.1, 0.25)
_GAINS = (np.float32(0.45), np.float32(0.6), np.float32(0.75), np.float32(0.9))
_GRID_POINTS = 96
_GUESSES_PER_STEP = 3
_MIN_APART_COSINE = math.cos(math.radians(15))
_MIN_MISFIT = 0.012  # If one wave fits better than this, there is nothing for a second to explain.
# An echo counts as found if two waves leave less than this share of one wave's misfit. A microphone's own errors can
# pass for a weak or very early echo, so such an echo must meet the stricter ratio.
_DISTINCT_ECHO_MISFIT_RATIO = 0.42
_FAINT_ECHO_MISFIT_RATIO = 0.2
_FIRST_STEP_RAD = 0.1
_MIN_STEP_RAD = 0.01
# A source is guessed this far above the apparent direction, and its image in the table this far below.
_RISES = (0.0, 0.1, 0.2, 0.3)
_DROPS = (0.3, 0.45, 0.675, 1.0125, 1.51875)
_FREQUENT_SEARCH_STEPS = 40
_MIN_BINS = 20.0

BandWaves = Annotated[Sequence[BandSpectrum], MAX_HARMONICS]


class CloseSearch(Record):
    """Tables and scratch memory for the search, which all sources share."""

    phasors: Annotated[Sequence[BandSpectrum], len(_DELAYS_SAMPLES)]
    grid: Annotated[np.ndarray, "f8", _GRID_POINTS, 3]
    measured: BandWaves  # The measured direct sound in each band.
    weight: ByBand  # Each band's share of the total weight, over the norm of `measured`.
    direct: BandWaves
    echo: BandWaves
    direct_on_heard: BandSpectrum
    echo_on_heard: BandSpectrum
    direct_on_echo: BandSpectrum
    direct_norm: ByBand
    echo_norm: ByBand
    harmonics: Harmonics
    pair: Annotated[np.ndarray, "f8", 2, 3]
    trial: CloseEcho
    single_misfit: float


def set_up(search: CloseSearch) -> None:
    """Build the table of delays and the grid of directions to guess from."""
    phasors = np.exp(-1j * np.outer(_DELAYS_SAMPLES, np.arange(BANDS) + 0.5) * BAND_BINS * np.pi / BINS)
    table = np.asarray(search.phasors)
    table["re"] = phasors.real
    table["im"] = phasors.imag
    search.grid[:] = spiral_grid(_GRID_POINTS)[np.arange(_GRID_POINTS) * 37 % _GRID_POINTS]


@kernel
def _products(a: BandWaves, b: BandWaves, channels: int, out: BandSpectrum) -> None:
    """out = a^H b, in each band."""
    for i in range(BANDS):
        out.re[i] = 0
        out.im[i] = 0
    for c in range(channels):
        for i in range(BANDS):
            out.re[i] += a[c].re[i] * b[c].re[i] + a[c].im[i] * b[c].im[i]
            out.im[i] += a[c].re[i] * b[c].im[i] - a[c].im[i] * b[c].re[i]


@kernel
def _norms(a: BandWaves, channels: int, out: ByBand) -> None:
    """out = |a|^2, in each band."""
    for i in range(BANDS):
        out[i] = 1e-9
    for c in range(channels):
        for i in range(BANDS):
            out[i] += a[c].re[i] * a[c].re[i] + a[c].im[i] * a[c].im[i]


@kernel
def _measure_direct_sound(
    search: CloseSearch, close: CloseEcho, microphone: Microphone, direction: Vector, space: Workspace
) -> None:
    """Fill `search.measured` with the smooth part d of the GTVV, with the modelled close echo added back."""
    wave_in_bands(microphone, direction, search.harmonics, search.direct)
    wave_in_bands(microphone, close.direction if close.is_found else direction, search.harmonics, search.echo)
    phasor = search.phasors[close.delay_index]
    gain = np.float32(close.gain * close.is_found)
    total = sum_of(space.band_weights)
    for c in range(microphone.channels):
        heard = search.measured[c]
        error = space.band_errors[c]
        direct = search.direct[c]
        echo = search.echo[c]
        for i in range(BANDS):
            scale = np.float32(1) / (space.band_weights[i] + np.float32(1e-6))
            a = phasor.re[i]
            b = phasor.im[i]
            heard.re[i] = scale * error.re[i] + direct.re[i] + gain * (a * echo.re[i] - b * echo.im[i])
            heard.im[i] = scale * error.im[i] + direct.im[i] + gain * (a * echo.im[i] + b * echo.re[i])
    _norms(search.measured, microphone.channels, search.weight)
    for i in range(BANDS):
        search.weight[i] = space.band_weights[i] / (total * search.weight[i])


@kernel
def _misfit(search: CloseSearch, gain: np.float32, phasor: BandSpectrum) -> float:
    """Return 1 - |m^H measured|^2 / (|m|^2 |measured|^2), averaged over the bands, for the two-wave model m."""
    first = search.direct_on_heard
    second = search.echo_on_heard
    between = search.direct_on_echo
    fit = np.float32(0)
    for i in range(BANDS):
        a = gain * phasor.re[i]
        b = gain * phasor.im[i]
        real = first.re[i] + a * second.re[i] + b * second.im[i]
        imag = first.im[i] + a * second.im[i] - b * second.re[i]
        cross = a * between.re[i] - b * between.im[i]
        norm = search.direct_norm[i] + gain * gain * search.echo_norm[i] + cross + cross
        fit += search.weight[i] * (real * real + imag * imag) / (norm + np.float32(1e-6))
    return 1 - float(fit)


@kernel
def _try_directions(
    search: CloseSearch, close: CloseEcho, microphone: Microphone, direct: AnyVector, echo: AnyVector
) -> bool:
    """Try a pair of directions with every delay and gain. If it fits better than `close`, store it and return True."""
    trial = search.trial
    channels = microphone.channels
    store(trial.source_direction, unit(direct))
    store(trial.direction, unit(echo))
    if dot3(trial.source_direction, trial.direction) > _MIN_APART_COSINE:
        return False
    wave_in_bands(microphone, trial.source_direction, search.harmonics, search.direct)
    wave_in_bands(microphone, trial.direction, search.harmonics, search.echo)
    _products(search.direct, search.measured, channels, search.direct_on_heard)
    _products(search.echo, search.measured, channels, search.echo_on_heard)
    _products(search.direct, search.echo, channels, search.direct_on_echo)
    _norms(search.direct, channels, search.direct_norm)
    _norms(search.echo, channels, search.echo_norm)
    search.single_misfit = min(search.single_misfit, _misfit(search, np.float32(0), search.phasors[0]))
    is_better = False
    for index in range(len(_DELAYS_SAMPLES)):
        for gain in _GAINS:
            misfit = _misfit(search, gain, search.phasors[index])
            if misfit < close.misfit:
                close.misfit = misfit
                close.gain = float(gain)
                close.delay_index = index
                is_better = True
    if is_better:
        close.delay_samples = _DELAYS_SAMPLES[close.delay_index]
        store(close.source_direction, trial.source_direction)
        store(close.direction, trial.direction)
    return is_better


@kernel
def _guess(search: CloseSearch, number: int, direction: Vector) -> tuple[Triple, Triple]:
    """Return guess `number` for the directions of the source and its echo.

    Even guesses put a table under a source that appears to be at `direction`. Odd ones put a surface anywhere.
    """
    turn = number // 2
    if number % 2:
        return scaled(1.0, direction), scaled(1.0, search.grid[turn % _GRID_POINTS])
    up = (0.0, 0.0, 1.0)
    return plus(direction, _RISES[turn % len(_RISES)], up), plus(
        direction, -_DROPS[turn // len(_RISES) % len(_DROPS)], up
    )


@kernel
def _refine(search: CloseSearch, close: CloseEcho, microphone: Microphone) -> None:
    """Take one step of a compass search on both directions. The two axes take turns."""
    has_moved = False
    axis = close.search_steps % 2
    for size in (close.step_rad, -close.step_rad):
        source = scaled(1.0, close.source_direction)
        echo = scaled(1.0, close.direction)
        has_moved |= _try_directions(
            search, close, microphone, plus(source, size, tangents(close.source_direction)[axis]), echo
        )
        source = scaled(1.0, close.source_direction)
        has_moved |= _try_directions(
            search, close, microphone, source, plus(echo, size, tangents(close.direction)[axis])
        )
    close.step_rad = min(max(close.step_rad * (1.3 if has_moved else 0.7), _MIN_STEP_RAD), _FIRST_STEP_RAD)


@kernel
def seek(search: CloseSearch, close: CloseEcho, microphone: Microphone, direction: Vector, space: Workspace) -> None:
    """Take one step of the search for a source at `direction`. Call it after `find_residual`."""
    if sum_of(space.band_weights) < _MIN_BINS:
        return
    _measure_direct_sound(search, close, microphone, direction, space)
    close.misfit = math.inf
    search.single_misfit = math.inf
    if close.search_steps:
        _try_directions(search, close, microphone, scaled(1.0, close.source_direction), scaled(1.0, close.direction))
    for number in range(close.search_steps * _GUESSES_PER_STEP, (close.search_steps + 1) * _GUESSES_PER_STEP):
        source, echo = _guess(search, number, direction)
        if _try_directions(search, close, microphone, source, echo):
            close.step_rad = _FIRST_STEP_RAD
    if close.misfit < math.inf:
        _refine(search, close, microphone)
        # One wave fits best between the two, so that is where it is measured.
        _try_directions(
            search, close, microphone, plus(close.source_direction, 0.4, close.direction), scaled(1.0, close.direction)
        )
        _try_directions(search, close, microphone, scaled(1.0, direction), scaled(1.0, close.direction))
        is_distinct = close.gain > _GAINS[0] and close.delay_samples > _DELAYS_SAMPLES[1]
        max_misfit_ratio = _DISTINCT_ECHO_MISFIT_RATIO if is_distinct else _FAINT_ECHO_MISFIT_RATIO
        close.is_found = search.single_misfit > _MIN_MISFIT and close.misfit < max_misfit_ratio * search.single_misfit
        close.search_steps += 1


@kernel
def is_worth_seeking(close: CloseEcho, direct_misfit: float, steps: int) -> bool:
    """Return whether to search on this hop: often while the source is new, and seldom once nothing was found."""
    interval = 2 if close.search_steps < _FREQUENT_SEARCH_STEPS else 4 if close.is_found else 16
    return (close.is_found or direct_misfit > _MIN_MISFIT / 2) and steps % interval == 0
