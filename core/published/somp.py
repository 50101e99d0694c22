"""Simultaneous orthogonal matching pursuit: the paper's Algorithm 1, with exact pruning."""

import math

import numpy as np

from ..constants import WINDOW
from ..harmonics import dot
from ..jit import kernel

_DEPENDENT = 1e-4  # an atom with less than this share outside the chosen span adds nothing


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
    sizes = energy.view(np.int32)  # non-negative floats sort as their bits do, and an integer maximum vectorises
    while True:
        largest = np.int32(0)
        for t in range(WINDOW):
            largest = max(largest, sizes[t])
        lag = 0
        while sizes[lag] != largest:
            lag += 1
        if not energy[lag] * channels > best * best or not np.isfinite(energy[lag]):
            return best_atom, best_lag, best, best_energy
        scores[:] = 0
        for c in range(channels):
            value, line = residual[c, lag], atoms[c]
            for s in range(len(scores)):
                scores[s] += value * line[s]
        for s in range(len(scores)):
            if abs(scores[s]) > best:
                best_atom, best_lag, best, best_energy = s, lag, abs(scores[s]), energy[lag]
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
def _pursue(
    residual: np.ndarray, atoms: np.ndarray, basis: np.ndarray, row: np.ndarray, scores: np.ndarray, found: np.ndarray
) -> int:
    channels = len(residual)
    for i in range(len(found)):
        atom, lag, score, energy = _best_atom(residual, atoms, row, scores)
        if atom < 0:
            return i
        # Projecting onto the chosen atoms (step 7) is done with an orthonormal basis of them.
        new = basis[i]
        for c in range(channels):
            new[c] = atoms[c, atom]
        for j in range(i):
            overlap = dot(basis[j], new)
            for c in range(channels):
                new[c] -= overlap * basis[j, c]
        outside = dot(new, new)
        if outside < _DEPENDENT * channels:
            return i
        found[i, 0], found[i, 1] = atom, lag if lag <= WINDOW // 2 else lag - WINDOW
        found[i, 2], found[i, 3] = score / channels, score * score / (channels * energy)
        if i + 1 < len(found):
            for c in range(channels):
                new[c] /= math.sqrt(outside)
            _project_out(new, residual, row)
    return len(found)


class Somp:
    """S-OMP over a dictionary of (channels, directions) harmonics."""

    def __init__(self, atoms: np.ndarray) -> None:
        channels = len(atoms)
        self._atoms = atoms
        self._basis = np.zeros((channels, channels), np.float32)
        self._row = np.zeros(WINDOW, np.float32)
        self._scores = np.zeros(atoms.shape[1], np.float32)
        self._found = np.zeros((channels, 4))

    def pursue(self, gtvv: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` rows of (atom, lag in samples, amplitude, share of that lag explained).

        `gtvv` is overwritten by the residual.
        """
        return self._found[: _pursue(gtvv, self._atoms, self._basis, self._row, self._scores, self._found[:count])]
