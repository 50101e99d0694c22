"""What was heard from about one direction, and its echoes, in memory that does not grow with time."""

import math
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field

from gtvv.core import Source
from gtvv.core.numerics.directions import to_azimuth_elevation, unit_vector

from .summary import Echo

_SAME_PLACE_COSINE = math.cos(math.radians(15))
_SAME_DELAY_MS = 0.25
_MAX_ECHOES_KEPT = 256
_MIN_ECHO_SHARE = 0.25


@dataclass
class Cluster:
    """Sums over arrivals from about one direction."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    frames: int = 0
    confidence_sum: float = 0.0
    delay_sum_ms: float = 0.0
    gain_sum: float = 0.0
    wall: int | None = None  # The wall that was named last.
    wall_frames: int = 0  # How many frames have named a wall.

    def is_near(self, other: "Cluster") -> bool:
        """Whether the two point the same way."""
        along = self.x * other.x + self.y * other.y + self.z * other.z
        return along > _SAME_PLACE_COSINE * math.hypot(self.x, self.y, self.z) * math.hypot(other.x, other.y, other.z)

    def absorb(self, other: "Cluster") -> None:
        """Add its sums to these."""
        self.x = self.x + other.x
        self.y = self.y + other.y
        self.z = self.z + other.z
        self.frames = self.frames + other.frames
        self.confidence_sum = self.confidence_sum + other.confidence_sum
        self.delay_sum_ms = self.delay_sum_ms + other.delay_sum_ms
        self.gain_sum = self.gain_sum + other.gain_sum
        self.wall = other.wall or self.wall
        self.wall_frames = self.wall_frames + other.wall_frames

    def angles_deg(self) -> tuple[float, float]:
        """The mean azimuth and elevation."""
        return to_azimuth_elevation(self.x, self.y, self.z)


def direct_sound(source: Source) -> Cluster:
    """Return one frame of a source's direct sound, as a cluster."""
    return Cluster(*unit_vector(source.azimuth_deg, source.elevation_deg), 1, source.confidence)


def median_m(ranges_cm: Counter[int]) -> float | None:
    """Return the median of counted ranges, in metres."""
    left = ranges_cm.total() / 2
    return next((cm / 100 for cm in sorted(ranges_cm) if (left := left - ranges_cm[cm]) <= 0), None)


@dataclass
class Place:
    """Direct sound from one direction, with its ranges and its echoes."""

    direct: Cluster = field(default_factory=Cluster)
    ranges_cm: Counter[int] = field(default_factory=Counter)
    # They are keyed by delay, in steps of _SAME_DELAY_MS.
    echoes: dict[int, list[Cluster]] = field(default_factory=dict)

    def add(self, source: Source) -> None:
        """Take in a frame of a source."""
        self.direct.absorb(direct_sound(source))
        if source.distance_m:
            self.ranges_cm[round(100 * source.distance_m)] += 1
        for echo in source.reflections:
            towards = unit_vector(echo.azimuth_deg, echo.elevation_deg)
            self._add_echo(Cluster(*towards, 1, echo.confidence, echo.delay_ms, echo.gain, echo.wall, bool(echo.wall)))
        if self.direct.frames % 1024 == 0:
            self._prune()

    def absorb(self, other: "Place") -> None:
        """Add all that the other has heard."""
        self.direct.absorb(other.direct)
        self.ranges_cm += other.ranges_cm
        for echo in other._commonest():
            self._add_echo(echo)
        self._prune()

    def lasting_echoes(self, wall_ids: Container[int]) -> tuple[Echo, ...]:
        """The echoes that were there for a good part of the time, the strongest first. A wall has one at most."""
        lasting = [echo for echo in self._commonest() if echo.frames >= _MIN_ECHO_SHARE * self.direct.frames]
        by_wall = {echo.wall: echo for echo in sorted(lasting, key=lambda echo: echo.wall_frames)}
        echoes = (
            Echo(
                *echo.angles_deg(),
                delay_ms=round(echo.delay_sum_ms / echo.frames, 3),
                gain=round(echo.gain_sum / echo.frames, 3),
                confidence=round(echo.confidence_sum / echo.frames, 3),
                seen=round(min(echo.frames / self.direct.frames, 1), 3),
                wall=echo.wall if echo.wall in wall_ids and by_wall[echo.wall] is echo else None,
            )
            for echo in lasting
        )
        return tuple(sorted(echoes, key=lambda echo: -echo.gain))

    def _add_echo(self, new: Cluster) -> None:
        step = round(new.delay_sum_ms / new.frames / _SAME_DELAY_MS)
        near = (echo for at in (step, step - 1, step + 1) for echo in self.echoes.get(at, ()))
        if not (echo := next((echo for echo in near if echo.is_near(new)), None)):
            self.echoes.setdefault(step, []).append(echo := Cluster())
        echo.absorb(new)

    def _commonest(self) -> list[Cluster]:
        echoes = (echo for group in self.echoes.values() for echo in group)
        return sorted(echoes, key=lambda echo: -echo.frames)[:_MAX_ECHOES_KEPT]

    def _prune(self) -> None:
        kept = set(map(id, self._commonest()))
        self.echoes = {step: [echo for echo in group if id(echo) in kept] for step, group in self.echoes.items()}
