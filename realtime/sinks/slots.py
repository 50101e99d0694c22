"""Fixed object slots for receivers that know objects by number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gtvv.core import Frame
from gtvv.core.constants import SPEED_OF_SOUND_M_S


@dataclass(frozen=True)
class Placement:
    """What a slot is to show. A direct sound has a gain of 1 and no delay."""

    azimuth_deg: float
    elevation_deg: float
    confidence: float
    gain: float = 1.0
    delay_ms: float = 0.0
    distance_m: float | None = None

    @property
    def gain_db(self) -> float:
        """Never under -180."""
        return 20 * math.log10(max(self.gain, 1e-9))


def assign(slots: list[int | None], ids: Sequence[int]) -> None:
    """Each id keeps its slot for as long as it lasts. A new one takes the first slot that is free."""
    slots[:] = [identity if identity in ids else None for identity in slots]
    for identity in ids:
        if identity not in slots and None in slots:
            slots[slots.index(None)] = identity


class Slots:
    """The sources' slots come first, and then a run of `reflections` for each of them."""

    def __init__(self, sources: int, reflections: int) -> None:
        self.count = sources * (1 + reflections)
        self._sources: list[int | None] = [None] * sources
        self._reflections: list[list[int | None]] = [[None] * reflections for _ in range(sources)]

    def place(self, frame: Frame) -> list[Placement | None]:
        """What each slot shows in this frame."""
        before, by_id = list(self._sources), {source.id: source for source in frame.sources}
        assign(self._sources, list(by_id))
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
            range_m, echoes = source.distance_m, {echo.id: echo for echo in source.reflections}
            direct.append(Placement(source.azimuth_deg, source.elevation_deg, source.confidence, distance_m=range_m))
            assign(slots, list(echoes))
            for echo in (None if echo_id is None else echoes[echo_id] for echo_id in slots):
                if echo:
                    path_m = range_m and range_m + echo.delay_ms * SPEED_OF_SOUND_M_S / 1000
                    reflected.append(
                        Placement(
                            echo.azimuth_deg, echo.elevation_deg, echo.confidence, echo.gain, echo.delay_ms, path_m
                        )
                    )
                else:
                    reflected.append(None)
        return direct + reflected
