"""Directions from which no source is reported. What is there is still followed, so that it disturbs no other."""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import MAX_ZONES
from ..descriptions.places import Cone
from ..microphone.flatness import Flatness, fold
from ..numerics.directions import from_azimuth_elevation
from ..numerics.jit import kernel
from ..numerics.records import Record, Rotation, Vector
from ..numerics.vectors import angle_rad, rotate_back


class _Zone(Record):
    centre: Vector
    radius_rad: float


class Zones(Record):
    """The ignored places. There are none at first."""

    zones: Annotated[Sequence[_Zone], MAX_ZONES]
    count: int


def set_up(zones: Zones, cones: Sequence[Cone]) -> None:
    """Store the cones, which are in the room's frame."""
    zones.count = len(cones)
    for zone, (azimuth_deg, elevation_deg, radius_deg) in zip(zones.zones, cones, strict=False):
        zone.centre[:] = from_azimuth_elevation(azimuth_deg, elevation_deg)
        zone.radius_rad = math.radians(radius_deg)


@kernel
def is_ignored(zones: Zones, flatness: Flatness, to_room: Rotation, direction: Vector, reach_rad: float) -> bool:
    """Return whether a direction of the analysis is within reach of a zone.

    Each zone is put where the array reports its centre.
    """
    for i in range(zones.count):
        centre = fold(flatness, rotate_back(to_room, zones.zones[i].centre))
        if angle_rad(centre, direction) <= zones.zones[i].radius_rad + reach_rad:
            return True
    return False
