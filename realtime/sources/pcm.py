"""Interleaved little-endian PCM from a pipe, raw or behind a WAV header."""

import dataclasses
import logging
import math
import os
import queue
import threading
import time

import numpy as np

from gtvv.core import InputError
from gtvv.core.constants import HOP_S, MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from gtvv.core.input.stream import StreamInfo

from ..faults import Fault
from ..files.headers import read_streamed_wav
from .base import Block, SourceEnded

log = logging.getLogger(__name__)

SAMPLE_BYTES = {"u8": 1, "s16": 2, "s24": 3, "s32": 4, "f32": 4, "f64": 8}
_OF_SUBTYPE = {"PCM_U8": "u8", "PCM_16": "s16", "PCM_24": "s24", "PCM_32": "s32", "FLOAT": "f32", "DOUBLE": "f64"}
_QUEUED_CHUNKS = 2
_READ_BYTES = 1 << 16  # This is all that a pipe holds.


def decode_pcm(data: bytes, sample_format: str) -> np.ndarray:
    """Flat float32 samples, with full scale at 1. `s24` is packed, three bytes a sample."""
    if sample_format[0] == "f":
        with np.errstate(over="ignore"):
            return np.frombuffer(data, f"<f{SAMPLE_BYTES[sample_format]}").astype(np.float32)
    if sample_format == "u8":
        return np.frombuffer(data, np.uint8) / np.float32(128) - np.float32(1)
    if sample_format == "s24":
        widened = np.zeros((len(data) // 3, 4), np.uint8)
        widened[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return decode_pcm(widened.tobytes(), "s32")
    size = SAMPLE_BYTES[sample_format]
    return np.frombuffer(data, f"<i{size}").astype(np.float32) * np.float32(0.5 ** (8 * size - 1))


def _read_waiting(fd: int, count: int) -> bytes:
    while True:
        try:
            return os.read(fd, count)
        except BlockingIOError:  # The writer has made the pipe non-blocking.
            time.sleep(HOP_S / 4)


class PcmSource:
    """Reads a pipe. A writer that is faster than real time waits for the worker, so nothing is dropped."""

    is_live = False
    is_patient = False
    can_stall = False
    fault: Fault | None = None

    def __init__(self, fd: int, rate_hz: int, channels: int, sample_format: str) -> None:
        self._fd = fd
        self._info = StreamInfo("standard input", rate_hz, channels)
        self._format = sample_format
        self._stride = channels * SAMPLE_BYTES[sample_format]
        self._chunk_bytes = math.floor(HOP_S * rate_hz) * self._stride
        self._partial = b""
        self._bytes_left: float = math.inf
        self._is_at_start = True
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_CHUNKS)

    @classmethod
    def from_wav(cls, fd: int) -> "PcmSource":
        """Waits for the header. Raises InputError if there is none."""

        def read(count: int) -> bytes:
            data = bytearray()
            while len(data) < count and (part := _read_waiting(fd, count - len(data))):
                data += part
            return bytes(data)

        if not (header := read_streamed_wav(read)):
            raise InputError("standard input is not a WAV: for raw PCM, give --rate HZ and --channels N with --stdin")
        if not (raw := header.raw) or raw.channels > MAX_CHANNELS or not MIN_RATE_HZ <= raw.rate_hz <= MAX_RATE_HZ:
            limits = f"{MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, with at most {MAX_CHANNELS} channels"
            raise InputError(f"the WAV on standard input cannot be used: send PCM or floats at {limits}")
        source = cls(fd, raw.rate_hz, raw.channels, _OF_SUBTYPE[raw.subtype])
        source._info = dataclasses.replace(source._info, declared=header.declared)
        source._bytes_left = raw.length or math.inf
        return source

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
        data = self._partial[:whole]
        self._partial = self._partial[whole:]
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
        if self._is_at_start and data[:4] == b"RIFF" and data[8:12] == b"WAVE":
            log.warning("the input begins with a WAV header, which is read as samples: drop --rate and --channels")
        self._partial = self._partial + data
        self._is_at_start = False
        return True

    def _pump(self) -> None:
        try:
            while self._bytes_left and (data := _read_waiting(self._fd, int(min(_READ_BYTES, self._bytes_left)))):
                self._bytes_left -= len(data)
                self._chunks.put(data)
            self._chunks.put(b"")
        except OSError as error:
            self._chunks.put(error)

    def close(self) -> None:
        """Do nothing, since the descriptor is the caller's."""
