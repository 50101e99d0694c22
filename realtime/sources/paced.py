"""Stored audio, played into a ring at its natural pace as a sound card would."""

import math
import threading
import time
from collections.abc import Iterable

import numpy as np

from gtvv.core.constants import HOP_S
from gtvv.core.input.stream import StreamInfo

from ..faults import Fault
from ..ring import RingFiles, RingWriter
from .base import Block, BlockReader, SourceEnded


class PacedSource:
    """Plays (samples, channels) blocks of any length."""

    is_live = True
    is_patient = False
    can_stall = False
    fault: Fault | None = None

    def __init__(self, info: StreamInfo, blocks: Iterable[np.ndarray]) -> None:
        self._info = info
        self._blocks = blocks
        self._files = RingFiles()
        self._stopping = threading.Event()
        self._player = threading.Thread(target=self._play, name="player", daemon=True)
        self._error: Exception | None = None

    def connect(self, timeout_s: float) -> StreamInfo:
        """The stream is always there."""
        return self._info

    def start(self, channels: int) -> None:
        """Start the clock."""
        self._channels = channels
        self._reader = BlockReader(self._files, self._info.rate_hz, channels)
        self._player.start()

    def read(self, timeout_s: float) -> Block | None:
        """The next block."""
        playing = self._player.is_alive()
        block = self._reader.read(timeout_s if playing else 0)
        if not block and not playing:
            raise self._error or SourceEnded
        return block

    def close(self) -> None:
        """Stop playing."""
        self._stopping.set()
        if self._player.is_alive():
            self._player.join(0.5)
        if not self._player.is_alive():
            self._files.close()

    def _play(self) -> None:
        rate_hz = self._info.rate_hz
        ring = RingWriter(self._files.memory, self._files.bell, rate_hz, self._channels)
        period = math.floor(HOP_S * rate_hz / 2)
        start_s = time.monotonic()
        played = 0
        try:
            for block in self._blocks:
                for at in range(0, len(block), period):
                    samples = np.ascontiguousarray(block[at : at + period, : self._channels], np.float32)
                    played += len(samples)
                    if self._stopping.wait(start_s + played / rate_hz - time.monotonic()):
                        return
                    ring.write(samples.data.cast("B"))
        except Exception as error:
            self._error = error
        finally:
            ring.close()
