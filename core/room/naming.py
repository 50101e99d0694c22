"""Walls in everyday words, and the room's size."""

import itertools
import math
from collections.abc import Sequence

from ..constants import TABLE_M
from ..frames import Wall

_LEVEL_DEG = 78.0
_UPRIGHT_DEG = 20.0
_SIDES = ("front", "front left", "left", "back left", "back", "back right", "right", "front right")
_OPPOSITE_COSINE = -math.cos(math.radians(12))

Size = dict[str, float | None]


def _name(wall: Wall, walls: Sequence[Wall]) -> str:
    side = _SIDES[round(wall.azimuth_deg / 45) % len(_SIDES)]
    if abs(wall.elevation_deg) < _UPRIGHT_DEG:
        return f"{side} wall"
    if abs(wall.elevation_deg) < _LEVEL_DEG:
        return f"slope {'above' if wall.elevation_deg > 0 else 'below'}, {side}"
    if wall.elevation_deg > 0:
        return "ceiling"
    if any(other.elevation_deg <= -_LEVEL_DEG and other.distance_m > wall.distance_m for other in walls):
        return "table"
    return "floor" if wall.distance_m >= TABLE_M else "table or floor"


def wall_names(walls: Sequence[Wall]) -> dict[int, str]:
    """Return each wall's name, by its id."""
    return {wall.id: _name(wall, walls) for wall in walls}


def room_size_m(walls: Sequence[Wall]) -> Size:
    """Return the distances between opposite walls. The length is the one that runs more nearly from front to back."""
    size: Size = dict.fromkeys(("length", "width", "height"))
    names = wall_names(walls)
    for one, other in itertools.combinations((wall for wall in walls if "table" not in names[wall.id]), 2):
        if sum(a * b for a, b in zip(one.normal, other.normal, strict=True)) < _OPPOSITE_COSINE:
            apart = [abs(a - b) for a, b in zip(one.normal, other.normal, strict=True)]
            size[[*size][apart.index(max(apart))]] = round(one.distance_m + other.distance_m, 2)
    return size


def size_in_words(size_m: Size) -> str:
    """Return text such as "5.40 m wide, 2.72 m high", which is empty if no size is known."""
    words = {"length": "long", "width": "wide", "height": "high"}
    return ", ".join(f"{metres:.2f} m {words[key]}" for key, metres in size_m.items() if metres)
