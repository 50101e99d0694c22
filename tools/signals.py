"""The ways in which a system asks a program to end."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from .streams import discard

_REQUESTS_TO_END = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_CONSOLE_CLOSES = (2, 5, 6)  # These are Windows's CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT.
_CONSOLE_GRACE_S = 5.0
_console_handlers: list[object] = []  # Windows calls the newest first, and none may be freed.


def _on_console_close(act: Callable[[], object]) -> None:
    if sys.platform == "win32":

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        def handle(event: int) -> bool:
            if event in _CONSOLE_CLOSES:
                act()
                time.sleep(_CONSOLE_GRACE_S)  # The process is killed as soon as this returns.
            return event in _CONSOLE_CLOSES

        _console_handlers.append(handle)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)


def _on_request_to_end(act: Callable[[], object]) -> None:
    terminals = [fd for fd in (1, 2) if os.isatty(fd)]

    def handle(*_: Any) -> None:
        for fd in terminals:
            if not os.isatty(fd):  # The terminal has hung up, and every write to it would fail.
                discard(fd)
        act()

    for number in _REQUESTS_TO_END:
        is_under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, handle)
    _on_console_close(act)


def exit_on_signals() -> None:
    """Exit at once on a signal. Until audio starts there is nothing to tidy, and nothing else stops a compiler."""
    _on_request_to_end(lambda: os._exit(0))


def stop_on_signals() -> threading.Event:
    """An event that is set by Ctrl-C, by a request to end, and when the terminal closes."""
    stop = threading.Event()
    # From another thread, because the interrupted one may hold the event's lock.
    _on_request_to_end(lambda: threading.Thread(target=stop.set, daemon=True).start())
    return stop


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, or another request to end. `exit_code` is the one that a shell gives for that signal."""

    def __init__(self, signal_number: int) -> None:
        self.exit_code = 128 + signal_number


class _Hold(threading.local):
    """Signal handlers run in the main thread, and see its values."""

    depth = 0
    waiting: Interrupted | None = None


_hold = _Hold()


@contextlib.contextmanager
def interrupting_on_signals() -> Iterator[None]:
    """In the block, each request to end raises Interrupted, unless that signal is ignored."""

    def handle(number: int, _: Any) -> None:
        # A second request does not wait, so that a write to a stalled pipe can be broken off.
        if _hold.depth and not _hold.waiting:
            _hold.waiting = Interrupted(number)
        else:
            raise Interrupted(number)

    numbers = [number for number in _REQUESTS_TO_END if signal.getsignal(number) != signal.SIG_IGN]
    earlier = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Under `interrupting_on_signals`, put a request to end off until the block is done."""
    _hold.depth += 1
    try:
        yield
    finally:
        _hold.depth -= 1
        waiting = None if _hold.depth else _hold.waiting
        if waiting:
            _hold.waiting = None
    if waiting:
        raise waiting
