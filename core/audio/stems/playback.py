"""The device's own loudspeakers, taken out of the samples that wait for the stems' transform.

What a fit bin by bin leaves is mostly the window's leakage, which cancels once the frames are sound again. A beam
would upset that, so the prediction is subtracted as sound, and the stems wait for it.
"""

import numpy as np

from ...input.stft import copy_columns
from ...numerics.jit import kernel
from ..loudspeaker.canceller import Canceller
from ..loudspeaker.reference import Reference
from . import overlap
from .overlap import HOPS_A_WINDOW, Overlap, make_grain, transform

WAIT_HOPS = HOPS_A_WINDOW - 1
_MAX_BINS = 1536  # These reach 24 kHz.
_HANN_OVERLAP = 1.5  # The squares of four overlapping Hann windows add up to this.


def _parts(bins: np.ndarray) -> np.ndarray:
    """Return a view of complex (rows, bins) as (rows, real and imaginary, bins)."""
    return bins.view(np.float32).reshape(*bins.shape, 2).transpose(0, 2, 1)


@kernel
def _subtract(buffers: Overlap, history: np.ndarray, oldest: int) -> None:
    """Take the rows of `spoken` out of the window of `history` that begins at `oldest`."""
    hop = history.shape[2]
    for row in range(len(buffers.spoken)):
        make_grain(buffers, row)
        for part in range(HOPS_A_WINDOW):
            line = history[(oldest + part) % len(history), row]
            window = buffers.window_out[part * hop :]
            grain = buffers.grains[row, part * hop :]
            for n in range(hop):
                line[n] -= window[n] * grain[n]


class Playback:
    """Cancels what is played in `history`, which is the stems' own ring of samples."""

    def __init__(self, reference: Reference, columns: np.ndarray, history: np.ndarray) -> None:
        self._reference = reference
        self._columns = columns
        self._history = history
        (_, inputs, hop) = history.shape
        references = len(reference.columns)
        buffers = overlap.allocate(hop, inputs + references, inputs, 0)
        hann = buffers.window_in**2
        self._buffers = buffers._replace(window_in=hann, window_out=hann / np.float32(_HANN_OVERLAP * len(hann)))
        canceller = Canceller(inputs, references, min(buffers.heard.shape[1], _MAX_BINS))
        self._canceller = canceller
        self._heard, self._played = np.split(canceller.split(_parts(buffers.heard)), [inputs])
        self._gains = np.ones(inputs + references, np.float32)

    def feed(self, block: np.ndarray, hop: int, start: int) -> None:
        """Store a block, from sample `start` of the hop with that number."""
        inputs = len(self._columns)
        newest = self._buffers.history[hop % HOPS_A_WINDOW]
        copy_columns(block, self._columns, newest[:inputs], start)
        copy_columns(block, self._reference.columns, newest[inputs:], start)

    def take_out(self, hops: int) -> None:
        """Cancel the newest window, once that many hops are complete."""
        if self._reference.is_awake:
            heard = self._buffers.heard[: len(self._columns)]
            predicted = self._buffers.spoken
            transform(self._buffers, hops, self._gains)
            predicted[:] = heard
            self._canceller.cancel(self._heard, self._played, hops)
            predicted -= heard
            _subtract(self._buffers, self._history, hops - HOPS_A_WINDOW)
