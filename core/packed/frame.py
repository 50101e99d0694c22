"""A frame whose sources become objects only if someone asks for them."""

import functools
import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..constants import MAX_SOURCES
from ..frames import Frame, Reflection, Source, Wall
from ..numerics.layout import Record


class Arrival(Record):
    """A source's direct sound, or one of the reflections that follow it. What is not known is NaN."""

    id: int
    azimuth_deg: float
    elevation_deg: float
    confidence: float
    delay_ms: float
    gain: float
    wall: int  # 0 if none
    # Of a direct sound alone:
    reflection_count: int
    uncertainty_deg: float
    distance_m: float
    level_db: float
    channel: int  # 0 if unknown
    is_active: int
    is_steady: int
    declared: int  # the number of its name, from 1, or 0


_NAMES = Arrival.dtype.names or ()
_WORDS, _COUNT_WORD = len(_NAMES), _NAMES.index("reflection_count")  # each field takes eight bytes
_ACTIVE_WORD = _NAMES.index("is_active")
_CODES = "".join("q" if Arrival.dtype[name].kind == "i" else "d" for name in _NAMES)
_ARRIVAL = struct.Struct(_CODES)
_REFLECTION = struct.Struct(f"{_CODES[:_COUNT_WORD]}{8 * (_WORDS - _COUNT_WORD)}x")


class PackedFrame(Frame):
    """`data` holds Arrivals whose values are rounded as they are published."""

    data: bytes
    source_count: int
    names: Sequence[str]

    def __init__(
        self, frame: int, time_s: float, data: bytes, source_count: int, walls: tuple[Wall, ...], names: Sequence[str]
    ) -> None:
        self.__dict__.update(frame=frame, time_s=time_s, data=data, source_count=source_count, walls=walls, names=names)

    @functools.cached_property
    def sources(self) -> tuple[Source, ...]:
        """As objects."""
        sources, at = [], 0
        while at < len(self.data):
            *direct, _, _, _, count, uncertainty_deg, distance_m, level_db, channel, active, steady, declared = (
                _ARRIVAL.unpack_from(self.data, at)
            )
            *known, level_db = (None if math.isnan(each) else each for each in (uncertainty_deg, distance_m, level_db))
            who = bool(active), bool(steady), self.names[declared - 1] if declared else None
            start, at = at + _ARRIVAL.size, at + _ARRIVAL.size * (1 + count)
            reflections = _reflections(self.data[start:at])
            sources.append(Source(*direct, *known, reflections, level_db, channel, *who))  # type: ignore[call-arg]
        return tuple(sources)


@functools.lru_cache(maxsize=2 * MAX_SOURCES)  # in most hops a source's reflections are those of the last
def _reflections(data: bytes) -> tuple[Reflection, ...]:
    """Skips the frozen class's guarded set of each field."""
    reflections = []
    for identity, azimuth_deg, elevation_deg, confidence, delay_ms, gain, wall in _REFLECTION.iter_unpack(data):
        reflections.append(reflection := object.__new__(Reflection))
        fields = reflection.__dict__
        fields["id"], fields["azimuth_deg"], fields["elevation_deg"] = identity, azimuth_deg, elevation_deg
        fields["delay_ms"], fields["gain"], fields["confidence"] = delay_ms, gain, confidence
        fields["wall"] = wall or None
    return tuple(reflections)


def _rows(sources: Sequence[Source]) -> list[tuple]:
    rows, rest = [], [0] * (_WORDS - _COUNT_WORD)
    for s in sources:
        known = (math.nan if value is None else value for value in (s.uncertainty_deg, s.distance_m, s.level_db))
        who = s.channel or 0, s.active, s.steady, 0
        rows.append((s.id, s.azimuth_deg, s.elevation_deg, s.confidence, 0, 1, 0, len(s.reflections), *known, *who))
        for e in s.reflections:
            rows.append((e.id, e.azimuth_deg, e.elevation_deg, e.confidence, e.delay_ms, e.gain, e.wall or 0, *rest))
    return rows


def arrivals_of(frame: Frame) -> Any:
    """Of any frame, as a read-only array of Arrival."""
    data = frame.data if isinstance(frame, PackedFrame) else np.array(_rows(frame.sources), Arrival.dtype).tobytes()
    return np.frombuffer(data, Arrival.dtype)


def source_count(frame: Frame) -> int:
    """Of any frame."""
    return frame.source_count if isinstance(frame, PackedFrame) else len(frame.sources)


def voices_of(frame: Frame) -> list[tuple[int, bool, str | None]]:
    """Of any frame: each source's id, whether it sounds and is no steady noise, and its name."""
    if not isinstance(frame, PackedFrame):
        return [(source.id, source.active and not source.steady, source.name) for source in frame.sources]
    words, voices, at = memoryview(frame.data).cast("q"), [], 0
    while at < len(words):
        active, steady, declared = words[at + _ACTIVE_WORD : at + _WORDS]
        voices.append((words[at], active > steady, frame.names[declared - 1] if declared else None))
        at += _WORDS * (1 + words[at + _COUNT_WORD])
    return voices


def source_ids(frame: Frame) -> set[int]:
    """Of any frame."""
    return {voice[0] for voice in voices_of(frame)}


def unpacked(frame: Frame) -> Frame:
    """The plain frame that programs get."""
    return Frame(frame.frame, frame.time_s, frame.sources, frame.walls) if isinstance(frame, PackedFrame) else frame
