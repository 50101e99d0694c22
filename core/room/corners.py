"""The range from delays alone, where an echo has met two walls at right angles.

With L the paths' lengths and u their directions, the corner's image lies at L_1 u_1 + L_2 u_2 - d u_0, and
L_corner^2 = L_1^2 + L_2^2 - d^2. Delays are measured far better than a first-order microphone measures directions.
"""

import math
from typing import Annotated

import numpy as np

from ..constants import METRES_A_SAMPLE
from ..echoes.atoms import MAX_ATOMS, Atom, Echoes
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import dot3, hypot, plus, scaled

_PATH_ERROR_M = 0.02  # walls are neither flat nor square
_LEAST_CONFIDENCE = 0.5
_MOST_DEVIATIONS = 2.5
_CORNER_BELIEF = 0.2
_HOPELESS_MISS = 5.0  # in standard errors


class Corners(Record):
    """What the corners say of a range that is roughly known."""

    direction: Vector  # of the source
    direction_error_rad: float
    is_flat: bool  # then heights have no sign
    distance_m: float  # the rough range
    error: float
    precision: float  # the sum of 1 / error^2 over the corners that agree
    pull: float  # the same, times each one's log distance less the rough one
    count: float
    by_delay: Annotated[np.ndarray, "i8", MAX_ATOMS]  # the atoms that are sure enough


@kernel
def _consider(corners: Corners, first: Atom, second: Atom, both: Atom) -> None:
    a_m, b_m, both_m = first.delay * METRES_A_SAMPLE, second.delay * METRES_A_SAMPLE, both.delay * METRES_A_SAMPLE
    saved_m = a_m + b_m - both_m
    range_m = (both_m**2 - a_m**2 - b_m**2) / (2 * saved_m)
    a_m, b_m, both_m = a_m + range_m, b_m + range_m, both_m + range_m
    image = plus(plus(scaled(a_m, first.whole_direction), b_m, second.whole_direction), -range_m, corners.direction)
    miss = plus(image, -both_m, both.whole_direction)
    miss = (miss[0], miss[1], 0.0 if corners.is_flat else miss[2])
    variance = (a_m * first.spread_rad) ** 2 + (b_m * second.spread_rad) ** 2 + (both_m * both.spread_rad) ** 2
    variance += (a_m**2 + b_m**2 + both_m**2) * (corners.direction_error_rad + 0.01) ** 2
    if not (range_m > 0 and dot3(miss, miss) < _HOPELESS_MISS**2 * variance):
        return
    error = _PATH_ERROR_M * math.sqrt(a_m**2 + b_m**2 + both_m**2) / (saved_m * range_m)
    apart = math.log(range_m / corners.distance_m)
    if abs(apart) > _MOST_DEVIATIONS * hypot(error, corners.error):
        return
    belief = first.confidence * second.confidence * both.confidence * math.exp(-0.5 * dot3(miss, miss) / variance)
    corners.precision += belief / error**2
    corners.pull += belief * apart / error**2
    corners.count += belief
    both.is_corner |= belief > _CORNER_BELIEF


@kernel
def _list_usable(corners: Corners, echoes: Echoes) -> int:
    count = 0
    for k in range(echoes.count):
        atom = echoes.atoms[k]
        atom.is_corner = False
        if atom.confidence > _LEAST_CONFIDENCE and not atom.is_part:
            at, count = count, count + 1
            while at and echoes.atoms[corners.by_delay[at - 1]].delay > atom.delay:
                corners.by_delay[at], at = corners.by_delay[at - 1], at - 1
            corners.by_delay[at] = k
    return count


@kernel
def consult_corners(corners: Corners, echoes: Echoes) -> None:
    """Sum over every three echoes that could be two walls and their corner, and mark the corners."""
    atoms, by_delay, count = echoes.atoms, corners.by_delay, _list_usable(corners, echoes)
    corners.precision = corners.pull = corners.count = 0.0
    for i in range(count):
        first, earliest = atoms[by_delay[i]], i + 1
        for j in range(i):
            second = atoms[by_delay[j]]
            least = hypot(first.delay, second.delay)  # or the range would be negative
            while earliest < count and atoms[by_delay[earliest]].delay <= least:
                earliest += 1
            for k in range(earliest, count):
                if atoms[by_delay[k]].delay >= first.delay + second.delay:
                    break
                _consider(corners, first, second, atoms[by_delay[k]])
