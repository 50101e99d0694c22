"""The distance to a source, from echoes off a level floor and ceiling.

Such an echo keeps the source's azimuth and its horizontal distance, so d cos(phi0) = (d + c tau) cos(phi1).
"""

import math

import numpy as np

from ..jit import kernel
from .atoms import METRES_A_SAMPLE

_ARRAY_ERROR_RAD = 0.01  # what no amount of signal removes: the array's own errors and a slight tilt
_LEAST_CONFIDENCE = 0.4
_NEAREST_M, _FARTHEST_M = 0.2, 30.0


@kernel
def _from_elevations(atom: np.void, doa: np.ndarray, doa_rad: float, echo_rad: float) -> tuple[float, float]:
    """The range and its relative error, which is infinite if this echo cannot give one."""
    level, echo_level = math.hypot(doa[0], doa[1]) + 1e-9, math.hypot(atom["x"], atom["y"]) + 1e-9
    stretch = level / echo_level - 1
    if stretch < 0.02:
        return 0.0, math.inf
    error = math.hypot(echo_rad * atom["z"] / echo_level, doa_rad * doa[2] / level) * (stretch + 1) / stretch
    return atom["delay"] * METRES_A_SAMPLE / stretch, error


@kernel
def _from_height(
    atom: np.void, doa: np.ndarray, doa_rad: float, echo_rad: float, height_m: float
) -> tuple[float, float]:
    """The same for a floor echo and a known height h, from (d + c tau)^2 = d^2 + 4 h (h + d sin(phi0))."""
    detour_m = atom["delay"] * METRES_A_SAMPLE
    divisor = 2 * detour_m - 4 * height_m * doa[2]
    if not (detour_m < 2 * height_m and divisor > 0.01):
        return 0.0, math.inf
    range_m = (4 * height_m**2 - detour_m**2) / divisor
    expected_z = -(2 * height_m + range_m * doa[2]) / (range_m + detour_m)
    if (
        abs(math.asin(max(expected_z, -1.0)) - math.asin(min(max(atom["z"], -1.0), 1.0)))
        > 3 * math.hypot(echo_rad, doa_rad) + 0.03
    ):
        return 0.0, math.inf
    return range_m, math.hypot(4 * height_m * doa_rad / divisor, 0.01)


@kernel
def estimate_range(
    atoms: np.ndarray, order: int, doa: np.ndarray, doa_rad: float, height_m: float, votes: np.ndarray
) -> tuple[float, float]:
    """The range in metres and its relative error. `height_m` is 0 if unknown, and `doa_rad` the DoA's error."""
    count, level = 0, math.hypot(doa[0], doa[1]) + 1e-9
    doa_rad = math.hypot(doa_rad, 0.5 * _ARRAY_ERROR_RAD)
    spread_share = 0.5 + 1 / order**2  # a wide beam biases elevations by more than their noise
    for atom in atoms:
        if atom["confidence"] < _LEAST_CONFIDENCE:
            continue
        echo_rad = math.hypot(spread_share * atom["spread_rad"], _ARRAY_ERROR_RAD)
        sideways = (atom["y"] * doa[0] - atom["x"] * doa[1]) / (level * 2 * math.hypot(echo_rad, doa_rad))
        if atom["x"] * doa[0] + atom["y"] * doa[1] <= 0 or abs(sideways) > 3:
            continue
        range_m, error = _from_elevations(atom, doa, doa_rad, echo_rad)
        if height_m > 0 and atom["z"] < 0:
            by_height = _from_height(atom, doa, doa_rad, echo_rad, height_m)
            if by_height[1] < error:
                range_m, error = by_height
        if _NEAREST_M < range_m < _FARTHEST_M and error < 0.5:
            # Late echoes in this plane have often met a wall as well, so the early ones are believed first.
            belief = atom["confidence"] * math.exp(-0.5 * sideways**2) * atom["gain"] / (atom["delay"] + 30)
            votes[count, 0], votes[count, 1], votes[count, 2] = math.log(range_m), error, belief / (error + 0.1)
            count += 1
    best_support, best = 0.0, (0.0, math.inf)
    for i in range(count):
        support = total = precision = 0.0
        for j in range(count):
            if abs(votes[j, 0] - votes[i, 0]) < 2 * math.hypot(votes[i, 1], votes[j, 1]):
                support += votes[j, 2]
                total += votes[j, 0] * votes[j, 2] / votes[j, 1]
                precision += votes[j, 2] / votes[j, 1]
        if support > best_support * 1.0001:
            best_support, best = support, (math.exp(total / precision), support / precision)
    return best
