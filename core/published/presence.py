"""Whether anything is heard. The paper assumes a source, so this gate is ours."""

import numpy as np

from ..jit import kernel

_KEEP = 0.94  # a hop: a time constant of 0.25 s
_THRESHOLD = 0.014  # diffuse noise stays near 0.004, and a plane wave gives 0.43
_FIRST_BIN = 4  # clear of a DC offset


@kernel
def has_net_intensity(spectra: np.ndarray, usable_bins: int, intensity: np.ndarray) -> bool:
    """Update the running mean of the normalised intensity vector, and say if sound flows one way."""
    x = y = z = np.float32(0)
    for f in range(_FIRST_BIN, max(usable_bins, _FIRST_BIN)):
        power = np.float32(1e-30)
        for c in range(4):
            power += spectra[0, c, f] * spectra[0, c, f] + spectra[1, c, f] * spectra[1, c, f]
        real, imag = spectra[0, 0, f] / power, spectra[1, 0, f] / power
        y += real * spectra[0, 1, f] + imag * spectra[1, 1, f]
        z += real * spectra[0, 2, f] + imag * spectra[1, 2, f]
        x += real * spectra[0, 3, f] + imag * spectra[1, 3, f]
    size = 0.0
    for axis, value in enumerate((x, y, z)):
        mean = _KEEP * intensity[axis] + (1 - _KEEP) * value / usable_bins
        intensity[axis] = mean if abs(mean) > 1e-12 else 0.0
        size += mean * mean
    return size * usable_bins > _THRESHOLD**2 * spectra.shape[2]
