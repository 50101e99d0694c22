"""Decides whether anything is heard. The paper assumes a source, so this gate is gtvv's own."""

import numpy as np

from ..constants import BINS
from ..numerics.jit import kernel
from ..numerics.records import Spectra

_FORGETTING = 0.94  # This applies each hop, for a time constant of 0.25 s.
_THRESHOLD = 0.014  # Diffuse noise stays near 0.004, and a plane wave gives 0.43.
_FIRST_BIN = 4  # This is clear of a DC offset.


@kernel
def has_net_intensity(spectra: Spectra, usable_bins: int, intensity: np.ndarray) -> bool:
    """Update the running mean of the normalised intensity vector, and say if sound flows one way."""
    x = np.float32(0)
    y = np.float32(0)
    z = np.float32(0)
    for f in range(_FIRST_BIN, max(usable_bins, _FIRST_BIN)):
        power = np.float32(1e-30)
        for c in range(4):
            power += spectra[c].re[f] * spectra[c].re[f] + spectra[c].im[f] * spectra[c].im[f]
        real = spectra[0].re[f] / power
        imag = spectra[0].im[f] / power
        y += real * spectra[1].re[f] + imag * spectra[1].im[f]
        z += real * spectra[2].re[f] + imag * spectra[2].im[f]
        x += real * spectra[3].re[f] + imag * spectra[3].im[f]
    size = 0.0
    for axis, value in enumerate((x, y, z)):
        mean = _FORGETTING * intensity[axis] + (1 - _FORGETTING) * value / usable_bins
        intensity[axis] = mean if abs(mean) > 1e-12 else 0.0
        size += mean * mean
    return size * usable_bins > _THRESHOLD**2 * BINS
