"""TRAMP, the paper's DoA baseline: steered power of bins normalised to equal power."""

import numpy as np

from ..constants import BINS
from ..numerics.jit import kernel
from ..numerics.records import Spectra
from ..numerics.spectra import sum_powers, weighted_product
from .regression import WINDOW_FRAMES
from .window import SlidingSums


@kernel
def add_covariance(spectra: Spectra, usable_bins: int, scale: np.ndarray, covariance: np.ndarray) -> None:
    """Add the real part of the normalised b b^H of every bin to `covariance`."""
    channels = len(covariance)
    sum_powers(spectra, channels, 1e-30, scale)
    for f in range(BINS):
        scale[f] = 1 / scale[f] if 2 <= f < usable_bins else 0
    for c in range(channels):
        for d in range(c + 1):
            total = weighted_product(spectra[c], spectra[d], scale)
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

    def add(self, spectra: Spectra) -> None:
        """Slide the window on by a frame."""
        self.sums.begin_frame()
        add_covariance(spectra, self._usable_bins, self._scale, self.sums.open)

    def strongest(self) -> tuple[int, float]:
        """The best atom, and its share of the power."""
        covariance = self.sums.closed + self.sums.open
        power = (self._atoms * (covariance @ self._atoms)).sum(axis=0)
        atom = int(power.argmax())
        return atom, float(power[atom] / (len(covariance) * covariance.trace() + 1e-30))
