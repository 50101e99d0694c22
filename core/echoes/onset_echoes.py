"""A second witness at first order: the echoes that stand out of a source's correlation with its onsets.

An echo is judged by how far it rises above the lags around it, so this needs no fitted model.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, BINS, FIRST_LAG, LAST_LAG, MAX_REFLECTIONS
from ..numerics import fourier
from ..numerics.jit import kernel
from ..numerics.records import Record, Spectrum, Vector, replace, wipe
from ..numerics.vectors import AnyVector, Triple, dot3, length, store, unit
from .atoms import Atom, Echoes
from .onsets import MAKE_UP, MIN_ONSET_FRAMES, SHOWN_SHARES, OnsetSums

CHANNELS = 4
_MAX_ECHOES = 8
_PEAK_INTERVAL_FRAMES = 12
_HZ = np.arange(BINS) * BIN_HZ
# Below 1 kHz arrivals run together, and the pitch of a voice leaves peaks of its own.
_BAND = (1 / (1 + (1000 / (_HZ + 1)) ** 4) / (1 + (_HZ / 7000) ** 8)).astype(np.float32)
_PULSE_LAGS = 10  # Of peaks that are closer than this, only the highest is an echo.
_SURROUNDING_LAGS = 56
_MIN_PROMINENCE = 2.75  # An echo is this many times the typical level around it.
_ENOUGH_ATOMS = 3  # With this many echoes, the pursuit hears well, and what it has not found is seldom real.
_MIN_PROMINENCE_BESIDE_ATOMS = 4.3
_HELD_FAVOUR = 1.13  # One that is reported counts as this much higher, which keeps it from flickering.
_ATOM_FAVOUR = 1.25  # One that the pursuit has found too, if only faintly, counts as this much higher.
_FALSE_PEAK_SCALE = 1.8  # A peak is false about this often, over the square of its prominence.
_FAINT_CLARITY = 0.1
_MIN_PLANE_SHARE = 0.68  # Below this, several arrivals coincide, and their mean direction is nobody's.
_MIN_GAIN = 0.16  # Weaker peaks are mostly false.
_ALIKE_COSINE = math.cos(math.radians(25))  # Peaks this near the direct sound are the source's own ringing or pitch.
_SAME_LAGS = 7.0  # Two witnesses have seen one echo if they agree within this delay and this angle.
_SAME_COSINE = math.cos(math.radians(60))
_ROOT_THREE = math.sqrt(3)

_Levels = Annotated[np.ndarray, "f8", BINS + 1]


class OnsetEcho(Record):
    """One peak of the correlation."""

    id: int
    direction: Vector
    delay_samples: float
    gain: float
    confidence: float
    is_reported: bool  # It is not, while an atom is reported for the same echo.


class OnsetEchoes(Record):
    """One source's peaks, the strongest first."""

    echoes: Annotated[Sequence[OnsetEcho], _MAX_ECHOES]
    count: int
    waited_frames: int  # Frames that the correlation has gained since they were found.


class PeakScratch(Record):
    """Scratch memory that all sources share."""

    line: Spectrum
    levels: _Levels
    log_sums: _Levels  # The running sum of the levels' logarithms.
    earlier: OnsetEchoes


@kernel
def _to_lags(sums: OnsetSums, scratch: PeakScratch, transform: fourier.Transform) -> None:
    """Fill the first rows of `transform.signals` with each channel's correlation, and then its Hilbert transform."""
    line = scratch.line
    for c in range(CHANNELS):
        cross = sums.cross[c]
        for f in range(BINS):
            line.re[f] = _BAND[f] * cross.re[f]
            line.im[f] = _BAND[f] * cross.im[f]
        fourier.load(line, transform, c)
        for f in range(BINS):
            line.re[f] = _BAND[f] * cross.im[f]
            line.im[f] = -_BAND[f] * cross.re[f]
        fourier.load(line, transform, CHANNELS + c)
    fourier.inverse_of_loaded(transform, 2 * CHANNELS, 0)


