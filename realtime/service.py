"""The worker: it moves audio from a source through the pipeline to the sinks, and rides out faults."""

import dataclasses
import logging
import math
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from gtvv.core import Frame, InputError
from gtvv.core.constants import HOP_S
from gtvv.core.errors import with_flags
from gtvv.core.input.stream import StreamInfo

from .faults import Fault, WarnOnce
from .load import LoadGovernor
from .memory import give_back_freed_memory
from .sinks.base import Outputs
from .sources.base import AudioSource, Block, SourceEnded, SourceLost
from .status import Status

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

log = logging.getLogger(__name__)

_POLL_S = 0.1
_STATUS_INTERVAL_S = 1.0
_TIDYING_INTERVAL_FRAMES = round(60 / HOP_S)
_STALL_S = 1.0
_FIRST_TRY_S = 3.0
_LONGEST_JITTER_S = 0.5  # A block that is later than this follows a stall.


class Service:
    """The worker. `make_pipeline` is called for each kind of stream that the source finds, and may raise InputError."""

    def __init__(
        self, source: AudioSource, make_pipeline: Callable[[StreamInfo], "Pipeline"], outputs: Outputs
    ) -> None:
        self._source = source
        self._make_pipeline = make_pipeline
        self._outputs = outputs
        self._governor = LoadGovernor(source.is_live)
        self._drops = Fault("audio dropped")
        self._refusals = Fault("input")
        self._pipeline: Pipeline | None = None
        self._pending: Pipeline | None = None
        # The last stream's pipeline is kept, so that its seats outlive an outage.
        self._last_stream: tuple[StreamInfo, Pipeline] | None = None
        self._pipeline_time_s = 0.0  # This is how far that pipeline's clock has run when a stream begins.
        self._input = ""
        self._flowing = False
        self._last_frame: Frame | None = None
        self._last_block_s = 0.0
        self._is_new_stream = False
        self._stream_s = 0.0  # This is the input's time at the end of the last block.
        self._arrived_s: float | None = None  # This is the monotonic time at which that block arrived.
        self._resumed_s = -math.inf  # This is when the audio came back after the last stall.
        self._warnings = WarnOnce()
        self._frames = 0
        self._dropped_samples = 0
        self._overflows = 0
        self._restarts = 0
        self._latency_s = 0.0

    def prepare(self) -> None:
        """Make a first try at the source, so that wrong settings are refused before anything slow happens."""
        self._pending = self._find_stream(_FIRST_TRY_S)

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set, the audio ends or nobody is left to publish to."""
        next_status_s = time.monotonic()
        try:
            while not stop.is_set() and not self._outputs.abandoned:
                was_flowing = self._flowing
                self._step()
                if time.monotonic() >= next_status_s or self._flowing != was_flowing:
                    next_status_s = time.monotonic() + _STATUS_INTERVAL_S
                    self._outputs.status(self.status())
                    self._latency_s = 0.0
        except SourceEnded:
            pass
        finally:
            self._finish_stems()
            for fault in (self._drops, self._refusals, self._source.fault):
                if fault:
                    fault.close()

    def status(self) -> Status:
        """The health at this moment."""
        return Status(
            state="running" if self._flowing else "waiting",
            load=round(min(self._governor.load, 1.0), 4) if self._flowing else 0.0,
            dropped_samples=self._dropped_samples,
            device_overflows=self._overflows,
            latency_s=round(self._latency_s, 5),
            pursuit_interval=self._governor.pursuit_interval,
            restarts=self._restarts,
            send_errors=self._outputs.errors,
            frames=self._frames,
            input=self._input,
            warnings=tuple(with_flags(finding.advice) for finding in self._pipeline.findings) if self._pipeline else (),
            dropped_changes=self._outputs.dropped_changes,
            removed_db=self._pipeline.removed_db if self._pipeline else None,
        )

    def _step(self) -> None:
        if not self._pipeline:
            self._pipeline = self._pending or self._find_stream(_POLL_S)
            self._pending = None
            if self._pipeline:
                self._source.start(self._pipeline.input_channels)
                self._outputs.attach(self._pipeline)
                self._is_new_stream = True
            return
        try:
            block = self._source.read(_POLL_S)
        except SourceLost:
            self._restarts += 1
            self._finish_stems()
            self._pipeline = None
            self._fall_silent()
            return
        if block:
            self._analyze(self._pipeline, block)
        elif time.monotonic() - self._last_block_s > _STALL_S:
            self._flowing = False

    def _find_stream(self, timeout_s: float) -> "Pipeline | None":
        if not (info := self._source.connect(timeout_s)):
            return None
        if self._last_stream and self._last_stream[0] == info:
            return self._last_stream[1]
        try:
            pipeline = self._make_pipeline(info)
        except InputError as error:
            if not self._source.is_patient:
                raise
            # JACK's ports appear one by one, so the stream may become usable.
            self._refusals.report(error.advice + "; waiting for it to change")
            self._source.close()
            return None
        self._refusals.clear()
        self._last_stream = (info, pipeline)
        self._pipeline_time_s = 0.0
        self._input = f"{info.name}, {info.rate_hz} Hz, order {pipeline.order}"
        return pipeline

    def _analyze(self, pipeline: "Pipeline", block: Block) -> None:
        began_s = time.monotonic()
        if not self._flowing:
            self._flowing = True
            log.info("listening to %s", self._input)
        block = self._keep_time(pipeline, block)
        if block.lost or block.overflowed:
            if block.lost:  # An overflow of unknown length costs less as a click than as a window of missing frames.
                self._skip(pipeline, block.lost)
            self._dropped_samples += block.lost
            self._overflows += block.overflowed
            self._drops.report("the worker fell behind" if block.lost else "the device overflowed")
        else:
            self._drops.clear()
        pipeline.pursuit_interval = self._governor.pursuit_interval
        frames, stems = pipeline.feed(block.samples)
        if stems is not None:
            self._outputs.stems(stems)
        for frame in frames:
            self._publish(frame)
        self._last_block_s = time.monotonic()
        self._latency_s = max(self._latency_s, self._last_block_s - block.arrived_s)
        self._governor.account(self._last_block_s - began_s, len(block.samples) / pipeline.sample_rate_hz)
        self._warnings.log(pipeline.findings)

    def _keep_time(self, pipeline: "Pipeline", block: Block) -> Block:
        """Let time that passed without samples, in an outage or a stall, pass in the frames and stems too."""
        rate_hz = pipeline.sample_rate_hz
        # A server with no sound card rushes through the time of a stall.
        if block.arrived_s < self._resumed_s + _LONGEST_JITTER_S:
            block = dataclasses.replace(block, lost=0)
        span_s = (block.lost + len(block.samples)) / rate_hz
        gap_s = 0.0 if self._arrived_s is None else max(block.arrived_s - span_s - self._arrived_s, 0.0)
        if self._is_new_stream and self._arrived_s is not None:
            self._outputs.silence(round(gap_s * rate_hz))
            pipeline.skip(max(round((self._stream_s + gap_s - self._pipeline_time_s) * rate_hz), 0))
        elif self._source.can_stall and gap_s > _LONGEST_JITTER_S:
            self._skip(pipeline, round(gap_s * rate_hz))
            self._resumed_s = block.arrived_s
        else:
            gap_s = 0.0
        self._stream_s = self._stream_s + gap_s + span_s
        self._arrived_s = block.arrived_s
        self._is_new_stream = False
        return block

    def _skip(self, pipeline: "Pipeline", samples: int) -> None:
        if (stems := pipeline.skip(samples)) is not None:
            self._outputs.stems(stems)
            self._outputs.silence(samples - len(stems))

    def _finish_stems(self) -> None:
        if self._pipeline and not self._is_new_stream:
            if delay_samples := self._pipeline.stems_delay_samples or 0:
                self._skip(self._pipeline, delay_samples)
            self._pipeline_time_s = self._stream_s + delay_samples / self._pipeline.sample_rate_hz

    def _publish(self, frame: Frame) -> None:
        self._last_frame = frame
        self._frames += 1
        self._outputs.send(frame)
        if self._frames % _TIDYING_INTERVAL_FRAMES == 0:
            give_back_freed_memory()

    def _fall_silent(self) -> None:
        """Tell the receivers that the sources are gone, so that none is left sounding."""
        if (last := self._last_frame) and last.sources:
            self._publish(Frame(last.frame + 1, round(last.time_s + HOP_S, 3), ()))
        self._flowing = False
