"""The OSC profile `gtvv`: everything in a frame, as one bundle."""

from dataclasses import replace

from gtvv.core import Frame, Source
from gtvv.core.turns import TurnTracker

from ..address import Address
from ..faults import Fault
from ..status import Status
from .base import Sink
from .osc_wire import element, element_packer, message, split_bundles
from .rate_limit import RateLimit
from .turn_taking import Floor
from .udp import UdpSender

_INT32_LIMIT = 2**31
_ROOM_INTERVAL_S = 1.0
_UNKNOWN = -1.0

_doa = element_packer("/gtvv/doa", "iffff")
_level = element_packer("/gtvv/level", "if")
_channel = element_packer("/gtvv/channel", "ii")
_active = element_packer("/gtvv/active", "ii")
_voice = element_packer("/gtvv/voice", "ii")
_reflection = element_packer("/gtvv/reflection", "iifffff")


def source_elements(source: Source) -> bytes:
    """The messages about one source, as they stand in a bundle."""
    source_id = source.id % _INT32_LIMIT
    distance_m = _UNKNOWN if source.distance_m is None else source.distance_m
    parts = [_doa(source_id, source.azimuth_deg, source.elevation_deg, source.confidence, distance_m)]
    if source.level_db is not None:
        parts.append(_level(source_id, source.level_db))
    if source.channel:
        parts.append(_channel(source_id, source.channel % _INT32_LIMIT))
    parts.append(_active(source_id, source.active))
    if source.voice is not None:
        parts.append(_voice(source_id, source.voice))
    for echo in source.reflections:
        echo_id = echo.id % _INT32_LIMIT
        parts.append(
            _reflection(
                source_id, echo_id, echo.azimuth_deg, echo.elevation_deg, echo.delay_ms, echo.gain, echo.confidence
            )
        )
    return b"".join(parts)


class OscSink(Sink):
    """Sends whole frames. A `name` goes into every packet as /gtvv/name. With a `floor`, its holder comes first."""

    def __init__(
        self, address: Address, name: str | None = None, rate_hz: float | None = None, floor: Floor | None = None
    ) -> None:
        self.fault = Fault(f"OSC to {address}")
        self._sender = UdpSender(address, self.fault)
        self._label = element(message("/gtvv/name", "s", name)) if name else b""
        self._limit = RateLimit(rate_hz)
        self._wall_limit = RateLimit(1 / _ROOM_INTERVAL_S)
        self._room_limit = RateLimit(1 / _ROOM_INTERVAL_S)
        self._had_sources = False
        self._turns = TurnTracker(keeps_history=False)
        self._names: dict[int, str] = {}  # These are the names of the sources whose turns are open.
        self._floor = floor

    def send(self, frame: Frame) -> None:
        """Publish a frame, as often as the rate allows, and its events at once."""
        events = self._events(frame)
        if self._floor and (speaker := self._floor.speaker(frame)):
            frame = replace(frame, sources=(speaker, *(s for s in frame.sources if s.id != speaker.id)))
        count = len(frame.sources)
        ended = self._had_sources and not count
        self._had_sources = bool(count)
        if not self._limit.allows(frame.time_s) and not ended:
            self._transmit(events and self._label + events)
            return
        opening = element(message("/gtvv/frame", "ii", frame.frame % _INT32_LIMIT, count))
        elements = opening + self._label + b"".join(map(source_elements, frame.sources)) + events
        if frame.walls and self._wall_limit.allows(frame.time_s):
            for wall in frame.walls:
                plane = (wall.azimuth_deg, wall.elevation_deg, wall.distance_m, wall.confidence)
                elements += element(message("/gtvv/wall", "iffff", wall.id % _INT32_LIMIT, *plane))
        if self._room_limit.allows(frame.time_s):
            elements += element(message("/gtvv/room", "f", frame.rt60_s or _UNKNOWN))
        self._transmit(elements)

    def status(self, status: Status) -> None:
        """Publish /gtvv/status."""
        if self._floor and status.state != "running":
            self._floor.clear()
        dropped = min(status.dropped_samples, _INT32_LIMIT - 1)
        self._transmit(self._label + element(message("/gtvv/status", "sfi", status.state, status.load, dropped)))

    def close(self) -> None:
        """Stop the turns that are open, and release the socket."""
        events = self._events(Frame(0, 0.0, ()))
        self._transmit(events and self._label + events)
        self._sender.close()

    def _events(self, frame: Frame) -> bytes:
        """The stops and then the starts of turns at this frame. A steady noise has none."""
        is_talking = {source.id: source.active and not source.steady for source in frame.sources}
        self._names |= {source.id: source.name or "" for source in frame.sources if is_talking[source.id]}
        stopped, started = self._turns.update(frame.time_s, is_talking)
        events = [("/gtvv/stop", source_id, self._names.pop(source_id)) for source_id in stopped]
        events += [("/gtvv/start", source_id, self._names[source_id]) for source_id in started]
        return b"".join(element(message(address, "is", i % _INT32_LIMIT, name)) for address, i, name in events)

    def _transmit(self, elements: bytes) -> None:
        for packet in split_bundles(elements, self._label):
            self._sender.send(packet)
