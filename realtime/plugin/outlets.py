"""The outputs that the plug-in's controls switch on and off while it runs."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from gtvv.core import Frame, InputError
from gtvv.core.extras import optional

from ..address import LOOPBACK, Address
from ..sinks.base import Sink
from ..sinks.osc import OscSink
from ..status import Status

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

log = logging.getLogger(__name__)

_SETTLING_S = 0.3  # A slider passes other programs' ports on its way, so a port must stay for this long.
_RETRY_S = 2.0


def open_osc(port: int) -> Sink:
    """Open an OSC sink in gtvv's own profile."""
    return OscSink(Address(LOOPBACK, port))


def open_monitor(port: int) -> Sink:
    """Open the web monitor. Raises InputError."""
    with optional("the web monitor", "web"):
        from ..monitor.server import MonitorSink
    return MonitorSink(Address(LOOPBACK, port))


class Switch(Sink):
    """A sink on a port that can change. It is opened and closed in a thread, since either can take a second."""

    def __init__(self, open_sink: Callable[[int], Sink]) -> None:
        self._open_sink = open_sink
        self._changed = threading.Event()
        self._lock = threading.Lock()
        self._nothing = Sink()
        self._sink = self._nothing
        self._attached = self._nothing
        self._port: int | None = None
        self._pipeline: Pipeline | None = None
        #: Why it could not be opened, or nothing.
        self.trouble = ""
        threading.Thread(target=self._follow, daemon=True).start()

    def turn_to(self, port: int | None) -> None:
        """Move the sink to that port, or switch it off with None."""
        if port != self._port:
            self._port = port
            self._changed.set()

    def attach(self, pipeline: "Pipeline") -> None:
        """See Sink."""
        self._pipeline = pipeline
        self._attached = self._nothing

    def send(self, frame: Frame) -> None:
        """See Sink."""
        with self._lock:
            self._current().send(frame)

    def status(self, status: Status) -> None:
        """See Sink."""
        with self._lock:
            self._current().status(status)

    def close(self) -> None:
        """See Sink."""
        with self._lock:
            sink = self._sink
            self._sink = self._nothing
        sink.close()

    def _current(self) -> Sink:
        if self._pipeline and self._attached is not self._sink:
            self._attached = self._sink
            self._sink.attach(self._pipeline)
        return self._sink

    def _follow(self) -> None:
        while True:
            self._changed.wait(_RETRY_S if self.trouble else None)
            self.close()
            while self._changed.is_set():
                self._changed.clear()
                time.sleep(_SETTLING_S)
            try:
                self._sink = self._open_sink(port) if (port := self._port) else self._nothing
                self.trouble = ""
            except (InputError, OSError) as error:
                if self.trouble != str(error):
                    log.warning("%s", error)
                self.trouble = str(error)
