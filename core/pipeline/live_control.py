"""Makes a user's changes to a running analysis.

The analysis stays in the microphone's frame as it began, since a general array's response takes far longer than a hop
to turn. When the microphone turns, what is known of the seats is turned the other way, and results are turned into the
room's frame as they are published. Nothing in the signal's path changes, so the stems have no gap.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..constants import MAX_SOURCES, MAX_ZONES
from ..descriptions.places import MIN_APART_DEG, Cone, DeclaredSeat, parse_cone, parse_seat
from ..errors import InputError
from ..microphone.flatness import as_shape
from ..microphone.rotation import orientation_matrix
from ..numerics.directions import unit_vector
from ..room.survey import allows_a_survey
from ..sources import changes, zones
from .arrangement import SAME_CENTRE_DEG, Arrangement, Change, NamedSeat

if TYPE_CHECKING:
    from .default_method import DefaultMethod

_JITTER_RAD = math.radians(1)  # A head tracker at rest jitters by this much.
_MEMORY_RAD = math.radians(2.5)  # A seat's sums fade by 1 / e while the microphone turns this far.


def _wrapped_deg(angle_deg: float) -> float:
    return round(180 - (180 - angle_deg) % 360, 3)


def _apart_deg(one: Sequence[float], other: Sequence[float]) -> float:
    """Return the angle between two (azimuth, elevation) pairs."""
    return math.degrees(2 * math.asin(min(math.dist(unit_vector(*one[:2]), unit_vector(*other[:2])) / 2, 1)))


class LiveControl:
    """Applies changes. `method` returns the analysis as it is now, whose input is already turned by `rotate`."""

    def __init__(self, method: Callable[[], "DefaultMethod"], rotate: tuple[float, float, float]) -> None:
        self._method = method
        self._rotate = rotate
        self._from_start = orientation_matrix(*rotate).T
        self._to_room = np.eye(3)
        self._faded_at = np.eye(3)
        self._seats: list[NamedSeat | None] = [None] * MAX_SOURCES  # Each seat is at its number in the analysis.
        self._ignore: tuple[Cone, ...] = ()
        method().analysis.seats.keeps_beams_open = True

    @property
    def arrangement(self) -> Arrangement:
        """The arrangement as it is now, with the seats in the order of their channels."""
        seats = sorted(filter(None, self._seats), key=lambda seat: seat.channel)
        return Arrangement(tuple(seats), self._ignore, self._rotate)

    def restore(self, arrangement: Arrangement) -> None:
        """Begin with a checked arrangement."""
        self._turn(*arrangement.rotate)
        self._set_zones(arrangement.ignore)
        for index, seat in enumerate(arrangement.seats):
            self._place(index, *seat)

    def apply(self, change: Change) -> None:
        """Make a change between two hops. Raises InputError, and then nothing has changed."""
        handlers: dict[str, Callable[..., None]] = {
            "seat": self._declare,
            "seat/rename": self._rename,
            "seat/remove": self._remove,
            "ignore": self._add_zone,
            "ignore/remove": self._remove_zones,
            "ignore/cancel": self._cancel_zone,
            "ignore/clear": lambda: self._set_zones(()),
            "rotate": self._turn,
            "front": self._set_front,
            "forget": self._forget,
        }
        handlers[change.verb](*change.arguments)

    def _find(self, test: Callable[[DeclaredSeat], bool]) -> int | None:
        return next((index for index, seat in enumerate(self._seats) if seat and test(seat.place)), None)

    def _index_of(self, name: str) -> int | None:
        key = parse_seat((name, 0, 0)).name.casefold()
        return self._find(lambda place: place.name.casefold() == key)

    def _known(self, name: str) -> tuple[int, NamedSeat]:
        if (index := self._index_of(name)) is None or not (seat := self._seats[index]):
            raise InputError(f"no seat is named {name!r}: declare it first")
        return index, seat

    def _keep(self, index: int, seat: NamedSeat | None) -> None:
        self._seats[index] = seat
        self._method().name_seats([each.place.name if each else "" for each in self._seats])

    def _place(self, index: int, place: DeclaredSeat, channel: int) -> None:
        home = np.array(unit_vector(place.azimuth_deg, place.elevation_deg)) @ self._to_room
        self._keep(index, NamedSeat(place, changes.declare(self._method().seats, index + 1, home, channel)))

    def _declare(self, name: str, azimuth_deg: float, elevation_deg: float) -> None:
        """Declare a seat. A name that is known moves its seat, and a new name at a named place renames that seat."""
        place = parse_seat((name, round(azimuth_deg, 3), round(elevation_deg, 3)))
        index = self._index_of(name)
        channels = self._method().analysis.seats.max_sources
        moved = None if index is None else self._known(name)[1].place
        there = self._find(lambda other: other != moved and _apart_deg(other[1:], place[1:]) < MIN_APART_DEG)
        if moved and there is not None:
            raise InputError(f"another seat is there: give places at least {MIN_APART_DEG} degrees apart")
        index = index if moved else there
        if index is None and sum(map(bool, self._seats)) >= channels:
            raise InputError(f"all {channels} channels have a name: remove one, or start with more --max-sources")
        index = self._seats.index(None) if index is None else index
        self._place(index, place, seat.channel if (seat := self._seats[index]) else 0)

    def _rename(self, name: str, new_name: str) -> None:
        index, seat = self._known(name)
        if self._index_of(new_name) not in (None, index):
            raise InputError(f"another seat is named {new_name!r}: give each a name of its own")
        self._keep(index, seat._replace(place=parse_seat((new_name, *seat.place[1:]))))

    def _remove(self, name: str) -> None:
        index = self._known(name)[0]
        changes.release(self._method().seats, index + 1)
        self._keep(index, None)

    def _set_zones(self, cones: Sequence[Any]) -> None:
        if len(cones) > MAX_ZONES:
            raise InputError(f"cannot ignore {len(cones)} directions: give at most {MAX_ZONES}, with wider radii")
        self._ignore = tuple(map(parse_cone, cones))
        zones.set_up(self._method().analysis.seats.ignored, self._ignore)

    def _add_zone(self, *cone: float) -> None:
        """Add a zone. One with the same centre is replaced, so that a patch may send it again."""
        new = parse_cone([round(part, 3) for part in cone])
        self._set_zones([*self._zones_not_centred_at(new), new])

    def _zones_not_centred_at(self, centre: Sequence[float]) -> list[Cone]:
        return [cone for cone in self._ignore if _apart_deg(cone, centre) > SAME_CENTRE_DEG]

    def _cancel_zone(self, *centre: float) -> None:
        self._set_zones(self._zones_not_centred_at(centre))

    def _remove_zones(self, *direction: float) -> None:
        self._set_zones([cone for cone in self._ignore if _apart_deg(cone, direction) > cone[2]])

    def _face(self, *rotate: float) -> None:
        yaw_deg, pitch_deg, roll_deg = map(_wrapped_deg, rotate)
        analysis = self._method().analysis
        self._rotate = (yaw_deg, pitch_deg, roll_deg)
        self._to_room = orientation_matrix(*self._rotate) @ self._from_start
        analysis.seats.to_room[:] = self._to_room
        analysis.room.is_possible = allows_a_survey(as_shape(analysis.seats.flatness).turned(self._to_room))

    def _turn(self, *rotate: float) -> None:
        before = self._to_room
        forgetting = 1.0
        self._face(*rotate)
        turned_rad = math.acos(min(max((np.vdot(self._to_room, self._faded_at) - 1) / 2, -1), 1))
        if turned_rad > _JITTER_RAD:
            self._faded_at = self._to_room
            forgetting = math.exp(-turned_rad / _MEMORY_RAD)
        changes.turn(self._method().seats, self._to_room.T @ before, forgetting)

    def _set_front(self, azimuth_deg: float) -> None:
        """Make that azimuth the front. The microphone has not moved, so everything keeps its place."""
        self._face(self._rotate[0] - azimuth_deg, *self._rotate[1:])
        self._faded_at = self._to_room
        self._method().analysis.room.is_stale = True
        self._set_zones([(_wrapped_deg(centre_deg - azimuth_deg), *rest) for centre_deg, *rest in self._ignore])
        for index, seat in enumerate(self._seats):
            if seat:
                place = seat.place._replace(azimuth_deg=_wrapped_deg(seat.place.azimuth_deg - azimuth_deg))
                self._keep(index, seat._replace(place=place))

    def _forget(self) -> None:
        changes.forget(self._method().seats)
        self._method().analysis.room.is_stale = True
