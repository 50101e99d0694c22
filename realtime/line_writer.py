"""Writes lines to a descriptor from a thread, so that a blocked reader or a slow disk holds up nobody."""

import errno
import os
import sys
import threading
import time
from collections import deque

_RETRY_S = 0.005


def reader_has_left(error: OSError) -> bool:
    """Whether a write failed because its pipe is closed, which Windows calls an invalid argument."""
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


class LineWriter:
    """Keeps up to `capacity` lines for a slow reader, and then drops the oldest."""

    def __init__(self, fd: int, capacity: int) -> None:
        self.error: OSError | None = None  # After an error, nothing more is written.
        self._fd = fd
        self._lines: deque[bytes] = deque(maxlen=capacity)
        self._writing = False
        self._closed = False
        self._changed = threading.Condition()
        threading.Thread(target=self._write_all, name="line writer", daemon=True).start()

    def put(self, line: bytes) -> bool:
        """Queue a line. Returns False if that pushed an older one out."""
        with self._changed:
            had_room = len(self._lines) != self._lines.maxlen
            self._lines.append(line)
            self._changed.notify_all()
        return had_room

    def drain(self, timeout_s: float) -> bool:
        """Wait until nothing is left that could be written."""
        with self._changed:
            return self._changed.wait_for(lambda: bool(self.error) or not (self._lines or self._writing), timeout_s)

    def close(self, timeout_s: float = 0.3) -> bool:
        """Stop after a last chance to drain, and say if the descriptor is no longer in use."""
        drained = self.drain(timeout_s)
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        return drained

    def _write_all(self) -> None:
        while True:
            with self._changed:
                self._writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._lines or self._closed)
                if self._closed or self.error:
                    return
                data = b"".join(self._lines.popleft() for _ in range(min(len(self._lines), 32)))
                self._writing = True
            while data and not self.error:
                try:
                    data = data[os.write(self._fd, data) :]
                except BlockingIOError:
                    time.sleep(_RETRY_S)
                except OSError as error:
                    self.error = error
