"""The joint pursuit over direction and delay, spread over hops.

Each hop starts from the last one's atoms, moves every one a Gauss-Newton step against the residual, drops those
that have sunk into the noise and adds the peaks that stand out of it. Negative lags can hold no echo, so they
measure that noise. An atom's part along the direct sound shows only in its cross terms with other
echoes, so most of that part is left out of every norm.
"""

import math
from typing import Annotated

import numpy as np

from ..constants import FIRST_LAG, LAST_LAG, MAX_HARMONICS
from ..microphone.flatness import as_shape, fold
from ..microphone.response import Microphone
from ..microphone.steering import Steering
from ..numerics.between_lags import Reading, read_at
from ..numerics.directions import spiral_grid
from ..numerics.fourier import Signals
from ..numerics.harmonics import fill_harmonics, n3d_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Lags, Record, Vector, replace, wipe
from ..numerics.vectors import dot3, hypot, index_of_largest, store
from .atoms import MAX_ATOMS, MAX_GAIN, Atom, Echoes, ExpectedEcho
from .metric import SEGMENT_LAGS, SEGMENTS, ByOrder, Metric, hidden_part, measure_noise, segment_of
from .metric import set_up as set_up_metric
from .refit import Gradient, refit

_ADMIT_SNR = 4.5  # Over all delays and directions, noise alone peaks near this.
_KEEP_SNR = 3.0
_EXPECTED_WINDOW_SAMPLES = 12  # A known wall's echo is looked for within this delay and this angle.
_EXPECTED_COSINE = math.cos(math.radians(30))
_EXPECTED_SNR = 3.5  # In that small region, noise peaks no higher than this.
_EDGE_LAGS = 2
_MIN_GAIN = 0.015
_FIRST_GAIN_SHARE = 0.7  # A new atom starts low, since the peak that it was read from includes noise.
_MIN_VISIBLE_SHARE = 0.3  # Without this floor on a norm, noise near the direct sound would win every scan.
_DUPLICATE_RAD = 1.5  # This is divided by the order plus one.
_ALIKE_COSINE = math.cos(math.radians(4))
_NORM_STEPS = 48
_POINTS_ON_A_LINE = 32


def _grid_points(channels: int) -> int:
    return 12 * channels + 50  # This puts several points in each main lobe.


