"""Where a new source may be: the peak of the steered power in the bins that no known source explains."""

import math

import numpy as np

from ..constants import BINS
from ..directions import spiral_grid
from ..harmonics import n3d_harmonics
from ..jit import kernel

_TOP_ORDER = 3  # enough to land in the main lobe at any order; the track then finds the peak
_GRID_POINTS = 400
_RESOLUTION_DEG = 120  # over the order plus one
_KEEP = np.float32(0.88)


@kernel
def _pool(spectra: np.ndarray, weights: np.ndarray, weighted: np.ndarray, covariance: np.ndarray) -> None:
    """Add the frame to the running real covariance, below the diagonal, in the order of `np.tril_indices`."""
    pair = 0
    for c in range(1, min(spectra.shape[1], (_TOP_ORDER + 1) ** 2)):
        for f in range(BINS):
            weighted[0, f], weighted[1, f] = weights[f] * spectra[0, c, f], weights[f] * spectra[1, c, f]
        for d in range(c):
            total = np.float32(1e-12)
            for f in range(BINS):
                total += weighted[0, f] * spectra[0, d, f] + weighted[1, f] * spectra[1, d, f]
            covariance[pair] = _KEEP * covariance[pair] + total
            pair += 1


@kernel
def _search(
    spectra: np.ndarray,
    unexplained: np.ndarray,
    weighted: np.ndarray,
    covariance: np.ndarray,
    products: np.ndarray,
    grid: np.ndarray,
    directions: np.ndarray,
    slots: np.ndarray,
    apart_cosine: float,
    power: np.ndarray,
    direction: np.ndarray,
) -> float:
    _pool(spectra, unexplained, weighted, covariance)
    power[:] = 0
    for pair in range(len(covariance)):
        value, line = covariance[pair], products[pair]
        for s in range(_GRID_POINTS):
            power[s] += value * line[s]
    for slot in slots:
        known = directions[slot]
        for s in range(_GRID_POINTS):
            if grid[0, s] * known[0] + grid[1, s] * known[1] + grid[2, s] * known[2] > apart_cosine:
                power[s] = -np.inf
    best, turned = np.argmax(power), 0.0
    for axis in range(3):
        turned += direction[axis] * grid[axis, best]
        direction[axis] = grid[axis, best]
    return turned


class Finder:
    """Keeps a candidate direction, clear of the known sources."""

    def __init__(self, order: int) -> None:
        #: Sources closer than this cannot be told apart.
        self.resolution_rad = math.radians(_RESOLUTION_DEG / (min(order, 5) + 1))
        grid = spiral_grid(_GRID_POINTS)
        harmonics = n3d_harmonics(grid, min(order, _TOP_ORDER)).T
        rows, columns = np.tril_indices(len(harmonics), -1)
        self._grid = np.ascontiguousarray(grid.T)
        self._products = np.ascontiguousarray(harmonics[rows] * harmonics[columns])
        self._covariance = np.zeros(len(rows), np.float32)
        self._weighted = np.zeros((2, BINS), np.float32)
        self._power = np.zeros(_GRID_POINTS, np.float32)

    def search(
        self,
        spectra: np.ndarray,
        unexplained: np.ndarray,
        directions: np.ndarray,
        slots: np.ndarray,
        direction: np.ndarray,
    ) -> bool:
        """Point `direction` clear of the `slots` of `directions`, and say if it is another candidate than before."""
        state = self._weighted, self._covariance, self._products, self._grid
        turned = _search(
            spectra, unexplained, *state, directions, slots, math.cos(self.resolution_rad), self._power, direction
        )
        return turned < math.cos(0.6 * self.resolution_rad)

    def forget(self) -> None:
        """Start afresh."""
        self._covariance.fill(0)
