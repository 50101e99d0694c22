"""The inside of a capture process.

A sound system's library can block for good once its device or server is gone, so it lives in a process that can be
killed and replaced. Requests come on standard input and replies go to standard output, one JSON object a line. The
ring's memory comes as standard error, because the standard streams are all that every system lets a child inherit.
It ends when its standard input closes. `{"error": "..."}` is always its last reply.
"""

import atexit
import contextlib
import ctypes
import json
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

_PR_SET_PDEATHSIG = 1
_CLOSE_DEADLINE_S = 0.3


class Refusal(Exception):
    """A failure that another try cannot cure."""


class Dismissed(Exception):
    """The parent wants no more."""


def _private(fd: int) -> int:
    """Move a standard stream out of reach of libraries, which print there, and on Windows query it as they load."""
    moved = os.dup(fd)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, fd)
    os.close(nowhere)
    return moved


class Parent:
    """The line to the process that started this one."""

    def __init__(self) -> None:
        self._requests_fd, self._replies_fd, self.memory_fd = map(_private, range(3))
        self._requests: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        threading.Thread(target=self._follow, daemon=True).start()

    def say(self, **message: object) -> None:
        """Send a reply."""
        with open(self._replies_fd, "wb", closefd=False) as replies:
            replies.write(f"\n{json.dumps(message)}\n".encode())

    def request(self, timeout_s: float | None = None) -> dict[str, Any]:
        """The next request, which is empty if none came in time. Raises Dismissed."""
        try:
            if (request := self._requests.get(timeout=timeout_s)) is None:
                raise Dismissed
        except queue.Empty:
            return {}
        return request

    def _follow(self) -> None:
        with open(self._requests_fd, "rb") as lines:
            for line in lines:
                self._requests.put(json.loads(line))
        self._requests.put(None)
        time.sleep(_CLOSE_DEADLINE_S)
        os._exit(0)


def serve(work: Callable[[Parent, contextlib.ExitStack], None]) -> None:
    """Do `work`, tell the parent why it ended, and only then let go of what it opened, which may hang."""
    if sys.platform == "linux":  # This covers a parent that is killed while this process is stopped or stuck.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # The libraries' exit hooks run before this one. Without sounddevice's, a JACK server would stall, waiting for us.
    atexit.register(os._exit, 0)  # Finalisers would call a library again.
    parent = Parent()
    cleanup = contextlib.ExitStack()
    try:
        work(parent, cleanup)
    except Dismissed:
        pass
    except Exception as error:
        parent.say(error=str(error), permanent=isinstance(error, Refusal))
    finally:
        with contextlib.suppress(Exception):
            cleanup.close()
