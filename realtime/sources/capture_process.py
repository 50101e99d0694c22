"""The parent's handle on a capture process. `child.py` describes the exchange."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from typing import IO, Any

from gtvv.core import InputError

from ..ring import RingFiles

SCAN_DEADLINE_S = 10.0  # ALSA opens every card to list it, which takes seconds on a small board.


class CaptureError(Exception):
    """The capture process failed, in a way that another try may cure."""


class LibraryMissing(InputError):
    """The capture process cannot load its sound system."""


class CaptureProcess:
    """Runs a module of this package, behind a `launcher` if there is one. Its audio comes through `files`."""

    def __init__(self, module: str, environment: Mapping[str, str], launcher: Sequence[str] = ()) -> None:
        self.files = RingFiles()
        try:
            self._child = subprocess.Popen(
                [*launcher, sys.executable, "-P", "-m", f"{__package__}.{module}"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self.files.memory,
                env={**os.environ, "JACK_NO_START_SERVER": "1", **environment},
                # Ctrl-C is for the parent. Each system heeds one of these.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            self.files.close()
            raise CaptureError(f"cannot start the capture process: {error}") from error
        assert self._child.stdin and self._child.stdout
        self._requests = self._child.stdin
        self._replies: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._collect, args=(self._child.stdout,), name="replies", daemon=True).start()

    def request(self, **message: object) -> None:
        """Ask for something. A failure shows in `reply`."""
        with contextlib.suppress(OSError):
            self._requests.write(json.dumps(message).encode() + b"\n")
            self._requests.flush()

    def reply(self, timeout_s: float) -> dict[str, Any] | None:
        """The next message, if one comes in time. Raises CaptureError, or InputError if no try can succeed."""
        try:
            message = self._replies.get(timeout=timeout_s)
        except queue.Empty:
            return None
        if "error" in message:
            raise (LibraryMissing if message.get("permanent") else CaptureError)(message["error"])
        return message

    def close(self, grace_s: float = 0.4) -> None:
        """Let it close its stream if it still can, and then kill it."""
        with contextlib.suppress(OSError):
            self._requests.close()
        for wait_s in (grace_s, 0.4):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(wait_s)
            self._child.kill()
        self.files.close()

    def _collect(self, lines: IO[bytes]) -> None:
        with lines, contextlib.suppress(OSError, ValueError):
            for line in lines:
                if line.startswith(b'{"'):  # A launcher may print lines of its own.
                    self._replies.put(json.loads(line))
        self._replies.put({"error": "the capture process died"})


class WaitBudget:
    """A timeout that counts only time spent waiting, so that being suspended is not taken for a fault of the device."""

    def __init__(self, seconds: float = 0.0) -> None:
        self.left_s = seconds

    def spend(self, waited_s: float, complaint: str) -> None:
        """Count a wait. Raises CaptureError with `complaint` when no time is left."""
        self.left_s -= waited_s
        if self.left_s <= 0:
            raise CaptureError(complaint)
