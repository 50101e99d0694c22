"""A server whose address the machine does not have yet, as early in a boot."""

import contextlib
import logging
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

from gtvv.core import Frame, InputError

from ..address import Address
from ..status import Status
from .base import Sink

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline

log = logging.getLogger(__name__)

_RETRY_S = 1.0


class LateSink(Sink):
    """Tries to open a sink from a thread, since a name can take long to resolve, and then stands in for it."""

    def __init__(self, address: Address, open_sink: Callable[[], Sink]) -> None:
        self._address = address
        self._sink = Sink()
        self._opened: Sink | None = None
        self._pipeline: Pipeline | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._keep_trying, args=(open_sink,), name="late address", daemon=True).start()

    def attach(self, pipeline: "Pipeline") -> None:
        """Pass it on, now or later."""
        self._pipeline = pipeline
        self._sink.attach(pipeline)

    def send(self, frame: Frame) -> None:
        """Pass it on."""
        self._sink.send(frame)

    def status(self, status: Status) -> None:
        """Pass it on. A sink that has opened is taken up here, in the worker's thread."""
        if self._opened and self._opened is not self._sink:
            self._sink = self._opened
            log.info("now listening on %s", self._address)
            if self._pipeline:
                self._sink.attach(self._pipeline)
        self._sink.status(status)

    def close(self) -> None:
        """Stop trying."""
        self._closed.set()
        (self._opened or self._sink).close()

    def _keep_trying(self, open_sink: Callable[[], Sink]) -> None:
        while not (self._opened or self._closed.wait(_RETRY_S)):
            with contextlib.suppress(InputError):
                self._opened = open_sink()
