"""How much each bin of a frame can say about a source.

An onset holds the direct sound and the early echoes before the reverberation has built up. A steady source has no
onsets and looks like the noise floor, so the floor counts too, unless it is hum.
"""

from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, BINS, HOP, WINDOW
from ..numerics.bands import BAND_BINS, BANDS
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, wipe
from ..numerics.spectra import sum_powers
from .hum import Hum, find_hum

_ONE = np.float32(1)
_ZERO = np.float32(0)
_SILENT = np.float32(1e-26)  # This is the power of a frame of zeros.
_POWER_FORGETTING = np.float32(0.7)
_FLOOR_PARTS = 6  # The noise floor is the least smoothed power of the last 1.5 s, which are kept in parts.
_FLOOR_PART_HOPS = 16
_RECENT_PARTS = 4  # A sound counts as steady after 1 s, before its onset has been forgotten.
_FLOOR_MARGIN = 2.0  # An onset counts from this many times the floor.
_ENVELOPE_FORGETTING = np.float32(0.8)  # An onset must beat an envelope that falls as an RT60 of 1 s does.
_PEAK_FORGETTING = np.float32(0.93)  # This is slower than any room, so that a reverberant tail never looks sustained.
_LOW_HZ = 120.0  # Rumble and DC lie below this.
_LOW_BINS = round(_LOW_HZ / BIN_HZ)
# The window's skirts leak this share of the rumble into each bin.
_LEAKAGE = (0.03 / np.maximum(np.arange(BINS) - _LOW_BINS / 2, 1) ** 2).astype(np.float32)
_ROUNDING = np.float32(1e-11)  # DC has no skirts, but rounding spreads this share of its power.
_LINE_RANGE_RATIO = np.float32(30)  # Steady bins begin to fade at this far under the strongest of their band.
_FRESH_FLOOR_MARGIN = np.float32(20)  # Noise and late echoes fluctuate by these factors.
_FRESH_PAST_MARGIN = np.float32(3)
_PAST_FORGETTING = np.float32(0.85)
_OVERLAPPING_FRAMES = WINDOW // HOP - 1  # This many frames share samples with the newest.
_TOP_FADE_HZ = 400.0
_HUM_INTERVAL_HOPS = 8


class BinWeights(Record):
    """Each bin's weights and their history. `onset`, `steady` and `fresh` run from 0 to 1, whatever the level."""

    onset: Bins
    steady: Bins
    fresh: Bins  # How surely a new sound has begun, which no earlier one could have left.
    inverse_power: Bins  # 1 / |b|^2
    passband: Bins
    loudspeaker_power: Bins  # The power that may remain of the device's own loudspeaker.
    power: Bins
    envelope: Bins
    smoothed: Bins
    floor: Bins
    recent_floor: Bins
    peak: Bins
    past: Bins  # The envelope from before this window.
    overlapping: Annotated[
        np.ndarray, "f4", _OVERLAPPING_FRAMES, BINS
    ]  # A ring of the powers of the overlapping frames.
    minima: Annotated[np.ndarray, "f4", _FLOOR_PARTS, BINS]
    hum: Hum
    top_bin: int
    hops: int


def set_up(weights: BinWeights, top_hz: float) -> None:
    """Start afresh, with a passband that ends at `top_hz`."""
    wipe(weights)
    set_passband(weights, top_hz)


def set_passband(weights: BinWeights, top_hz: float) -> None:
    """Set the band that is analysed. It fades out just below `top_hz`."""
    frequencies_hz = np.arange(BINS) * BIN_HZ
    fade_hz = min(_TOP_FADE_HZ, top_hz / 4)
    rise = frequencies_hz / _LOW_HZ - 1
    fall = (top_hz - fade_hz / 4 - frequencies_hz) / fade_hz
    weights.top_bin = min(round(top_hz / BIN_HZ), BINS)
    weights.passband[:] = rise.clip(0, 1) * fall.clip(0, 1)


@kernel
def ignore_frame(weights: BinWeights) -> None:
    """Set all weights to 0, so that this frame is ignored."""
    for f in range(BINS):
        weights.onset[f] = 0
        weights.steady[f] = 0
        weights.fresh[f] = 0


