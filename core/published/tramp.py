"""TRAMP, the paper's DoA baseline: steered power of bins normalised to equal power."""

import numpy as np

from ..constants import BINS
from ..jit import kernel
from .regression import WINDOW_FRAMES
from .window import SlidingSums


@kernel
def add_covariance(spectra: np.ndarray, usable_bins: int, scale: np.ndarray, covariance: np.ndarray) -> None:
    """Add the real part of the normalised b b^H of every bin to `covariance`."""
    channels = len(covariance)
    scale[:] = 1e-30
    for c in range(channels):
        for f in range(BINS):
            scale[f] += spectra[0, c, f] ** 2 + spectra[1, c, f] ** 2
    for f in range(BINS):
        scale[f] = 1 / scale[f] if 2 <= f < usable_bins else 0
    for c in range(channels):
        for d in range(c + 1):
            total = np.float32(0)
            for f in range(BINS):
                total += scale[f] * (spectra[0, c, f] * spectra[0, d, f] + spectra[1, c, f] * spectra[1, d, f])
            covariance[c, d] += total
            if d < c:
                covariance[d, c] += total


class Tramp:
    """Pools the bins over the same window as the GTVV, and scans the same grid."""

    def __init__(self, atoms: np.ndarray, usable_bins: int) -> None:
        self.sums = SlidingSums((len(atoms), len(atoms)), WINDOW_FRAMES)
        self._atoms = atoms
        self._usable_bins = usable_bins
        self._scale = np.zeros(BINS, np.float32)

    def add(self, spectra: np.ndarray) -> None:
        """Slide the window on by a frame."""
        self.sums.begin_frame()
        add_covariance(spectra, self._usable_bins, self._scale, self.sums.open)

    def strongest(self) -> tuple[int, float]:
        """The best atom, and its share of the power."""
        covariance = self.sums.closed + self.sums.open
        power = (self._atoms * (covariance @ self._atoms)).sum(axis=0)
        atom = int(power.argmax())
        return atom, float(power[atom] / (len(covariance) * covariance.trace() + 1e-30))
