"""Walls from echoes: the plane halfway between a source and its image, pooled over time and sources.

A second-order echo fakes a plane too. But the foot of the perpendicular from the source to a true wall lies well
inside all other walls, whereas on a fake plane it lies on an edge of the room or beyond a wall.
"""

import math

import numpy as np

from ..directions import to_azimuth_elevation
from ..frames import Wall
from ..jit import kernel
from .atoms import MAX_ATOMS, METRES_A_SAMPLE

_MAX_PLANES = 32
_SAME_COSINE = math.cos(math.radians(9))
_SAME_M = 0.3
_KEEP = 0.999  # each observation; at eight a second of sound, a wall that is gone fades in minutes
_HALF_SURE = 3.0  # observations
_LEAST_SEEN = 5.0
_WITNESS_CONFIDENCE, _WALL_CONFIDENCE = 0.5, 0.8  # of an echo, to expose a fake and to count as a wall
_INSIDE_M = 0.3
_POOLED_MARGIN_SHARE = 0.6  # pooled planes are better known

PLANE = np.dtype(
    [
        ("normal", "f8", (3,)),
        ("foot", "f8", (3,)),
        ("distance_m", "f8"),
        ("margin_m", "f8"),  # how far inside this plane another's foot must lie
        ("precision", "f8"),
        ("seen", "f8"),  # the summed confidence of its observations; 0 for a free entry
        ("rank", "f8"),  # only planes of a lower rank can expose this one as a fake
        ("genuine", "i8"),
        ("id", "i8"),
    ],
    align=True,
)


@kernel
def _dot3(a: np.ndarray, b: np.ndarray) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _expose_fakes(planes: np.ndarray, least_seen: float) -> None:
    """Set `genuine` to 1 or 0, going up the ranks."""
    for plane in planes:
        plane["genuine"] = -1 if plane["seen"] > least_seen else 0
    while True:
        first = -1
        for i in range(len(planes)):
            if planes[i]["genuine"] < 0 and (first < 0 or planes[i]["rank"] < planes[first]["rank"]):
                first = i
        if first < 0:
            return
        wall = planes[first]
        wall["genuine"] = 1
        for plane in planes:
            if plane["genuine"] < 0 and _dot3(plane["foot"], wall["normal"]) > wall["distance_m"] - wall["margin_m"]:
                plane["genuine"] = 0


@kernel
def _mirror(atom: np.void, doa: np.ndarray, range_m: float, range_error: float, plane: np.void) -> None:
    image_m = range_m + atom["delay"] * METRES_A_SAMPLE
    normal, foot = plane["normal"], plane["foot"]
    for axis, part in enumerate((atom["x"], atom["y"], atom["z"])):
        normal[axis], foot[axis] = image_m * part - range_m * doa[axis], (image_m * part + range_m * doa[axis]) / 2
    separation_m = math.sqrt(_dot3(normal, normal))
    for axis in range(3):
        normal[axis] /= separation_m
    plane["distance_m"], plane["margin_m"] = _dot3(normal, foot), min(_INSIDE_M, separation_m / 4)
    plane["precision"] = 1 / ((atom["spread_rad"] * image_m / separation_m) ** 2 + range_error**2 + 1e-4)
    plane["seen"], plane["rank"] = atom["confidence"], atom["delay"]


@kernel
def _merge(new: np.void, pool: np.ndarray) -> None:
    home, alike = 0, False
    for i in range(len(pool)):
        near = abs(pool[i]["distance_m"] - new["distance_m"]) < _SAME_M
        if pool[i]["seen"] > 0 and near and _dot3(pool[i]["normal"], new["normal"]) > _SAME_COSINE:
            if not alike or pool[i]["seen"] > pool[home]["seen"]:
                home, alike = i, True
        elif not alike and pool[i]["seen"] < pool[home]["seen"]:
            home = i
    plane = pool[home]
    if not alike:
        plane["precision"] = plane["seen"] = plane["id"] = 0
    plane["precision"] += new["precision"]
    plane["seen"] += new["seen"]
    share, normal, foot = new["precision"] / plane["precision"], plane["normal"], plane["foot"]
    for axis in range(3):
        normal[axis] += share * (new["normal"][axis] - normal[axis])
        foot[axis] += share * (new["foot"][axis] - foot[axis])
    size = math.sqrt(_dot3(normal, normal))
    for axis in range(3):
        normal[axis] /= size
    plane["distance_m"] += share * (new["distance_m"] - plane["distance_m"])
    plane["margin_m"] += share * (_POOLED_MARGIN_SHARE * new["margin_m"] - plane["margin_m"])
    plane["rank"] = plane["distance_m"]


@kernel
def observe(
    atoms: np.ndarray, doa: np.ndarray, range_m: float, range_error: float, fresh: np.ndarray, pool: np.ndarray
) -> None:
    """Add the first-order echoes among `atoms` to the pool."""
    for k in range(len(atoms)):
        _mirror(atoms[k], doa, range_m, range_error, fresh[k])
    _expose_fakes(fresh[: len(atoms)], _WITNESS_CONFIDENCE)
    for plane in pool:
        plane["seen"] = plane["seen"] * _KEEP if plane["seen"] > 0.01 else 0.0
        plane["precision"] = plane["precision"] * _KEEP + 1e-9
    for k in range(len(atoms)):
        if fresh[k]["genuine"] and atoms[k]["confidence"] > _WALL_CONFIDENCE:
            _merge(fresh[k], pool)
    _expose_fakes(pool, _LEAST_SEEN)


class WallMap:
    """`walls` holds the genuine planes, the nearest first."""

    def __init__(self) -> None:
        self.walls: tuple[Wall, ...] = ()
        self._fresh = np.zeros(MAX_ATOMS, PLANE)
        self._pool = np.zeros(_MAX_PLANES, PLANE)
        self._last_id = 0

    def add(self, atoms: np.ndarray, doa: np.ndarray, range_m: float, range_error: float) -> None:
        """Take in the echoes of a still source at a known range."""
        observe(atoms, doa, range_m, range_error, self._fresh, self._pool)
        found = np.flatnonzero(self._pool["genuine"])
        fields = (self._pool[name][found].tolist() for name in ("distance_m", "normal", "seen", "id"))
        walls = []
        for distance_m, (x, y, z), seen, identity, index in sorted(zip(*fields, found.tolist(), strict=True)):
            if not identity:
                identity = self._pool["id"][index] = self._last_id = self._last_id + 1
            normal, confidence = (round(x, 4), round(y, 4), round(z, 4)), round(seen / (seen + _HALF_SURE), 3)
            walls.append(Wall(identity, normal, *to_azimuth_elevation(x, y, z), round(distance_m, 3), confidence))
        self.walls = tuple(walls)
