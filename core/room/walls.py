"""Walls from echoes: the plane halfway between a source and its image, pooled over time and sources.

A second-order echo fakes a plane too. But the foot of the perpendicular from the source to a true wall lies well
inside all other walls, whereas on a fake plane it lies on an edge of the room or beyond a wall.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import METRES_A_SAMPLE
from ..echoes.atoms import MAX_ATOMS, Atom, Echoes
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector, wipe
from ..numerics.vectors import dot3, length, plus, scaled, store, unit
from .ranging import Range

MAX_PLANES = max(32, MAX_ATOMS)
_SAME_COSINE = math.cos(math.radians(9))
_SAME_M = 0.3
_KEEP = 0.999  # each observation; at eight a second of sound, a wall that is gone fades in minutes
_HALF_SURE = 3.0  # observations
_LEAST_SEEN = 8.0
_DOUBLE_COSINE = math.cos(math.radians(35))  # no room has two walls that face so nearly the same way
_DOUBLE_SHARE = 0.35  # of the distance; a plane nearer than that, such as a table, is another
_LEVEL_COSINE = math.cos(math.radians(12))
_MOST_LEAN = 0.25  # a sine
_HEIGHT_SLACK_M = 0.15
_WITNESS_CONFIDENCE, _WALL_CONFIDENCE = 0.5, 0.8  # of an echo, to expose a fake and to count as a wall
_LEAST_REFLECTIVITY, _MOST_DIRECTIVITY = 0.3, 0.4  # the second is the cosine's share of a mouth's pattern
_INSIDE_M = 0.3
_POOLED_MARGIN_SHARE = 0.6  # pooled planes are better known


class Plane(Record):
    """The points p with `normal` . p = `distance_m`."""

    normal: Vector
    foot: Vector  # of the perpendicular from the source
    distance_m: float
    margin_m: float  # how far inside this plane another's foot must lie
    precision: float
    seen: float  # the summed confidence of its observations; 0 for a free entry
    rank: float  # only planes of a lower rank can expose this one as a fake
    is_undecided: bool
    is_genuine: bool
    id: int


Planes = Annotated[Sequence[Plane], MAX_PLANES]


class WallMap(Record):
    """The genuine planes of `pool` are the walls."""

    pool: Planes
    fresh: Planes
    mic_height_m: float  # 0 if unknown
    is_flat: bool  # the array: then only upright walls can be known
    floor_m: float  # how far below the floor was found, or 0
    observations: int
    last_id: int


@kernel
def _expose_fakes(planes: Planes, count: int) -> None:
    """Set `is_genuine` for the undecided planes, going up the ranks."""
    for i in range(count):
        planes[i].is_genuine = False
    while True:
        first = -1
        for i in range(count):
            if planes[i].is_undecided and (first < 0 or planes[i].rank < planes[first].rank):
                first = i
        if first < 0:
            return
        wall = planes[first]
        wall.is_genuine, wall.is_undecided = True, False
        for i in range(count):
            if dot3(planes[i].foot, wall.normal) > wall.distance_m - wall.margin_m:
                planes[i].is_undecided = False


@kernel
def _mirror(atom: Atom, doa: Vector, source: Range, plane: Plane) -> None:
    image_m = source.distance_m + atom.delay * METRES_A_SAMPLE
    image = scaled(image_m, atom.whole_direction)
    apart = plus(image, -source.distance_m, doa)
    store(plane.normal, unit(apart))
    store(plane.foot, plus(image, -0.5, apart))
    plane.distance_m, plane.margin_m = dot3(plane.normal, plane.foot), min(_INSIDE_M, length(apart) / 4)
    plane.precision = 1 / ((atom.spread_rad * image_m / length(apart)) ** 2 + source.error**2 + 1e-4)
    # A stand or a chair scatters weakly. A wall may too, but only as far as a talker is turned away from it.
    leaving = plus(scaled(-1.0, atom.whole_direction), 2 * dot3(atom.whole_direction, plane.normal), plane.normal)
    least_gain = _LEAST_REFLECTIVITY * (1 - _MOST_DIRECTIVITY * (1 + dot3(leaving, doa))) * source.distance_m / image_m
    is_wall = not atom.is_part and atom.full_gain > least_gain
    plane.seen, plane.rank = atom.confidence if is_wall else 0.0, atom.delay


@kernel
def _merge(new: Plane, pool: Planes) -> None:
    home, alike = 0, False
    for i in range(MAX_PLANES):
        near = abs(pool[i].distance_m - new.distance_m) < _SAME_M
        if pool[i].seen > 0 and near and dot3(pool[i].normal, new.normal) > _SAME_COSINE:
            if not alike or pool[i].seen > pool[home].seen:
                home, alike = i, True
        elif not alike and pool[i].seen < pool[home].seen:
            home = i
    plane = pool[home]
    if not alike:
        plane.precision = plane.seen = plane.id = 0
    plane.precision += new.precision
    plane.seen += new.seen
    share = new.precision / plane.precision
    store(plane.normal, unit(plus(scaled(1 - share, plane.normal), share, new.normal)))
    store(plane.foot, plus(scaled(1 - share, plane.foot), share, new.foot))
    plane.distance_m += share * (new.distance_m - plane.distance_m)
    plane.margin_m += share * (_POOLED_MARGIN_SHARE * new.margin_m - plane.margin_m)
    plane.rank = plane.distance_m


@kernel
def _suits_the_height(plane: Plane, height_m: float) -> bool:
    """Where the floor's place is given, any other plane below is a mistake or furniture."""
    is_floor = plane.normal[2] < -_LEVEL_COSINE and abs(plane.distance_m - height_m) < _HEIGHT_SLACK_M
    return not height_m or plane.normal[2] > -0.5 or is_floor


