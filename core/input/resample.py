"""A polyphase resampler to the analysis rate that delivers each hop as soon as its input is in.

soxr hands its output over in bursts of two hops, which would double the latency and make the frames uneven.
All channels share one filter, so its passband cancels in the GTVV and only aliasing matters.
"""

import math

import numpy as np

from ..constants import HOP, RATE_HZ
from ..numerics.jit import kernel

# The filter's length at the lower of the two rates, before rounding up. It is 60 dB down from 9.5 kHz.
_SPAN_SAMPLES = 20
_KAISER_BETA = 5.7
_MAX_PHASES = 512
LANES = 4  # This many channels are filtered together, so that each tap is loaded once for all of them.


def design_filter(rate_hz: int) -> np.ndarray:
    """Windowed-sinc taps as (phases, taps), the oldest sample first."""
    stretch = max(1.0, rate_hz / RATE_HZ)
    taps = 32 * math.ceil(_SPAN_SAMPLES * stretch / 32)
    phases = min(RATE_HZ // math.gcd(rate_hz, RATE_HZ), _MAX_PHASES)
    offset = np.arange(taps) - (taps / 2 - 1) - np.arange(phases)[:, None] / phases
    table = np.sinc(offset / stretch) * np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (2 * offset / taps) ** 2)))
    return (table / table.sum(axis=1, keepdims=True)).astype(np.float32)


def input_needed(hops: int, rate_hz: int) -> int:
    """How many input samples complete the first `hops` hops."""
    return (hops * HOP - 1) * rate_hz // RATE_HZ + 1 if hops else 0


@kernel
def resample_hop(buffer: np.ndarray, table: np.ndarray, rate_hz: int, position: int, out: np.ndarray) -> None:
    """Fill (rows, HOP) `out` from `buffer`. The first output's taps start at `position` / RATE_HZ."""
    phases, taps = table.shape
    for row in range(0, len(out), LANES):
        in0 = buffer[row]
        in1 = buffer[row + 1]
        in2 = buffer[row + 2]
        in3 = buffer[row + 3]
        for n in range(HOP):
            at = np.uint64(position + n * rate_hz)
            start = at // np.uint64(RATE_HZ)
            phase = (at - start * np.uint64(RATE_HZ)) * np.uint64(phases) // np.uint64(RATE_HZ)
            sum0 = np.float32(0)
            sum1 = np.float32(0)
            sum2 = np.float32(0)
            sum3 = np.float32(0)
            for k in range(taps):
                tap = table[phase, k]
                i = start + np.uint64(k)
                sum0 += tap * in0[i]
                sum1 += tap * in1[i]
                sum2 += tap * in2[i]
                sum3 += tap * in3[i]
            out[row, n] = sum0
            out[row + 1, n] = sum1
            out[row + 2, n] = sum2
            out[row + 3, n] = sum3


@kernel
def keep_tail(buffer: np.ndarray, start: int, count: int) -> None:
    """Move to the front of each row what the next hop's filter needs."""
    for row in range(len(buffer)):
        for n in range(count):
            buffer[row, n] = buffer[row, start + n]


class MonoResampler:
    """Brings one channel to the analysis rate, in blocks of any length. Its output is aligned with its input."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._table = design_filter(rate_hz)
        #: A sample comes out once this many more have gone in.
        self.lag_samples = self._table.shape[1] // 2
        self._held = np.zeros(self.lag_samples - 1, np.float32)
        self._position = 0  # Where the next output's taps start in `_held`, times RATE_HZ.

    def feed(self, samples: np.ndarray) -> np.ndarray:
        """Take the next samples, and return those that they complete."""
        phases, taps = self._table.shape
        held = np.append(self._held, samples)
        positions = np.arange(self._position, (len(held) - taps + 1) * RATE_HZ, self._rate_hz)
        starts, parts = np.divmod(positions, RATE_HZ)
        out = np.einsum("nk,nk->n", held[starts[:, None] + np.arange(taps)], self._table[parts * phases // RATE_HZ])
        used, self._position = divmod(self._position + len(positions) * self._rate_hz, RATE_HZ)
        self._held = held[used:]
        return np.asarray(out)
