"""How much each bin of a frame can say about a source.

An onset holds the direct sound and the early echoes before the reverberation has built up. A steady source has no
onsets and looks like the noise floor, so the floor counts too, in the bands where it has a direction.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, BINS
from ..numerics.bands import BAND_BINS, BANDS
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, wipe
from ..numerics.spectra import sum_powers

_ONE, _ZERO = np.float32(1), np.float32(0)
_SILENT = np.float32(1e-26)  # a power: that of a frame of zeros
_POWER_KEEP = np.float32(0.7)
_FLOOR_PARTS, _FLOOR_PART_HOPS = 6, 16  # the floor is the least smoothed power of the last 1.5 s
_FLOOR_MARGIN = 2.0  # an onset counts from this many times the floor
_ENVELOPE_KEEP = np.float32(0.8)  # an onset must beat an envelope that falls as an RT60 of 1 s does
_PEAK_KEEP = np.float32(0.93)  # slower than any room, so that a reverberant tail never looks sustained
_FLOW_KEEP = np.float32(0.97)
_FLOW_CHANCE = np.float32(1.2)  # about four times the squared flow that a bin of diffuse noise adds
_LEAST_FLOW = np.float32(20)  # squared bins, so that a lone bin has no direction
_LOW_HZ = 120.0  # rumble and DC lie below
_TOP_FADE_HZ = 400.0


class _Flow(Record):
    """A band's running normalised intensity, and the running sum of its squared weights."""

    x: np.float32
    y: np.float32
    z: np.float32
    count: np.float32


class BinWeights(Record):
    """`onset` and `steady` are 0 to 1, and independent of the level."""

    onset: Bins
    steady: Bins
    inverse_power: Bins  # 1 / |b|^2
    passband: Bins
    power: Bins
    envelope: Bins
    smoothed: Bins
    floor: Bins
    peak: Bins
    minima: Annotated[np.ndarray, "f4", _FLOOR_PARTS, BINS]
    flows: Annotated[Sequence[_Flow], BANDS]
    hops: int


def set_up(weights: BinWeights, top_hz: float) -> None:
    """Start afresh, with a passband that ends at `top_hz`."""
    frequencies_hz = np.arange(BINS) * BIN_HZ
    rise, fall = frequencies_hz / _LOW_HZ - 1, (top_hz - 100 - frequencies_hz) / _TOP_FADE_HZ
    wipe(weights)
    weights.passband[:] = rise.clip(0, 1) * fall.clip(0, 1)


@kernel
def _track_floor(weights: BinWeights) -> None:
    hops, smoothed, floor = weights.hops, weights.smoothed, weights.floor
    newest = weights.minima[hops // _FLOOR_PART_HOPS % _FLOOR_PARTS]
    keep, begins_part = _POWER_KEEP if hops else _ZERO, hops % _FLOOR_PART_HOPS == 0
    for f in range(BINS):
        smoothed[f] = keep * smoothed[f] + (_ONE - keep) * weights.power[f]
        floor[f] = newest[f] = smoothed[f] if begins_part else min(newest[f], smoothed[f])
    for part in range(min(hops // _FLOOR_PART_HOPS + 1, _FLOOR_PARTS)):
        for f in range(BINS):
            floor[f] = min(floor[f], weights.minima[part, f])


@kernel
def _gate_by_direction(weights: BinWeights, spectra: Spectra) -> None:
    """Scale `steady`, band by band, by how surely the floor's energy has been flowing one way."""
    steady, omni = weights.steady, spectra[0]
    for band in range(BANDS):
        x = y = z = count = _ZERO
        for i in range(BAND_BINS):
            f = np.uint64(band * BAND_BINS + i)
            power = _SILENT
            for c in range(4):
                power += spectra[c].re[f] * spectra[c].re[f] + spectra[c].im[f] * spectra[c].im[f]
            real, imag = omni.re[f] * steady[f] / power, omni.im[f] * steady[f] / power
            y += real * spectra[1].re[f] + imag * spectra[1].im[f]
            z += real * spectra[2].re[f] + imag * spectra[2].im[f]
            x += real * spectra[3].re[f] + imag * spectra[3].im[f]
            count += steady[f] * steady[f]
        flow, never_denormal = weights.flows[band], np.float32(1e-9)
        chance = _FLOW_CHANCE * flow.count + _LEAST_FLOW
        gate = max(_ZERO, _ONE - chance / (flow.x**2 + flow.y**2 + flow.z**2 + _SILENT))
        for i in range(BAND_BINS):
            steady[np.uint64(band * BAND_BINS + i)] *= gate
        flow.x = _FLOW_KEEP * flow.x + x + never_denormal
        flow.y = _FLOW_KEEP * flow.y + y + never_denormal
        flow.z = _FLOW_KEEP * flow.z + z + never_denormal
        flow.count = _FLOW_KEEP * _FLOW_KEEP * flow.count + count + never_denormal


@kernel
def weigh_bins(weights: BinWeights, spectra: Spectra, channels: int) -> None:
    """onset = (1 - envelope / power)^2 (1 - margin floor / power)^2, and steady is what the second factor leaves."""
    power, envelope, smoothed, peak = weights.power, weights.envelope, weights.smoothed, weights.peak
    sum_powers(spectra, channels, float(_SILENT), power)
    _track_floor(weights)
    # A minimum lies below the mean, and less so with more channels.
    margin = np.float32(_FLOOR_MARGIN * (1 + 1.6 / np.sqrt(channels)))
    for f in range(BINS):
        inverse = _ONE / power[f]
        onset = max(_ZERO, _ONE - envelope[f] * inverse)
        above_floor = max(_ZERO, _ONE - margin * weights.floor[f] * inverse)
        live = weights.passband[f] if power[f] > _SILENT + _SILENT else _ZERO
        weights.onset[f] = live * onset * onset * above_floor * above_floor
        peak[f] = max(_PEAK_KEEP * peak[f], smoothed[f])
        sustained = min(_ONE, np.float32(2) * smoothed[f] / peak[f])
        weights.steady[f] = live * (_ONE - above_floor) * sustained * sustained
        weights.inverse_power[f] = inverse
        envelope[f] = max(_ENVELOPE_KEEP * envelope[f], power[f])
    _gate_by_direction(weights, spectra)
    weights.hops += 1
