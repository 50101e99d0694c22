"""What a whole file held, in memory that does not grow with its length."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from gtvv.core import Frame, Reflection, Source, Wall
from gtvv.core.constants import HOP_S
from gtvv.core.numerics.directions import to_azimuth_elevation, unit_vector
from gtvv.realtime.text import printable

from .display import print_table

_SAME_PLACE_COSINE = math.cos(math.radians(15))
_SAME_DELAY_MS = 0.25
_MAX_ECHOES_KEPT = 256
_LEAST_ECHO_SHARE = 0.25
_PLACES_SHOWN, _ECHOES_SHOWN = 8, 12


@dataclass
class _Cluster:
    """Arrivals from about one direction."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    frames: int = 0
    confidence_sum: float = 0.0

    def holds(self, direction: tuple[float, float, float]) -> bool:
        along = self.x * direction[0] + self.y * direction[1] + self.z * direction[2]
        return along > _SAME_PLACE_COSINE * math.hypot(self.x, self.y, self.z)

    def count(self, direction: tuple[float, float, float], confidence: float) -> None:
        self.x, self.y, self.z = self.x + direction[0], self.y + direction[1], self.z + direction[2]
        self.frames += 1
        self.confidence_sum += confidence

    def angles(self) -> tuple[str, str]:
        azimuth_deg, elevation_deg = to_azimuth_elevation(self.x, self.y, self.z)
        return f"{azimuth_deg:.1f}", f"{elevation_deg:.1f}"


@dataclass
class _Echo(_Cluster):
    delay_sum_ms: float = 0.0
    gain_sum: float = 0.0


@dataclass
class _Place(_Cluster):
    echoes: dict[int, list[_Echo]] = field(default_factory=dict)  # by delay, in steps of _SAME_DELAY_MS
    range_counts: dict[float, int] = field(default_factory=dict)

    def add_echo(self, reflection: Reflection) -> None:
        direction, step = (
            unit_vector(reflection.azimuth_deg, reflection.elevation_deg),
            round(reflection.delay_ms / _SAME_DELAY_MS),
        )
        near = (echo for at in (step, step - 1, step + 1) for echo in self.echoes.get(at, ()))
        if not (echo := next((echo for echo in near if echo.holds(direction)), None)):
            self.echoes.setdefault(step, []).append(echo := _Echo())
        echo.count(direction, reflection.confidence)
        echo.delay_sum_ms += reflection.delay_ms
        echo.gain_sum += reflection.gain

    def common_echoes(self) -> list[_Echo]:
        return sorted((echo for group in self.echoes.values() for echo in group), key=lambda echo: -echo.frames)

    def prune(self) -> None:
        kept = set(map(id, self.common_echoes()[:_MAX_ECHOES_KEPT]))
        self.echoes = {step: [echo for echo in group if id(echo) in kept] for step, group in self.echoes.items()}

    def median_range(self) -> str:
        ranges_m = sorted(self.range_counts)
        counts = np.cumsum([self.range_counts[range_m] for range_m in ranges_m])
        return f"{ranges_m[np.searchsorted(counts, counts[-1] / 2)]:.2f}" if ranges_m else "-"


class Summary:
    """Groups the sources by where they stood, and their reflections by direction and delay."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._frames = self._frames_heard = 0
        self._places: list[_Place] = []
        self._walls: tuple[Wall, ...] = ()

    def add(self, frames: Iterable[Frame]) -> None:
        """Take in frames."""
        for frame in frames:
            self._frames += 1
            self._frames_heard += bool(frame.sources)
            self._walls = frame.walls
            for source in frame.sources:
                self._add_source(source)

    def print(self) -> None:
        """Print the tables on standard output."""
        print(printable(self._title))
        if not self._frames_heard:
            print("No source was heard." if self._frames else "Too short for a frame, which takes 64 ms.")
            return
        print(f"A source was heard in {self._frames_heard / self._frames:.0%} of {self._frames} frames.\n")
        places = sorted(self._places, key=lambda place: -place.frames)
        for number, place in enumerate(places[:_PLACES_SHOWN], 1):
            heading = f"Place {number}, heard for {place.frames * HOP_S:.1f} s"
            columns = ("", "azimuth, deg", "elevation, deg", "range, m", "delay, ms", "gain", "confidence", "seen")
            print_table(heading, columns, self._rows(place))
        if len(places) > _PLACES_SHOWN:
            print(f"{len(places) - _PLACES_SHOWN} more places were heard for less time; --json has every frame.\n")
        if self._walls:
            rows = (
                (
                    f"wall {w.id}",
                    f"{w.azimuth_deg:.1f}",
                    f"{w.elevation_deg:.1f}",
                    f"{w.distance_m:.2f}",
                    f"{w.confidence:.2f}",
                )
                for w in self._walls
            )
            print_table("Walls", ("", "azimuth, deg", "elevation, deg", "distance, m", "confidence"), rows)

    def _add_source(self, source: Source) -> None:
        direction = unit_vector(source.azimuth_deg, source.elevation_deg)
        if not (place := next((place for place in self._places if place.holds(direction)), None)):
            self._places.append(place := _Place())
        place.count(direction, source.confidence)
        if source.distance_m:
            range_m = round(source.distance_m, 2)
            place.range_counts[range_m] = place.range_counts.get(range_m, 0) + 1
        for reflection in source.reflections:
            place.add_echo(reflection)
        if place.frames % 1024 == 0:
            place.prune()

    @staticmethod
    def _rows(place: _Place) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [
            ("direct", *place.angles(), place.median_range(), "", "", f"{place.confidence_sum / place.frames:.2f}", "")
        ]
        steady = [echo for echo in place.common_echoes() if echo.frames >= _LEAST_ECHO_SHARE * place.frames]
        for echo in sorted(steady, key=lambda echo: -echo.gain_sum / echo.frames)[:_ECHOES_SHOWN]:
            means = (f"{total / echo.frames:.2f}" for total in (echo.delay_sum_ms, echo.gain_sum, echo.confidence_sum))
            rows.append(("echo", *echo.angles(), "", *means, f"{min(echo.frames / place.frames, 1):.0%}"))
        return rows
