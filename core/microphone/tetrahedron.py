"""Learns a first-order microphone as a tetrahedron: its radius, and how its capsules' gains differ.

Nearly every first-order microphone is one, and a recorder's B-format does not say how large. At a radius of 0 and
with equal gains this is the ideal microphone. A negative radius is the mirror image, which a recorder set to
end-fire delivers. The direct sounds show both in the phases between X, Y and Z, which no direction could explain.
"""

import math
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, BINS, MAX_HARMONICS, RATE_HZ, SPEED_OF_SOUND_M_S
from ..numerics.bands import BAND_BINS, KNOTS, BandScratch, SmoothSpectrum, interpolate
from ..numerics.harmonics import fill_harmonics
from ..numerics.jit import kernel
from ..numerics.linear import eliminate
from ..numerics.records import Harmonics, Record
from ..numerics.vectors import plus, tangents
from . import spheres
from .capsules import CapsuleArray
from .learning import DirectSound
from .response import Microphone
from .steering import Steering

_MAX_RADIUS_M = 0.032
_MAX_IMBALANCE = 0.15
_KR_STEPS = 80
_KR_STEP = math.pi * RATE_HZ * _MAX_RADIUS_M / SPEED_OF_SOUND_M_S / (_KR_STEPS - 2)
_KR_PER_KNOT_AND_METRE = 2 * math.pi * BAND_BINS * BIN_HZ / SPEED_OF_SOUND_M_S
_MAX_FILTERS = 10
_MAX_TERMS = 100
_FIRST_INTO_OMNI = 0  # The filters are sorted by their orders, so this one leads from order 1 to the omni channel.
_DELTA_RAD = 0.01  # This is the step for a slope by finite differences.
_RADIUS_SPREAD_M = 0.01  # The standard deviation of the prior on the radius.
_IMBALANCE_SPREAD = 0.02  # That on the gains, which is 0.3 dB a capsule.
_RADIUS_DOUBT_M = 0.003  # A preset can be the wrong one, so evidence that leads this far from it halves the prior.
_MIN_ERROR = 0.006  # A knot of the direct sound is never more exact than this.
_KNOTS_ALIKE = 10.0  # A real microphone errs in the same way over a third of the band.
_HALF_SUPPORT_BINS = 10.0
_STEP_SHARE = 0.3
_EARLY_UPDATES = 10
_BLIND_SEARCH_ORDER = 2  # An unknown microphone is too unlike the model for order 3 to be searched.
# Each update forgets this share of the evidence: quickly at first, and in the end over half a minute.
_EARLY_RATE = 0.3
_LATE_RATE = 0.002

# The columns of a least-squares problem. The direction's are solved for and dropped.
_ACROSS = 0
_UP = 1
_RADIUS = 2
_IMBALANCE = 3
_ERROR = 6
_COLUMNS = 7
_Normal = Annotated[np.ndarray, "f8", _COLUMNS, _COLUMNS]


class Tetrahedron(Record):
    """The estimates of a tetrahedron's radius and gains, and the evidence for them."""

    is_used: bool
    is_raw: bool  # Whether gtvv encodes the capsules itself, with radial filters for the expected radius.
    radial_correction: SmoothSpectrum  # What filters for the learnt radius would change in the omni channel.
    update_count: int
    values: Annotated[np.ndarray, "f8", _COLUMNS]  # The radius in metres, and then three patterns of the gains.
    expected: Annotated[np.ndarray, "f8", _COLUMNS]
    evidence: _Normal  # The normal equations for `values`, pooled over time and sources.
    equations: _Normal  # The normal equations of the latest direct sound.
    ratios: Annotated[np.ndarray, "c16", _MAX_FILTERS, _KR_STEPS]  # Each filter as a function of kr.
    nominal: Annotated[np.ndarray, "f8", _MAX_TERMS]  # Each term's gain if the capsules are equal.
    by_imbalance: Annotated[np.ndarray, "f8", _MAX_TERMS, 3]
    columns: Annotated[np.ndarray, "c16", _COLUMNS, 4]  # The columns of the least-squares problem, at one knot.
    wave: Annotated[np.ndarray, "c16", 4]
    turned: Annotated[np.ndarray, "f4", 2, MAX_HARMONICS]
    harmonics: Harmonics
    knots: SmoothSpectrum
    bands: BandScratch


