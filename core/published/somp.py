"""Simultaneous orthogonal matching pursuit: the paper's Algorithm 1, with exact pruning."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from ..constants import MAX_HARMONICS, WINDOW
from ..numerics.harmonics import dot
from ..numerics.jit import kernel
from ..numerics.records import Lags, Record
from ..numerics.vectors import place_of_largest

_DEPENDENT = 1e-4  # an atom with less than this share outside the chosen span adds nothing
GRID_POINTS = 770


class Pick(NamedTuple):
    """An atom that S-OMP chose."""

    atom: int  # its place in the dictionary
    lag: int  # in samples
    amplitude: float
    fit: float  # the share of that lag that it explains


class _Pick(Record):
    atom: int
    lag: int
    amplitude: float
    fit: float


class _Scratch(Record):
    basis: Annotated[np.ndarray, "f4", MAX_HARMONICS, MAX_HARMONICS]  # orthonormal, of the atoms chosen so far
    energy: Lags
    along: Lags
    scores: Annotated[np.ndarray, "f4", GRID_POINTS]


@kernel
def _best_atom(
    residual: np.ndarray, atoms: np.ndarray, energy: np.ndarray, scores: np.ndarray
) -> tuple[int, int, float, float]:
    """The atom, lag and size of the largest correlation, and the energy of that lag.

    No atom scores more on a lag than its norm times that column's, so columns are visited by falling norm
    until the bound is under the best score.
    """
    channels = len(residual)
    energy[:] = 0
    for c in range(channels):
        line = residual[c]
        for t in range(WINDOW):
            energy[t] += line[t] * line[t]
    best_atom, best_lag, best, best_energy = -1, 0, 0.0, 0.0
    while True:
        lag = place_of_largest(energy, WINDOW)
        if not energy[lag] * channels > best * best or not np.isfinite(energy[lag]):
            return best_atom, best_lag, best, best_energy
        scores[:] = 0
        for c in range(channels):
            value, line = residual[c, lag], atoms[c]
            for s in range(len(scores)):
                scores[s] += value * line[s]
        for s in range(len(scores)):
            scores[s] = abs(scores[s])
        s = place_of_largest(scores, len(scores))
        if scores[s] > best:
            best_atom, best_lag, best, best_energy = s, lag, scores[s], energy[lag]
        energy[lag] = 0


@kernel
def _project_out(direction: np.ndarray, residual: np.ndarray, along: np.ndarray) -> None:
    along[:] = 0
    for c in range(len(residual)):
        weight, line = direction[c], residual[c]
        for t in range(WINDOW):
            along[t] += weight * line[t]
    for c in range(len(residual)):
        weight, line = direction[c], residual[c]
        for t in range(WINDOW):
            line[t] -= weight * along[t]


@kernel
def _pursue(residual: np.ndarray, atoms: np.ndarray, boxed: Sequence[_Scratch], found: Sequence[_Pick]) -> int:
    """Algorithm 1 on a (channels, WINDOW) GTVV and (channels, GRID_POINTS) atoms. Returns how many it chose."""
    scratch = boxed[0]
    channels, basis = len(residual), scratch.basis
    for i in range(len(found)):
        atom, lag, score, energy = _best_atom(residual, atoms, scratch.energy, scratch.scores)
        if atom < 0:
            return i
        # Projecting onto the chosen atoms (step 7) is done with an orthonormal basis of them.
        new = basis[i]
        for c in range(channels):
            new[c] = atoms[c, atom]
        for j in range(i):
            overlap = dot(basis[j], new, channels)
            for c in range(channels):
                new[c] -= overlap * basis[j, c]
        outside = dot(new, new, channels)
        if outside < _DEPENDENT * channels:
            return i
        found[i].atom, found[i].lag = atom, lag if lag <= WINDOW // 2 else lag - WINDOW
        found[i].amplitude, found[i].fit = score / channels, score * score / (channels * energy)
        if i + 1 < len(found):
            for c in range(channels):
                new[c] /= math.sqrt(outside)
            _project_out(new, residual, scratch.along)
    return len(found)


class Somp:
    """S-OMP over a dictionary of (channels, directions) harmonics."""

    def __init__(self, atoms: np.ndarray) -> None:
        self._atoms = atoms
        self._scratch = _Scratch.array(1)
        self._found = _Pick.array(len(atoms))

    def pursue(self, gtvv: np.ndarray, count: int) -> list[Pick]:
        """Up to `count` atoms, in the order chosen. `gtvv` is overwritten by the residual."""
        chosen = _pursue(gtvv, self._atoms, self._scratch, self._found[:count])
        return list(map(Pick._make, self._found[:chosen].tolist()))
