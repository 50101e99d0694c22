"""Frames as JSON lines on a descriptor."""

from abc import ABC, abstractmethod

from gtvv.core import Frame

from ..faults import Fault
from ..frame_json import to_line
from ..line_writer import LineWriter, reader_has_left
from .base import Sink

_QUEUED_FRAMES = 2048  # This is half a minute.


class LinesSink(Sink, ABC):
    """Queues a line a frame. `taker` names what is too slow when lines are dropped."""

    fault: Fault

    def __init__(self, fd: int, name: str | None, subject: str, taker: str) -> None:
        self.fault = Fault(subject)
        self._writer = LineWriter(fd, _QUEUED_FRAMES)
        self._label = {"name": name} if name else None
        self._taker = taker

    def send(self, frame: Frame) -> None:
        """Queue a line."""
        if error := self._writer.error:
            self._failed(error)
        elif self._writer.put(to_line(frame, self._label)):
            self.fault.clear()
        else:
            self.fault.report(f"{self._taker} is too slow, so the oldest frames are dropped")

    def drain(self, timeout_s: float) -> bool:
        """Wait for the queue to empty."""
        return self._writer.drain(timeout_s)

    @abstractmethod
    def _failed(self, error: OSError) -> None:
        """Called for each frame after a write error."""


class JsonSink(LinesSink):
    """Standard output. With `essential`, a reader that leaves ends the service, as `| head` expects."""

    def __init__(self, fd: int, name: str | None = None, essential: bool = False) -> None:
        super().__init__(fd, name, "standard output", "the reader")
        self._essential = essential

    def close(self) -> None:
        """Stop writing."""
        self._writer.close()

    def _failed(self, error: OSError) -> None:
        self.abandoned = self._essential and reader_has_left(error)
        if not self.abandoned:
            self.fault.report(error.strerror or str(error))