def set_up(model: Tetrahedron, microphone: Microphone, array: CapsuleArray, rotation: np.ndarray) -> None:
    """Give `microphone` the aliasing of the four capsules of `array`, starting from its radius."""
    encoder, field = spheres.capsule_harmonics(array, rotation)
    mixing = spheres.aliasing_mixing(array, rotation, 4)
    # These are the three ways in which four gains can differ, at unit RMS.
    patterns = np.linalg.svd(np.ones((1, 4)))[2][1:] * 2
    by_imbalance = np.einsum("cq,iq,qh->chi", encoder, patterns, field)
    wanted = (mixing != 0) | ((np.arange(field.shape[1]) < 4) & (np.eye(4, field.shape[1]) == 0))
    one_metre = CapsuleArray("", array.angles_deg, 1.0, array.rigid, array.omni_share)
    frequencies_hz = np.arange(_KR_STEPS) * _KR_STEP * SPEED_OF_SOUND_M_S / (2 * math.pi)
    ratios = spheres.mode_ratios(one_metre.mode_strengths(spheres.field_order_of(array), frequencies_hz), 1)
    spheres.add_aliasing(microphone, mixing, wanted, np.zeros((*ratios.shape[:2], BINS)))
    filters = np.asarray(microphone.filters[: microphone.filter_count])
    count = microphone.term_count
    model.ratios[: len(filters)] = ratios[filters["channel_order"], filters["field_order"]]
    model.nominal[:count] = mixing[wanted]
    model.by_imbalance[:count] = by_imbalance[wanted]
    model.is_used = True
    model.values[_RADIUS] = array.radius_m
    model.expected[_RADIUS] = array.radius_m
    microphone.search_order = microphone.field_order if array.radius_m else _BLIND_SEARCH_ORDER
    _apply(model, microphone)


def suits(array: CapsuleArray) -> bool:
    """Whether `array` can be learnt here."""
    return len(array.angles_deg) == 4 and array.radius_m <= _MAX_RADIUS_M and not array.rigid and array.omni_share < 1


@kernel
def _ratio(model: Tetrahedron, microphone: Microphone, index: int, knot: int, radius_m: float) -> complex:
    """Return filter `index` at one knot, for that radius."""
    at = min(abs(radius_m) * knot * _KR_PER_KNOT_AND_METRE / _KR_STEP, _KR_STEPS - 1.001)
    below = model.ratios[index, int(at)]
    above = model.ratios[index, int(at) + 1]
    aliasing = microphone.filters[index]
    is_mirrored = radius_m < 0 and aliasing.field_order > 1 and (aliasing.field_order + aliasing.channel_order) % 2 == 1
    return (below + (at - int(at)) * (above - below)) * (-1.0 if is_mirrored else 1.0)


@kernel
def _belief_in_preset(model: Tetrahedron) -> float:
    """Return the weight of the preset's radius, which falls from 1 to 0 as the learnt radius leaves it."""
    return float(1 / (1 + ((model.values[_RADIUS] - model.expected[_RADIUS]) / _RADIUS_DOUBT_M) ** 2))


@kernel
def _correct_radial_filters(model: Tetrahedron, microphone: Microphone) -> None:
    """Fill `radial_correction` with b_1 / b_0 at the learnt radius, over that at the expected one.

    Only the ratio of the two filters matters.
    """
    radius_m = model.values[_RADIUS] + _belief_in_preset(model) * (model.expected[_RADIUS] - model.values[_RADIUS])
    for knot in range(KNOTS):
        change = _ratio(model, microphone, _FIRST_INTO_OMNI, knot, radius_m)
        expected = _ratio(model, microphone, _FIRST_INTO_OMNI, knot, model.expected[_RADIUS])
        change *= expected.conjugate() * (1 / (expected.real**2 + expected.imag**2))
        model.radial_correction.re[knot] = change.real
        model.radial_correction.im[knot] = change.imag


@kernel
def _apply(model: Tetrahedron, microphone: Microphone) -> None:
    """Give `microphone` the aliasing of the learnt radius and gains."""
    if model.is_raw:
        _correct_radial_filters(model, microphone)
    for i in range(microphone.filter_count):
        for knot in range(KNOTS):
            ratio = _ratio(model, microphone, i, knot, model.values[_RADIUS])
            model.knots.re[knot] = ratio.real
            model.knots.im[knot] = ratio.imag
        interpolate(model.knots.re, microphone.filters[i].response.re)
        interpolate(model.knots.im, microphone.filters[i].response.im)
    for i in range(microphone.term_count):
        gain = model.nominal[i]
        for pattern in range(3):
            gain += model.values[_IMBALANCE + pattern] * model.by_imbalance[i, pattern]
        microphone.terms[i].gain = np.float32(gain)


