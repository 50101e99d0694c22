"""Seats that the user has named in advance."""

import itertools
import math
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..constants import MAX_SOURCES
from ..errors import InputError
from ..numerics.directions import unit_vector

MOST_NAME_CHARACTERS = 64
LEAST_APART_DEG = 5
_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
_FORM = "give a name, an azimuth and an elevation in degrees, as in Host=70,10"


class DeclaredSeat(NamedTuple):
    """A person's place."""

    name: str
    azimuth_deg: float
    elevation_deg: float

    def __str__(self) -> str:
        return f"{self.name}={self.azimuth_deg:.10g},{self.elevation_deg:.10g}"


AnySeat = str | tuple[str, float, float]


def is_a_name(name: object) -> bool:
    """Whether it is short text, on one line."""
    if not isinstance(name, str) or not 0 < len(name) <= MOST_NAME_CHARACTERS:
        return False
    return "\N{REPLACEMENT CHARACTER}" not in name and _UNPRINTABLE.isdisjoint(map(unicodedata.category, name))


def parse_seat(given: AnySeat) -> DeclaredSeat:
    """From NAME=AZIMUTH,ELEVATION or those three. Raises InputError."""
    shown = repr(given)[:100]
    try:
        if isinstance(given, str):
            name, _, angles = given.rpartition("=")
            seat = DeclaredSeat(name.strip(), *map(float, angles.replace("\N{MINUS SIGN}", "-").split(",")))
        else:
            seat = DeclaredSeat(given[0].strip(), *map(float, given[1:]))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{shown} is no seat: {_FORM}") from error
    if not is_a_name(seat.name):
        raise InputError(
            f"{shown} is no seat: name it with 1 to {MOST_NAME_CHARACTERS} printable characters, as in Host=70,10"
        )
    if not (abs(seat.azimuth_deg) <= 360 and abs(seat.elevation_deg) <= 90):
        raise InputError(f"{shown} is no seat: give an azimuth of -360 to 360 and an elevation of -90 to 90")
    return seat._replace(name=unicodedata.normalize("NFC", seat.name))


def checked_seats(given: Iterable[AnySeat]) -> tuple[DeclaredSeat, ...]:
    """Raises InputError for a seat that is none, for a name or a place that is given twice, and for too many."""
    seats: Sequence[DeclaredSeat] = [*map(parse_seat, [given] if isinstance(given, str) else given)]
    if len(seats) > MAX_SOURCES:
        raise InputError(f"cannot declare {len(seats)} seats: each has a channel, so give at most {MAX_SOURCES}")
    for one, other in itertools.combinations(seats, 2):
        if one.name.casefold() == other.name.casefold():
            raise InputError(f"two seats are named {one.name!r}: give each a name of its own")
        if math.dist(unit_vector(*one[1:]), unit_vector(*other[1:])) < math.radians(LEAST_APART_DEG):
            raise InputError(
                f"the seats {one.name!r} and {other.name!r} cannot be told apart: "
                f"give places at least {LEAST_APART_DEG} degrees apart"
            )
    return tuple(seats)