@kernel
def _stand_upright(plane: Plane) -> bool:
    """Make a plane that is nearly upright exactly so, and say whether it was."""
    if abs(plane.normal[2]) > _MOST_LEAN:
        return False
    store(plane.normal, unit((plane.normal[0], plane.normal[1], 0.0)))
    plane.distance_m = dot3(plane.normal, plane.foot)
    return True


@kernel
def _is_a_double(plane: Plane, pool: Planes) -> bool:
    """Whether it is a better supported plane again, seen with errors."""
    for i in range(MAX_PLANES):
        other = pool[i]
        is_near = abs(other.distance_m - plane.distance_m) < _DOUBLE_SHARE * max(other.distance_m, plane.distance_m)
        if other.seen > plane.seen and is_near and dot3(other.normal, plane.normal) > _DOUBLE_COSINE:
            return True
    return False


@kernel
def _name_new_walls(walls: WallMap) -> None:
    """The nearest first."""
    while True:
        first = -1
        for i in range(MAX_PLANES):
            if walls.pool[i].is_genuine and not walls.pool[i].id:
                first = i if first < 0 or walls.pool[i].distance_m < walls.pool[first].distance_m else first
        if first < 0:
            return
        walls.pool[first].id = walls.last_id = walls.last_id + 1


@kernel
def observe(walls: WallMap, echoes: Echoes, doa: Vector, source: Range) -> None:
    """Take in the single bounces of a still source at a known range."""
    for k in range(echoes.count):
        _mirror(echoes.atoms[k], doa, source, walls.fresh[k])
        walls.fresh[k].is_undecided = walls.fresh[k].seen > _WITNESS_CONFIDENCE
    _expose_fakes(walls.fresh, echoes.count)
    for i in range(MAX_PLANES):
        plane = walls.pool[i]
        plane.seen = plane.seen * _KEEP if plane.seen > 0.01 else 0.0
        plane.precision = plane.precision * _KEEP + 1e-9
    for k in range(echoes.count):
        fresh = walls.fresh[k]
        can_be = _stand_upright(fresh) if walls.is_flat else _suits_the_height(fresh, walls.mic_height_m)
        if fresh.is_genuine and fresh.seen > _WALL_CONFIDENCE and can_be:
            _merge(fresh, walls.pool)
    for i in range(MAX_PLANES):
        walls.pool[i].is_undecided = walls.pool[i].seen > _LEAST_SEEN and not _is_a_double(walls.pool[i], walls.pool)
    _expose_fakes(walls.pool, MAX_PLANES)
    walls.floor_m = 0.0
    for i in range(MAX_PLANES):
        if walls.pool[i].is_genuine and walls.pool[i].normal[2] < -_LEVEL_COSINE:
            walls.floor_m = walls.pool[i].distance_m
    _name_new_walls(walls)
    walls.observations += 1


@kernel
def wall_confidence(plane: Plane) -> float:
    """Rises towards 1 with the observations."""
    return plane.seen / (plane.seen + _HALF_SURE)


@kernel
def forget_walls(walls: WallMap) -> None:
    """For when the microphone has turned. Their ids are not used again."""
    for i in range(MAX_PLANES):
        wipe(walls.pool[i])
    walls.floor_m, walls.observations = 0.0, walls.observations + 1
