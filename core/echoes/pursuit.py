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
from ..numerics.vectors import dot3, hypot, place_of_largest, store
from .atoms import MAX_ATOMS, MOST_GAIN, Atom, Echoes, Expected
from .metric import SEGMENT_LAGS, SEGMENTS, ByOrder, Metric, hidden_part, measure_noise, segment_of
from .metric import set_up as set_up_metric
from .refit import Gradient, refit

_ADMIT_SNR, _KEEP_SNR = 4.5, 3.0  # noise alone peaks near 4.5 over all delays and directions
_SLACK_SAMPLES, _EXPECTED_COSINE = 12, math.cos(math.radians(30))  # round a known wall's echo
_EXPECTED_SNR = 3.5  # and there it peaks no higher than this
_LEAST_GAIN = 0.015
_FIRST_GAIN_SHARE = 0.7  # a new atom starts low, since the peak that it was read from includes noise
_LEAST_VISIBLE = 0.3  # of a norm, or noise near the direct sound would win every scan
_TWIN_RAD = 1.5  # over the order plus one
_ALIKE_COSINE = math.cos(math.radians(4))
_NORM_STEPS = 48
_POINTS_ON_A_LINE = 32


def _grid_points(channels: int) -> int:
    return 12 * channels + 50  # several to a main lobe


