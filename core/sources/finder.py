"""Where a new source may be: the peak of the steered power in the bins that no known source explains."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, BINS
from ..microphone.general import folded
from ..microphone.response import Microphone, general_waves
from ..numerics.directions import spiral_grid
from ..numerics.harmonics import n3d_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum, wipe
from ..numerics.vectors import dot3, store
from .beam import Beam
from .roster import MERGE_SHARE, Roster

_TOP_ORDER = 3  # enough to land in the main lobe at any order; the track then finds the peak
_TOP_CHANNELS, _BAND_BINS = 9, 32  # the same for a general array, whose response changes with frequency
_MOST_ENTRIES = 2 * math.comb(_TOP_CHANNELS, 2) * BINS // _BAND_BINS
_LEAST_PRODUCT = 0.02
_GRID_POINTS = 400
_KEEP = np.float32(0.88)  # about a syllable


class _Entry(Record):
    """One number of the covariance R below its diagonal: the real or the imaginary part, over a span of bins."""

    row: int
    column: int
    first_bin: int
    bin_count: int
    is_imaginary: bool
    value: np.float32


class Finder(Record):
    """Keeps a candidate beam, clear of the known sources."""

    candidate: Beam
    unexplained: Bins  # the weight of each bin that no source explains, over its power
    count: int
    entries: Annotated[Sequence[_Entry], _MOST_ENTRIES]  # by rows
    products: Annotated[np.ndarray, "f4", _MOST_ENTRIES, _GRID_POINTS]  # each entry for a plane wave
    grid: Annotated[np.ndarray, "f8", 3, _GRID_POINTS]
    power: Annotated[np.ndarray, "f4", _GRID_POINTS]
    weighted: Spectrum


def set_up(finder: Finder, microphone: Microphone, top_hz: float) -> None:
    """Build the grid. Ambisonics needs only one band, and the real parts."""
    grid = folded(spiral_grid(_GRID_POINTS), microphone.flat_side)
    if microphone.own_rows:
        waves, band_bins = n3d_harmonics(grid, min(microphone.order, _TOP_ORDER)).T[:, None], BINS
    else:
        middles = np.arange(_BAND_BINS // 2, top_hz / BIN_HZ, _BAND_BINS, dtype=int)
        waves, band_bins = general_waves(microphone, grid, middles), _BAND_BINS
        waves = (waves / np.linalg.norm(waves, axis=0))[:_TOP_CHANNELS]
    rows, columns = np.tril_indices(len(waves), -1)
    products = waves[rows] * waves[columns].conj()
    products = np.stack([products.real, products.imag], axis=2)
    pairs, bands, parts = np.nonzero(abs(products).max(axis=3) > _LEAST_PRODUCT)
    finder.count, finder.grid[:], entries = len(pairs), grid.T, np.asarray(finder.entries[: len(pairs)])
    entries["row"], entries["column"], entries["is_imaginary"] = rows[pairs], columns[pairs], parts
    entries["first_bin"], entries["bin_count"] = bands * band_bins, band_bins
    finder.products[: len(pairs)], finder.candidate.steering.direction[:] = products[pairs, bands, parts], grid[0]


@kernel
def _steered_power(finder: Finder, spectra: Spectra) -> None:
    """Add the frame to R, and write a^H R a for each grid point."""
    weighted, row = finder.weighted, 0
    for s in range(_GRID_POINTS):
        finder.power[s] = 0
    for i in range(finder.count):
        entry = finder.entries[i]
        if entry.row != row:
            row = entry.row
            for f in range(BINS):
                weighted.re[f] = finder.unexplained[f] * spectra[row].re[f]
                weighted.im[f] = finder.unexplained[f] * spectra[row].im[f]
        total, line, first = np.float32(1e-12), spectra[entry.column], np.uint64(entry.first_bin)
        if entry.is_imaginary:
            for f in range(first, first + np.uint64(entry.bin_count)):
                total += weighted.im[f] * line.re[f] - weighted.re[f] * line.im[f]
        else:
            for f in range(first, first + np.uint64(entry.bin_count)):
                total += weighted.re[f] * line.re[f] + weighted.im[f] * line.im[f]
        entry.value = value = _KEEP * entry.value + total
        for s in range(_GRID_POINTS):
            finder.power[s] += value * finder.products[i, s]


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
    for i in range(finder.count):
        finder.entries[i].value = np.float32(0)
