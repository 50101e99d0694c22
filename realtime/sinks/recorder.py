"""Appends frames to a file as JSON lines."""

import os
import re
import stat
from pathlib import Path

from gtvv.core import InputError

from .json_lines import LinesSink

# The first line of an earlier recording may be torn.
_FRAMES = re.compile(rb'\{\s*"frame"\s*:|(\{("(f(r(a(m(e"?)?)?)?)?)?)?)?(\n|\0|$)')


class Recorder(LinesSink):
    """A write error ends the recording, with one warning, and nothing else."""

    def __init__(self, path: Path, name: str | None = None) -> None:
        try:
            self._fd = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
        except OSError as error:
            raise InputError(f"cannot record to {path}: {error.strerror}; choose a writable path") from error
        status = os.fstat(self._fd)
        resumed = stat.S_ISREG(status.st_mode) and status.st_size > 0
        if resumed and not _FRAMES.match(self._peek(0, 64).lstrip(b"\xef\xbb\xbf\0\n")):
            os.close(self._fd)
            raise InputError(f"{path} holds something other than frames: record to a new file")
        super().__init__(self._fd, name, f"recording to {path}", "the disk")
        self._stopped = False
        if resumed and self._peek(status.st_size - 1, 1) != b"\n":
            self._writer.put(b"\n")  # A torn last line must not take the next one with it.

    def close(self) -> None:
        """Finish the file."""
        if self._writer.close():
            os.close(self._fd)
        if error := self._writer.error:
            self._failed(error)

    def _peek(self, offset: int, count: int) -> bytes:
        os.lseek(self._fd, offset, os.SEEK_SET)
        return os.read(self._fd, count)

    def _failed(self, error: OSError) -> None:
        if not self._stopped:
            self._stopped = True
            self.fault.report(f"{error.strerror}; the recording has stopped, and the analysis goes on")
