"""What a user can change while the analysis runs, and the messages that change it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..descriptions.places import DeclaredSeat
from ..errors import InputError

PREFIX = "/gtvv/"
SAME_CENTRE_DEG = 1.0  # Ignored zones with centres this near are one zone.
_MAX_DEG = 1e6  # A robot may count whole revolutions.
#: Each verb's arguments. A name is text, and the others are degrees.
VERBS = {
    "seat": ("name", "azimuth", "elevation"),
    "seat/rename": ("name", "name"),
    "seat/remove": ("name",),
    "ignore": ("azimuth", "elevation", "radius"),
    "ignore/remove": ("azimuth", "elevation"),
    "ignore/cancel": ("azimuth", "elevation"),
    "ignore/clear": (),
    "rotate": ("yaw", "pitch", "roll"),
    "front": ("azimuth",),
    "forget": (),
}


class Change(NamedTuple):
    """One of VERBS, with arguments of the right kinds."""

    verb: str
    arguments: tuple[str | float, ...] = ()


class NamedSeat(NamedTuple):
    """A declared seat, and its channel from 1."""

    place: DeclaredSeat
    channel: int


@dataclass(frozen=True)
class Arrangement:
    """The seats, ignored zones and rotation as they are now, in the room's frame and in degrees."""

    seats: tuple[NamedSeat, ...] = ()
    ignore: tuple[tuple[float, float, float], ...] = ()
    rotate: tuple[float, float, float] = (0.0, 0.0, 0.0)


def _is_of_kind(value: object, kind: str) -> bool:
    if kind == "name":
        return isinstance(value, str)
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= _MAX_DEG


def change_of(address: str, arguments: Sequence[object]) -> Change:
    """Return the change that an OSC message asks for. Raises InputError."""
    if not address.startswith(PREFIX) or (kinds := VERBS.get(verb := address.removeprefix(PREFIX))) is None:
        raise InputError(f"{address[:40]!r} is not an address of gtvv's: use {PREFIX} and one of {', '.join(VERBS)}")
    if len(arguments) != len(kinds) or not all(map(_is_of_kind, arguments, kinds)):
        raise InputError(f"{address} takes {', '.join(kinds) or 'nothing'}: send names as text and angles as numbers")
    return Change(verb, tuple(value if isinstance(value, str) else float(value) for value in arguments))  # type: ignore[arg-type]
