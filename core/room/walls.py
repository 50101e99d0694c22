"""The planes that are sure enough to be published, with ids that last."""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import TABLE_M
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import AnyVector, dot3, store, unit
from .belief import MAX_PLANES, Plane, RoomBelief, normal_at_microphone, state_index, wall_probability
from .explanation import are_rivals, is_level

MAX_WALLS = 2 * MAX_PLANES  # The spare slots let a wall that was doubted for a while have its id again.
SURE_ODDS = 20.0
_STAYING_ODDS = 5.0
_MAX_ERROR_SHARE = 0.12  # A plane is published only if its standard error is under this share of its distance.
_SAME_COSINE = math.cos(math.radians(15))
_SAME_M = 0.15
_SAME_SHARE = 0.1
_PANEL_M = 0.25  # Panels are no deeper than this. A plane further behind a wall is more often a double bounce.


class KnownWall(Record):
    """The points p with `normal` . p = `distance_m`, in the microphone's frame."""

    normal: Vector
    distance_m: float
    confidence: float
    id: int
    shown_at: int  # The last revision of the map that had this wall.


class WallMap(Record):
    """The walls that have been published. Those that were shown at the last revision are the room's walls now."""

    pool: Annotated[Sequence[KnownWall], MAX_WALLS]
    revisions: int
    last_id: int


@kernel
def are_the_same(normal: AnyVector, distance_m: float, other: AnyVector, other_m: float) -> bool:
    """Return whether two planes are one wall, allowing for its panels and the errors of two measurements."""
    return dot3(normal, other) > _SAME_COSINE and abs(distance_m - other_m) < _SAME_M + _SAME_SHARE * other_m


@kernel
def find_wall(walls: WallMap, belief: RoomBelief, plane: Plane) -> int:
    """Return the index in the pool of the most lately shown wall that matches the plane, or -1."""
    normal = normal_at_microphone(belief, plane)
    slot = -1
    for i in range(MAX_WALLS):
        wall = walls.pool[i]
        is_later = slot < 0 or wall.shown_at > walls.pool[slot].shown_at
        if wall.id and is_later and are_the_same(normal, plane.farthest_m, wall.normal, wall.distance_m):
            slot = i
    return slot


@kernel
def is_shown(walls: WallMap, slot: int) -> bool:
    """Return whether the current map has a wall at that index of the pool."""
    return slot >= 0 and walls.pool[slot].id > 0 and walls.pool[slot].shown_at == walls.revisions


@kernel
def _has_surer_rival(belief: RoomBelief, index: int) -> bool:
    """Return whether a surer plane faces the same way. A table and the floor do not exclude each other."""
    plane = belief.planes[index]
    for k in range(MAX_PLANES):
        other = belief.planes[k]
        nearer_m = min(plane.distance_m, other.distance_m)
        further_m = max(plane.distance_m, other.distance_m)
        has_table = (
            plane.normal[2] < 0 and is_level(plane) and is_level(other) and nearer_m < TABLE_M < further_m - nearer_m
        )
        if (
            (other.odds > plane.odds or (other.odds == plane.odds and k < index))
            and are_rivals(plane, other)
            and not has_table
        ):
            return True
    return False


@kernel
def _wall_distance_m(belief: RoomBelief, plane: Plane) -> float:
    """Return the distance of the wall behind a plane.

    A panel can be a plane of its own, and surer than its wall, depending on where the last talkers sat.
    """
    distance_m = plane.farthest_m
    for k in range(MAX_PLANES if plane.is_upright else 0):
        other = belief.planes[k]
        is_parallel = dot3(plane.normal, other.normal) > _SAME_COSINE
        if other.odds > SURE_ODDS and is_parallel and other.farthest_m < plane.farthest_m + _PANEL_M:
            distance_m = max(distance_m, other.farthest_m)
    return distance_m


@kernel
def publish(walls: WallMap, belief: RoomBelief) -> None:
    """Revise the map from `belief`. A flat array cannot tell the floor from the ceiling, so it gives neither."""
    walls.revisions += 1
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        variance = belief.covariance[state_index(index), state_index(index)]
        is_sharp = variance < (_MAX_ERROR_SHARE * max(plane.distance_m, 1.0)) ** 2
        if (
            plane.odds < _STAYING_ODDS
            or not is_sharp
            or (belief.is_flat and is_level(plane))
            or _has_surer_rival(belief, index)
        ):
            continue
        slot = find_wall(walls, belief, plane)
        if plane.odds < SURE_ODDS and not (slot >= 0 and walls.pool[slot].shown_at == walls.revisions - 1):
            continue
        if slot < 0:
            slot = 0
            for i in range(MAX_WALLS):
                slot = i if walls.pool[i].shown_at < walls.pool[slot].shown_at else slot
            walls.last_id = walls.last_id + 1
            walls.pool[slot].id = walls.last_id
        wall = walls.pool[slot]
        x, y, z = normal_at_microphone(belief, plane)
        store(wall.normal, unit((x, y, 0.0 if belief.is_flat else z)))
        wall.distance_m = _wall_distance_m(belief, plane)
        wall.confidence = wall_probability(plane)
        wall.shown_at = walls.revisions
