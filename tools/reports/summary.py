"""What a whole take held. The fields' names are those of the JSON that `--summary` writes.

Angles are in degrees, as in the frames. What is not known is None.
"""

from dataclasses import dataclass

from gtvv.core import Wall


@dataclass(frozen=True)
class Echo:
    """A reflection that was there for a good part of the time, with the means of its values.

    Attributes:
        seen: The share of the source's frames that had it.
        wall: The id of the wall that it came off.
    """

    azimuth_deg: float
    elevation_deg: float
    delay_ms: float
    gain: float
    confidence: float
    seen: float
    wall: int | None


@dataclass(frozen=True)
class Leg:
    """A stretch of time that a source spent in about one direction."""

    start_s: float
    end_s: float
    azimuth_deg: float
    elevation_deg: float
    distance_m: float | None
    seat: int


@dataclass(frozen=True)
class _Heard:
    heard_s: float
    spans_s: tuple[tuple[float, float], ...]
    azimuth_deg: float
    elevation_deg: float
    distance_m: float | None
    confidence: float
    reflections: tuple[Echo, ...]
    name: str | None
    channel: int | None
    steady: bool


@dataclass(frozen=True)
class SourceSummary(_Heard):
    """One source. Its direction and echoes are from where it stayed longest.

    Attributes:
        heard_s: The length of its turns in all.
        spans_s: The start and the end of each turn.
        reflections: Its echoes, the strongest first.
        steady: Whether it was mostly a steady noise, and never a voice for long.
        path: Where it was when.
        seats: Its number among the summary's seats.
        track: The path of the file that `split` wrote for it.
        c50_db: Its clarity: the first 50 ms of its sound over all that is later, at 500 and 1,000 Hz.
        drr_db: Its direct sound over all the rest.
        response: The path of the impulse response that `save_responses` wrote for it.
    """

    id: int
    path: tuple[Leg, ...]
    seats: tuple[int, ...]
    track: str | None
    c50_db: float | None
    drr_db: float | None
    response: str | None


@dataclass(frozen=True)
class SeatSummary(_Heard):
    """One source again, numbered by how long it was heard, and with its range where it stayed longest."""

    seat: int
    source_ids: tuple[int, ...]


@dataclass(frozen=True)
class NamedWall(Wall):
    """A wall, with a name such as "left wall" or "floor"."""

    name: str


@dataclass(frozen=True)
class RoomSize:
    """The room's size in metres. Each value is None unless both of its walls are known."""

    length: float | None
    width: float | None
    height: float | None


@dataclass(frozen=True)
class Person:
    """A voice that has a track or turns.

    Attributes:
        is_named: Whether the name is that of a declared seat.
        source_id: None for a declared seat that was never heard.
        turns: How many turns they took.
        track: The path of the file that `split` wrote for them.
    """

    name: str
    is_named: bool
    source_id: int | None
    azimuth_deg: float
    elevation_deg: float
    heard_s: float
    turns: int
    track: str | None


@dataclass(frozen=True)
class Summary:
    """A take, or an impulse response.

    Attributes:
        start_s: The time of the first frame.
        end_s: The time of the last frame.
        frames_heard: How many frames had a source.
        line_axis: The axis of a line of capsules.
        people: They are listed only with `split`, `turns` or `adm`.
        rest_track: The path of the track that holds all that the people's do not.
        rt60_s: The room's reverberation time, as the mean of the octaves at 500 and 1,000 Hz.
        rt60_by_octave_s: The same for each octave, by its middle in Hz.
    """

    file: str
    order: int
    sample_rate_hz: int
    is_response: bool
    start_s: float
    end_s: float
    frames: int
    frames_heard: int
    sources: tuple[SourceSummary, ...]
    seats: tuple[SeatSummary, ...]
    walls: tuple[NamedWall, ...]
    room_size_m: RoomSize
    line_axis: tuple[float, ...] | None
    people: tuple[Person, ...] | None
    rest_track: str | None
    rt60_s: float | None
    rt60_by_octave_s: dict[str, float | None]
