"""The distance to a source, from echoes off a level floor and ceiling.

Such an echo keeps the source's azimuth and its horizontal distance, so d cos(phi0) = (d + c tau) cos(phi1).
"""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import METRES_A_SAMPLE
from ..echoes.atoms import MAX_ATOMS, Atom, Echoes
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector

_ARRAY_ERROR_RAD = 0.01  # what no amount of signal removes: the array's own errors and a slight tilt
_LEAST_CONFIDENCE = 0.4
_NEAREST_M, _FARTHEST_M = 0.2, 30.0


class Range(Record):
    """A source's distance."""

    distance_m: float  # 0 if unknown
    error: float  # relative, and infinite if unknown


class _Vote(Record):
    log_distance: float
    error: float
    weight: float


class Ranger(Record):
    """What is known beforehand, and each echo's vote."""

    order: int
    mic_height_m: float  # 0 if unknown
    votes: Annotated[Sequence[_Vote], MAX_ATOMS]


@kernel
def _from_elevations(atom: Atom, doa: Vector, doa_rad: float, echo_rad: float) -> tuple[float, float]:
    """The range and its relative error, which is infinite if this echo cannot give one."""
    level, echo_level = math.hypot(doa[0], doa[1]) + 1e-9, math.hypot(atom.direction[0], atom.direction[1]) + 1e-9
    stretch = level / echo_level - 1
    if stretch < 0.02:
        return 0.0, math.inf
    error = math.hypot(echo_rad * atom.direction[2] / echo_level, doa_rad * doa[2] / level) * (stretch + 1) / stretch
    return atom.delay * METRES_A_SAMPLE / stretch, error


@kernel
def _from_height(atom: Atom, doa: Vector, doa_rad: float, echo_rad: float, height_m: float) -> tuple[float, float]:
    """The same for a floor echo and a known height h, from (d + c tau)^2 = d^2 + 4 h (h + d sin(phi0))."""
    detour_m = atom.delay * METRES_A_SAMPLE
    divisor = 2 * detour_m - 4 * height_m * doa[2]
    if not (detour_m < 2 * height_m and divisor > 0.01):
        return 0.0, math.inf
    range_m = (4 * height_m**2 - detour_m**2) / divisor
    expected_z = -(2 * height_m + range_m * doa[2]) / (range_m + detour_m)
    off_rad = abs(math.asin(max(expected_z, -1.0)) - math.asin(min(max(atom.direction[2], -1.0), 1.0)))
    if off_rad > 3 * math.hypot(echo_rad, doa_rad) + 0.03:
        return 0.0, math.inf
    return range_m, math.hypot(4 * height_m * doa_rad / divisor, 0.01)


@kernel
def _gather_votes(ranger: Ranger, echoes: Echoes, doa: Vector) -> int:
    count, level = 0, math.hypot(doa[0], doa[1]) + 1e-9
    doa_rad = math.hypot(echoes.noise_rad, 0.5 * _ARRAY_ERROR_RAD)
    spread_share = 0.5 + 1 / ranger.order**2  # a wide beam biases elevations by more than their noise
    for k in range(echoes.count):
        atom = echoes.atoms[k]
        x, y, z = atom.direction[0], atom.direction[1], atom.direction[2]
        echo_rad = math.hypot(spread_share * atom.spread_rad, _ARRAY_ERROR_RAD)
        sideways = (y * doa[0] - x * doa[1]) / (level * 2 * math.hypot(echo_rad, doa_rad))
        if atom.confidence < _LEAST_CONFIDENCE or x * doa[0] + y * doa[1] <= 0 or abs(sideways) > 3:
            continue
        range_m, error = _from_elevations(atom, doa, doa_rad, echo_rad)
        if ranger.mic_height_m > 0 and z < 0:
            by_height_m, its_error = _from_height(atom, doa, doa_rad, echo_rad, ranger.mic_height_m)
            if its_error < error:
                range_m, error = by_height_m, its_error
        if _NEAREST_M < range_m < _FARTHEST_M and error < 0.5:
            # Late echoes in this plane have often met a wall as well, so the early ones are believed first.
            belief = atom.confidence * math.exp(-0.5 * sideways**2) * atom.gain / (atom.delay + 30)
            vote = ranger.votes[count]
            vote.log_distance, vote.error, vote.weight = math.log(range_m), error, belief / (error + 0.1)
            count += 1
    return count


@kernel
def estimate_range(ranger: Ranger, echoes: Echoes, doa: Vector, result: Range) -> None:
    """The weighted mean of the votes that agree with the best supported one."""
    count, best_support = _gather_votes(ranger, echoes, doa), 0.0
    result.distance_m, result.error = 0.0, math.inf
    for i in range(count):
        support = total = precision = 0.0
        for j in range(count):
            vote, other = ranger.votes[i], ranger.votes[j]
            if abs(other.log_distance - vote.log_distance) < 2 * math.hypot(vote.error, other.error):
                support += other.weight
                total += other.log_distance * other.weight / other.error
                precision += other.weight / other.error
        if support > best_support * 1.0001:
            best_support, result.distance_m, result.error = support, math.exp(total / precision), support / precision