@kernel
def _intensity(lags: fourier.Signals, lag: int) -> Triple:
    """Return Re(W* (X, Y, Z)) at a lag, which points to where its sound comes from."""
    re = lags[0, lag]
    im = lags[CHANNELS, lag]
    return (
        float(re * lags[3, lag] + im * lags[CHANNELS + 3, lag]),
        float(re * lags[1, lag] + im * lags[CHANNELS + 1, lag]),
        float(re * lags[2, lag] + im * lags[CHANNELS + 2, lag]),
    )


@kernel
def _fill_levels(lags: fourier.Signals, scratch: PeakScratch) -> None:
    """Fill in the size of the best plane wave at each lag, which is the output of a beam along the intensity."""
    for lag in range(BINS):
        omni_size = math.sqrt(float(lags[0, lag]) ** 2 + float(lags[CHANNELS, lag]) ** 2) + 1e-30
        scratch.levels[lag] = omni_size + _ROOT_THREE * length(_intensity(lags, lag)) / omni_size
        scratch.log_sums[lag + 1] = scratch.log_sums[lag] + math.log(scratch.levels[lag])


@kernel
def _is_a_peak(levels: _Levels, lag: int) -> bool:
    highest = 0.0
    for other in range(lag - _PULSE_LAGS, lag + _PULSE_LAGS + 1):
        highest = max(highest, levels[other])
    return bool(levels[lag] == highest)


@kernel
def _prominence(scratch: PeakScratch, lag: int) -> float:
    """Return a lag's level over the geometric mean of those around it."""
    first = max(lag - _SURROUNDING_LAGS, FIRST_LAG)
    end = min(lag + _SURROUNDING_LAGS, BINS)
    return float(scratch.levels[lag] / math.exp((scratch.log_sums[end] - scratch.log_sums[first]) / (end - first)))


@kernel
def _plane_share(lags: fourier.Signals, levels: _Levels, lag: int) -> float:
    """Return the share of the energy round a lag that one plane wave explains."""
    explained = 0.0
    energy = 1e-60
    for at in range(lag - 1, lag + 2):
        explained += levels[at] ** 2 / CHANNELS
        for row in range(2 * CHANNELS):
            energy += float(lags[row, at]) ** 2
    return explained / energy


@kernel
def _are_same(delay_samples: float, direction: AnyVector, other_samples: float, other: AnyVector) -> bool:
    return abs(delay_samples - other_samples) < _SAME_LAGS and dot3(direction, other) > _SAME_COSINE


@kernel
def _is_atom(atom: Atom, delay_samples: float, direction: AnyVector) -> bool:
    return _are_same(atom.delay_samples + atom.cluster_lag_samples, atom.cluster_direction, delay_samples, direction)


@kernel
def _has_atom(echoes: Echoes, delay_samples: float, direction: Triple) -> bool:
    has_one = False
    for k in range(echoes.count):
        has_one |= echoes.atoms[k].verdict.clarity > _FAINT_CLARITY and _is_atom(
            echoes.atoms[k], delay_samples, direction
        )
    return has_one


@kernel
def _earlier_id(earlier: OnsetEchoes, delay_samples: float, direction: Triple) -> int:
    """Return the id that the last search gave to this echo, or 0."""
    for i in range(earlier.count):
        if _are_same(earlier.echoes[i].delay_samples, earlier.echoes[i].direction, delay_samples, direction):
            return earlier.echoes[i].id
    return 0


@kernel
def _make_place(found: OnsetEchoes, gain: float) -> int:
    """Move the weaker echoes down the list, and return the place for this one. It may be past the end."""
    place = found.count
    while place and found.echoes[place - 1].gain < gain:
        if place < _MAX_ECHOES:
            replace(found.echoes[place], found.echoes[place - 1])
        place -= 1
    found.count = min(found.count + 1, _MAX_ECHOES)
    return place


