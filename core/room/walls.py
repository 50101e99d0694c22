"""The planes that are sure enough to be published, with ids that last."""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import TABLE_M
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import AnyVector, dot3, store, unit
from .belief import MAX_PLANES, Belief, Plane, chance_of, heard_normal, place_of
from .explanation import are_rivals, is_level

MAX_WALLS = 2 * MAX_PLANES  # so that one that is doubted for a while has its id again
SURE_ODDS, _STAYING_ODDS = 20.0, 5.0
_WORST_ERROR = 0.12  # of its distance
_SAME_COSINE, _SAME_M, _SAME_SHARE = math.cos(math.radians(15)), 0.15, 0.1
_PANEL_M = 0.25  # the deepest. A plane further behind a wall is more often a double bounce


class KnownWall(Record):
    """The points p with `normal` . p = `distance_m`, in the microphone's frame."""

    normal: Vector
    distance_m: float
    confidence: float
    id: int
    shown_at: int  # the last of the map's revisions that had it


class WallMap(Record):
    """The walls of `pool` that were shown at the last revision are the room's."""

    pool: Annotated[Sequence[KnownWall], MAX_WALLS]
    revisions: int
    last_id: int


@kernel
def are_the_same(normal: AnyVector, distance_m: float, other: AnyVector, other_m: float) -> bool:
    """Whether two planes are one wall, with its panels and the errors of two hearings."""
    return dot3(normal, other) > _SAME_COSINE and abs(distance_m - other_m) < _SAME_M + _SAME_SHARE * other_m


@kernel
def place_in(walls: WallMap, belief: Belief, plane: Plane) -> int:
    """Of the wall that the plane is, and that was shown most lately; or -1."""
    normal, place = heard_normal(belief, plane), -1
    for i in range(MAX_WALLS):
        wall = walls.pool[i]
        is_later = place < 0 or wall.shown_at > walls.pool[place].shown_at
        if wall.id and is_later and are_the_same(normal, plane.farthest_m, wall.normal, wall.distance_m):
            place = i
    return place


@kernel
def is_shown(walls: WallMap, place: int) -> bool:
    """Whether there is a wall at that place of the pool."""
    return place >= 0 and walls.pool[place].id > 0 and walls.pool[place].shown_at == walls.revisions


@kernel
def _is_outdone(belief: Belief, index: int) -> bool:
    """By a surer plane that faces the same way. A table and the floor are both walls."""
    plane = belief.planes[index]
    for k in range(MAX_PLANES):
        other = belief.planes[k]
        nearer_m, further_m = min(plane.distance_m, other.distance_m), max(plane.distance_m, other.distance_m)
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
def _behind_its_panels_m(belief: Belief, plane: Plane) -> float:
    """A panel can be a plane of its own, and surer than its wall, by where the last talkers sat."""
    distance_m = plane.farthest_m
    for k in range(MAX_PLANES if plane.is_upright else 0):
        other = belief.planes[k]
        is_parallel = dot3(plane.normal, other.normal) > _SAME_COSINE
        if other.odds > SURE_ODDS and is_parallel and other.farthest_m < plane.farthest_m + _PANEL_M:
            distance_m = max(distance_m, other.farthest_m)
    return distance_m


@kernel
def publish(walls: WallMap, belief: Belief) -> None:
    """Revise the map. To a flat array floor and ceiling are alike, so it gives neither."""
    walls.revisions += 1
    for index in range(MAX_PLANES):
        plane, variance = belief.planes[index], belief.covariance[place_of(index), place_of(index)]
        is_sharp = variance < (_WORST_ERROR * max(plane.distance_m, 1.0)) ** 2
        if (
            plane.odds < _STAYING_ODDS
            or not is_sharp
            or (belief.is_flat and is_level(plane))
            or _is_outdone(belief, index)
        ):
            continue
        place = place_in(walls, belief, plane)
        if plane.odds < SURE_ODDS and not (place >= 0 and walls.pool[place].shown_at == walls.revisions - 1):
            continue
        if place < 0:
            place = 0
            for i in range(MAX_WALLS):
                place = i if walls.pool[i].shown_at < walls.pool[place].shown_at else place
            walls.pool[place].id = walls.last_id = walls.last_id + 1
        wall = walls.pool[place]
        x, y, z = heard_normal(belief, plane)
        store(wall.normal, unit((x, y, 0.0 if belief.is_flat else z)))
        wall.distance_m, wall.confidence = _behind_its_panels_m(belief, plane), chance_of(plane)
        wall.shown_at = walls.revisions
