"""The plug-in's host as a source of audio and a sink for the stems. `shell/link.h` describes the other side."""

import math
import mmap
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gtvv.core import Frame
from gtvv.core.constants import HOP_S
from gtvv.core.input.stream import StreamInfo

from ..sinks.base import Sink
from ..sources.base import Block, SourceEnded
from ..wav_file import Aligner
from .layout import EXCHANGE_BYTES, METER_STEP, METERS, Exchange, stem_count
from .line import Line
from .settings import Settings, read_settings

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline


class SharedMemory:
    """The memory that the shell shares. `name` is that of a mapping on Windows, and elsewhere a file descriptor."""

    def __init__(self, name: str, order: int, ring_samples: int) -> None:
        stems = stem_count(order)
        shapes = (
            (ring_samples, (order + 1) ** 2),
            (ring_samples, stems),
            (ring_samples // METER_STEP, stems, len(METERS)),
        )
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        if sys.platform == "win32":
            memory = mmap.mmap(-1, EXCHANGE_BYTES + 4 * int(ends[-1]), name)
        else:
            memory = mmap.mmap(int(name), EXCHANGE_BYTES + 4 * int(ends[-1]))
        self.exchange = Exchange.from_buffer(memory)
        parts = np.split(np.frombuffer(memory, np.float32, offset=EXCHANGE_BYTES), ends[:-1])
        self.input_ring, self.output_ring, self.meters = (
            part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)
        )


class HostStems(Sink):
    """Puts the stems at the positions of their input, and each channel's direction beside them."""

    def __init__(self, memory: SharedMemory) -> None:
        self._output_ring = memory.output_ring
        self._meters = memory.meters
        self._readings = np.zeros_like(memory.meters[0])
        self._aligner = Aligner(0)
        self.position = 0
        #: See Settings.
        self.outputs = list(range(len(self._readings)))
        self.pipeline: Pipeline | None = None

    def attach(self, pipeline: "Pipeline") -> None:
        """See Sink."""
        self.pipeline = pipeline
        self._aligner = Aligner(pipeline.stems_delay_samples)
        self._readings[:] = 0

    def send(self, frame: Frame) -> None:
        """Note each channel's direction, which it keeps through a pause."""
        self._readings[:, -1] = 0
        for source in frame.sources:
            self._readings[self.outputs[(source.channel or 1) - 1]] = (
                source.azimuth_deg,
                source.elevation_deg,
                source.active,
            )

    def stems(self, block: np.ndarray) -> None:
        """See Sink."""
        self._put(self._aligner.trim(block))

    def silence(self, samples: int) -> None:
        """Write silence, but only as much as the host can still ask for."""
        kept = min(samples, len(self._output_ring) // 2)
        self.position += samples - kept
        self._put(np.zeros((kept, len(self.outputs)), np.float32))

    def _put(self, block: np.ndarray) -> None:
        start = self.position
        self.position = self.position + len(block)
        self._output_ring[np.arange(start, self.position)[:, None] % len(self._output_ring), self.outputs] = block
        steps = np.arange(-(-start // METER_STEP), -(-self.position // METER_STEP))
        self._meters[steps % len(self._meters)] = self._readings


class HostSource:
    """An AudioSource that ends wherever the analysis must begin afresh, and can then be used again.

    It begins at the first sample that is not zero, so a render does not depend on how long the host idles before it.
    `apply_settings` is told the settings before each answer, and says whether the monitor is wanted but not there.
    """

    is_live = False  # With these, the service heeds no clock and sheds no work.
    is_patient = False
    can_stall = False
    fault = None

    def __init__(
        self, line: Line, memory: SharedMemory, info: StreamInfo, apply_settings: Callable[[Settings], bool]
    ) -> None:
        self._line = line
        self._exchange = memory.exchange
        self._input_ring = memory.input_ring
        self._info = info
        self._apply_settings = apply_settings
        self._order = math.isqrt(info.channels) - 1
        self._values = b""
        self.stems = HostStems(memory)
        self._analysed = read_settings(memory.exchange.settings, self._order)
        self.settings = self._analysed
        self._position = 0
        self._end = 0
        self._afresh_at = 0
        self._jump_at = 0
        self._lost = 0
        self._is_asked = False
        self._has_begun = False

    def connect(self, timeout_s: float) -> StreamInfo | None:
        """See AudioSource."""
        self._analysed = self.settings
        self._has_begun = False
        self.stems.outputs = list(self.settings.outputs)
        return self._info

    def start(self, channels: int) -> None:
        """See AudioSource."""

    def read(self, timeout_s: float) -> Block | None:
        """See AudioSource."""
        if self._position == self._end and not self._next_request(timeout_s):
            return None
        exchange = self._exchange
        end = min(self._end, self._position + math.floor(HOP_S * self._info.rate_hz))
        is_reseated = (self.settings.seats, self.settings.outputs) != (self._analysed.seats, self._analysed.outputs)
        if self._afresh_at < exchange.afresh_at <= self._position:
            self._afresh_at = exchange.afresh_at
            is_reseated = is_reseated or self._has_begun
        if is_reseated:
            raise SourceEnded
        if self._jump_at < exchange.jump_at <= self._position and self.stems.pipeline:
            self._jump_at = exchange.jump_at
            if self._has_begun:
                self.stems.pipeline.skip(0)
        end = min([end, *(mark for mark in (exchange.afresh_at, exchange.jump_at) if mark > self._position)])
        samples = self._input_ring[self._position % len(self._input_ring) :][: end - self._position]
        self._position += len(samples)
        lost = self._lost
        self._lost = 0
        if not self._has_begun:
            silent = int(np.append(samples.any(axis=1), True).argmax())
            self.stems.silence(lost + silent)
            lost = 0
            self._has_begun = silent < len(samples)
            samples = samples[silent:]
        return Block(samples, time.monotonic(), lost) if len(samples) else None

    def close(self) -> None:
        """Do nothing, since the shell owns everything."""

    def _next_request(self, timeout_s: float) -> bool:
        exchange = self._exchange
        if self._is_asked:
            exchange.done = self.stems.position
            exchange.lacks_monitor = self._apply_settings(self.settings)
            self._line.say_done()
        self._is_asked = self._line.wait_for_request(timeout_s)
        if self._is_asked:
            self._lost = exchange.start - self._position
            self._position = exchange.start
            self._end = exchange.end
            if self._values != bytes(exchange.settings):
                self._values = bytes(exchange.settings)
                self.settings = read_settings(exchange.settings, self._order)
                if self.stems.pipeline:
                    self.stems.pipeline.set_dereverb(self.settings.dereverb)
        return self._is_asked
