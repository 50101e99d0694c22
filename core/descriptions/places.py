"""Places that the user has given in advance: people's seats, and cones from which no source is reported."""

import contextlib
import itertools
import math
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..constants import MAX_SOURCES
from ..errors import InputError
from ..numerics.directions import unit_vector

MAX_NAME_CHARACTERS = 64
MIN_APART_DEG = 5
_UNPRINTABLE_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}


class DeclaredSeat(NamedTuple):
    """A person's name and place."""

    name: str
    azimuth_deg: float
    elevation_deg: float

    def __str__(self) -> str:
        return f"{self.name}={self.azimuth_deg:.10g},{self.elevation_deg:.10g}"


class Cone(NamedTuple):
    """All directions within a radius of one."""

    azimuth_deg: float
    elevation_deg: float
    radius_deg: float

    def __str__(self) -> str:
        return ",".join(f"{part:.10g}" for part in self)


AnySeat = str | tuple[str, float, float]


def is_a_name(name: object) -> bool:
    """Whether it is short, printable text on one line."""
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_CHARACTERS:
        return False
    is_printable = _UNPRINTABLE_CATEGORIES.isdisjoint(map(unicodedata.category, name))
    return is_printable and "\N{REPLACEMENT CHARACTER}" not in name


def parse_seat(given: AnySeat) -> DeclaredSeat:
    """A seat from the text NAME=AZIMUTH,ELEVATION, or from those three values. Raises InputError."""
    opening = f"{repr(given)[:100]} is not a seat"
    try:
        if isinstance(given, str):
            name, _, angles = given.rpartition("=")
            seat = DeclaredSeat(name.strip(), *map(float, angles.replace("\N{MINUS SIGN}", "-").split(",")))
        else:
            seat = DeclaredSeat(given[0].strip(), *map(float, given[1:]))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{opening}: give a name, an azimuth and an elevation in degrees, as in Host=70,10") from error
    if not is_a_name(seat.name):
        raise InputError(f"{opening}: name it with 1 to {MAX_NAME_CHARACTERS} printable characters, as in Host=70,10")
    if not (abs(seat.azimuth_deg) <= 360 and abs(seat.elevation_deg) <= 90):
        raise InputError(f"{opening}: give an azimuth of -360 to 360 and an elevation of -90 to 90")
    return seat._replace(name=unicodedata.normalize("NFC", seat.name))


def checked_seats(given: Iterable[DeclaredSeat]) -> tuple[DeclaredSeat, ...]:
    """Return the seats as a tuple. Raises InputError for a name or a place that is given twice, and for too many."""
    seats = tuple(given)
    if len(seats) > MAX_SOURCES:
        raise InputError(f"cannot declare {len(seats)} seats: each has a channel, so give at most {MAX_SOURCES}")
    for one, other in itertools.combinations(seats, 2):
        if one.name.casefold() == other.name.casefold():
            raise InputError(f"two seats are named {one.name!r}: give each a name of its own")
        if math.dist(unit_vector(*one[1:]), unit_vector(*other[1:])) < math.radians(MIN_APART_DEG):
            raise InputError(
                f"the seats {one.name!r} and {other.name!r} cannot be told apart: "
                f"give places at least {MIN_APART_DEG} degrees apart"
            )
    return seats


def parse_cone(given: Any) -> Cone:
    """A cone from the text AZIMUTH,ELEVATION,RADIUS, or from those three numbers. Raises InputError."""
    with contextlib.suppress(TypeError, ValueError):
        cone = Cone(*map(float, given.split(",") if isinstance(given, str) else given))
        if abs(cone.azimuth_deg) <= 360 and abs(cone.elevation_deg) <= 90 and 0 < cone.radius_deg <= 180:
            return cone
    raise InputError(
        f"cannot ignore {repr(given)[:100]}: give azimuth, elevation and radius in degrees, as in 100,-20,15, "
        "with an elevation of -90 to 90 and a radius of up to 180"
    )
