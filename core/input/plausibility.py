"""Turns down the bins whose first four channels no sound in the air could give.

Any sound has as much energy in velocity (X, Y, Z) as in pressure (W), whereas what arises in one capsule, such as wind,
handling or hiss, has nine times as much. And a plane wave adds as much to the velocity along its direction as to the
flow of energy, whatever even noise there is. Hum on all channels adds 1.7 times as much, and one capsule 3 times.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ
from ..microphone.encoding import Encoding
from ..numerics.bands import BAND_BINS, BANDS
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Vector
from ..numerics.vectors import dot3, length, plus
from .weights import BinWeights

_ONE = np.float32(1)
_ZERO = np.float32(0)
_SILENT = np.float32(1e-26)
_FLOW_FORGETTING = 0.97
_BALANCE_FORGETTING = 0.85
_FLOOR_MARGIN = np.float32(3)
_FLOW_CHANCE = 1.2  # This is about four times the squared flow that a bin of diffuse noise adds.
_EVEN_FLOW = 0.05  # Hiss that flows less than this share of its pressure counts as even.
_MIN_FLOW = 20.0  # This is in squared bins, and keeps a lone bin from having a direction.
_ALIKE_COSINE = 0.9  # Bands whose flows agree this well are judged together.
# For a plane wave, the velocity along the flow equals the flow. Echoes move that ratio this far from 1.
_MIN_ALONG_FLOW_RATIO = 0.4
_MAX_ALONG_FLOW_RATIO = 1.45
_MAX_SHEAR = 1.6  # Shear is the size of (YZ, XZ, XY) over that of the flow. It is at most 1 for a plane wave.
# A balance is velocity's energy over pressure's. N3D that is taken for AmbiX has 3, and must still be heard. Above a
# band that is shut out, a lower balance is enough to shut out the next.
_CAPSULE_BALANCE = 4.5
_CONTINUED_BALANCE = 1.8
_RAMP = 0.25
_CALM_BALANCE = 6.0  # These are the limits for a single bin.
_GUSTY_BALANCE = 3.0
_GUST_FORGETTING_PER_HOP = 0.995  # This applies each hop. Gusts of wind come seconds apart.
_BALANCE_PRIOR = 0.5  # With this prior, a few stray bins cannot shut a band out.
_SPOILT_MARGIN = np.float32(25)
_BAND_HZ = BIN_HZ * BAND_BINS
_LOW_BANDS = round(4000 / _BAND_HZ)
_GENERAL_BANDS = round(1000 / _BAND_HZ)


class _Band(Record):
    """One band's running sums, with each bin divided by its power."""

    flow: Annotated[np.ndarray, "f8", 3]  # Re(W* V) of the steady bins.
    velocity: Annotated[np.ndarray, "f8", 3, 3]  # Re(V* V)
    count: float  # The sum of their squared weights.
    gate: float  # From 0 to 1: how surely they flow one way.
    along_flow: float  # The velocity along the flow, times the flow.
    pressure: float  # The energy in W of the sound above the floor.
    others: float  # The same in the other channels, per channel.


class Plausibility(Record):
    """The state of the check. A general array has differences in place of X, Y and Z, and only in the bass."""

    bands: Annotated[Sequence[_Band], BANDS]
    balance: Bins  # Each bin's balance in this frame.
    gustiness: float  # From 0 to 1: how far the bass has lately been shut out.
    hiss_axis: Vector  # The direction in which the capsules' hiss flows, if they are unevenly spread.
    is_ambisonic: bool
    is_raw: bool  # Raw capsules cannot be in a wrong format, so all their channels are weighed.


def set_up(plausibility: Plausibility, encoding: Encoding) -> None:
    """Set up a new record for that encoding."""
    plausibility.is_ambisonic = encoding.is_ambisonic
    plausibility.is_raw = encoding.array is not None
    if encoding.is_ambisonic:
        pressure, *flow = encoding.matrix[[0, 3, 1, 2]] @ encoding.matrix[0]
        size = np.linalg.norm(flow)
        plausibility.hiss_axis[:] = np.divide(flow, size) if size > _EVEN_FLOW * pressure else 0


