"""Where a new source may be: the peak of the steered power in the bins that no known source explains."""

import math
from typing import Annotated

import numpy as np

from ..constants import BINS
from ..numerics.directions import spiral_grid
from ..numerics.harmonics import n3d_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum, wipe
from ..numerics.vectors import dot3, store
from .beam import Beam
from .roster import MERGE_SHARE, Roster

_TOP_ORDER = 3  # enough to land in the main lobe at any order; the track then finds the peak
_MOST_PAIRS = math.comb((_TOP_ORDER + 1) ** 2, 2)
_GRID_POINTS = 400
_KEEP = np.float32(0.88)  # about a syllable


class Finder(Record):
    """Keeps a candidate beam, clear of the known sources."""

    candidate: Beam
    unexplained: Bins  # the weight of each bin that no source explains, over its power
    channels: int
    covariance: Annotated[np.ndarray, "f4", _MOST_PAIRS]  # real, below the diagonal, in the order of np.tril_indices
    products: Annotated[np.ndarray, "f4", _MOST_PAIRS, _GRID_POINTS]  # of each pair's harmonics
    grid: Annotated[np.ndarray, "f8", 3, _GRID_POINTS]
    power: Annotated[np.ndarray, "f4", _GRID_POINTS]
    weighted: Spectrum


def set_up(finder: Finder, order: int) -> None:
    """Build the grid."""
    grid = spiral_grid(_GRID_POINTS)
    harmonics = n3d_harmonics(grid, min(order, _TOP_ORDER)).T
    rows, columns = np.tril_indices(len(harmonics), -1)
    finder.channels, finder.grid[:] = len(harmonics), grid.T
    finder.products[: len(rows)] = harmonics[rows] * harmonics[columns]
    finder.candidate.steering.direction[0] = 1


@kernel
def _steered_power(finder: Finder, spectra: Spectra) -> None:
    """Add the frame to the covariance R, and write y^T R y for each grid point."""
    weighted, pair = finder.weighted, 0
    for s in range(_GRID_POINTS):
        finder.power[s] = 0
    for c in range(1, finder.channels):
        for f in range(BINS):
            weighted.re[f] = finder.unexplained[f] * spectra[c].re[f]
            weighted.im[f] = finder.unexplained[f] * spectra[c].im[f]
        for d in range(c):
            total, line = np.float32(1e-12), spectra[d]
            for f in range(BINS):
                total += weighted.re[f] * line.re[f] + weighted.im[f] * line.im[f]
            finder.covariance[pair] = value = _KEEP * finder.covariance[pair] + total
            for s in range(_GRID_POINTS):
                finder.power[s] += value * finder.products[pair, s]
            pair += 1


@kernel
def search(finder: Finder, spectra: Spectra, roster: Roster) -> None:
    """Point the candidate at the peak that is clear of all tracks. Another peak than before starts without evidence."""
    _steered_power(finder, spectra)
    grid, power, apart_cosine = finder.grid, finder.power, math.cos(roster.resolution_rad)
    for i in range(roster.count):
        known = roster.tracks[roster.slots[i]].beam.steering.direction
        for s in range(_GRID_POINTS):
            if grid[0, s] * known[0] + grid[1, s] * known[1] + grid[2, s] * known[2] > apart_cosine:
                power[s] = -np.inf
    best, highest = 0, power[0]
    for s in range(_GRID_POINTS):
        if power[s] > highest:
            best, highest = s, power[s]
    peak, candidate = (grid[0, best], grid[1, best], grid[2, best]), finder.candidate
    if dot3(candidate.steering.direction, peak) < math.cos(MERGE_SHARE * roster.resolution_rad):
        wipe(candidate.onsets)
        wipe(candidate.steady)
    store(candidate.steering.direction, peak)


@kernel
def start_afresh(finder: Finder) -> None:
    """Forget what has been heard."""
    wipe(finder.candidate.onsets)
    wipe(finder.candidate.steady)
    for pair in range(_MOST_PAIRS):
        finder.covariance[pair] = 0
