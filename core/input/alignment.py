"""Holds back the channels that run ahead of the others, before anything else hears them."""

import numpy as np

from ..numerics.jit import kernel


@kernel
def _hold_back(block: np.ndarray, columns: np.ndarray, waits: np.ndarray, waiting: np.ndarray, at: int) -> None:
    for row in range(len(columns)):
        column = columns[row]
        ring = waiting[row]
        place = at % max(waits[row], 1)
        for n in range(len(block) if waits[row] else 0):
            sample = ring[place]
            ring[place] = block[n, column]
            block[n, column] = sample
            place = place + 1 if place + 1 < waits[row] else 0


class Alignment:
    """Makes every capsule as late as the latest one.

    Args:
        columns: Each capsule's column in the input.
        delays_samples: How late each capsule is.
    """

    def __init__(self, columns: np.ndarray, delays_samples: np.ndarray) -> None:
        self.delays_samples = delays_samples
        self._columns = columns
        self._waits = delays_samples.max() - delays_samples
        self._waiting = np.zeros((len(columns), self._waits.max()), np.float32)
        self._samples = 0

    def aligned(self, block: np.ndarray) -> np.ndarray:
        """Return the next block of float32 (samples, channels), with the capsules in step."""
        if not self._waiting.size:
            return block
        block = block.copy()
        _hold_back(block, self._columns, self._waits, self._waiting, self._samples)
        self._samples += len(block)
        return block
