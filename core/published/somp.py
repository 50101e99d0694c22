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
from ..numerics.vectors import place_of_largest

_DEPENDENT = 1e-4  # an atom with less than this share outside the chosen span adds nothing
GRID_POINTS, _LEBEDEV_DEGREE = 770, 47
PAPERS_ATOMS, MOST_ATOMS = 7, MAX_HARMONICS


class Pick(Record):
    """An atom that S-OMP chose."""

    atom: int  # its place in the dictionary
    lag: int  # in samples
    amplitude: float
    fit: float  # the share of that lag that it explains


class _Scratch(Record):
    """The residual is the GTVV less `basis` times `along`. Only the few lags that are looked at are worked out."""

    basis: Annotated[np.ndarray, "f4", MOST_ATOMS, MAX_HARMONICS]  # orthonormal, of the atoms chosen so far
    along: Annotated[np.ndarray, "f4", MOST_ATOMS, WINDOW]
    energy: Lags  # of the residual
    unvisited: Lags
    column: Annotated[np.ndarray, "f4", MAX_HARMONICS]
    scores: Annotated[np.ndarray, "f4", GRID_POINTS]


@kernel
def _score_lag(gtvv: np.ndarray, lag: int, chosen: int, atoms: np.ndarray, scratch: _Scratch) -> None:
    """Fill `column` with the residual at `lag`, and `scores` with the size of each atom's correlation with it."""
    column, scores = scratch.column, scratch.scores
    for s in range(GRID_POINTS):
        scores[s] = 0
    for c in range(len(gtvv)):
        value, line = gtvv[c, lag], atoms[c]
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
    channels, unvisited, best = len(gtvv), scratch.unvisited, 0.0
    for t in range(WINDOW):
        unvisited[t] = max(scratch.energy[t], np.float32(0))
    while True:
        lag = place_of_largest(unvisited, WINDOW)
        if not best * best < unvisited[lag] * channels < math.inf:
            return best > 0
        _score_lag(gtvv, lag, chosen, atoms, scratch)
        atom, unvisited[lag] = place_of_largest(scratch.scores, GRID_POINTS), 0
        if scratch.scores[atom] > best:
            best = scratch.scores[atom]
            pick.atom, pick.lag, pick.amplitude = atom, lag if lag <= WINDOW // 2 else lag - WINDOW, best / channels
            pick.fit = best * best / (channels * dot(scratch.column, scratch.column, channels) + 1e-30)


@kernel
def _project_out(gtvv: np.ndarray, chosen: int, scratch: _Scratch) -> None:
    along = scratch.along[chosen]
    for t in range(WINDOW):
        along[t] = 0
    for c in range(len(gtvv)):
        weight, line = scratch.basis[chosen, c], gtvv[c]
        for t in range(WINDOW):
            along[t] += weight * line[t]
    for t in range(WINDOW):
        scratch.energy[t] -= along[t] * along[t]


@kernel
def _pursue(gtvv: np.ndarray, atoms: np.ndarray, boxed: Sequence[_Scratch], found: Sequence[Pick], count: int) -> int:
    """Algorithm 1 on a (channels, WINDOW) GTVV and (channels, GRID_POINTS) atoms. Returns how many it chose."""
    scratch = boxed[0]
    channels, basis, energy = len(gtvv), scratch.basis, scratch.energy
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
    """The paper's, as (GRID_POINTS, 3)."""
    return np.asarray(lebedev_rule(_LEBEDEV_DEGREE)[0].T)


class Somp:
    """S-OMP over a dictionary of (channels, directions) harmonics."""

    def __init__(self, atoms: np.ndarray) -> None:
        self._atoms = atoms
        self._scratch = _Scratch.array(1)
        #: By the last `pursue`, in the order chosen.
        self.picks = Pick.array(MOST_ATOMS)

    def pursue(self, gtvv: np.ndarray, count: int) -> int:
        """Choose up to `count` atoms, and return how many there are."""
        return _pursue(gtvv, self._atoms, self._scratch, self.picks, min(count, len(gtvv)))
