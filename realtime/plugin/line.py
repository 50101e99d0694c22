"""The worker's end of its line to the shell. It needs no heavy import, so it can give signs of life from the start."""

import contextlib
import ctypes
import os
import queue
import signal
import sys
import threading

from .layout import ALIVE, DONE, READY

_PR_SET_PDEATHSIG = 1
_HEARTBEAT_S = 0.2
_GOODBYE_S = 0.4


class Line:
    """Takes over standard input and output. When the shell hangs up or dies, this process ends."""

    def __init__(self) -> None:
        if sys.platform == "linux":  # This covers a host that is killed while this process is stopped or stuck.
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        self._in = os.dup(0)
        self._out = os.dup(1)
        for fd in (0, 1):
            os.dup2(os.open(os.devnull, os.O_RDWR), fd)
        self._requests: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._is_ready = threading.Event()
        #: Set once there is nobody left to work for.
        self.has_ended = threading.Event()
        threading.Thread(target=self._follow, daemon=True).start()

    def say_ready(self) -> None:
        """Tell the shell that everything is loaded."""
        self._is_ready.set()

    def say_done(self) -> None:
        """Hand the exchange back."""
        with contextlib.suppress(OSError):
            os.write(self._out, DONE)

    def wait_for_request(self, timeout_s: float) -> bool:
        """Wait until the shell hands the exchange over, and return whether it did in time."""
        try:
            return self._requests.get(timeout=timeout_s)
        except queue.Empty:
            return False

    def _follow(self) -> None:
        with contextlib.suppress(OSError):
            while not self._is_ready.wait(_HEARTBEAT_S):
                os.write(self._out, ALIVE)
            os.write(self._out, READY)
            while os.read(self._in, 1):
                self._requests.put(True)
        self.has_ended.set()
        self._requests.put(False)
        threading.Event().wait(_GOODBYE_S * self._is_ready.is_set())
        os._exit(0)
