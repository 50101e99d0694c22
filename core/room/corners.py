"""The range from delays alone, where an echo has met two walls at right angles.

With L the paths' lengths and u their directions, the corner's image lies at L_1 u_1 + L_2 u_2 - d u_0, and
L_corner^2 = L_1^2 + L_2^2 - d^2. Delays are measured far better than a first-order microphone measures directions.
"""

import math

from ..constants import METRES_A_SAMPLE
from ..echoes.atoms import Atom, Echoes
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import dot3, plus, scaled

_PATH_ERROR_M = 0.02  # walls are neither flat nor square
_LEAST_CONFIDENCE = 0.5
_MOST_DEVIATIONS = 2.5
_CORNER_BELIEF = 0.2


class Corners(Record):
    """What the corners say of a range that is roughly known."""

    direction: Vector  # of the source
    direction_error_rad: float
    is_flat: bool  # then heights have no sign
    log_distance: float  # the rough range
    error: float
    precision: float  # the sum of 1 / error^2 over the corners that agree
    pull: float  # the same, times each one's log distance less the rough one
    count: float


@kernel
def _consider(corners: Corners, first: Atom, second: Atom, both: Atom) -> None:
    a_m, b_m, both_m = first.delay * METRES_A_SAMPLE, second.delay * METRES_A_SAMPLE, both.delay * METRES_A_SAMPLE
    saved_m = a_m + b_m - both_m
    range_m = (both_m**2 - a_m**2 - b_m**2) / (2 * saved_m)
    if not range_m > 0:
        return
    a_m, b_m, both_m = a_m + range_m, b_m + range_m, both_m + range_m
    error = _PATH_ERROR_M * math.sqrt(a_m**2 + b_m**2 + both_m**2) / (saved_m * range_m)
    apart = math.log(range_m) - corners.log_distance
    if abs(apart) > _MOST_DEVIATIONS * math.hypot(error, corners.error):
        return
    image = plus(plus(scaled(a_m, first.whole_direction), b_m, second.whole_direction), -range_m, corners.direction)
    miss = plus(image, -both_m, both.whole_direction)
    miss = (miss[0], miss[1], 0.0 if corners.is_flat else miss[2])
    variance = (a_m * first.spread_rad) ** 2 + (b_m * second.spread_rad) ** 2 + (both_m * both.spread_rad) ** 2
    variance += (a_m**2 + b_m**2 + both_m**2) * (corners.direction_error_rad + 0.01) ** 2
    belief = first.confidence * second.confidence * both.confidence * math.exp(-0.5 * dot3(miss, miss) / variance)
    corners.precision += belief / error**2
    corners.pull += belief * apart / error**2
    corners.count += belief
    both.is_corner |= belief > _CORNER_BELIEF


@kernel
def _is_usable(atom: Atom) -> bool:
    return atom.confidence > _LEAST_CONFIDENCE and not atom.is_part


@kernel
def consult_corners(corners: Corners, echoes: Echoes) -> None:
    """Sum over every three echoes that could be two walls and their corner, and mark the corners."""
    atoms = echoes.atoms
    corners.precision = corners.pull = corners.count = 0.0
    for k in range(echoes.count):
        atoms[k].is_corner = False
    for i in range(echoes.count):
        for j in range(i if _is_usable(atoms[i]) else 0):
            for k in range(echoes.count if _is_usable(atoms[j]) else 0):
                is_in_time = max(atoms[i].delay, atoms[j].delay) < atoms[k].delay < atoms[i].delay + atoms[j].delay
                if is_in_time and _is_usable(atoms[k]):
                    _consider(corners, atoms[i], atoms[j], atoms[k])
