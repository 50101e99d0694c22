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
from ..numerics.records import Record, Vector
from ..numerics.vectors import dot3, length, plus, scaled, store, unit
from .ranging import Range

MAX_PLANES = max(32, MAX_ATOMS)
_SAME_COSINE = math.cos(math.radians(9))
_SAME_M = 0.3
_KEEP = 0.999  # each observation; at eight a second of sound, a wall that is gone fades in minutes
_HALF_SURE = 3.0  # observations
_LEAST_SEEN = 5.0
_WITNESS_CONFIDENCE, _WALL_CONFIDENCE = 0.5, 0.8  # of an echo, to expose a fake and to count as a wall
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
    observations: int
    last_id: int


@kernel
def _expose_fakes(planes: Planes, count: int, least_seen: float) -> None:
    """Set `is_genuine`, going up the ranks."""
    for i in range(count):
        planes[i].is_genuine, planes[i].is_undecided = False, planes[i].seen > least_seen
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
    image = scaled(image_m, atom.direction)
    apart = plus(image, -source.distance_m, doa)
    store(plane.normal, unit(apart))
    store(plane.foot, plus(image, -0.5, apart))
    plane.distance_m, plane.margin_m = dot3(plane.normal, plane.foot), min(_INSIDE_M, length(apart) / 4)
    plane.precision = 1 / ((atom.spread_rad * image_m / length(apart)) ** 2 + source.error**2 + 1e-4)
    plane.seen, plane.rank = atom.confidence, atom.delay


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
    """Take in the first-order echoes of a still source at a known range."""
    for k in range(echoes.count):
        _mirror(echoes.atoms[k], doa, source, walls.fresh[k])
    _expose_fakes(walls.fresh, echoes.count, _WITNESS_CONFIDENCE)
    for i in range(MAX_PLANES):
        plane = walls.pool[i]
        plane.seen = plane.seen * _KEEP if plane.seen > 0.01 else 0.0
        plane.precision = plane.precision * _KEEP + 1e-9
    for k in range(echoes.count):
        if walls.fresh[k].is_genuine and echoes.atoms[k].confidence > _WALL_CONFIDENCE:
            _merge(walls.fresh[k], walls.pool)
    _expose_fakes(walls.pool, MAX_PLANES, _LEAST_SEEN)
    _name_new_walls(walls)
    walls.observations += 1


@kernel
def wall_confidence(plane: Plane) -> float:
    """Rises towards 1 with the observations."""
    return plane.seen / (plane.seen + _HALF_SURE)
