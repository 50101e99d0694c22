"""Simultaneous orthogonal matching pursuit: the paper's Algorithm 1, with exact pruning."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from scipy.integrate import lebedev_rule

from ..constants import MAX_HARMONICS, WINDOW
from ..numerics.harmonics import dot
from ..numerics.jit import kernel
from ..numerics.records import Lags, Record
from ..numerics.vectors import index_of_largest

_DEPENDENT = 1e-4  # An atom with less than this share outside the span of the chosen ones adds nothing.
GRID_POINTS = 770
_LEBEDEV_DEGREE = 47
PAPERS_ATOMS = 7
MAX_PICKS = MAX_HARMONICS


class Pick(Record):
    """An atom that S-OMP chose."""

    atom: int  # Its index in the dictionary.
    lag: int  # Its delay, in samples.
    amplitude: float
    fit: float  # The share of that lag's energy that it explains.


class _Scratch(Record):
    """The residual is the GTVV less `basis` times `along`. Only the few lags that are looked at are worked out."""

    basis: Annotated[np.ndarray, "f4", MAX_PICKS, MAX_HARMONICS]  # An orthonormal basis of the atoms chosen so far.
    along: Annotated[np.ndarray, "f4", MAX_PICKS, WINDOW]
    energy: Lags  # The residual's energy at each lag.
    unvisited: Lags
    column: Annotated[np.ndarray, "f4", MAX_HARMONICS]
    scores: Annotated[np.ndarray, "f4", GRID_POINTS]


@kernel
def _score_lag(gtvv: np.ndarray, lag: int, chosen: int, atoms: np.ndarray, scratch: _Scratch) -> None:
    """Fill `column` with the residual at `lag`, and `scores` with the size of each atom's correlation with it."""
    column = scratch.column
    scores = scratch.scores
    for s in range(GRID_POINTS):
        scores[s] = 0
    for c in range(len(gtvv)):
        value = gtvv[c, lag]
        line = atoms[c]
        for j in range(chosen):
            value -= scratch.basis[j, c] * scratch.along[j, lag]
        column[c] = value
        for s in range(GRID_POINTS):
            scores[s] += value * line[s]
    for s in range(GRID_POINTS):
        scores[s] = abs(scores[s])


@kernel
def _find_best(gtvv: np.ndarray, chosen: int, atoms: np.ndarray, scratch: _Scratch, pick: Pick) -> bool:
    """The atom and lag of the largest correlation, if there is any.

    No atom scores more on a lag than its norm times that column's, so columns are visited by falling norm
    until the bound is under the best score.
    """
    channels = len(gtvv)
    unvisited = scratch.unvisited
    best = 0.0
    for t in range(WINDOW):
        unvisited[t] = max(scratch.energy[t], np.float32(0))
    while True:
        lag = index_of_largest(unvisited, WINDOW)
        if not best * best < unvisited[lag] * channels < math.inf:
            return best > 0
        _score_lag(gtvv, lag, chosen, atoms, scratch)
        atom = index_of_largest(scratch.scores, GRID_POINTS)
        unvisited[lag] = 0
        if scratch.scores[atom] > best:
            best = scratch.scores[atom]
            pick.atom = atom
            pick.lag = lag if lag <= WINDOW // 2 else lag - WINDOW
            pick.amplitude = best / channels
            pick.fit = best * best / (channels * dot(scratch.column, scratch.column, channels) + 1e-30)


@kernel
def _project_out(gtvv: np.ndarray, chosen: int, scratch: _Scratch) -> None:
    along = scratch.along[chosen]
    for t in range(WINDOW):
        along[t] = 0
    for c in range(len(gtvv)):
        weight = scratch.basis[chosen, c]
        line = gtvv[c]
        for t in range(WINDOW):
            along[t] += weight * line[t]
    for t in range(WINDOW):
        scratch.energy[t] -= along[t] * along[t]


@kernel
def _pursue(gtvv: np.ndarray, atoms: np.ndarray, boxed: Sequence[_Scratch], found: Sequence[Pick], count: int) -> int:
    """Algorithm 1 on a (channels, WINDOW) GTVV and (channels, GRID_POINTS) atoms. Returns how many it chose."""
    scratch = boxed[0]
    channels = len(gtvv)
    basis = scratch.basis
    energy = scratch.energy
    for t in range(WINDOW):
        energy[t] = 0
    for c in range(channels):
        for t in range(WINDOW):
            energy[t] += gtvv[c, t] * gtvv[c, t]
    for i in range(count):
        if not _find_best(gtvv, i, atoms, scratch, found[i]):
            return i
        # Projecting onto the chosen atoms (step 7) is done with an orthonormal basis of them.
        new = basis[i]
        for c in range(channels):
            new[c] = atoms[c, found[i].atom]
        for j in range(i):
            overlap = dot(basis[j], new, channels)
            for c in range(channels):
                new[c] -= overlap * basis[j, c]
        outside = dot(new, new, channels)
        if outside < _DEPENDENT * channels:
            return i
        if i + 1 < count:
            for c in range(channels):
                new[c] /= math.sqrt(outside)
            _project_out(gtvv, i, scratch)
    return count


@functools.cache
def grid_directions() -> np.ndarray:
    """Return the paper's Lebedev grid, as (GRID_POINTS, 3)."""
    return np.asarray(lebedev_rule(_LEBEDEV_DEGREE)[0].T)


class Somp:
    """S-OMP over a dictionary of (channels, directions) harmonics."""

    def __init__(self, atoms: np.ndarray) -> None:
        self._atoms = atoms
        self._scratch = _Scratch.array(1)
        self.picks = Pick.array(MAX_PICKS)  # The atoms of the last `pursue`, in the order in which they were chosen.

    def pursue(self, gtvv: np.ndarray, count: int) -> int:
        """Choose up to `count` atoms, and return how many there are."""
        return _pursue(gtvv, self._atoms, self._scratch, self.picks, min(count, len(gtvv)))
