"""Raw interleaved little-endian PCM from a pipe."""

import logging
import math
import os
import select
import time

import numpy as np

from gtvv.core.constants import HOP_S

from ..faults import Fault
from .base import Block, SourceEnded, StreamInfo

log = logging.getLogger(__name__)

SAMPLE_BYTES = {"s16": 2, "s24": 3, "s32": 4, "f32": 4}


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

    def connect(self, timeout_s: float) -> StreamInfo:
        """The stream is what the user said it is."""
        return self._info

    def start(self, channels: int) -> None:
        """The writer is running already."""

    def read(self, timeout_s: float) -> Block | None:
        """Whatever whole samples have come."""
        if not select.select([self._fd], [], [], timeout_s)[0]:
            return None
        if not (data := os.read(self._fd, self._chunk_bytes - len(self._partial))):
            if self._partial:
                log.warning("the input ended in the middle of a sample: check --channels and --sample-format")
            raise SourceEnded
        data = self._partial + data
        whole = len(data) - len(data) % self._stride
        self._partial = data[whole:]
        return Block(decode_pcm(data[:whole], self._format).reshape(-1, self._info.channels), time.monotonic())

    def close(self) -> None:
        """The descriptor is the caller's."""
