"""What a hop found, as rows that kernels fill and Python turns into a Frame.

A row has the fields of its record in `frames.py`, in the same order. Values are rounded as they are published.
"""

import functools
import itertools
import logging
import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from ..constants import MAX_REFLECTIONS, MAX_SOURCES, RATE_HZ
from ..diagnostics.finding import Finding
from ..diagnostics.room_advice import MICROPHONE_MOVED, wrong_height
from ..echoes.selection import reported_direction
from ..frames import Frame, Reflection, Source, Wall
from ..microphone.flatness import Flatness
from ..numerics.directions import to_azimuth_elevation
from ..numerics.jit import kernel
from ..numerics.records import Record, Rotation, Vector, as_array, replace
from ..numerics.vectors import rotate
from ..room.survey import Room
from ..room.walls import MAX_WALLS, is_shown
from ..sources.seat import Seat, is_a_machine, is_active
from ..sources.seats import Seats, ranked

log = logging.getLogger(__name__)

_MIN_LEVEL_DB = -140.0
_MIN_DELAY_MS = 0.6

_angles_deg = kernel(to_azimuth_elevation)


class _SourceRow(Record):
    id: int
    azimuth_deg: float
    elevation_deg: float
    confidence: float
    uncertainty_deg: float
    distance_m: float  # This is 0 if it is not known.
    reflections: int  # How many of the report's reflections are this source's.
    level_db: float
    channel: int
    active: bool
    steady: bool
    name: int  # The number of a declared seat, from 1, or 0.
    voice: bool


_DISTANCE, _REFLECTIONS, _NAME = map(list(_SourceRow.__annotations__).index, ("distance_m", "reflections", "name"))


class _ReflectionRow(Record):
    id: int
    azimuth_deg: float
    elevation_deg: float
    delay_ms: float
    gain: float
    confidence: float
    wall: int  # This is 0 if it names no wall.


class _WallRow(Record):
    id: int
    normal: Vector
    azimuth_deg: float
    elevation_deg: float
    distance_m: float
    confidence: float


class _Counts(Record):
    sources: int
    reflections: int
    walls: int
    wall_revisions: int  # The walls change only when this does.
    microphone_moves: int
    stated_height_cm: int
    heard_height_cm: int  # This is 0 unless the sound contradicts the stated height.
    rt60_ms: int  # This is 0 if it is not known.


class Report(Record):
    """The results of one hop. The reflections are those of each source in turn."""

    sources: Annotated[Sequence[_SourceRow], MAX_SOURCES]
    reflections: Annotated[Sequence[_ReflectionRow], MAX_SOURCES * MAX_REFLECTIONS]
    walls: Annotated[Sequence[_WallRow], MAX_WALLS]
    counts: _Counts
    least_uncertainty_deg: float


@kernel
def _add_source(report: Report, seat: Seat, seats: Seats) -> None:
    row = report.sources[report.counts.sources]
    report.counts.sources += 1
    direction = rotate(seats.to_room, seat.beam.steering.direction)
    row.id = seat.presence.id
    row.azimuth_deg, row.elevation_deg = _angles_deg(direction[0], direction[1], direction[2])
    row.confidence = round(seat.presence.confidence, 3)
    uncertainty_deg = math.degrees(max(seat.uncertainty_rad, seat.misfit_error_rad))
    row.uncertainty_deg = round(max(uncertainty_deg, 0.01, report.least_uncertainty_deg), 2)
    row.distance_m = round(seat.range.reported_m, 3)
    row.level_db = round(max(10 * math.log10(seat.mean_square + 1e-30), _MIN_LEVEL_DB), 1)
    row.channel = seat.presence.channel
    row.active = is_active(seat)
    row.steady = is_a_machine(seat)
    row.name = seat.presence.declared
    row.voice = seat.voice.is_voice


@kernel
def _add_atoms(report: Report, seat: Seat, flatness: Flatness, to_room: Rotation) -> None:
    for i in range(seat.echoes.reported_count):
        atom = seat.echoes.atoms[seat.echoes.reported[i]]
        row = report.reflections[report.counts.reflections]
        report.counts.reflections += 1
        direction = rotate(to_room, reported_direction(atom, flatness))
        row.id = atom.verdict.id
        row.azimuth_deg, row.elevation_deg = _angles_deg(direction[0], direction[1], direction[2])
        row.delay_ms = round(max((atom.delay_samples + atom.cluster_lag_samples) * 1000 / RATE_HZ, _MIN_DELAY_MS), 4)
        row.gain = round(atom.restored_gain, 4)
        row.confidence = round(atom.verdict.confidence, 3)
        # A reflection names its wall only while that wall is in the frame too.
        row.wall = 0
        for index in range(report.counts.walls):
            if report.walls[index].id == atom.verdict.wall_id:
                row.wall = atom.verdict.wall_id


@kernel
def _add_onset_echoes(report: Report, first: int, seat: Seat, to_room: Rotation) -> None:
    """Put the echoes that only the onsets show among the seat's others, which begin at `first`, in order of gain."""
    for i in range(seat.onset_echoes.count):
        echo = seat.onset_echoes.echoes[i]
        if not echo.is_reported or report.counts.reflections - first == MAX_REFLECTIONS:
            continue
        place = report.counts.reflections
        report.counts.reflections += 1
        while place > first and report.reflections[place - 1].gain < echo.gain:
            replace(report.reflections[place], report.reflections[place - 1])
            place -= 1
        row = report.reflections[place]
        direction = rotate(to_room, echo.direction)
        row.id = echo.id
        row.azimuth_deg, row.elevation_deg = _angles_deg(direction[0], direction[1], direction[2])
        row.delay_ms = round(echo.delay_samples * 1000 / RATE_HZ, 4)
        row.gain = round(echo.gain, 4)
        row.confidence = round(echo.confidence, 3)
        row.wall = 0


