"""What the service asks of a source of audio."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gtvv.core.constants import HOP_S
from gtvv.core.input.stream import StreamInfo

from ..faults import Fault
from ..ring import RingFiles, RingReader


@dataclass(frozen=True)
class Block:
    """Float32 (samples, channels), valid until the next read."""

    samples: np.ndarray
    arrived_s: float  # This is on the monotonic clock.
    lost: int = 0
    overflowed: bool = False  # Whether the device lost an unknown number of samples before these.


class SourceEnded(Exception):
    """There is no more audio."""


class SourceLost(Exception):
    """The audio stopped, and may come back."""


class AudioSource(Protocol):
    """No call waits much longer than its timeout."""

    #: False when the source waits for the worker, so that a busy worker is no overload.
    is_live: bool
    #: True when an unusable stream may turn into a usable one, so that it is worth waiting.
    is_patient: bool

    @property
    def can_stall(self) -> bool:
        """True when it never makes up for the time in which it gave no samples."""

    @property
    def fault(self) -> Fault | None:
        """The faults that it has ridden out, if it can have any."""

    def connect(self, timeout_s: float) -> StreamInfo | None:
        """Find the stream, or return None if it is not there yet."""

    def start(self, channels: int) -> None:
        """Begin to deliver at least the first `channels` channels."""

    def read(self, timeout_s: float) -> Block | None:
        """The next block, or None if none came in time. Raises SourceEnded or SourceLost."""

    def close(self) -> None:
        """Let go of everything."""


class BlockReader:
    """Reads a ring as NumPy blocks of at most a hop, so that no frame waits for the next one."""

    def __init__(self, files: RingFiles, rate_hz: int, channels: int) -> None:
        self._ring = RingReader(files, rate_hz, channels, math.floor(HOP_S * rate_hz))
        self._samples = np.frombuffer(self._ring.buffer, np.float32).reshape(-1, channels)

    @property
    def position(self) -> int:
        """The count of samples up to the end of the last block, the lost ones too."""
        return self._ring.position

    def read(self, timeout_s: float) -> Block | None:
        """The next block, or None if none came in time."""
        read = self._ring.read(timeout_s)
        return Block(self._samples[: read.samples], read.arrived_s, read.lost, read.overflowed) if read else None