_MAX_POINTS = -(-_grid_points(MAX_HARMONICS) // 16) * 16
_OnGrid = Annotated[np.ndarray, "f4", _MAX_POINTS]


class Pursuit(Record):
    """The dictionary of directions and the scratch memory, which all sources share."""

    points: int
    grid: Annotated[np.ndarray, "f8", _MAX_POINTS, 3]
    dictionary: Annotated[np.ndarray, "f4", MAX_HARMONICS, _MAX_POINTS]
    norms: _OnGrid  # The visible part of each direction's norm.
    value: _OnGrid  # Each direction's correlation with the residual, at one delay.
    quadrature: _OnGrid
    scores: _OnGrid
    norm_by_cosine: Annotated[np.ndarray, "f4", _NORM_STEPS + 1]
    on_direct: ByOrder
    reading: Reading
    beam: Lags
    metric: Metric
    gradient: Gradient
    candidate: Atom


def set_up(pursuit: Pursuit, microphone: Microphone) -> None:
    """Build the dictionary."""
    set_up_metric(pursuit.metric, microphone)
    order = microphone.search_order
    shape = as_shape(microphone.flatness)
    grid = spiral_grid(_grid_points(min((order + 1) ** 2, 4 * microphone.channels)))
    grid = shape.grid(_POINTS_ON_A_LINE) if shape.dimensions == 1 else grid[grid @ shape.side >= 0]
    pursuit.points = len(grid)
    pursuit.grid[: len(grid)] = grid
    pursuit.dictionary[: (order + 1) ** 2, : len(grid)] = n3d_harmonics(grid, order).T


@kernel
def _fill_norms(pursuit: Pursuit, source_direction: Vector) -> None:
    """Fill in the visible norm of each grid direction, which depends only on its angle to the direct sound."""
    metric = pursuit.metric
    table = pursuit.norm_by_cosine
    p = pursuit.on_direct
    for i in range(_NORM_STEPS + 1):
        cosine = 2 * i / _NORM_STEPS - 1
        older = 0.0
        legendre = 1.0
        for n in range(metric.order + 1):
            p[n] = (2 * n + 1) * legendre
            older, legendre = legendre, ((2 * n + 1) * cosine * legendre - n * older) / (n + 1)
        table[i] = max(metric.norm - hidden_part(metric, p, p), _MIN_VISIBLE_SHARE * metric.norm)
    for s in range(pursuit.points):
        at = (dot3(pursuit.grid[s], source_direction) + 1) * (0.49999 * _NORM_STEPS)
        i = min(max(int(at), 0), _NORM_STEPS - 1)
        pursuit.norms[s] = table[i] + (at - i) * (table[i + 1] - table[i])


@kernel
def _add_two_rows(gains: tuple, one: _OnGrid, other: _OnGrid, width: int, value: _OnGrid, quadrature: _OnGrid) -> None:
    for s in range(width):
        value[s] += gains[0] * one[s] + gains[2] * other[s]
        quadrature[s] += gains[1] * one[s] + gains[3] * other[s]


@kernel
def _propose(pursuit: Pursuit, first_lag: int, end_lag: int, lags: Signals, energy: Lags) -> None:
    """Make `pursuit.candidate` the best new echo at the peak of `energy` in those lags.

    Its `snr` is 0 if there is none.
    """
    atom = pursuit.candidate
    lag = 0
    peak = np.float32(0)
    wipe(atom)
    for t in range(first_lag, end_lag):
        pair = energy[t] + energy[t + 1]
        if pair > peak:
            lag = t
            peak = pair
    if not peak > 0:
        return
    atom.delay_samples = lag + energy[lag + 1] / peak
    harmonics = pursuit.metric.harmonic_of[: pursuit.metric.rows]
    value = pursuit.value
    quadrature = pursuit.quadrature
    read_at(lags, harmonics, atom.delay_samples, pursuit.reading)
    for s in range(pursuit.points):
        value[s] = 0
        quadrature[s] = 0
    reading = pursuit.reading  # The width is rounded up to whole SIMD vectors, which run into the dictionary's zeros.
    width = -(-pursuit.points // 16) * 16
    for row in range(0, len(harmonics), 2):
        c = harmonics[row]
        d = harmonics[min(row + 1, len(harmonics) - 1)]
        has_two = np.float32(row + 1 < len(harmonics))
        gains = reading.value[c], reading.quadrature[c], has_two * reading.value[d], has_two * reading.quadrature[d]
        _add_two_rows(gains, pursuit.dictionary[c], pursuit.dictionary[d], width, value, quadrature)
    scores = pursuit.scores
    for s in range(pursuit.points):
        # An inverted echo is as likely to be a neighbour's side lobe.
        upright = np.float32(1) if value[s] > 0 else np.float32(0.5)
        scores[s] = (upright * value[s] ** 2 + quadrature[s] ** 2) / pursuit.norms[s]
    best = index_of_largest(scores, pursuit.points)
    store(atom.direction, pursuit.grid[best])
    atom.gain = _FIRST_GAIN_SHARE * hypot(value[best], quadrature[best]) / pursuit.norms[best]
    atom.phase_rad = math.atan2(quadrature[best], value[best])
    atom.snr = math.sqrt(scores[best] / pursuit.metric.noise[segment_of(float(lag))])


@kernel
def _propose_expected(pursuit: Pursuit, expected: ExpectedEcho, lags: Signals) -> None:
    """Propose a known wall's echo, at the peak of a beam towards it.

    Its `snr` is 0 unless the sound comes from there.
    """
    metric = pursuit.metric
    beam = pursuit.beam
    direction = fold(pursuit.metric.flatness, expected.direction)
    first = max(int(expected.delay_samples) - _EXPECTED_WINDOW_SAMPLES, FIRST_LAG)
    end = min(int(expected.delay_samples) + _EXPECTED_WINDOW_SAMPLES, LAST_LAG)
    fill_harmonics(metric.order, direction, pursuit.gradient.plane)
    for t in range(first, end + 1):
        value = np.float32(0)
        for row in range(metric.rows):
            value += pursuit.gradient.plane[metric.harmonic_of[row]] * lags[row, t]
        beam[t] = value * value
    _propose(pursuit, first, end, lags, beam)
    pursuit.candidate.snr *= dot3(pursuit.candidate.direction, direction) > _EXPECTED_COSINE


@kernel
def _are_duplicates(a: Atom, b: Atom, order: int) -> bool:
    """Return whether two atoms are too alike to be fitted apart."""
    return abs(a.delay_samples - b.delay_samples) < 1 and dot3(a.direction, b.direction) > math.cos(
        _DUPLICATE_RAD / (order + 1)
    )


@kernel
def _is_a_filter(atom: Atom, echoes: Echoes, direct: Vector) -> bool:
    """Return whether an atom is only a filter on the source.

    An atom from the source's own direction, together with a copy of each echo at that extra delay, leaves the GTVV
    unchanged.
    """
    if dot3(atom.direction, direct) < _ALIKE_COSINE:
        return False
    for i in range(echoes.count):
        for j in range(echoes.count):
            echo = echoes.atoms[i]
            copy = echoes.atoms[j]
            is_a_copy = (
                abs(copy.delay_samples - echo.delay_samples - atom.delay_samples) < 1
                and dot3(copy.direction, echo.direction) > _ALIKE_COSINE
            )
            if is_a_copy and dot3(echo.direction, direct) < _ALIKE_COSINE:
                return True
    return False


@kernel
def _prune(echoes: Echoes, order: int, direct: Vector) -> None:
    """Drop the atoms that are weak, out of range, duplicates of a stronger one or only filters on the source."""
    for k in range(echoes.count - 1, -1, -1):
        atom = echoes.atoms[k]
        # An echo near the first lag would vanish each time that its delay strayed under it.
        first_lag = FIRST_LAG - _EDGE_LAGS * atom.verdict.is_reported
        keep = (
            atom.snr > _KEEP_SNR
            and _MIN_GAIN < atom.gain < MAX_GAIN
            and first_lag <= atom.delay_samples <= LAST_LAG + _EDGE_LAGS
        )
        for j in range(echoes.count):
            if j != k and _are_duplicates(atom, echoes.atoms[j], order) and echoes.atoms[j].snr >= atom.snr:
                keep = False
        if not keep or _is_a_filter(atom, echoes, direct):
            echoes.count -= 1
            replace(atom, echoes.atoms[echoes.count])


@kernel
def _admit(echoes: Echoes, new: Atom, order: int, least_snr: float) -> None:
    """Add `new` to the atoms if it stands out of the noise, in place of the weakest if they are full.

    An atom that is too loud must stay out: its cross terms would propose a louder one each hop, up to an overflow.
    """
    if not (new.snr > least_snr and _MIN_GAIN < new.gain < MAX_GAIN):
        return
    weakest = 0
    for k in range(echoes.count):
        atom = echoes.atoms[k]
        if _are_duplicates(new, atom, order):
            return
        if atom.snr < echoes.atoms[weakest].snr:
            weakest = k
    if echoes.count < MAX_ATOMS:
        replace(echoes.atoms[echoes.count], new)
        echoes.count += 1
    elif new.snr > least_snr / _ADMIT_SNR * echoes.atoms[weakest].snr:
        replace(echoes.atoms[weakest], new)


@kernel
def pursue_echoes(echoes: Echoes, lags: Signals, steering: Steering, pursuit: Pursuit) -> None:
    """Improve the atoms by one round of Algorithm 1 (S-OMP) of Kitić and Daniel, off the grid.

    Args:
        lags: What the atoms leave of the GTVV, as (harmonics, WINDOW), with lags in samples at 16 kHz.
        steering: The direction of the direct sound.
        pursuit: Its `metric` must hold this source's norms.
    """
    metric = pursuit.metric
    measure_noise(metric, lags, echoes.residual_energy)
    echoes.pivot_omega = metric.mean_omega
    for k in range(echoes.count):
        refit(echoes, k, lags, steering, metric, pursuit.gradient)
    _prune(echoes, metric.sharpness_order, steering.direction)
    _fill_norms(pursuit, steering.direction)
    for segment in range(echoes.steps % 2, SEGMENTS, 2):
        first = FIRST_LAG + segment * SEGMENT_LAGS
        _propose(pursuit, first, first + SEGMENT_LAGS, lags, echoes.residual_energy)
        _admit(echoes, pursuit.candidate, metric.sharpness_order, _ADMIT_SNR)
    if echoes.expected_count:  # Each is looked for once, until the next survey of the room.
        echoes.expected_count -= 1
        _propose_expected(pursuit, echoes.expected[echoes.expected_count], lags)
        _admit(echoes, pursuit.candidate, metric.sharpness_order, _EXPECTED_SNR)
    echoes.steps += 1
    echoes.noise_rad = math.sqrt(metric.clutter[0] / metric.curvature)