@kernel
def _add_reflections(report: Report, seat: Seat, flatness: Flatness, to_room: Rotation) -> int:
    """Add all of a seat's reflections, and return how many they are."""
    first = report.counts.reflections
    _add_atoms(report, seat, flatness, to_room)
    _add_onset_echoes(report, first, seat, to_room)
    return report.counts.reflections - first


@kernel
def write_room(report: Report, room: Room) -> None:
    """List the walls that the map shows now, and note what the user is to be told of the room."""
    counts = report.counts
    counts.wall_revisions = room.walls.revisions
    counts.microphone_moves = room.moves
    counts.stated_height_cm = round(100 * room.mic_height_m)
    counts.heard_height_cm = round(100 * room.measured_height_m)
    counts.walls = 0
    for i in range(MAX_WALLS):
        if is_shown(room.walls, i):
            wall = room.walls.pool[i]
            row = report.walls[counts.walls]
            counts.walls += 1
            row.id = wall.id
            for axis in range(3):
                row.normal[axis] = round(wall.normal[axis], 4)
            row.azimuth_deg, row.elevation_deg = _angles_deg(wall.normal[0], wall.normal[1], wall.normal[2])
            row.distance_m = round(wall.distance_m, 3)
            row.confidence = round(wall.confidence, 3)


@kernel
def write_report(report: Report, seats: Seats, room: Room) -> None:
    """List the walls, and the reported seats with their reflections, the most prominent first."""
    if report.counts.wall_revisions != room.walls.revisions:
        write_room(report, room)
    report.counts.sources = 0
    report.counts.reflections = 0
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if seat.presence.is_reported:
            _add_source(report, seat, seats)
            count = _add_reflections(report, seat, seats.flatness, seats.to_room)
            report.sources[report.counts.sources - 1].reflections = count


@kernel
def _write_echoes_of(reports: Sequence[Report], boxed_seats: Sequence[Seats], slot: int, to_room: Rotation) -> int:
    seats = boxed_seats[0]
    reports[0].counts.reflections = 0
    return _add_reflections(reports[0], seats.known[slot], seats.flatness, to_room)


def last_reflections(report: Report, seats: Sequence[Seats], slot: int, to_room: Rotation) -> tuple[Reflection, ...]:
    """Return the reflections of the seat in a slot, as the frames gave them when it was last heard."""
    copies: Any = as_array(report).copy()
    count = _write_echoes_of(copies, seats, slot, np.array(to_room))
    return _reflections_of(copies["reflections"][0, :count].tobytes())


@functools.lru_cache(maxsize=2 * MAX_SOURCES)
def _reflections_of(rows: bytes) -> tuple[Reflection, ...]:
    """Turn rows into reflections. Most hops repeat the last one's, so they are cached. A wall of 0 is left out."""
    fields = (row if row[-1] else row[:-1] for row in np.frombuffer(rows, _ReflectionRow.dtype).tolist())
    return tuple(itertools.starmap(Reflection, fields))


class ReportReader:
    """Turns a Report into Frames. It keeps plain views, because reading a record's fields from Python is slow."""

    def __init__(self, report: Any, names: Sequence[str]) -> None:
        #: The names of the declared seats, by their number.
        self.names = names
        #: What the room says against the settings, as of the last `read`.
        self.findings: list[Finding] = []
        self._counts = as_array(report.counts).view(np.int64).data
        self._source_rows = np.asarray(report.sources)
        self._reflection_bytes = report.reflections.view(np.uint8).data
        self._wall_rows = report.walls
        self._walls: tuple[Wall, ...] = ()
        self._wall_revisions = 0
        self._microphone_moves = 0

    def read(self, number: int, time_s: float) -> Frame:
        """The frame of the last hop, with that number and time."""
        source_count, _, wall_count, wall_revisions, microphone_moves, stated_cm, heard_cm, rt60_ms = self._counts
        if wall_revisions != self._wall_revisions:
            self._wall_revisions = wall_revisions
            self._walls = self._read_walls(wall_count)
            self.findings = [wrong_height(stated_cm / 100, heard_cm / 100)] if heard_cm else []
            if microphone_moves != self._microphone_moves:
                self._microphone_moves = microphone_moves
                log.info("%.1f s: %s", time_s, MICROPHONE_MOVED)
        return Frame(number, time_s, self._read_sources(source_count), self._walls, rt60_ms / 1000 or None)

    def _read_sources(self, count: int) -> tuple[Source, ...]:
        sources = []
        end_byte = 0
        for row in self._source_rows[:count].tolist():
            fields = list(row)
            start_byte = end_byte
            end_byte += fields[_REFLECTIONS] * _ReflectionRow.dtype.itemsize
            fields[_REFLECTIONS] = _reflections_of(self._reflection_bytes[start_byte:end_byte].tobytes())
            fields[_DISTANCE] = fields[_DISTANCE] or None
            fields[_NAME] = self.names[fields[_NAME] - 1] if fields[_NAME] else None
            sources.append(Source(*fields))
        return tuple(sources)

    def _read_walls(self, count: int) -> tuple[Wall, ...]:
        rows = self._wall_rows[:count].tolist()
        walls = (Wall(wall_id, tuple(normal.tolist()), *rest) for wall_id, normal, *rest in rows)
        return tuple(sorted(walls, key=lambda wall: wall.distance_m))
