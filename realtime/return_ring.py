"""Stems on their way back to a capture process, in the shared memory behind its ring.

A sample's place is that of the input sample which completed it. So the latency is fixed, and a late worker costs a gap
but never a shift. The reader is the JACK callback in `sources/jack_period.py`.
"""

import numpy as np

from .ring import SAMPLE_BYTES, capacity_samples, mapped, ring_bytes

_HEADER_BYTES = 64
#: The header's fields. The newest unbroken stretch of stems lies from FIRST to END, and the worker has dealt with the
#: input up to DONE. The capture process sets the last.
FIRST, END, DONE, IS_FREEWHEELING = range(4)
HEADER_FIELDS = 4


class ReturnRing:
    """One second of `stems` channels. It is made before the input's ring, since Windows cannot grow a mapped file."""

    def __init__(self, memory_fd: int, rate_hz: int, inputs: int, stems: int) -> None:
        start = -(-ring_bytes(rate_hz, inputs) // _HEADER_BYTES) * _HEADER_BYTES
        length = capacity_samples(rate_hz)
        memory = mapped(memory_fd, start + _HEADER_BYTES + length * stems * SAMPLE_BYTES)[start:]
        self.header = memory[: 8 * HEADER_FIELDS].cast("q")
        self.samples = np.frombuffer(memory, np.float32, offset=_HEADER_BYTES).reshape(length, stems)

    def put(self, end: int, block: np.ndarray) -> None:
        """Store (samples, stems) that end at the place `end`."""
        start = end - len(block)
        if start != self.header[END]:
            self.header[FIRST] = start
        self.samples[np.arange(start, end) % len(self.samples)] = block
        self.header[END] = end
