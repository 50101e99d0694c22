"""A ring buffer of interleaved float32 audio with one writer and one reader, in the same process or not.

The samples are in shared memory that has no name, so nothing is left behind. The writer announces each block
through a non-blocking pipe. That wakes the reader without polling, and the system call orders the samples before
their announcement on processors, such as ARM, that would otherwise be free to reorder them.

The capture process imports this file, so it must stay clear of NumPy.
"""

import mmap
import os
import select
import struct
import tempfile
import time
from dataclasses import dataclass

SAMPLE_BYTES = 4
_CAPACITY_S = 1.0
MAX_BACKLOG_S = 0.4  # under half of the capacity, so the writer is never near what the reader copies
_NOTICE = struct.Struct("=qqd")  # samples written, breaks, monotonic time
_HEADER_BYTES = 64  # holds the writer's position, which is there even when the pipe has overflowed


class _Mapping:
    def __init__(self, memory_fd: int, rate_hz: int, channels: int) -> None:
        self._capacity = round(_CAPACITY_S * rate_hz)
        self._stride = channels * SAMPLE_BYTES
        size = _HEADER_BYTES + self._capacity * self._stride
        os.ftruncate(memory_fd, size)
        memory = memoryview(mmap.mmap(memory_fd, size))
        self._position = memory[:8].cast("q")
        self._samples = memory[_HEADER_BYTES:]


class RingWriter(_Mapping):
    """The callback's end. It never waits: when the ring is full, the oldest audio is overwritten."""

    def __init__(self, memory_fd: int, bell_fd: int, rate_hz: int, channels: int) -> None:
        super().__init__(memory_fd, rate_hz, channels)
        self._bell_fd = bell_fd
        self._written = 0
        self._breaks = 0

    def write(self, block: memoryview, after_break: bool = False) -> None:
        """Append the bytes of whole samples. `after_break` says that the device lost some before them."""
        arrived_s = time.monotonic()
        self._breaks += after_break
        at = self._written % self._capacity * self._stride
        self._written += len(block) // self._stride
        self._position[0] = self._written
        while len(block):
            count = min(len(block), len(self._samples) - at)
            self._samples[at : at + count] = block[:count]
            block, at = block[count:], 0
        try:
            os.write(self._bell_fd, _NOTICE.pack(self._written, self._breaks, arrived_s))
        except OSError:
            return  # the reader is stalled or gone; a later notice covers this block too


@dataclass(frozen=True)
class Read:
    """What one read put into the reader's buffer."""

    samples: int
    lost: int  # samples dropped before these
    overflowed: bool  # the device lost an unknown number before them
    arrived_s: float  # when the last of them came in, on the monotonic clock


class RingFiles:
    """The descriptors that the two ends share."""

    def __init__(self) -> None:
        if hasattr(os, "memfd_create"):
            self.memory = os.memfd_create("gtvv-ring")
        else:
            with tempfile.TemporaryFile() as file:
                self.memory = os.dup(file.fileno())
        self.ear, self.bell = os.pipe()
        os.set_blocking(self.bell, False)

    def close(self) -> None:
        """Release the descriptors."""
        for fd in (self.memory, self.ear, self.bell):
            os.close(fd)


class RingReader(_Mapping):
    """The worker's end. Each read fills the start of `buffer`, with at most `chunk` samples."""

    def __init__(self, files: RingFiles, rate_hz: int, channels: int, chunk: int) -> None:
        super().__init__(files.memory, rate_hz, channels)
        self.buffer = memoryview(bytearray(chunk * self._stride))
        self._ear = files.ear
        self._rate_hz = rate_hz
        self._chunk = chunk
        self._read = self._announced = self._breaks = self._breaks_seen = self._lost = 0
        self._arrived_s = 0.0

    def read(self, timeout_s: float) -> Read | None:
        """The oldest audio that is not too late, or None if none came in time."""
        self._listen(timeout_s if self._read >= self._announced else 0)
        if self._position[0] - self._read > MAX_BACKLOG_S * self._rate_hz:
            newest = self._position[0] - self._chunk
            self._lost += newest - self._read
            self._read = newest
        count = min(self._announced - self._read, self._chunk)
        if count <= 0:
            return None
        at, size = self._read % self._capacity * self._stride, count * self._stride
        first = min(size, len(self._samples) - at)
        self.buffer[:first] = self._samples[at : at + first]
        self.buffer[first:size] = self._samples[: size - first]
        if self._position[0] - self._read > self._capacity:
            return None  # stopped in mid-copy for so long that the writer came round; the next read drops it
        self._read += count
        lost, self._lost = self._lost, 0
        overflowed, self._breaks_seen = self._breaks != self._breaks_seen, self._breaks
        return Read(count, lost, overflowed, self._arrived_s - (self._announced - self._read) / self._rate_hz)

    def _listen(self, timeout_s: float) -> None:
        batch = 256 * _NOTICE.size
        while select.select([self._ear], [], [], timeout_s)[0]:
            notices = os.read(self._ear, batch)
            self._announced, self._breaks, self._arrived_s = _NOTICE.unpack(notices[-_NOTICE.size :])
            if len(notices) < batch:
                return
            timeout_s = 0
