"""Tells a loud echo from a second source: in the bins that an echo wins, its source's beam heard the sound first."""

import numpy as np

from .. import fourier
from ..constants import BINS, WINDOW
from ..jit import kernel
from .atoms import FIRST_LAG, LAST_LAG

_KEEP = np.float32(0.98)  # a hop
_SMOOTHING = 0.3  # a verdict
_ENOUGH_BINS = 20.0  # with fewer, the verdict is scaled down


@kernel
def _compare(
    references: np.ndarray, owned: np.ndarray, slots: np.ndarray, phases: np.ndarray, masses: np.ndarray
) -> None:
    for i in range(len(slots)):
        later, weight = references[slots[i]], owned[slots[i]]
        for j in range(len(slots)):
            if i == j:
                continue
            earlier, sums, mass = references[slots[j]], phases[slots[i], slots[j]], np.float32(1e-9)
            for f in range(BINS):
                real = later[0, f] * earlier[0, f] + later[1, f] * earlier[1, f]
                imag = later[1, f] * earlier[0, f] - later[0, f] * earlier[1, f]
                scale = weight[f] / (abs(real) + abs(imag) + np.float32(1e-30))
                sums[0, 0, f] = _KEEP * sums[0, 0, f] + scale * real + np.float32(1e-20)
                sums[1, 0, f] = _KEEP * sums[1, 0, f] + scale * imag + np.float32(1e-20)
                mass += weight[f]
            masses[slots[i], slots[j]] = _KEEP * masses[slots[i], slots[j]] + mass


@kernel
def _lead(phases: np.ndarray, mass: float, scratch: np.ndarray, lags: np.ndarray) -> float:
    """The highest peak at a positive lag, less that at a negative one. Pitch raises both alike."""
    fourier.inverse(phases, scratch, lags)
    after = before = np.float32(0)
    for t in range(FIRST_LAG, LAST_LAG):
        after = max(after, lags[0, t] ** 2 + lags[0, t + 1] ** 2)
        before = max(before, lags[0, WINDOW - t] ** 2 + lags[0, WINDOW - t - 1] ** 2)
    return (np.sqrt(after) - np.sqrt(before)) * BINS / (mass + _ENOUGH_BINS)


class Precedence:
    """For each pair of track slots, `leads[later][earlier]` says how clearly one repeats the other, up to about 1."""

    def __init__(self, slots: int) -> None:
        self.leads = [[0.0] * slots for _ in range(slots)]
        self._phases = np.zeros((slots, slots, 2, 1, BINS), np.float32)
        self._masses = np.zeros((slots, slots))
        self._scratch = fourier.new_scratch(1)
        self._lags = np.zeros((1, WINDOW), np.float32)
        self._turn = 0

    def clear(self, slot: int) -> None:
        """The slot now holds another source."""
        for sums in (self._phases, self._masses):
            sums[slot] = sums[:, slot] = 0
        for other, row in enumerate(self.leads):
            row[slot] = self.leads[slot][other] = 0.0

    def update(self, references: np.ndarray, owned: np.ndarray, slots: np.ndarray) -> None:
        """Add a frame for two or more `slots`, and judge the next pair in turn."""
        _compare(references, owned, slots, self._phases, self._masses)
        self._turn += 1
        first, step = self._turn % len(slots), 1 + self._turn // len(slots) % (len(slots) - 1)
        later, earlier = slots[first], slots[(first + step) % len(slots)]
        pair = self._phases[later, earlier], self._masses[later, earlier]
        self.leads[later][earlier] += _SMOOTHING * (
            _lead(*pair, self._scratch, self._lags) - self.leads[later][earlier]
        )
