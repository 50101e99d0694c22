"""From a take's frames to its summary, in memory that hardly grows with its length."""

from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from gtvv.core import Frame, Source, Wall
from gtvv.core.constants import HOP_S
from gtvv.core.room.acoustics import Acoustics, SourceAcoustics
from gtvv.core.room.naming import room_size_m, wall_names
from gtvv.core.turns import Turn, TurnTracker, heard_s

from .places import Place, direct_sound, median_m
from .summary import Leg, NamedWall, RoomSize, SeatSummary, SourceSummary, Summary

if TYPE_CHECKING:
    from ..delivery.files import Delivery

_MIN_STAY_FRAMES = round(0.3 / HOP_S)  # A shorter stay is an estimate that is settling, or has strayed.
_PHRASE_FRAMES = round(1.5 / HOP_S)  # A source with this much voice is a person, however long a fan runs behind them.


class TakeFacts(NamedTuple):
    """The fields of a summary that do not come from the frames."""

    file: str
    order: int
    sample_rate_hz: int
    is_response: bool
    line_axis: tuple[float, ...] | None


@dataclass
class _Stay:
    """Time in one place."""

    place: Place = field(default_factory=Place)
    start_s: float = 0.0
    end_s: float = 0.0

    @property
    def frames(self) -> int:
        return self.place.direct.frames


class _SourceHistory:
    """Where one source has been. A stay becomes a leg only when the next is known to lie elsewhere."""

    def __init__(self, source: Source) -> None:
        self.last = source
        self.longest_place = Place()
        self.ranges_cm: Counter[int] = Counter()
        #: Each leg's fields, all but its seat.
        self.legs: list[tuple[float, float, float, float, float | None]] = []
        self._steady_votes = 0
        self._voice_frames = 0
        self._stay = _Stay()
        self._stay_before: _Stay | None = None
        self._frames_astray = 0

    def add(self, source: Source, time_s: float) -> None:
        """Take in a frame in which it is active."""
        self.last = source
        self._steady_votes += 1 if source.steady else -1
        self._voice_frames += bool(source.voice)
        is_astray = self._stay.frames and not self._stay.place.direct.is_near(direct_sound(source))
        self._frames_astray = self._frames_astray + 1 if is_astray else 0
        if self._frames_astray > min(_MIN_STAY_FRAMES, self._stay.frames):
            self._end_stay()
        if not self._frames_astray:
            if not self._stay.frames:
                self._stay.start_s = time_s
            self._stay.end_s = time_s
            self._stay.place.add(source)

    def finish(self) -> None:
        """Make legs of the stays that are still open."""
        self._end_stay()
        assert self._stay_before
        self._add_leg(self._stay_before)

    def shared_fields(self, turns: list[Turn], wall_ids: Container[int]) -> dict[str, Any]:
        """The fields that it has alike under `sources` and under `seats`."""
        direct = self.longest_place.direct
        azimuth_deg, elevation_deg = direct.angles_deg()
        return {
            "heard_s": heard_s(turns),
            "spans_s": tuple(map(tuple, turns)),
            "azimuth_deg": azimuth_deg,
            "elevation_deg": elevation_deg,
            "confidence": round(direct.confidence_sum / direct.frames, 3),
            "reflections": self.longest_place.lasting_echoes(wall_ids),
            "name": self.last.name,
            "channel": self.last.channel,
            "steady": self._steady_votes > 0 and self._voice_frames < _PHRASE_FRAMES,
        }

    def _end_stay(self) -> None:
        stay = self._stay
        before = self._stay_before
        self._stay = _Stay()
        self._frames_astray = 0
        if before and before.place.direct.is_near(stay.place.direct):
            before.place.absorb(stay.place)
            before.end_s = stay.end_s
        elif not before or stay.frames > min(_MIN_STAY_FRAMES, before.frames):
            if before and before.frames > _MIN_STAY_FRAMES:
                self._add_leg(before)
            self._stay_before = stay

    def _add_leg(self, stay: _Stay) -> None:
        self.legs.append((stay.start_s, stay.end_s, *stay.place.direct.angles_deg(), median_m(stay.place.ranges_cm)))
        self.ranges_cm += stay.place.ranges_cm
        if stay.frames > self.longest_place.direct.frames:
            self.longest_place = stay.place


class Summarizer:
    """Takes a take's frames in order."""

    def __init__(self) -> None:
        self._histories: dict[int, _SourceHistory] = {}
        self._turns = TurnTracker()
        self._walls: tuple[Wall, ...] = ()
        self._frames = 0
        self._frames_heard = 0
        self._start_s = 0.0
        self._end_s = 0.0

    def add(self, frames: Iterable[Frame]) -> None:
        """Take in the next frames."""
        for frame in frames:
            if not self._frames:
                self._start_s = frame.time_s
            self._end_s = frame.time_s
            self._frames += 1
            self._frames_heard += bool(frame.sources)
            self._walls = frame.walls
            self._turns.update(frame.time_s, {source.id: source.active for source in frame.sources})
            for source in frame.sources:
                if source.active:
                    if source.id not in self._histories:
                        self._histories[source.id] = _SourceHistory(source)
                    self._histories[source.id].add(source, frame.time_s)

    def finish(self, facts: TakeFacts, acoustics: Acoustics, delivery: "Delivery | None" = None) -> Summary:
        """The summary. With a `delivery`, turns are those of its tracks, which `max_sources` does not limit."""
        people = delivery.people() if delivery else None
        tracker = delivery.turns if delivery else self._turns
        turns = {
            source_id: tracker.turns_of(source_id) or self._turns.turns_of(source_id) for source_id in self._histories
        }
        names = wall_names(self._walls)
        sources = []
        seats = []
        for seat, source_id in enumerate(sorted(turns, key=lambda source_id: -heard_s(turns[source_id])), 1):
            history = self._histories[source_id]
            history.finish()
            shared = history.shared_fields(turns[source_id], names)
            clarity = acoustics.sources.get(source_id, SourceAcoustics())
            source = SourceSummary(
                **shared,
                distance_m=median_m(history.ranges_cm),
                id=source_id,
                path=tuple(Leg(*leg, seat) for leg in history.legs),
                seats=(seat,),
                track=delivery.track_of(source_id) if delivery else None,
                c50_db=clarity.c50_db,
                drr_db=clarity.drr_db,
                response=None,
            )
            sources.append(source)
            seat_range_m = median_m(history.longest_place.ranges_cm)
            seats.append(SeatSummary(**shared, distance_m=seat_range_m, seat=seat, source_ids=(source_id,)))
        return Summary(
            **facts._asdict(),
            start_s=self._start_s,
            end_s=self._end_s,
            frames=self._frames,
            frames_heard=self._frames_heard,
            sources=tuple(sorted(sources, key=lambda source: source.id)),
            seats=tuple(seats),
            walls=tuple(NamedWall(**vars(wall), name=names[wall.id]) for wall in self._walls),
            room_size_m=RoomSize(**room_size_m(self._walls)),
            people=people,
            rest_track=delivery.rest_track if delivery else None,
            rt60_s=acoustics.rt60_s,
            rt60_by_octave_s=acoustics.rt60_by_octave_s,
        )
