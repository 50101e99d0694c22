"""Directions from which no source is reported. What is there is still followed, so that it disturbs no other."""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import MAX_ZONES
from ..errors import InputError
from ..microphone.flatness import Flatness, fold
from ..numerics.directions import from_azimuth_elevation
from ..numerics.jit import kernel
from ..numerics.records import Record, Rotation, Vector
from ..numerics.vectors import angle_rad, rotate_back

Cone = tuple[float, float, float]  # azimuth, elevation and radius, in degrees


class _Zone(Record):
    centre: Vector
    radius_rad: float


class Zones(Record):
    """None at first."""

    zones: Annotated[Sequence[_Zone], MAX_ZONES]
    count: int


def checked(cones: Sequence[Cone]) -> tuple[Cone, ...]:
    """Raises InputError for a cone that is none, or for too many."""
    try:
        found = tuple((float(azimuth), float(elevation), float(radius)) for azimuth, elevation, radius in cones)
    except (TypeError, ValueError) as error:
        raise InputError(
            "give the directions to ignore as a list of (azimuth, elevation, radius), in degrees"
        ) from error
    if len(found) > MAX_ZONES:
        raise InputError(f"cannot ignore {len(found)} directions: give at most {MAX_ZONES}, with wider radii")
    for cone in found:
        if not (abs(cone[0]) <= 360 and abs(cone[1]) <= 90 and 0 < cone[2] <= 180):
            raise InputError(
                f"cannot ignore {cone}: give an azimuth, an elevation of -90 to 90 and a radius of up to 180"
            )
    return found


def set_up(zones: Zones, cones: Sequence[Cone]) -> None:
    """They are in the room's frame."""
    zones.count = len(cones)
    for zone, (azimuth_deg, elevation_deg, radius_deg) in zip(zones.zones, cones, strict=False):
        zone.centre[:] = from_azimuth_elevation(azimuth_deg, elevation_deg)
        zone.radius_rad = math.radians(radius_deg)


@kernel
def is_ignored(zones: Zones, flatness: Flatness, to_room: Rotation, direction: Vector, reach_rad: float) -> bool:
    """Whether a direction of the analysis is within reach of a zone. Each is put where the array reports its centre."""
    for i in range(zones.count):
        centre = fold(flatness, rotate_back(to_room, zones.zones[i].centre))
        if angle_rad(centre, direction) <= zones.zones[i].radius_rad + reach_rad:
            return True
    return False
