"""The OSC profile `gtvv`: everything in a frame, as one bundle."""

from gtvv.core import Frame

from ..address import Address
from ..faults import Fault
from ..status import Status
from .base import Sink
from .osc_wire import bundles, message, packer
from .rate_limit import RateLimit
from .udp import UdpSender

_INT32_LIMIT = 2**31
_WALL_INTERVAL_S = 1.0
_reflection = packer("/gtvv/reflection", "iifffff")


class OscSink(Sink):
    """With a `name`, every packet carries /gtvv/name ahead of its sources."""

    def __init__(self, address: Address, name: str | None = None, rate_hz: float | None = None) -> None:
        self.fault = Fault(f"OSC to {address}")
        self._sender = UdpSender(address, self.fault)
        self._label = [message("/gtvv/name", "s", name)] if name else []
        self._limit = RateLimit(rate_hz)
        self._wall_limit = RateLimit(1 / _WALL_INTERVAL_S)
        self._had_sources = False

    def send(self, frame: Frame) -> None:
        """Publish a frame."""
        ended, self._had_sources = self._had_sources and not frame.sources, bool(frame.sources)
        if not self._limit.allows(frame.time_s) and not ended:
            return
        messages = [message("/gtvv/frame", "ii", frame.frame % _INT32_LIMIT, len(frame.sources)), *self._label]
        for source in frame.sources:
            source_id = source.id % _INT32_LIMIT
            distance_m = -1.0 if source.distance_m is None else source.distance_m
            doa = (source.azimuth_deg, source.elevation_deg, source.confidence, distance_m)
            messages.append(message("/gtvv/doa", "iffff", source_id, *doa))
            if source.level_db is not None:
                messages.append(message("/gtvv/level", "if", source_id, source.level_db))
            if source.channel is not None:
                messages.append(message("/gtvv/channel", "ii", source_id, source.channel % _INT32_LIMIT))
            messages += [
                _reflection(
                    source_id, e.id % _INT32_LIMIT, e.azimuth_deg, e.elevation_deg, e.delay_ms, e.gain, e.confidence
                )
                for e in source.reflections
            ]
        if frame.walls and self._wall_limit.allows(frame.time_s):
            for wall in frame.walls:
                plane = (wall.azimuth_deg, wall.elevation_deg, wall.distance_m, wall.confidence)
                messages.append(message("/gtvv/wall", "iffff", wall.id % _INT32_LIMIT, *plane))
        for packet in bundles(messages, *self._label):
            self._sender.send(packet)

    def status(self, status: Status) -> None:
        """Publish /gtvv/status."""
        dropped = min(status.dropped_samples, _INT32_LIMIT - 1)
        for packet in bundles([*self._label, message("/gtvv/status", "sfi", status.state, status.load, dropped)]):
            self._sender.send(packet)

    def close(self) -> None:
        """Release the socket."""
        self._sender.close()
