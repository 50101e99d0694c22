"""How much each bin of a frame can say about a source.

An onset holds the direct sound and the early echoes before the reverberation has built up. A steady source has no
onsets and looks like the noise floor, so the floor counts too, in the bands where it has a direction.
"""

import numpy as np

from ..constants import BIN_HZ, BINS
from ..jit import kernel
from .bands import BAND_BINS, BANDS

_ONE, _ZERO = np.float32(1), np.float32(0)
_SILENT = np.float32(1e-26)
# Each KEEP is the share of a running value that survives a hop.
_POWER_KEEP = np.float32(0.7)
_FLOOR_PARTS, _FLOOR_PART_HOPS = 6, 16  # the floor is the least smoothed power of the last 1.5 s
_FLOOR_MARGIN = 2.0  # an onset counts from this many times the floor
_ENVELOPE_KEEP = np.float32(0.8)  # an onset must beat an envelope that falls as an RT60 of 1 s does
_PEAK_KEEP = np.float32(0.93)  # slower than any room, so that a reverberant tail never looks sustained
_FLOW_KEEP = np.float32(0.97)
_FLOW_CHANCE = np.float32(1.2)  # about four times the squared flow that a bin of diffuse noise adds
_LEAST_FLOW = np.float32(20)
_LOW_HZ = 120.0
_TOP_FADE_HZ = 400.0

ONSET, STEADY = 0, 1


@kernel
def _track_floor(power: np.ndarray, hop: int, smoothed: np.ndarray, minima: np.ndarray, floor: np.ndarray) -> None:
    newest = minima[hop // _FLOOR_PART_HOPS % _FLOOR_PARTS]
    keep = _POWER_KEEP if hop else _ZERO
    if hop % _FLOOR_PART_HOPS == 0:
        newest[:] = np.inf
    for f in range(BINS):
        smoothed[f] = keep * smoothed[f] + (_ONE - keep) * power[f]
        newest[f] = min(newest[f], smoothed[f])
    floor[:] = np.inf
    for part in range(min(hop // _FLOOR_PART_HOPS + 1, _FLOOR_PARTS)):
        for f in range(BINS):
            floor[f] = min(floor[f], minima[part, f])


@kernel
def _gate_by_direction(spectra: np.ndarray, steady: np.ndarray, flow: np.ndarray) -> None:
    """Scale `steady`, band by band, by how surely the floor's energy has been flowing one way."""
    for band in range(BANDS):
        x = y = z = count = _ZERO
        for i in range(BAND_BINS):
            f = np.uint64(band * BAND_BINS + i)
            power = _SILENT
            for c in range(4):
                power += spectra[0, c, f] * spectra[0, c, f] + spectra[1, c, f] * spectra[1, c, f]
            real, imag = spectra[0, 0, f] * steady[f] / power, spectra[1, 0, f] * steady[f] / power
            y += real * spectra[0, 1, f] + imag * spectra[1, 1, f]
            z += real * spectra[0, 2, f] + imag * spectra[1, 2, f]
            x += real * spectra[0, 3, f] + imag * spectra[1, 3, f]
            count += steady[f] * steady[f]
        state = flow[band]
        chance = _FLOW_CHANCE * state[3] + _LEAST_FLOW
        gate = max(_ZERO, _ONE - chance / (state[0] ** 2 + state[1] ** 2 + state[2] ** 2 + _SILENT))
        for i in range(BAND_BINS):
            steady[np.uint64(band * BAND_BINS + i)] *= gate
        for axis, value in enumerate((x, y, z)):
            state[axis] = _FLOW_KEEP * state[axis] + value + np.float32(1e-9)
        state[3] = _FLOW_KEEP * _FLOW_KEEP * state[3] + count + np.float32(1e-9)


@kernel
def _weigh(
    spectra: np.ndarray,
    passband: np.ndarray,
    hop: int,
    memory: np.ndarray,
    minima: np.ndarray,
    flow: np.ndarray,
    inverse_power: np.ndarray,
    weights: np.ndarray,
) -> None:
    channels = spectra.shape[1]
    power, envelope, smoothed, floor, peak = memory[0], memory[1], memory[2], memory[3], memory[4]
    power[:] = _SILENT
    for c in range(channels):
        real, imag = spectra[0, c], spectra[1, c]
        for f in range(BINS):
            power[f] += real[f] * real[f] + imag[f] * imag[f]
    _track_floor(power, hop, smoothed, minima, floor)
    # A minimum lies below the mean, and less so with more channels.
    margin = np.float32(_FLOOR_MARGIN * (1 + 1.6 / np.sqrt(channels)))
    onsets, steadies = weights[ONSET], weights[STEADY]
    for f in range(BINS):
        inverse = _ONE / power[f]
        onset = max(_ZERO, _ONE - envelope[f] * inverse)
        above_floor = max(_ZERO, _ONE - margin * floor[f] * inverse)
        live = passband[f] if power[f] > _SILENT + _SILENT else _ZERO
        onsets[f] = live * onset * onset * above_floor * above_floor
        peak[f] = max(_PEAK_KEEP * peak[f], smoothed[f])
        sustained = min(_ONE, np.float32(2) * smoothed[f] / peak[f])
        steadies[f] = live * (_ONE - above_floor) * sustained * sustained
        inverse_power[f] = inverse
        envelope[f] = max(_ENVELOPE_KEEP * envelope[f], power[f])
    _gate_by_direction(spectra, steadies, flow)


class BinWeights:
    """`weights` has a row for onsets and one for steady sound, each 0 to 1 and independent of the level."""

    def __init__(self, top_hz: float) -> None:
        frequencies_hz = np.arange(BINS) * BIN_HZ
        rise, fall = frequencies_hz / _LOW_HZ - 1, (top_hz - 100 - frequencies_hz) / _TOP_FADE_HZ
        self.passband = (rise.clip(0, 1) * fall.clip(0, 1)).astype(np.float32)
        self.weights = np.zeros((2, BINS), np.float32)
        self.inverse_power = np.zeros(BINS, np.float32)
        self._memory = np.zeros((5, BINS), np.float32)
        self._minima = np.zeros((_FLOOR_PARTS, BINS), np.float32)
        self._flow = np.zeros((BANDS, 4), np.float32)
        self._hop = 0

    def update(self, spectra: np.ndarray) -> None:
        """Weigh a frame."""
        state = self._hop, self._memory, self._minima, self._flow
        self._hop += 1
        _weigh(spectra, self.passband, *state, self.inverse_power, self.weights)

    def forget(self) -> None:
        """Start afresh."""
        self._memory.fill(0)
        self._flow.fill(0)
        self._hop = 0