_MOST_POINTS = -(-_grid_points(MAX_HARMONICS) // 16) * 16
_OnGrid = Annotated[np.ndarray, "f4", _MOST_POINTS]


class Pursuit(Record):
    """The dictionary and the scratch, which all sources share."""

    points: int
    grid: Annotated[np.ndarray, "f8", _MOST_POINTS, 3]
    dictionary: Annotated[np.ndarray, "f4", MAX_HARMONICS, _MOST_POINTS]
    norms: _OnGrid  # the visible part of each direction's
    value: _OnGrid  # each direction's correlation with the residual, at one delay
    quadrature: _OnGrid
    scores: _OnGrid
    norm_by_cosine: Annotated[np.ndarray, "f4", _NORM_STEPS + 1]
    on_direct: ByOrder
    reading: Reading
    beam: Lags
    metric: Metric
    gradient: Gradient
    newcomer: Atom


def set_up(pursuit: Pursuit, microphone: Microphone) -> None:
    """Build the dictionary."""
    set_up_metric(pursuit.metric, microphone)
    order, shape = microphone.search_order, as_shape(microphone.flatness)
    grid = spiral_grid(_grid_points(min((order + 1) ** 2, 4 * microphone.channels)))
    grid = shape.grid(_POINTS_ON_A_LINE) if shape.dimensions == 1 else grid[grid @ shape.side >= 0]
    pursuit.points, pursuit.grid[: len(grid)] = len(grid), grid
    pursuit.dictionary[: (order + 1) ** 2, : len(grid)] = n3d_harmonics(grid, order).T


@kernel
def _fill_norms(pursuit: Pursuit, doa: Vector) -> None:
    """The visible norm of each grid direction, which depends only on its angle to the direct sound."""
    metric, table, p = pursuit.metric, pursuit.norm_by_cosine, pursuit.on_direct
    for i in range(_NORM_STEPS + 1):
        cosine, older, legendre = 2 * i / _NORM_STEPS - 1, 0.0, 1.0
        for n in range(metric.order + 1):
            p[n] = (2 * n + 1) * legendre
            older, legendre = legendre, ((2 * n + 1) * cosine * legendre - n * older) / (n + 1)
        table[i] = max(metric.norm - hidden_part(metric, p, p), _LEAST_VISIBLE * metric.norm)
    for s in range(pursuit.points):
        at = (dot3(pursuit.grid[s], doa) + 1) * (0.49999 * _NORM_STEPS)
        i = min(max(int(at), 0), _NORM_STEPS - 1)
        pursuit.norms[s] = table[i] + (at - i) * (table[i + 1] - table[i])


@kernel
def _add_two_rows(gains: tuple, one: _OnGrid, other: _OnGrid, width: int, value: _OnGrid, quadrature: _OnGrid) -> None:
    for s in range(width):
        value[s] += gains[0] * one[s] + gains[2] * other[s]
        quadrature[s] += gains[1] * one[s] + gains[3] * other[s]


@kernel
def _propose(pursuit: Pursuit, first_lag: int, end_lag: int, lags: Signals, energy: Lags) -> None:
    """Make `newcomer` the best new echo at the peak of `energy` in those lags, with an `snr` of 0 if there is none."""
    atom, lag, peak = pursuit.newcomer, 0, np.float32(0)
    wipe(atom)
    for t in range(first_lag, end_lag):
        pair = energy[t] + energy[t + 1]
        if pair > peak:
            lag, peak = t, pair
    if not peak > 0:
        return
    atom.delay = lag + energy[lag + 1] / peak
    harmonics, value, quadrature = pursuit.metric.harmonic_of[: pursuit.metric.rows], pursuit.value, pursuit.quadrature
    read_at(lags, harmonics, atom.delay, pursuit.reading)
    for s in range(pursuit.points):
        value[s] = quadrature[s] = 0
    reading, width = pursuit.reading, -(-pursuit.points // 16) * 16  # whole vectors, into the dictionary's zeros
    for row in range(0, len(harmonics), 2):
        c, d, has_two = (
            harmonics[row],
            harmonics[min(row + 1, len(harmonics) - 1)],
            np.float32(row + 1 < len(harmonics)),
        )
        gains = reading.value[c], reading.quadrature[c], has_two * reading.value[d], has_two * reading.quadrature[d]
        _add_two_rows(gains, pursuit.dictionary[c], pursuit.dictionary[d], width, value, quadrature)
    scores = pursuit.scores
    for s in range(pursuit.points):
        # An inverted echo is as likely to be a neighbour's side lobe.
        upright = np.float32(1) if value[s] > 0 else np.float32(0.5)
        scores[s] = (upright * value[s] ** 2 + quadrature[s] ** 2) / pursuit.norms[s]
    best = place_of_largest(scores, pursuit.points)
    store(atom.direction, pursuit.grid[best])
    atom.gain = _FIRST_GAIN_SHARE * hypot(value[best], quadrature[best]) / pursuit.norms[best]
    atom.phase_rad = math.atan2(quadrature[best], value[best])
    atom.snr = math.sqrt(scores[best] / pursuit.metric.noise[segment_of(float(lag))])


@kernel
def _look_for(pursuit: Pursuit, expected: Expected, lags: Signals) -> None:
    """The same for a wall's echo, by a beam. It is none unless the sound there does come from about that way."""
    metric, beam, direction = pursuit.metric, pursuit.beam, fold(pursuit.metric.flatness, expected.direction)
    first = max(int(expected.delay) - _SLACK_SAMPLES, FIRST_LAG)
    end = min(int(expected.delay) + _SLACK_SAMPLES, LAST_LAG)
    fill_harmonics(metric.order, direction, pursuit.gradient.plane)
    for t in range(first, end + 1):
        value = np.float32(0)
        for row in range(metric.rows):
            value += pursuit.gradient.plane[metric.harmonic_of[row]] * lags[row, t]
        beam[t] = value * value
    _propose(pursuit, first, end, lags, beam)
    pursuit.newcomer.snr *= dot3(pursuit.newcomer.direction, direction) > _EXPECTED_COSINE


@kernel
def _are_twins(a: Atom, b: Atom, order: int) -> bool:
    """Whether two atoms are too alike to be fitted apart."""
    return abs(a.delay - b.delay) < 1 and dot3(a.direction, b.direction) > math.cos(_TWIN_RAD / (order + 1))


@kernel
def _is_a_filter(atom: Atom, echoes: Echoes, direct: Vector) -> bool:
    """An atom from the source's own direction, with a copy of each echo as much later, leaves the GTVV as it is."""
    if dot3(atom.direction, direct) < _ALIKE_COSINE:
        return False
    for i in range(echoes.count):
        for j in range(echoes.count):
            echo, copy = echoes.atoms[i], echoes.atoms[j]
            is_a_copy = (
                abs(copy.delay - echo.delay - atom.delay) < 1 and dot3(copy.direction, echo.direction) > _ALIKE_COSINE
            )
            if is_a_copy and dot3(echo.direction, direct) < _ALIKE_COSINE:
                return True
    return False


@kernel
def _prune(echoes: Echoes, order: int, direct: Vector) -> None:
    for k in range(echoes.count - 1, -1, -1):
        atom = echoes.atoms[k]
        keep = atom.snr > _KEEP_SNR and _LEAST_GAIN < atom.gain < MOST_GAIN and FIRST_LAG <= atom.delay <= LAST_LAG + 2
        for j in range(echoes.count):
            if j != k and _are_twins(atom, echoes.atoms[j], order) and echoes.atoms[j].snr >= atom.snr:
                keep = False
        if not keep or _is_a_filter(atom, echoes, direct):
            echoes.count -= 1
            replace(atom, echoes.atoms[echoes.count])


@kernel
def _admit(echoes: Echoes, new: Atom, order: int, least_snr: float) -> None:
    """Too loud an atom must stay out: its cross terms would propose a louder one each hop, up to an overflow."""
    if not (new.snr > least_snr and _LEAST_GAIN < new.gain < MOST_GAIN):
        return
    weakest = 0
    for k in range(echoes.count):
        atom = echoes.atoms[k]
        if _are_twins(new, atom, order):
            return
        if atom.snr < echoes.atoms[weakest].snr:
            weakest = k
    if echoes.count < MAX_ATOMS:
        replace(echoes.atoms[echoes.count], new)
        echoes.count += 1
    elif new.snr > least_snr / _ADMIT_SNR * echoes.atoms[weakest].snr:
        replace(echoes.atoms[weakest], new)


@kernel
def pursue(echoes: Echoes, lags: Signals, steering: Steering, pursuit: Pursuit) -> None:
    """Improve the atoms, given the norms in `pursuit.metric`: one round of the paper's Algorithm 1, off the grid.

    `lags` is what they left of the GTVV, as (harmonics, WINDOW). Delays are in samples at 16 kHz.
    """
    metric = pursuit.metric
    measure_noise(metric, lags, echoes.residual_energy)
    echoes.pivot = metric.mean_omega
    for k in range(echoes.count):
        refit(echoes, k, lags, steering, metric, pursuit.gradient)
    _prune(echoes, metric.sharpness_order, steering.direction)
    _fill_norms(pursuit, steering.direction)
    for segment in range(echoes.steps % 2, SEGMENTS, 2):
        first = FIRST_LAG + segment * SEGMENT_LAGS
        _propose(pursuit, first, first + SEGMENT_LAGS, lags, echoes.residual_energy)
        _admit(echoes, pursuit.newcomer, metric.sharpness_order, _ADMIT_SNR)
    if echoes.expected_count:  # each is looked for once, until the next survey
        echoes.expected_count -= 1
        _look_for(pursuit, echoes.expected[echoes.expected_count], lags)
        _admit(echoes, pursuit.newcomer, metric.sharpness_order, _EXPECTED_SNR)
    echoes.steps += 1
    echoes.noise_rad = math.sqrt(metric.clutter[0] / metric.curvature)
