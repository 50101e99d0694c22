"""What the first pass learns of a take: who speaks when and from where."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...constants import HOP_S
from ...turns import Turn, TurnTracker, heard_s

_STAY_COSINE = math.cos(math.radians(4))  # A listener hardly notices a smaller move.
_HELD_S = 1.0  # A shorter stay is a point on a walker's way.


class Waypoint(NamedTuple):
    """A talker's direction at one time, as a unit vector."""

    time_s: float
    direction: np.ndarray


class SettledCue(NamedTuple):
    """A source's direction and echoes once they had settled, which serve from the first word until `time_s`."""

    time_s: float
    cue: Any  # A Cue, in an array of one.


@dataclass
class _Stay:
    start_s: float
    end_s: float
    total: np.ndarray  # The sum of the directions.

    @property
    def direction(self) -> np.ndarray:
        return self.total / math.hypot(*self.total)


@dataclass(eq=False)
class Talker:
    """One seat's part in the take: as a person, or as another kind of sound."""

    id: int  # The id in the frames, or 0 for a declared seat that is never heard.
    declared: int = 0  # Its number among the declared seats, from 1.
    turns: list[Turn] = field(default_factory=list)
    settled: SettledCue | None = None
    _stays: list[_Stay] = field(default_factory=list)

    @property
    def heard_s(self) -> float:
        """The length of all its turns."""
        return heard_s(self.turns)

    @property
    def home(self) -> np.ndarray:
        """The direction in which it was heard most."""
        return max(self._stays, key=lambda stay: stay.total @ stay.total).direction

    def place(self, time_s: float, direction: np.ndarray) -> None:
        """Note the talker's direction at that time."""
        stays = self._stays
        if stays and stays[-1].direction @ direction > _STAY_COSINE:
            stays[-1].end_s = time_s
            stays[-1].total = stays[-1].total + direction
            # The talker had only strayed, and is back.
            if len(stays) > 1 and stays[-2].direction @ stays[-1].direction > _STAY_COSINE:
                last = stays.pop()
                stays[-1].end_s = time_s
                stays[-1].total = stays[-1].total + last.total
        else:
            stays.append(_Stay(time_s, time_s, direction.copy()))

    def absorb(self, piece: "Talker") -> None:
        """Take over the way that a piece of this talker went, from where this one was last heard."""
        last_heard_s = self._stays[-1].end_s if self._stays else -math.inf
        self._stays += [stay for stay in piece._stays if stay.start_s > last_heard_s]

    def settle(self) -> None:
        """Keep only the latest place. The talker has not moved so far, so earlier places were first guesses."""
        del self._stays[:-1]

    def path(self) -> list[Waypoint]:
        """Return the waypoints.

        The talker moves evenly between two, and stays still before the first and after the last.
        """
        path = []
        for stay in self._stays:
            is_held = stay.end_s - stay.start_s > _HELD_S
            times_s = (stay.start_s, stay.end_s) if is_held else ((stay.start_s + stay.end_s) / 2,)
            path += [Waypoint(round(time_s / HOP_S) * HOP_S, stay.direction) for time_s in times_s]
        return path


@dataclass(frozen=True)
class TakePlan:
    """The result of the first pass. Declared people come first, in their order, then the others as they first speak."""

    people: list[Talker]
    sounds: list[Talker]  # The lasting sources that are no voices. One may have the id of a person in line with it.
    joined_ids: dict[int, int]  # For each source that turned out to be a piece of another, the other's id.
    left_out: list[Talker]  # The people beyond MAX_SEATS.
    samples: int
    turns: TurnTracker  # The turns of every source, including those that get no track.
    omni_weights: np.ndarray  # Each input column's weight in the signal that the rest is taken from.

    @property
    def tracks(self) -> list[Talker]:
        """Who or what each track holds: the people, and then the other sounds."""
        return [*self.people, *self.sounds]
