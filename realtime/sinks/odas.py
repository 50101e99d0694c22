"""ODAS's tracked-source JSON over TCP, for odas_web and other viewers."""

import json
import logging
import socket
import threading
from collections import deque

from gtvv.core import Frame
from gtvv.core.numerics.directions import from_azimuth_elevation

from ..address import Address
from ..faults import Fault
from .base import Sink
from .slots import assign_sources

log = logging.getLogger(__name__)

_ODAS_WEB_SOURCES = 4
_QUEUED_FRAMES = 16
_RETRY_S = 1.0
_TIMEOUT_S = 2.0
_NO_BRACES = str.maketrans("{}", "()")  # odas_ros counts braces to find the end of a message.
_EMPTY = {"id": 0, "tag": "", "x": 0.0, "y": 0.0, "z": 0.0, "activity": 0.0}


def odas_text(time_stamp: int, frame: Frame, slots: list[int | None]) -> str:
    """Return a frame in ODAS's layout.

    It must span lines, since odas_web splits the stream at brace, newline, brace.
    """
    sources = {source.id: source for source in frame.sources}
    assign_sources(slots, frame.sources)
    entries = []
    for identity in slots:
        entry = _EMPTY
        if identity is not None:
            source = sources[identity]
            x, y, z = from_azimuth_elevation(source.azimuth_deg, source.elevation_deg).round(3).tolist()
            tag = (source.name or "dynamic").translate(_NO_BRACES)
            entry = {"id": identity, "tag": tag, "x": x, "y": y, "z": z, "activity": source.confidence * source.active}
        entries.append(f"        {json.dumps(entry)}")
    return f'{{\n    "timeStamp": {time_stamp},\n    "src": [\n' + ",\n".join(entries) + "\n    ]\n}\n"


class OdasSink(Sink):
    """The viewer listens and this connects, from a thread, again and again."""

    fault: Fault

    def __init__(self, address: Address, slots: int) -> None:
        self.fault = Fault(f"ODAS to {address}")
        if slots > _ODAS_WEB_SOURCES:
            log.warning("odas_web fails at a fifth source: if it is the viewer, give --max-sources 4 or fewer")
        self._address = address
        self._slots: list[int | None] = [None] * slots
        self._frames: deque[Frame] = deque(maxlen=_QUEUED_FRAMES)
        self._has_frames = threading.Event()
        self._closed = threading.Event()
        threading.Thread(target=self._keep_connected, name="odas", daemon=True).start()

    def send(self, frame: Frame) -> None:
        """Queue a frame, dropping the oldest."""
        self._frames.append(frame)
        self._has_frames.set()

    def close(self) -> None:
        """Hang up."""
        self._closed.set()
        self._has_frames.set()

    def _keep_connected(self) -> None:
        while not self._closed.is_set():
            try:
                with socket.create_connection((self._address.host, self._address.port), _TIMEOUT_S) as viewer:
                    viewer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    self._stream(viewer)
            except OSError as error:
                self.fault.report(f"{error.strerror or error}; trying again")
                self._closed.wait(_RETRY_S)

    def _stream(self, viewer: socket.socket) -> None:
        sent = 0  # odas_web warns of any step in the time stamp but 1.
        while self._has_frames.wait() and not self._closed.is_set():
            self._has_frames.clear()
            while self._frames:
                sent += 1
                viewer.sendall(odas_text(sent, self._frames.popleft(), self._slots).encode())
            self.fault.clear()