@kernel
def _add_to_band(band: _Band, first_bin: int, spectra: Spectra, steady: Bins) -> None:
    """Add a frame's steady bins to the band's sums."""
    w = spectra[0]
    y = spectra[1]
    z = spectra[2]
    x = spectra[3]
    wx = _ZERO
    wy = _ZERO
    wz = _ZERO
    xx = _ZERO
    yy = _ZERO
    zz = _ZERO
    xy = _ZERO
    xz = _ZERO
    yz = _ZERO
    count = _ZERO
    for i in range(BAND_BINS):
        f = np.uint64(first_bin + i)
        w2 = w.re[f] * w.re[f] + w.im[f] * w.im[f]
        x2 = x.re[f] * x.re[f] + x.im[f] * x.im[f]
        y2 = y.re[f] * y.re[f] + y.im[f] * y.im[f]
        z2 = z.re[f] * z.re[f] + z.im[f] * z.im[f]
        inverse = _ONE / (w2 + x2 + y2 + z2 + _SILENT)
        scale = steady[f] * inverse
        wx += scale * (w.re[f] * x.re[f] + w.im[f] * x.im[f])
        wy += scale * (w.re[f] * y.re[f] + w.im[f] * y.im[f])
        wz += scale * (w.re[f] * z.re[f] + w.im[f] * z.im[f])
        xy += scale * (x.re[f] * y.re[f] + x.im[f] * y.im[f])
        xz += scale * (x.re[f] * z.re[f] + x.im[f] * z.im[f])
        yz += scale * (y.re[f] * z.re[f] + y.im[f] * z.im[f])
        xx = xx + scale * x2
        yy = yy + scale * y2
        zz = zz + scale * z2
        count = count + steady[f] * steady[f]
    flow = (wx, wy, wz)
    rows = ((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))
    never_denormal = 1e-9
    for i in range(3):
        band.flow[i] = _FLOW_FORGETTING * band.flow[i] + flow[i] + never_denormal
        for j in range(3):
            band.velocity[i, j] = _FLOW_FORGETTING * band.velocity[i, j] + rows[i][j] + never_denormal
    band.count = _FLOW_FORGETTING**2 * band.count + float(count) + never_denormal


@kernel
def _measure_flow(band: _Band) -> None:
    flow = band.flow
    velocity = band.velocity
    along = 0.0
    square = dot3(flow, flow) + 1e-30
    band.gate = max(0.0, 1 - (_FLOW_CHANCE * band.count + _MIN_FLOW) / square)
    for i in range(3):
        along += flow[i] * dot3(velocity[i], flow) / square
    band.along_flow = (3 * along - velocity[0, 0] - velocity[1, 1] - velocity[2, 2]) / 2 * np.sqrt(square / 3)


@kernel
def _is_a_plane_wave(plausibility: Plausibility, band: _Band) -> bool:
    """Return whether the band, with those that flow the same way, behaves as a plane wave.

    Unequal noise in a tetrahedron's capsules can give any velocity along the flow, but always three times a wave's
    shear.
    """
    along_flow = 0.0
    square = 1e-30
    own_square = dot3(band.flow, band.flow)
    flow = (0.0, 0.0, 0.0)
    shear = flow
    for i in range(_LOW_BANDS if plausibility.is_ambisonic else 0):
        other = plausibility.bands[i]
        other_square = dot3(other.flow, other.flow)
        product = dot3(band.flow, other.flow)
        if product > 0 and product**2 > _ALIKE_COSINE**2 * own_square * other_square:
            along_flow = along_flow + other.along_flow
            square = square + other_square
            flow = plus(flow, 1.0, other.flow)
            shear = plus(shear, 1.0, (other.velocity[1, 2], other.velocity[0, 2], other.velocity[0, 1]))
    is_sheared = dot3(shear, shear) > _MAX_SHEAR**2 * dot3(flow, flow)
    return square < _MIN_FLOW or (
        _MIN_ALONG_FLOW_RATIO * square < along_flow < _MAX_ALONG_FLOW_RATIO * square and not is_sheared
    )