@kernel
def _track_floor(weights: BinWeights) -> None:
    hops = weights.hops
    smoothed = weights.smoothed
    floor = weights.floor
    newest = weights.minima[hops // _FLOOR_PART_HOPS % _FLOOR_PARTS]
    forgetting = _POWER_FORGETTING if hops else _ZERO
    begins_part = hops % _FLOOR_PART_HOPS == 0
    for f in range(BINS):
        smoothed[f] = forgetting * smoothed[f] + (_ONE - forgetting) * weights.power[f]
        newest[f] = smoothed[f] if begins_part else min(newest[f], smoothed[f])
        floor[f] = newest[f]
    for age in range(min(hops // _FLOOR_PART_HOPS + 1, _FLOOR_PARTS)):
        part = weights.minima[(hops // _FLOOR_PART_HOPS - age) % _FLOOR_PARTS]
        for f in range(BINS):
            floor[f] = min(floor[f], part[f])
        if age < _RECENT_PARTS:
            for f in range(BINS):
                weights.recent_floor[f] = floor[f]


@kernel
def _favour_lines(weights: BinWeights) -> None:
    """Turn down steady bins beside a tone. A tone fills three bins, which the noise in its band would outvote."""
    for band in range(BANDS):
        first = np.uint64(band * BAND_BINS)
        strongest = _SILENT
        for f in range(first, first + np.uint64(BAND_BINS)):
            strongest = max(strongest, weights.recent_floor[f])
        for f in range(first, first + np.uint64(BAND_BINS)):
            weights.steady[f] *= min(_ONE, _LINE_RANGE_RATIO * weights.recent_floor[f] / strongest)


@kernel
def _weigh_freshness(weights: BinWeights) -> None:
    oldest = weights.overlapping[weights.hops % _OVERLAPPING_FRAMES]
    past = weights.past
    for f in range(BINS):
        past[f] = max(_PAST_FORGETTING * past[f], oldest[f])
        oldest[f] = weights.power[f]
        expected = max(
            _FRESH_FLOOR_MARGIN * weights.floor[f], _FRESH_PAST_MARGIN * max(past[f], weights.loudspeaker_power[f])
        )
        weights.fresh[f] = max(_ZERO, _ONE - expected * weights.inverse_power[f])


@kernel
def weigh_bins(weights: BinWeights, spectra: Spectra, channels: int) -> None:
    """Weigh the bins of a frame of (channels, BINS) spectra.

    onset = (1 - envelope / power)^2 (1 - margin floor / power)^2, and `steady` marks the bins that are near the floor.
    """
    power = weights.power
    envelope = weights.envelope
    smoothed = weights.smoothed
    peak = weights.peak
    sum_powers(spectra, channels, float(_SILENT), power)
    _track_floor(weights)
    # A minimum lies below the mean, and less so with more channels.
    margin = np.float32(_FLOOR_MARGIN * (1 + 1.6 / np.sqrt(channels)))
    least_power = _SILENT + _SILENT + _ROUNDING * power[0]
    rumble = _ZERO
    for f in range(2, _LOW_BINS):
        rumble = max(rumble, power[f])
    for f in range(BINS):
        inverse = _ONE / power[f]
        onset = max(_ZERO, _ONE - envelope[f] * inverse)
        above_floor = max(_ZERO, _ONE - margin * weights.floor[f] * inverse)
        live = weights.passband[f] if power[f] > least_power + rumble * _LEAKAGE[f] else _ZERO
        live *= max(_ZERO, _ONE - weights.loudspeaker_power[f] * inverse) ** 2
        weights.onset[f] = live * onset * onset * above_floor * above_floor
        peak[f] = max(_PEAK_FORGETTING * peak[f], smoothed[f])
        sustained = min(_ONE, np.float32(2) * smoothed[f] / peak[f])
        weights.steady[f] = live * min(_ONE, margin * weights.recent_floor[f] * inverse) * sustained * sustained
        weights.inverse_power[f] = inverse
        envelope[f] = max(_ENVELOPE_FORGETTING * envelope[f], power[f])
    _favour_lines(weights)
    _weigh_freshness(weights)
    if weights.hops % _HUM_INTERVAL_HOPS == 0:
        find_hum(weights.floor, weights.hum)
    for f in range(min(int(weights.hum.reach_hz / BIN_HZ), BINS)):
        weights.steady[f] = 0
    weights.hops += 1
