"""The OSC profile `gtvv`: everything in a frame, as one bundle."""

from gtvv.core import Frame
from gtvv.core.packed.frame import source_count

from ..address import Address
from ..faults import Fault
from ..status import Status
from .base import Sink
from .osc_wire import element, message, split_bundles
from .rate_limit import RateLimit
from .turn_taking import Floor, Turns
from .udp import UdpSender

_INT32_LIMIT = 2**31
_WALL_INTERVAL_S = 1.0


class OscSink(Sink):
    """With a `name`, every packet carries /gtvv/name ahead of its sources. With a `floor`, its holder comes first."""

    def __init__(
        self, address: Address, name: str | None = None, rate_hz: float | None = None, floor: Floor | None = None
    ) -> None:
        from gtvv.core.packed.osc import source_elements  # here, since reading a target must not import numba

        self._source_elements = source_elements
        source_elements(Frame(0, 0.0, ()))  # compiled before any frame waits for it
        self.fault = Fault(f"OSC to {address}")
        self._sender = UdpSender(address, self.fault)
        self._label = element(message("/gtvv/name", "s", name)) if name else b""
        self._limit = RateLimit(rate_hz)
        self._wall_limit = RateLimit(1 / _WALL_INTERVAL_S)
        self._had_sources, self._turns, self._floor = False, Turns(), floor

    def send(self, frame: Frame) -> None:
        """Publish a frame, as often as the rate allows, and its events at once."""
        events = self._events(frame)
        if self._floor and (speaker := self._floor.speaker(frame)):
            frame = Frame(
                frame.frame, frame.time_s, (speaker, *(s for s in frame.sources if s.id != speaker.id)), frame.walls
            )
        count = source_count(frame)
        ended, self._had_sources = self._had_sources and not count, bool(count)
        if not self._limit.allows(frame.time_s) and not ended:
            self._transmit(events and self._label + events)
            return
        opening = element(message("/gtvv/frame", "ii", frame.frame % _INT32_LIMIT, count))
        elements = opening + self._label + self._source_elements(frame) + events
        if frame.walls and self._wall_limit.allows(frame.time_s):
            for wall in frame.walls:
                plane = (wall.azimuth_deg, wall.elevation_deg, wall.distance_m, wall.confidence)
                elements += element(message("/gtvv/wall", "iffff", wall.id % _INT32_LIMIT, *plane))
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
        elements = b""
        for is_a_start, source_id, name in self._turns.events(frame):
            address = "/gtvv/start" if is_a_start else "/gtvv/stop"
            elements += element(message(address, "is", source_id % _INT32_LIMIT, name))
        return elements

    def _transmit(self, elements: bytes) -> None:
        for packet in split_bundles(elements, self._label):
            self._sender.send(packet)