@kernel
def _add_balance(plausibility: Plausibility, band: int, spectra: Spectra, weights: BinWeights, norm: Bins) -> None:
    """Add a frame to a band's balance.

    Bins are divided by their smoothed power, as their own would hide an imbalance.
    """
    sums = plausibility.bands[band]
    pressure = np.float32(1e-9)
    others = np.float32(1e-9)
    for i in range(BAND_BINS):
        f = np.uint64(band * BAND_BINS + i)
        omni = spectra[0].re[f] ** 2 + spectra[0].im[f] ** 2
        first = _ZERO
        for c in range(1, 4):
            first += spectra[c].re[f] ** 2 + spectra[c].im[f] ** 2
        scale = max(_ZERO, _ONE - _FLOOR_MARGIN * weights.floor[f] / weights.smoothed[f]) / weights.smoothed[f]
        pressure += scale * omni
        rest = (weights.power[f] - omni) / max(norm[f] - _ONE, _ONE) if plausibility.is_raw else first / np.float32(3)
        others += scale * rest
        plausibility.balance[f] = rest / (omni + _SILENT)
    sums.pressure = _BALANCE_FORGETTING * sums.pressure + float(pressure)
    sums.others = _BALANCE_FORGETTING * sums.others + float(others)


@kernel
def _balance(plausibility: Plausibility, band: int, last: int) -> float:
    pressure = _BALANCE_PRIOR
    others = _BALANCE_PRIOR
    for i in range(max(band - 1, 0), min(band + 2, last)):
        pressure = pressure + plausibility.bands[i].pressure
        others = others + plausibility.bands[i].others
    return others / pressure


@kernel
def _scale_band(weights: BinWeights, band: int, gate: float, steady_gate: float, is_spoilt: bool) -> None:
    """Scale a band's weights by its gates.

    A floor that is not a sound lies in few channels and so fluctuates widely. An onset must clear it by more.
    """
    margin = _SPOILT_MARGIN if is_spoilt else _ZERO
    for i in range(BAND_BINS):
        f = np.uint64(band * BAND_BINS + i)
        weights.steady[f] *= np.float32(gate * steady_gate)
        weights.onset[f] *= np.float32(gate) * max(_ZERO, _ONE - margin * weights.floor[f] * weights.inverse_power[f])


@kernel
def _gate_gusts(plausibility: Plausibility, weights: BinWeights, bands: int) -> None:
    """Gate each bin by its own balance, strictly after a gust.

    A voice can bring a windy band's balance within bounds.
    """
    max_balance = np.float32(_CALM_BALANCE + plausibility.gustiness * (_GUSTY_BALANCE - _CALM_BALANCE))
    for f in range(bands * BAND_BINS if plausibility.is_ambisonic else 0):
        weights.onset[f] *= min(max(max_balance - plausibility.balance[f], _ZERO), _ONE)


@kernel
def gate_bins(plausibility: Plausibility, spectra: Spectra, weights: BinWeights, norm: Bins) -> None:
    """Scale both weights by each band's balance, and `steady` by how surely it flows one way as a sound does.

    In the treble, real microphones lose their balance too. So there only what began lower down is kept out.
    """
    balanced = BANDS if plausibility.is_ambisonic else int(_GENERAL_BANDS)
    gate = 1.0
    for i in range(BANDS):
        _measure_flow(plausibility.bands[i])
        _add_to_band(plausibility.bands[i], i * BAND_BINS, spectra, weights.steady)
        if i < balanced:
            _add_balance(plausibility, i, spectra, weights, norm)
    for i in range(BANDS):
        band = plausibility.bands[i]
        is_judged = i < balanced and (i < _LOW_BANDS or gate < 1)
        max_balance = _CONTINUED_BALANCE if gate < 0.5 else _CAPSULE_BALANCE
        gate = min(max((1 - _balance(plausibility, i, balanced) / max_balance) / _RAMP, 0.0), 1.0) if is_judged else 1.0
        is_spoilt = band.gate > 0 and not _is_a_plane_wave(plausibility, band)
        is_hiss = dot3(band.flow, plausibility.hiss_axis) > length(band.flow) / 2
        _scale_band(weights, i, gate, 0.0 if is_spoilt or is_hiss else band.gate, is_spoilt)
        if i == 0:
            plausibility.gustiness = max(_GUST_FORGETTING_PER_HOP * plausibility.gustiness, 1 - gate, 1e-9)
    _gate_gusts(plausibility, weights, min(balanced, _LOW_BANDS))
