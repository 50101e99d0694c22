"""The ways in which a system asks a program to end."""

import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from .streams import discard

_CONSOLE_CLOSES = (2, 5, 6)  # Windows's CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT
_CONSOLE_GRACE_S = 5.0
_console_handlers: list[object] = []  # Windows calls the newest first, and none may be freed


def _on_console_close(act: Callable[[], object]) -> None:
    if sys.platform == "win32":

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        def handle(event: int) -> bool:
            if event in _CONSOLE_CLOSES:
                act()
                time.sleep(_CONSOLE_GRACE_S)  # the process is killed as soon as this returns
            return event in _CONSOLE_CLOSES

        _console_handlers.append(handle)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)


def _on_request_to_end(act: Callable[[], object]) -> None:
    terminals = [fd for fd in (1, 2) if os.isatty(fd)]

    def handle(*_: Any) -> None:
        for fd in terminals:
            if not os.isatty(fd):  # it has hung up, and every write to it would fail
                discard(fd)
        act()

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # as under nohup
            signal.signal(number, handle)
    _on_console_close(act)


def exit_on_signals() -> None:
    """Until audio starts there is nothing to tidy, and a compiler cannot be interrupted in any other way."""
    _on_request_to_end(lambda: os._exit(0))


def stop_on_signals() -> threading.Event:
    """An event that is set by Ctrl-C, by a request to end, and when the terminal closes."""
    stop = threading.Event()
    # From another thread, because the interrupted one may hold the event's lock.
    _on_request_to_end(lambda: threading.Thread(target=stop.set, daemon=True).start())
    return stop