@kernel
def _fill_columns(model: Tetrahedron, microphone: Microphone, y: Harmonics, knot: int) -> None:
    """Work out the plane wave's X, Y and Z at one knot, and their derivatives."""
    columns = model.columns
    radius_m = model.values[_RADIUS]
    delta_m = 1e-3
    f = min(knot * BAND_BINS, BINS - 1)
    for c in range(1, 4):
        for i in range(_COLUMNS):
            columns[i, c] = model.turned[i, c] if i <= _UP else 0.0
        model.wave[c] = y[c]
    for i in range(microphone.term_count):
        term = microphone.terms[i]
        c = term.channel
        h = term.harmonic
        aliasing = microphone.filters[term.filter].response
        if c:
            ratio = complex(aliasing.re[f], aliasing.im[f])
            model.wave[c] += term.gain * ratio * y[h]
            columns[_ACROSS, c] += term.gain * ratio * model.turned[_ACROSS, h]
            columns[_UP, c] += term.gain * ratio * model.turned[_UP, h]
            for pattern in range(3):
                columns[_IMBALANCE + pattern, c] += model.by_imbalance[i, pattern] * ratio * y[h]
            if h > 3:
                change = _ratio(model, microphone, term.filter, knot, radius_m + delta_m)
                change -= _ratio(model, microphone, term.filter, knot, radius_m - delta_m)
                columns[_RADIUS, c] += change * (term.gain * y[h] / (2 * delta_m))


@kernel
def _add_knot(model: Tetrahedron, weight: float) -> None:
    """Add one knot to the normal equations.

    What lies along the wave is left out, since each knot has a gain and an omni phase of its own.
    """
    columns = model.columns
    wave = model.wave
    size = 1e-9
    for c in range(1, 4):
        size += wave[c].real ** 2 + wave[c].imag ** 2
    for i in range(_COLUMNS):
        along = 0j
        for c in range(1, 4):
            along += wave[c].conjugate() * columns[i, c]
        for c in range(1, 4):
            columns[i, c] -= along * wave[c] * (1 / size)
    for i in range(_COLUMNS):
        for j in range(_COLUMNS):
            for c in range(1, 4):
                model.equations[i, j] += weight * (columns[i, c].conjugate() * columns[j, c]).real


@kernel
def _build_equations(model: Tetrahedron, microphone: Microphone, direct: DirectSound, steering: Steering) -> None:
    """Build the normal equations for a change of `values`, for any direction, over the unexplained variance."""
    equations = model.equations
    total = 1e-9
    for axis, tangent in enumerate(tangents(steering.direction)):
        fill_harmonics(microphone.field_order, plus(steering.direction, _DELTA_RAD, tangent), model.harmonics)
        for h in range((microphone.field_order + 1) ** 2):
            model.turned[axis, h] = (model.harmonics[h] - steering.harmonics[h]) / _DELTA_RAD
    equations[:] = 0
    for knot in range(1, KNOTS):
        _fill_columns(model, microphone, steering.harmonics, knot)
        gain = microphone.gains[1, min(knot * BAND_BINS, BINS - 1)] + 1e-3
        for c in range(1, 4):
            model.columns[_ERROR, c] = complex(direct.error[c].re[knot] / gain, direct.error[c].im[knot] / gain)
        weight = direct.support[knot] / (direct.support[knot] + _HALF_SUPPORT_BINS)
        _add_knot(model, weight)
        total += weight
    for i in (_ACROSS, _UP):
        equations[i, i] += 1e-9
        eliminate(equations, i)
    variance = _KNOTS_ALIKE * (equations[_ERROR, _ERROR] / total + _MIN_ERROR**2)
    for i in range(_COLUMNS):
        for j in range(_COLUMNS):
            equations[i, j] /= variance


@kernel
def learn(model: Tetrahedron, microphone: Microphone, direct: DirectSound, steering: Steering) -> None:
    """Pool what this direct sound shows with the earlier ones, and step towards the best fit of them all."""
    _build_equations(model, microphone, direct, steering)
    equations = model.equations
    evidence = model.evidence
    values = model.values
    rate = max(_EARLY_RATE / (1 + model.update_count / _EARLY_UPDATES), _LATE_RATE)
    model.update_count += 1
    for i in range(_RADIUS, _ERROR):
        for j in range(_RADIUS, _ERROR):
            equations[i, _ERROR] += equations[i, j] * values[j]
        for j in range(_RADIUS, _COLUMNS):
            evidence[i, j] += rate * (equations[i, j] - evidence[i, j])
            equations[i, j] = evidence[i, j]
    for i in range(_RADIUS, _ERROR):
        prior = (_RADIUS_SPREAD_M if i == _RADIUS else _IMBALANCE_SPREAD) ** -2
        if model.expected[i]:
            prior *= _belief_in_preset(model)
        equations[i, i] += prior
        equations[i, _ERROR] += prior * model.expected[i]
    for i in range(_RADIUS, _ERROR):
        eliminate(equations, i)
    for i in range(_RADIUS, _ERROR):
        most = _MAX_RADIUS_M if i == _RADIUS else _MAX_IMBALANCE
        values[i] += _STEP_SHARE * (min(max(equations[i, _ERROR] / equations[i, i], -most), most) - values[i])
    _apply(model, microphone)
