"""Stems on their way back to a capture process, in the shared memory behind its ring.

A sample's place is that of the input sample which completed it. So the latency is fixed, and a late worker costs a gap
but never a shift.
"""

import numpy as np

from .ring import SAMPLE_BYTES, mapped, ring_bytes

_HEADER_BYTES = 64


class ReturnRing:
    """One second of `stems` channels. It is made before the input's ring, since Windows cannot grow a mapped file."""

    def __init__(self, memory_fd: int, rate_hz: int, inputs: int, stems: int) -> None:
        start = -(-ring_bytes(rate_hz, inputs) // _HEADER_BYTES) * _HEADER_BYTES
        memory = mapped(memory_fd, start + _HEADER_BYTES + rate_hz * stems * SAMPLE_BYTES)[start:]
        self._span = memory[:16].cast("q")  # the first and the last place of the newest unbroken stretch
        self._samples = np.frombuffer(memory, np.float32, offset=_HEADER_BYTES).reshape(rate_hz, stems)

    def put(self, end: int, block: np.ndarray) -> None:
        """Store (samples, stems) that end at the place `end`."""
        start = end - len(block)
        if start != self._span[1]:
            self._span[0] = start
        self._samples[np.arange(start, end) % len(self._samples)] = block
        self._span[1] = end

    def take(self, start: int, stem: int, out: np.ndarray) -> None:
        """Fill `out` with one stem from the place `start`, with zeros for what is not there."""
        size, (first, end) = len(self._samples), self._span
        at, stop = max(start, first, end - size), min(start + len(out), end)
        out.fill(0)
        while at < stop:
            count = min(stop - at, size - at % size)
            out[at - start : at - start + count] = self._samples[at % size : at % size + count, stem]
            at += count
