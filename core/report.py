"""What a hop found, as rows of the published fields, and as the frame's objects."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from .constants import MAX_REFLECTIONS, MAX_SOURCES, RATE_HZ
from .frames import Reflection, Source, Wall
from .numerics.directions import to_azimuth_elevation
from .numerics.jit import kernel
from .numerics.records import Record, Vector, as_array
from .room.walls import MAX_PLANES, WallMap, wall_confidence
from .sources.roster import Roster, ranked
from .sources.track import Track

_LEAST_LEVEL_DB = -140.0

_angles_deg = kernel(to_azimuth_elevation)


class _ReflectionRow(Record):
    id: int
    azimuth_deg: float
    elevation_deg: float
    delay_ms: float
    gain: float
    confidence: float


class _SourceRow(Record):
    id: int
    azimuth_deg: float
    elevation_deg: float
    confidence: float
    uncertainty_deg: float
    distance_m: float  # 0 if unknown
    level_db: float
    channel: int
    reflection_count: int


class _WallRow(Record):
    id: int
    normal: Vector
    azimuth_deg: float
    elevation_deg: float
    distance_m: float
    confidence: float


class Report(Record):
    """Values are rounded as they are published. Each source's reflections follow those of the one before."""

    sources: Annotated[Sequence[_SourceRow], MAX_SOURCES]
    reflections: Annotated[Sequence[_ReflectionRow], MAX_SOURCES * MAX_REFLECTIONS]
    walls: Annotated[Sequence[_WallRow], MAX_PLANES]
    source_count: int
    reflection_count: int
    wall_count: int
    wall_observations: int  # the walls change only when this does


@kernel
def _add_source(report: Report, track: Track) -> None:
    row, direction = report.sources[report.source_count], track.beam.steering.direction
    row.id, row.confidence = track.life.id, round(track.life.confidence, 3)
    row.azimuth_deg, row.elevation_deg = _angles_deg(direction[0], direction[1], direction[2])
    row.uncertainty_deg = round(max(math.degrees(track.uncertainty_rad), 0.01), 2)
    row.distance_m = round(track.range.distance_m, 3) if track.range.is_sure else 0.0
    row.level_db = round(max(10 * math.log10(track.mean_square + 1e-30), _LEAST_LEVEL_DB), 1)
    row.channel, row.reflection_count = track.life.channel, track.echoes.shown_count
    for i in range(row.reflection_count):
        atom, echo = track.echoes.atoms[track.echoes.shown[i]], report.reflections[report.reflection_count + i]
        towards = atom.whole_direction
        echo.azimuth_deg, echo.elevation_deg = _angles_deg(towards[0], towards[1], towards[2])
        echo.id, echo.delay_ms = atom.id, round(atom.delay * 1000 / RATE_HZ, 4)
        echo.gain, echo.confidence = round(atom.full_gain, 4), round(atom.confidence, 3)
    report.source_count += 1
    report.reflection_count += row.reflection_count


@kernel
def _list_walls(report: Report, walls: WallMap) -> None:
    report.wall_count, report.wall_observations = 0, walls.observations
    for i in range(MAX_PLANES):
        plane = walls.pool[i]
        if plane.is_genuine:
            row = report.walls[report.wall_count]
            row.id, row.distance_m, row.confidence = (
                plane.id,
                round(plane.distance_m, 3),
                round(wall_confidence(plane), 3),
            )
            row.azimuth_deg, row.elevation_deg = _angles_deg(plane.normal[0], plane.normal[1], plane.normal[2])
            for axis in range(3):
                row.normal[axis] = round(plane.normal[axis], 4)
            report.wall_count += 1


@kernel
def write_report(report: Report, roster: Roster, walls: WallMap) -> None:
    """List the reported tracks, the most prominent first, and the walls."""
    report.source_count = report.reflection_count = 0
    for rank in range(roster.count):
        if ranked(roster, rank).life.is_reported:
            _add_source(report, ranked(roster, rank))
    if report.wall_observations != walls.observations:
        _list_walls(report, walls)


class ReportReader:
    """Turns a report into objects. It keeps plain views, because reading a record's fields in Python is slow."""

    def __init__(self, report: Any) -> None:
        counts = ["source_count", "reflection_count", "wall_count", "wall_observations"]
        self._counts = as_array(report)[counts]
        self._sources, self._reflections, self._walls = report.sources, report.reflections, report.walls
        self._wall_observations = 0
        #: As of the last `read`, the nearest first.
        self.walls: tuple[Wall, ...] = ()

    def read(self) -> tuple[Source, ...]:
        """The sources of the last hop."""
        source_count, reflection_count, wall_count, observations = self._counts.item()
        if observations != self._wall_observations:
            walls = (Wall(i, tuple(normal.tolist()), *rest) for i, normal, *rest in self._walls[:wall_count].tolist())
            self.walls, self._wall_observations = tuple(sorted(walls, key=lambda wall: wall.distance_m)), observations
        reflections, sources, start = _reflections(self._reflections[:reflection_count].tolist()), [], 0
        for *fields, distance_m, level_db, channel, count in self._sources[:source_count].tolist():
            sources.append(Source(*fields, distance_m or None, reflections[start : start + count], level_db, channel))  # type: ignore[call-arg]
            start += count
        return tuple(sources)


def _reflections(rows: list[tuple]) -> tuple[Reflection, ...]:
    """Skips the frozen class's guarded set of each field."""
    reflections = []
    for identity, azimuth_deg, elevation_deg, delay_ms, gain, confidence in rows:
        reflections.append(reflection := object.__new__(Reflection))
        fields = reflection.__dict__
        fields["id"], fields["azimuth_deg"], fields["elevation_deg"] = identity, azimuth_deg, elevation_deg
        fields["delay_ms"], fields["gain"], fields["confidence"] = delay_ms, gain, confidence
    return tuple(reflections)
