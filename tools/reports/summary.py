"""What a whole file held, source by source. docs/reports.md describes the result."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from gtvv.core import Frame, Source, Wall
from gtvv.core.constants import HOP_S

from .places import Place, direct_sound, median_m

_SEATED_FRAMES = round(4 / HOP_S)  # slower than this through one place is not walking
_RETURNING_FRAMES = round(1.5 / HOP_S)  # enough in a seat that is known
_LEAST_LEG_FRAMES = round(0.3 / HOP_S)  # a shorter one is an estimate that settles or strays
_FORGOTTEN_S = 10.0  # longer than an id outlasts its sound

Span = list[float]


def _extend(spans: list[Span], start_s: float, end_s: float) -> None:
    if spans and start_s - spans[-1][1] < 1.5 * HOP_S:
        spans[-1][1] = max(spans[-1][1], end_s)
    else:
        spans.append([start_s, end_s])


@dataclass
class _Stay:
    """Time in one place: a leg of a source's way, or all the time in a seat."""

    place: Place = field(default_factory=Place)
    spans: list[Span] = field(default_factory=list)
    source_ids: set[int] = field(default_factory=set)
    number: int = 0  # of a seat, once all are known

    @property
    def frames(self) -> int:
        return self.place.direct.frames

    def absorb(self, other: "_Stay") -> None:
        self.place.absorb(other.place)
        self.spans += other.spans


@dataclass
class _Story:
    """One source. A leg is settled only when the next is known to lie elsewhere."""

    id: int
    spans: list[Span] = field(default_factory=list)
    frames: int = 0
    ranges_cm: Counter[int] = field(default_factory=Counter)
    path: list[tuple[dict[str, Any], _Stay | None]] = field(default_factory=list)  # each leg, and its seat
    longest_leg: dict[str, Any] = field(default_factory=dict)
    longest_frames: int = 0
    frames_astray: int = 0
    leg: _Stay = field(default_factory=_Stay)
    leg_before: _Stay | None = None

    def described(self) -> dict[str, Any]:
        path = [leg | {"seat": seat.number if seat else None} for leg, seat in self.path]
        seats = [number for number, _ in itertools.groupby(leg["seat"] for leg in path if leg["seat"])]
        heard = {"id": self.id, "heard_s": round(self.frames * HOP_S, 2), "spans_s": self.spans}
        return heard | self.longest_leg | {"distance_m": median_m(self.ranges_cm), "path": path, "seats": seats}


class Summary:
    """Takes frames in order."""

    def __init__(self) -> None:
        self._frames = self._frames_heard = 0
        self._open: dict[int, _Story] = {}
        self._ended: list[_Story] = []
        self._seats: list[_Stay] = []
        self._walls: tuple[Wall, ...] = ()
        self._span_s = [0.0, 0.0]

    def add(self, frames: Iterable[Frame]) -> None:
        """Take in frames."""
        for frame in frames:
            self._span_s = [self._span_s[0] if self._frames else frame.time_s, frame.time_s]
            self._frames += 1
            self._frames_heard += bool(frame.sources)
            self._walls = frame.walls
            for source in frame.sources:
                self._add_source(source, frame.time_s)
            for story in [story for story in self._open.values() if frame.time_s - story.spans[-1][1] > _FORGOTTEN_S]:
                self._end(story)

    def finish(self) -> dict[str, Any]:
        """The result, as JSON has it. Seats are numbered by how long they were heard."""
        for story in [*self._open.values()]:
            self._end(story)
        for number, seat in enumerate(seats := sorted(self._seats, key=lambda seat: -seat.frames), 1):
            seat.number = number
        return {
            "start_s": self._span_s[0],
            "end_s": self._span_s[1],
            "frames": self._frames,
            "frames_heard": self._frames_heard,
            "sources": [story.described() for story in sorted(self._ended, key=lambda story: story.id)],
            "seats": [*map(self._described, seats)],
            "walls": [*map(asdict, self._walls)],
        }

    def _add_source(self, source: Source, time_s: float) -> None:
        story = self._open.get(source.id) or self._open.setdefault(source.id, _Story(source.id))
        is_astray = story.leg.frames and not story.leg.place.direct.holds(direct_sound(source))
        story.frames_astray = story.frames_astray + 1 if is_astray else 0
        if story.frames_astray > min(_LEAST_LEG_FRAMES, story.leg.frames):
            self._end_leg(story)
        if not story.frames_astray:
            story.leg.place.add(source)
            _extend(story.leg.spans, time_s, time_s)
        story.frames += 1
        _extend(story.spans, time_s, time_s)

    def _end_leg(self, story: _Story) -> None:
        leg, before = story.leg, story.leg_before
        story.leg, story.frames_astray = _Stay(), 0
        if before and before.place.direct.holds(leg.place.direct):
            before.absorb(leg)
        elif not before or leg.frames > min(_LEAST_LEG_FRAMES, before.frames):
            if before and before.frames > _LEAST_LEG_FRAMES:
                self._settle(story, before, is_only=False)
            story.leg_before = leg

    def _settle(self, story: _Story, leg: _Stay, is_only: bool) -> None:
        place = leg.place
        seat = next((seat for seat in self._seats if seat.place.direct.holds(place.direct)), None)
        if not (is_only or leg.frames >= (_RETURNING_FRAMES if seat else _SEATED_FRAMES)):
            seat = None
        elif not seat:
            self._seats.append(seat := _Stay())
        if leg.frames > story.longest_frames:
            story.longest_frames, story.longest_leg = leg.frames, place.described()
        story.ranges_cm += place.ranges_cm
        when = {"start_s": leg.spans[0][0], "end_s": leg.spans[-1][1]}
        story.path.append((when | place.direct.angles() | {"distance_m": median_m(place.ranges_cm)}, seat))
        if seat:
            seat.absorb(leg)
            seat.source_ids.add(story.id)

    def _end(self, story: _Story) -> None:
        self._end_leg(story)
        assert story.leg_before
        self._settle(story, story.leg_before, is_only=not story.path)
        story.leg_before = None
        self._ended.append(self._open.pop(story.id))

    @staticmethod
    def _described(seat: _Stay) -> dict[str, Any]:
        spans: list[Span] = []
        for span in sorted(seat.spans):
            _extend(spans, *span)
        heard = {"heard_s": round(seat.frames * HOP_S, 2), "spans_s": spans}
        return {"seat": seat.number, "source_ids": sorted(seat.source_ids)} | heard | seat.place.described()
