"""Records the stems from a thread, so that a slow disk or reader holds up nobody."""

import logging
import threading
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..faults import Fault
from ..line_writer import reader_has_left
from ..wav_file import STANDARD_OUTPUT, Aligner, WavFile, WavForm, set_aside
from .base import Sink

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

log = logging.getLogger(__name__)

_QUEUED_BYTES = 32 << 20  # This is 40 s of four stems at 48 kHz.
_OVERHEAD_BYTES = 256  # Python adds about this much to each block.


@dataclass(frozen=True)
class _Start:
    rate_hz: int


class StemsSink(Sink):
    """What cannot be queued becomes silence. With `essential`, a reader that leaves ends the service."""

    fault: Fault

    def __init__(self, path: Path, channels: int, essential: bool = False) -> None:
        self._name = "standard output" if path == STANDARD_OUTPUT else str(path)
        self.fault = Fault(f"stems to {self._name}")
        self._path = path
        self._channels = channels
        self._essential = essential
        self._aligner = Aligner(0)
        self._rate_hz = 0
        # In the queue, a number is that many samples of silence, and None is the end.
        self._queue: deque[np.ndarray | int | _Start | None] = deque()
        self._queued_bytes = 0
        self._is_writing = False
        self._has_failed = False
        self._changed = threading.Condition()
        threading.Thread(target=self._write_all, name="stems", daemon=True).start()

    def attach(self, pipeline: "Pipeline") -> None:
        """Begin a new file if the rate has changed."""
        self._aligner = Aligner(pipeline.stems_delay_samples)
        if pipeline.sample_rate_hz != self._rate_hz:
            self._rate_hz = pipeline.sample_rate_hz
            late_ms = 1000 * (pipeline.stems_delay_samples or 0) / self._rate_hz
            form = f"{self._channels} channels of f32le at {self._rate_hz} Hz, {late_ms:.0f} ms after the sound"
            log.info("stems go to %s: %s", self._name, form)
            self._put(_Start(self._rate_hz))

    def stems(self, block: np.ndarray) -> None:
        """Queue a block."""
        block = self._aligner.trim(block)
        if self._queued_bytes < _QUEUED_BYTES:
            self._put(block)
        else:
            self.fault.report("it is too slow, so silence takes the place of some audio")
            self._put(len(block))

    def silence(self, samples: int) -> None:
        """Queue a gap."""
        self._put(samples)

    def drain(self, timeout_s: float) -> bool:
        """Wait for the queue to empty."""
        with self._changed:
            return self._changed.wait_for(lambda: not (self._queue or self._is_writing), timeout_s)

    def close(self) -> None:
        """Give the queue a last chance."""
        self._put(None)
        self.drain(0.5)

    def _put(self, item: np.ndarray | int | _Start | None) -> None:
        with self._changed:
            if self._has_failed:
                return
            if isinstance(item, int) and self._queue and isinstance(last := self._queue[-1], int):
                self._queue[-1] = last + item
            else:
                self._queue.append(item)
                self._queued_bytes += item.nbytes + _OVERHEAD_BYTES if isinstance(item, np.ndarray) else 0
            self._changed.notify_all()

    def _take(self) -> np.ndarray | int | _Start | None:
        with self._changed:
            self._is_writing = False
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._queue)
            item = self._queue.popleft()
            self._is_writing = True
            self._queued_bytes -= item.nbytes + _OVERHEAD_BYTES if isinstance(item, np.ndarray) else 0
            return item

    def _write_all(self) -> None:
        file = None
        try:
            while (item := self._take()) is not None:
                if isinstance(item, _Start):
                    if file:
                        file.close()
                    set_aside(self._path)  # A live recording cannot be made again.
                    file = WavFile(self._path, WavForm.of_stems(item.rate_hz, self._channels))
                elif file and isinstance(item, int):
                    file.write_silence(item)
                elif file and isinstance(item, np.ndarray):
                    file.write(item)
        except OSError as error:
            self.abandoned = self._essential and reader_has_left(error)
            if not self.abandoned:
                self.fault.report(f"{error.strerror}; the stems have stopped, and the analysis goes on")
        finally:
            if file:
                file.close()
            with self._changed:
                self._has_failed = True
                self._is_writing = False
                self._queue.clear()
                self._changed.notify_all()