@kernel
def _find_peaks(
    found: OnsetEchoes,
    sums: OnsetSums,
    echoes: Echoes,
    source: Vector,
    scratch: PeakScratch,
    transform: fourier.Transform,
) -> None:
    """List the echoes of the source in that direction anew. Those that were listed before keep their ids."""
    _to_lags(sums, scratch, transform)
    lags = transform.signals
    levels = scratch.levels
    _fill_levels(lags, scratch)
    replace(scratch.earlier, found)
    wipe(found)
    least_prominence = _MIN_PROMINENCE if echoes.reported_count < _ENOUGH_ATOMS else _MIN_PROMINENCE_BESIDE_ATOMS
    for lag in range(FIRST_LAG, LAST_LAG):
        if not _is_a_peak(levels, lag):
            continue
        before = _intensity(lags, lag - 1)
        here = _intensity(lags, lag)
        after = _intensity(lags, lag + 1)
        direction = unit(
            (before[0] + here[0] + after[0], before[1] + here[1] + after[1], before[2] + here[2] + after[2])
        )
        bend = 2 * levels[lag] - levels[lag - 1] - levels[lag + 1]
        delay_samples = lag + (levels[lag + 1] - levels[lag - 1]) / (2 * bend + 1e-30)
        echo_id = _earlier_id(scratch.earlier, delay_samples, direction)
        prominence = _prominence(scratch, lag)
        gain = MAKE_UP * levels[lag] / (levels[0] * SHOWN_SHARES[lag])
        held_favour = _HELD_FAVOUR if echo_id else 1.0
        atom_favour = _ATOM_FAVOUR if _has_atom(echoes, delay_samples, direction) else 1.0
        is_clear = held_favour * atom_favour * prominence > least_prominence
        is_clear &= _plane_share(lags, levels, lag) > _MIN_PLANE_SHARE
        if is_clear and held_favour * gain > _MIN_GAIN and dot3(direction, source) < _ALIKE_COSINE:
            place = _make_place(found, gain)
            if place < _MAX_ECHOES:
                echo = found.echoes[place]
                echo.id = echo_id
                store(echo.direction, direction)
                echo.delay_samples = delay_samples
                echo.gain = gain
                echo.confidence = 1 - _FALSE_PEAK_SCALE / prominence**2


@kernel
def _reconcile(found: OnsetEchoes, echoes: Echoes) -> None:
    """Decide which peaks are reported beside the atoms. An echo keeps its id when it passes from one to the other."""
    places_left = MAX_REFLECTIONS - echoes.reported_count
    for i in range(found.count):
        echo = found.echoes[i]
        echo.is_reported = places_left > 0
        for k in range(echoes.reported_count):
            atom = echoes.atoms[echoes.reported[k]]
            if _is_atom(atom, echo.delay_samples, echo.direction):
                echo.id = min(echo.id or atom.verdict.id, atom.verdict.id)
                atom.verdict.id = echo.id
                echo.is_reported = False
                break
        for k in range(echoes.reported_count):
            echo.id *= not (echo.is_reported and echo.id == echoes.atoms[echoes.reported[k]].verdict.id)
        if not echo.id:
            echoes.last_id += 1
            echo.id = echoes.last_id
        places_left -= echo.is_reported


@kernel
def renew(
    found: OnsetEchoes,
    sums: OnsetSums,
    echoes: Echoes,
    direct: Vector,
    scratch: PeakScratch,
    transform: fourier.Transform,
) -> None:
    """Look for the peaks again if the correlation has gained enough frames, and weigh them against the atoms."""
    if sums.frames * sums.kept_share < MIN_ONSET_FRAMES:
        found.count = 0
    elif found.waited_frames >= _PEAK_INTERVAL_FRAMES:
        _find_peaks(found, sums, echoes, direct, scratch, transform)
    _reconcile(found, echoes)
