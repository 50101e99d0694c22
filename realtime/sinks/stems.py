"""Records the stems, or the speaker feed, from a thread, so that a slow disk or reader holds up nobody."""

import logging
import threading
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gtvv.core.constants import RATE_HZ
from gtvv.core.input.resample import MonoResampler

from ..faults import Fault
from ..line_writer import reader_has_left
from ..wav_file import STANDARD_OUTPUT, Aligner, WavFile, WavForm, set_aside
from .base import Sink

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

log = logging.getLogger(__name__)

_QUEUED_BYTES = 32 << 20  # This is 40 s of four stems at 48 kHz.
_OVERHEAD_BYTES = 256  # Python adds about this much to each block.


class StemsSink(Sink):
    """What cannot be queued becomes silence. With `essential`, a reader that leaves ends the service."""

    fault: Fault
    _subject = "stems"

    def __init__(self, path: Path, channels: int, essential: bool = False) -> None:
        self._name = f"{self._subject} to {'standard output' if path == STANDARD_OUTPUT else path}"
        self.fault = Fault(self._name)
        self._path = path
        self._channels = channels
        self._essential = essential
        self._aligner = Aligner(0)
        self._form: WavForm | None = None
        # In the queue, a form begins a file, a number is that many samples of silence, and None is the end.
        self._queue: deque[np.ndarray | int | WavForm | None] = deque()
        self._queued_bytes = 0
        self._is_writing = False
        self._has_failed = False
        self._changed = threading.Condition()
        threading.Thread(target=self._write_all, name="stems", daemon=True).start()

    def attach(self, pipeline: "Pipeline") -> None:
        """Begin a new file if the rate has changed."""
        self._aligner = Aligner(pipeline.stems_delay_samples)
        form = self._form_at(pipeline.sample_rate_hz)
        if form != self._form:
            self._form = form
            late_ms = 1000 * (pipeline.stems_delay_samples or 0) / pipeline.sample_rate_hz
            layout = f"{form.channels} channels of f32le" if form.sample_bytes == 4 else "1 channel of s16le"
            log.info("%s: %s at %d Hz, %.0f ms after the sound", self._name, layout, form.rate_hz, late_ms)
            self._put(form)

    def _form_at(self, rate_hz: int) -> WavForm:
        return WavForm.of_stems(rate_hz, self._channels)

    def stems(self, block: np.ndarray) -> None:
        """Queue a block."""
        self._put_audio(self._aligner.trim(block)[:, : self._channels].copy())

    def _put_audio(self, block: np.ndarray) -> None:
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
        self.drain(0)
        self._put(None)
        self.drain(0.5)

    def _put(self, item: np.ndarray | int | WavForm | None) -> None:
        with self._changed:
            if self._has_failed:
                return
            if isinstance(item, int) and self._queue and isinstance(last := self._queue[-1], int):
                self._queue[-1] = last + item
            else:
                self._queue.append(item)
                self._queued_bytes += item.nbytes + _OVERHEAD_BYTES if isinstance(item, np.ndarray) else 0
            self._changed.notify_all()

    def _take(self) -> np.ndarray | int | WavForm | None:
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
                if isinstance(item, WavForm):
                    if file:
                        file.close()
                    set_aside(self._path)  # A live recording cannot be made again.
                    file = WavFile(self._path, item)
                elif file and isinstance(item, int):
                    file.write_silence(item)
                elif file and isinstance(item, np.ndarray):
                    file.write(item)
        except OSError as error:
            self.abandoned = self._essential and reader_has_left(error)
            if not self.abandoned:
                self.fault.report(f"{error.strerror}; the recording has stopped, and the analysis goes on")
        finally:
            if file:
                file.close()
            with self._changed:
                self._has_failed = True
                self._is_writing = False
                self._queue.clear()
                self._changed.notify_all()


class SpeakerSink(StemsSink):
    """The speaker feed, which is the last channel of the stems, at 16 kHz and 16 bits."""

    _subject = "speaker feed"

    def __init__(self, path: Path, essential: bool = False) -> None:
        super().__init__(path, 1, essential)
        self._is_draining = False
        self._rate_hz = RATE_HZ
        self._resampler = MonoResampler(RATE_HZ)

    def attach(self, pipeline: "Pipeline") -> None:
        """Go on in the same file, whatever the new stream's rate."""
        super().attach(pipeline)
        if pipeline.sample_rate_hz != self._rate_hz:
            self._rate_hz = pipeline.sample_rate_hz
            self._resampler = MonoResampler(self._rate_hz)

    def _form_at(self, rate_hz: int) -> WavForm:
        return WavForm(RATE_HZ, 1, sample_bytes=2)

    def stems(self, block: np.ndarray) -> None:
        """Queue the feed's part of a block."""
        self._put_audio(self._resampler.feed(self._aligner.trim(block)[:, -1])[:, None])

    def silence(self, samples: int) -> None:
        """Queue a gap. Its whole seconds need no resampling."""
        seconds, rest = divmod(samples, self._rate_hz)
        self._put_audio(self._resampler.feed(np.zeros(rest, np.float32))[:, None])
        self._put(seconds * RATE_HZ)

    def drain(self, timeout_s: float) -> bool:
        """Let the resampler give up its last samples, and wait for the queue to empty."""
        if not self._is_draining:
            self._is_draining = True
            self.silence(self._resampler.lag_samples)
        return super().drain(timeout_s)
