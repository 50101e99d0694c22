"""Fixed object slots for receivers that know objects by number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gtvv.core import Frame, Reflection, Source
from gtvv.core.constants import SPEED_OF_SOUND_M_S

from .turn_taking import Floor


@dataclass(frozen=True)
class Placement:
    """What a slot is to show. A direct sound has a gain of 1 and no delay. The later fields are its source's."""

    azimuth_deg: float
    elevation_deg: float
    confidence: float
    gain: float = 1.0
    delay_ms: float = 0.0
    distance_m: float | None = None
    source_level_db: float | None = None
    active: bool = True
    steady: bool = False
    name: str | None = None
    voice: bool = True
    rt60_s: float | None = None  # This one is the room's.

    @property
    def level_db(self) -> float | None:
        """The level. A reflection's is its source's, with its gain."""
        return None if self.source_level_db is None else self.source_level_db + self.gain_db

    @property
    def gain_db(self) -> float:
        """The gain in decibels, which is never under -180."""
        return 20 * math.log10(max(self.gain, 1e-9))


def _placed(frame: Frame, source: Source, echo: Reflection | None = None) -> Placement:
    arrival, gain, delay_ms = (echo, echo.gain, echo.delay_ms) if echo else (source, 1.0, 0.0)
    path_m = source.distance_m and source.distance_m + delay_ms * SPEED_OF_SOUND_M_S / 1000
    where = arrival.azimuth_deg, arrival.elevation_deg, arrival.confidence
    sound = source.level_db, source.active, source.steady
    return Placement(*where, gain, delay_ms, path_m, *sound, source.name, source.is_voice, frame.rt60_s)


def assign(slots: list[int | None], ids: Sequence[int]) -> None:
    """Give each id a slot. It keeps that for as long as it lasts, and a new id takes the first that is free."""
    slots[:] = [identity if identity in ids else None for identity in slots]
    for identity in ids:
        if identity not in slots and None in slots:
            slots[slots.index(None)] = identity


def assign_sources(slots: list[int | None], sources: Sequence[Source], first_channel: int | None = None) -> None:
    """Give each source the slot of its channel. Without a `first_channel`, one with no such slot borrows a free one."""
    ids = [source.id for source in sources]
    slots[:] = [identity if identity in ids else None for identity in slots]
    for source in sources:
        own = (source.channel or 0) - (first_channel or 1)
        if 0 <= own < len(slots) and source.id not in slots and (first_channel or slots[own] is None):
            slots[own] = source.id
    if not (first_channel and all(source.channel for source in sources)):
        assign(slots, ids)


class Slots:
    """The sources' slots come first, and then a run of `reflections` for each of them.

    With a `floor`, the first slot is its holder's, and the others go to whoever comes.
    """

    def __init__(
        self, sources: int, reflections: int, first_channel: int | None = None, floor: Floor | None = None
    ) -> None:
        self.count = sources * (1 + reflections)
        self.source_count = sources
        self.floor = floor
        self._first_channel = first_channel
        self._sources: list[int | None] = [None] * sources
        self._reflections: list[list[int | None]] = [[None] * reflections for _ in range(sources)]

    def place(self, frame: Frame) -> list[Placement | None]:
        """What each slot shows in this frame."""
        before = list(self._sources)
        by_id = {source.id: source for source in frame.sources}
        if self.floor:
            speaker = self.floor.speaker(frame)
            others = self._sources[1:]
            assign(others, [identity for identity in by_id if not (speaker and identity == speaker.id)])
            self._sources = [speaker.id if speaker else None, *others]
            by_id |= {speaker.id: speaker} if speaker else {}
        else:
            assign_sources(self._sources, frame.sources, self._first_channel)
        direct: list[Placement | None] = []
        reflected: list[Placement | None] = []
        for identity, previous, slots in zip(self._sources, before, self._reflections, strict=True):
            if identity != previous:
                assign(slots, ())
            if identity is None:
                direct.append(None)
                reflected += [None] * len(slots)
                continue
            source = by_id[identity]
            echoes = {echo.id: echo for echo in source.reflections}
            assign(slots, list(echoes))
            direct.append(_placed(frame, source))
            reflected += [None if echo_id is None else _placed(frame, source, echoes[echo_id]) for echo_id in slots]
        return direct + reflected
