"""Gains after the beams, for what a beam lets through of other sources, of reverberation and of noise."""

import numpy as np

from ...constants import BINS, MAX_SOURCES
from ...numerics.jit import kernel
from .beams import BeamBank, Beamformer
from .cues import Cues

_MIN_SHARE = np.float32(0.2)  # A harder mask would warble.
_MIN_CLEAN_GAIN = np.float32(0.3)
_MISFIT_WEIGHT = 2.0  # The misfit is measured where the beam is deaf, and understates what gets in beside the source.
_SMOOTHING = np.float32(0.5)
_DUCKED_GAIN = 0.1
_DUCKING_FORGETTING = 0.7  # The gain falls by this factor in each hop.


@kernel
def clean_gain(power: np.float32, misfit: np.float32, amount: float) -> np.float32:
    """Return the Wiener gain for a bin, from a beam's power and the power that does not fit its source's wave."""
    return max(power / (power + np.float32(_MISFIT_WEIGHT * amount) * misfit + np.float32(1e-30)), _MIN_CLEAN_GAIN)


@kernel
def turn_down_misfit(beam: Beamformer, amount: float, out: np.ndarray) -> None:
    """Scale the beam's bins in `out` by how well they fit its source. Reverberation and noise fit badly."""
    for f in range(BINS):
        power = beam.output.re[f] ** 2 + beam.output.im[f] ** 2
        beam.smooth_power[f] = power + _SMOOTHING * beam.smooth_power[f]
        beam.smooth_misfit[f] = beam.misfit[f] + _SMOOTHING * beam.smooth_misfit[f]
    for f in range(len(out)):
        out[f] *= clean_gain(beam.smooth_power[f], beam.smooth_misfit[f], amount)


@kernel
def turn_down_rivals(bank: BeamBank, spoken: np.ndarray, totals: np.ndarray) -> None:
    """Scale each bin of (stems, bins) by the beam's share of all the beams' power, to the power 3/4."""
    totals[:] = 1e-30
    for stem in range(len(spoken)):
        if bank.beams[stem].id:
            for f in range(spoken.shape[1]):
                totals[f] += spoken[stem, f].real ** 2 + spoken[stem, f].imag ** 2
    for stem in range(len(spoken)):
        if bank.beams[stem].id:
            for f in range(spoken.shape[1]):
                value = spoken[stem, f]
                root = np.sqrt(max((value.real**2 + value.imag**2) / totals[f], _MIN_SHARE))
                spoken[stem, f] = value * (root * np.sqrt(root))


@kernel
def duck(bank: BeamBank, cues: Cues) -> None:
    """Update each beam's gain. While another speaks, a silent person's beam holds only what leaks from that one."""
    is_anyone_active = False
    for i in range(MAX_SOURCES):
        is_anyone_active |= cues[i].id > 0 and cues[i].is_active
    for i in range(MAX_SOURCES):
        beam = bank.beams[i]
        if cues[i].is_active:
            beam.gain = 1.0
        elif is_anyone_active:
            beam.gain = max(_DUCKING_FORGETTING * beam.gain, _DUCKED_GAIN)
        elif cues[i].is_idle:
            beam.gain = min(max(beam.gain, _DUCKED_GAIN) / _DUCKING_FORGETTING, 1.0)
