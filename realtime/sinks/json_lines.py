"""Frames as JSON lines on standard output."""

from gtvv.core import Frame

from ..faults import Fault
from ..frame_json import to_line
from ..line_writer import LineWriter
from .base import Sink

QUEUED_FRAMES = 2048  # half a minute


class JsonSink(Sink):
    """With `essential`, a reader that leaves ends the service, as `| head` expects."""

    fault: Fault

    def __init__(self, fd: int, name: str | None = None, essential: bool = False) -> None:
        self.fault = Fault("standard output")
        self._writer = LineWriter(fd, QUEUED_FRAMES)
        self._label = {"name": name} if name else None
        self._essential = essential

    def send(self, frame: Frame) -> None:
        """Queue a line."""
        if error := self._writer.error:
            self.abandoned = self._essential and isinstance(error, BrokenPipeError)
            if not self.abandoned:
                self.fault.report(error.strerror or str(error))
        elif self._writer.put(to_line(frame, self._label)):
            self.fault.clear()
        else:
            self.fault.report("the reader is too slow, so the oldest frames are dropped")

    def drain(self, timeout_s: float) -> bool:
        """Wait for the reader."""
        return self._writer.drain(timeout_s)

    def close(self) -> None:
        """Stop writing."""
        self._writer.close()
