"""A ring buffer of interleaved float32 audio with one writer and one reader, in the same process or not.

The samples are in shared memory that has no name, so nothing is left behind. The writer announces each block in a
datagram on loopback, the one channel between processes that every system can wait on with a timeout and write to
without blocking. That wakes the reader without polling, and the system call orders the samples before their
announcement on processors, such as ARM, that would otherwise be free to reorder them.

The capture process imports this file, so it must stay clear of NumPy.
"""

import contextlib
import mmap
import os
import secrets
import select
import socket
import struct
import tempfile
import time
from dataclasses import dataclass
from typing import NamedTuple

SAMPLE_BYTES = 4
_CAPACITY_S = 1.0
MAX_BACKLOG_S = 0.4  # This is under half of the capacity, so the writer is never near what the reader copies.
# A notice holds the doorbell's token, the samples written, the breaks and the monotonic time.
_NOTICE = struct.Struct("=qqqd")
NOTICE_BYTES = _NOTICE.size
_HEADER_BYTES = 64  # The header holds the writer's position, which is there even when notices were dropped.
_LOOPBACK = "127.0.0.1"
_MAX_NOTICES = 4096  # One read takes at most this many, which is more than a socket holds.


class Doorbell(NamedTuple):
    """Where the reader listens, and the secret that tells its writer from any other local program."""

    port: int
    token: int


def mapped(memory_fd: int, size: int) -> memoryview:
    """The first `size` bytes of the shared memory. It only ever grows, since another process may have it mapped."""
    if os.fstat(memory_fd).st_size < size:
        os.ftruncate(memory_fd, size)
    return memoryview(mmap.mmap(memory_fd, size))


def capacity_samples(rate_hz: int) -> int:
    """How many samples of each channel a ring holds."""
    return round(_CAPACITY_S * rate_hz)


def ring_bytes(rate_hz: int, channels: int) -> int:
    """How much of the shared memory a ring takes."""
    return _HEADER_BYTES + capacity_samples(rate_hz) * channels * SAMPLE_BYTES


class _Mapping:
    def __init__(self, memory_fd: int, rate_hz: int, channels: int) -> None:
        self._capacity = capacity_samples(rate_hz)
        self._stride = channels * SAMPLE_BYTES
        memory = mapped(memory_fd, ring_bytes(rate_hz, channels))
        self.shared_position = memory[:8].cast("q")
        self.samples = memory[_HEADER_BYTES:]


class RingWriter(_Mapping):
    """The callback's end. It never waits: when the ring is full, the oldest audio is overwritten."""

    def __init__(self, memory_fd: int, bell: Doorbell, rate_hz: int, channels: int) -> None:
        super().__init__(memory_fd, rate_hz, channels)
        self._bell = bell
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setblocking(False)
        self.socket.connect((_LOOPBACK, bell.port))
        self.shared_position[0] = 0
        self.written = 0
        self._breaks = 0

    def close(self) -> None:
        """Release the socket."""
        self.socket.close()

    def write(self, block: memoryview, after_break: bool = False) -> None:
        """Append the bytes of whole samples. `after_break` says that the device lost some before them."""
        arrived_s = time.monotonic()
        self._breaks += after_break
        at = self.written % self._capacity * self._stride
        self.written += len(block) // self._stride
        self.shared_position[0] = self.written
        while len(block):
            count = min(len(block), len(self.samples) - at)
            self.samples[at : at + count] = block[:count]
            block = block[count:]
            at = 0
        notice = _NOTICE.pack(self._bell.token, self.written, self._breaks, arrived_s)
        with contextlib.suppress(OSError):  # The reader is stalled or gone. A later notice covers this block too.
            self.socket.send(notice)


@dataclass(frozen=True)
class Read:
    """What one read put into the reader's buffer."""

    samples: int
    lost: int  # The samples that were dropped before these.
    overflowed: bool  # Whether the device lost an unknown number before them.
    arrived_s: float  # When the last of them came in, on the monotonic clock.


class RingFiles:
    """What the two ends share."""

    def __init__(self) -> None:
        if hasattr(os, "memfd_create"):
            self.memory = os.memfd_create("gtvv-ring")
        else:
            with tempfile.TemporaryFile() as file:
                self.memory = os.dup(file.fileno())
        self.notice_socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.notice_socket.bind((_LOOPBACK, 0))
        self.notice_socket.setblocking(False)
        self.bell = Doorbell(self.notice_socket.getsockname()[1], secrets.randbits(63))

    def close(self) -> None:
        """Release the memory and the socket."""
        os.close(self.memory)
        self.notice_socket.close()


class RingReader(_Mapping):
    """The worker's end. Each read fills the start of `buffer`, with at most `chunk` samples."""

    def __init__(self, files: RingFiles, rate_hz: int, channels: int, chunk: int) -> None:
        super().__init__(files.memory, rate_hz, channels)
        self.buffer = memoryview(bytearray(chunk * self._stride))
        self._notice_socket = files.notice_socket
        self._token = files.bell.token
        self._rate_hz = rate_hz
        self._chunk = chunk
        self.position = 0
        self._announced = 0
        self._breaks = 0
        self._breaks_seen = 0
        self._lost = 0
        self._arrived_s = 0.0

    def read(self, timeout_s: float) -> Read | None:
        """The oldest audio that is not too late, or None if none came in time."""
        self._listen(timeout_s if self.position >= self._announced else 0)
        if self.shared_position[0] - self.position > MAX_BACKLOG_S * self._rate_hz:
            newest = self.shared_position[0] - self._chunk
            self._lost += newest - self.position
            self.position = newest
        count = min(self._announced - self.position, self._chunk)
        if count <= 0:
            return None
        at = self.position % self._capacity * self._stride
        size = count * self._stride
        first = min(size, len(self.samples) - at)
        self.buffer[:first] = self.samples[at : at + first]
        self.buffer[first:size] = self.samples[: size - first]
        if self.shared_position[0] - self.position > self._capacity:
            return None  # The copy stalled so long that the writer came round. The next read drops this audio.
        self.position += count
        lost = self._lost
        self._lost = 0
        overflowed = self._breaks != self._breaks_seen
        self._breaks_seen = self._breaks
        return Read(count, lost, overflowed, self._arrived_s - (self._announced - self.position) / self._rate_hz)

    def _listen(self, timeout_s: float) -> None:
        for _ in range(_MAX_NOTICES):
            if not select.select([self._notice_socket], [], [], timeout_s)[0]:
                return
            with contextlib.suppress(OSError, struct.error):
                token, *notice = _NOTICE.unpack(self._notice_socket.recv(_NOTICE.size))
                if token == self._token:
                    self._announced, self._breaks, self._arrived_s = notice
            timeout_s = 0
