"""Raw interleaved little-endian PCM from a pipe."""

import logging
import math
import os
import queue
import threading
import time

import numpy as np

from gtvv.core.constants import HOP_S

from ..faults import Fault
from .base import Block, SourceEnded, StreamInfo

log = logging.getLogger(__name__)

SAMPLE_BYTES = {"s16": 2, "s24": 3, "s32": 4, "f32": 4}
_QUEUED_CHUNKS = 2
_READ_BYTES = 1 << 16  # all that a pipe holds


def decode_pcm(data: bytes, sample_format: str) -> np.ndarray:
    """Flat float32 samples, with full scale at 1. `s24` is packed, three bytes a sample."""
    if sample_format == "f32":
        return np.frombuffer(data, "<f4").astype(np.float32)
    if sample_format == "s24":
        widened = np.zeros((len(data) // 3, 4), np.uint8)
        widened[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return decode_pcm(widened.tobytes(), "s32")
    size = SAMPLE_BYTES[sample_format]
    return np.frombuffer(data, f"<i{size}").astype(np.float32) * np.float32(0.5 ** (8 * size - 1))


class PcmSource:
    """The pipe is the buffer: a writer faster than real time waits for the worker, and nothing is dropped."""

    is_live = False
    is_patient = False
    fault: Fault | None = None

    def __init__(self, fd: int, rate_hz: int, channels: int, sample_format: str) -> None:
        self._fd = fd
        self._info = StreamInfo("standard input", rate_hz, channels)
        self._format = sample_format
        self._stride = channels * SAMPLE_BYTES[sample_format]
        self._chunk_bytes = math.floor(HOP_S * rate_hz) * self._stride
        self._partial = b""
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_CHUNKS)

    def connect(self, timeout_s: float) -> StreamInfo:
        """The stream is what the user said it is."""
        return self._info

    def start(self, channels: int) -> None:
        """Read from a thread, since not every system can wait on a pipe with a timeout."""
        threading.Thread(target=self._pump, name="input", daemon=True).start()

    def read(self, timeout_s: float) -> Block | None:
        """Whatever whole samples have come."""
        if len(self._partial) < self._stride and not self._take(timeout_s):
            return None
        whole = min(len(self._partial) - len(self._partial) % self._stride, self._chunk_bytes)
        data, self._partial = self._partial[:whole], self._partial[whole:]
        return Block(decode_pcm(data, self._format).reshape(-1, self._info.channels), time.monotonic())

    def _take(self, timeout_s: float) -> bool:
        try:
            data = self._chunks.get(timeout=timeout_s)
        except queue.Empty:
            return False
        if isinstance(data, OSError):
            raise data
        if not data:
            if self._partial:
                log.warning("the input ended in the middle of a sample: check --channels and --sample-format")
            raise SourceEnded
        self._partial += data
        return True

    def _pump(self) -> None:
        while True:
            try:
                self._chunks.put(data := os.read(self._fd, _READ_BYTES))
            except BlockingIOError:  # the writer made the pipe so
                time.sleep(HOP_S / 4)
                continue
            except OSError as error:
                self._chunks.put(error)
                return
            if not data:
                return

    def close(self) -> None:
        """The descriptor is the caller's."""
