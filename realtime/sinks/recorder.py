"""Appends frames to a file as JSON lines."""

import os
import stat
from pathlib import Path

from gtvv.core import Frame, InputError

from ..faults import Fault
from ..frame_json import to_line
from ..line_writer import LineWriter
from .base import Sink
from .json_lines import QUEUED_FRAMES


class Recorder(Sink):
    """A write error ends the recording, with one warning, and nothing else."""

    fault: Fault

    def __init__(self, path: Path, name: str | None = None) -> None:
        try:
            self._fd = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot record to {path}: {error.strerror}; choose a writable path") from error
        status = os.fstat(self._fd)
        resumed = stat.S_ISREG(status.st_mode) and status.st_size > 0
        if resumed and os.pread(self._fd, 3, 0).lstrip(b"\xef\xbb\xbf\0\n")[:1] not in (b"{", b""):
            os.close(self._fd)
            raise InputError(f"{path} holds something other than frames: record to a new file")
        self.fault = Fault(f"recording to {path}")
        self._writer = LineWriter(self._fd, QUEUED_FRAMES)
        self._label = {"name": name} if name else None
        self._stopped = False
        if resumed and os.pread(self._fd, 1, status.st_size - 1) != b"\n":
            self._writer.put(b"\n")  # so that a torn last line does not take the next one with it

    def send(self, frame: Frame) -> None:
        """Queue a line."""
        if self._has_stopped():
            return
        if self._writer.put(to_line(frame, self._label)):
            self.fault.clear()
        else:
            self.fault.report("the disk is too slow, so the oldest frames are dropped")

    def drain(self, timeout_s: float) -> bool:
        """Wait for the disk."""
        return self._writer.drain(timeout_s)

    def close(self) -> None:
        """Finish the file."""
        if self._writer.close():
            os.close(self._fd)
        self._has_stopped()

    def _has_stopped(self) -> bool:
        if self._writer.error and not self._stopped:
            self._stopped = True
            self.fault.report(f"{self._writer.error.strerror}; the recording has stopped, and the analysis goes on")
        return self._stopped
