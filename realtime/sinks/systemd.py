"""systemd's notifications. They come from the worker's own loop, so a stuck worker starves the watchdog."""

import contextlib
import os
import socket
from collections.abc import Mapping

from ..status import Status
from ..text import printable
from .base import Sink


class SystemdSink(Sink):
    """Waiting for a device is healthy: a restart would not bring it back."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        address = environment["NOTIFY_SOCKET"]
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._watched = "WATCHDOG_USEC" in environment and environment.get("WATCHDOG_PID") in (None, str(os.getpid()))
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._ready = False

    def status(self, status: Status) -> None:
        """Report readiness once, and then life."""
        text = f"listening to {printable(status.input)}" if status.state == "running" else "waiting for audio"
        lines = ["READY=1"] * (not self._ready) + ["WATCHDOG=1"] * self._watched + [f"STATUS={text}"]
        self._ready |= self._notify("\n".join(lines))

    def close(self) -> None:
        """Announce the stop."""
        self._notify("STOPPING=1")
        self._socket.close()

    def _notify(self, text: str) -> bool:
        with contextlib.suppress(OSError):
            return bool(self._socket.sendto(text.encode(), self._address))
        return False
