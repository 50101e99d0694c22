"""One Gaussian over a source's place and the room's planes, which each echo narrows by a Kalman update.

It holds *offsets* from a nominal geometry, round which the paths of echoes are linearised. An echo is the sound of
the source's image in one plane, or in two. It gives three measurements: its detour, and two for its direction.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import AnyVector, Triple, cross, dot3, length, plus, scaled, store, tangents, unit
from .view import Echo

MAX_PLANES = 11
NO_PLANE = -1
Path = tuple[int, int]  # The plane that an echo meets first, and the second or NO_PLANE.

# The offsets: the source's log range and its two angles; the microphone's two tilts; how much too steep it hears
# every echo; and then each plane's distance and its two angles.
RANGE = 0
_SOURCE_ANGLES = 1
TILT = 3
STEEPNESS = 5
_FIRST_PLANE = 6
_OFFSETS = 4 * math.ceil((_FIRST_PLANE + 3 * MAX_PLANES) / 4)  # This fills whole SIMD vectors.
_Offsets = Annotated[np.ndarray, "f8", _OFFSETS]


class Plane(Record):
    """The points p with `normal` . p = `distance_m`."""

    normal: Vector
    sideways: Vector  # The tangent of its first angle, which is its azimuth if it is upright.
    distance_m: float
    is_upright: bool
    farthest_m: float  # The farthest of its reflection points so far, since panels and doors stand in front of a wall.
    at_least_m: float  # That point's distance, less two standard errors.
    odds: float  # The odds that it is a wall, or 0 for an unused slot.
    echo_number: int  # The number, from 1, of its single bounce in the view that was explained last; or 0.
    double_bounce_bits: int  # One bit for each plane that a double bounce went on to in that view.


class RoomBelief(Record):
    """The nominal geometry, and the Kalman state of offsets from it. One plane's slot is always free, for trials."""

    planes: Annotated[Sequence[Plane], MAX_PLANES]
    source_m: Vector  # The source's position, in metres.
    is_flat: bool  # A flat array is taken to be level, and measures only the level part of a direction.
    # This is always _OFFSETS. With a constant count, loops this short are unrolled and not vectorised.
    offset_count: int
    offsets: _Offsets
    covariance: Annotated[np.ndarray, "f8", _OFFSETS, _OFFSETS]


class PathTrial(Record):
    """An echo's three measurements, compared with one path and made independent of each other."""

    slopes: _Offsets  # The derivatives of the last measurement by the offsets.
    gains: Annotated[np.ndarray, "f8", 3, _OFFSETS]  # The covariance times each measurement's slopes.
    innovations: Vector
    variances: Vector
    departure: Vector  # The direction in which the path leaves the source.


@kernel
def state_index(plane: int) -> int:
    """Return the index of this plane's first element in the Kalman state."""
    return _FIRST_PLANE + 3 * plane


@kernel
def wall_probability(plane: Plane) -> float:
    """Return the probability that the plane is a wall."""
    return plane.odds / (1 + plane.odds)


@kernel
def mirrored(point: AnyVector, plane: Plane) -> Triple:
    """Return the image of a point in a plane."""
    return plus(point, 2 * (plane.distance_m - dot3(point, plane.normal)), plane.normal)


@kernel
def reset_offset(belief: RoomBelief, state_at: int, error: float) -> None:
    """Set an offset to 0, with this standard error and no correlation with the others."""
    for i in range(_OFFSETS):
        belief.covariance[state_at, i] = 0.0
        belief.covariance[i, state_at] = 0.0
    belief.offsets[state_at] = 0.0
    belief.covariance[state_at, state_at] = error * error


@kernel
def tie_offsets(belief: RoomBelief, state_at: int, other: int, error: float) -> None:
    """Set an offset equal to another, to within the standard error `error`."""
    for i in range(_OFFSETS):
        belief.covariance[i, state_at] = belief.covariance[other, i]
        belief.covariance[state_at, i] = belief.covariance[i, state_at]
    belief.offsets[state_at] = belief.offsets[other]
    belief.covariance[state_at, state_at] = belief.covariance[other, other] + error * error


@kernel
def put_source(belief: RoomBelief, direction: Vector, error_rad: float, distance_m: float, range_error: float) -> None:
    """Start on another source, at that direction and distance, with those standard errors."""
    store(belief.source_m, scaled(distance_m, direction))
    reset_offset(belief, RANGE, range_error)
    for axis in range(2):
        reset_offset(belief, _SOURCE_ANGLES + axis, error_rad)


@kernel
def _chain_through_plane(belief: RoomBelief, index: int, point: Triple, slope: Triple, slopes: _Offsets) -> Triple:
    """Apply the chain rule through one reflection.

    Given a measurement's derivative by the image of `point`, add its derivatives by the plane to `slopes`, and return
    that by the point itself.
    """
    plane = belief.planes[index]
    state_at = state_index(index)
    along = dot3(slope, plane.normal)
    gap_m = plane.distance_m - dot3(point, plane.normal)
    by_normal = plus(scaled(2 * gap_m, slope), -2 * along, point)
    by_turn = cross(plane.normal, by_normal)
    slopes[state_at] += 2 * along
    slopes[state_at + 1] += dot3(by_normal, plane.sideways)
    slopes[state_at + 2] += dot3(by_turn, plane.sideways)
    slopes[TILT] += by_turn[0]
    slopes[TILT + 1] += by_turn[1]
    return plus(slope, -2 * along, plane.normal)


@kernel
def _fill_slopes(belief: RoomBelief, first: int, second: int, slope: Triple, slopes: _Offsets) -> Triple:
    """Apply the chain rule along a whole path, to fill `slopes`. Return the derivative by the source's position."""
    source = scaled(1.0, belief.source_m)
    for i in range(_OFFSETS):
        slopes[i] = 0.0
    if second != NO_PLANE:
        slope = _chain_through_plane(belief, second, mirrored(source, belief.planes[first]), slope, slopes)
    slope = _chain_through_plane(belief, first, source, slope, slopes)
    (u, v) = tangents(unit(source))
    distance_m = length(source)
    slopes[RANGE] = dot3(slope, source)
    slopes[_SOURCE_ANGLES] = distance_m * dot3(slope, u)
    slopes[_SOURCE_ANGLES + 1] = distance_m * dot3(slope, v)
    return slope


@kernel
def _inner(a: _Offsets, b: _Offsets, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@kernel
def _add(total: _Offsets, scale: float, other: _Offsets, count: int) -> None:
    for i in range(count):
        total[i] += scale * other[i]


@kernel
def _add_three_rows(belief: RoomBelief, first: int, slopes: _Offsets, total: _Offsets) -> None:
    a = slopes[first]
    b = slopes[first + 1]
    c = slopes[first + 2]
    rows = belief.covariance[first:]
    for i in range(belief.offset_count):
        total[i] += a * rows[0, i] + b * rows[1, i] + c * rows[2, i]


@kernel
def _compare(belief: RoomBelief, trial: PathTrial, row: int, miss: float, variance: float) -> None:
    """Fill one row of `trial`, for a measurement that lies `miss` from the nominal geometry's prediction.

    The result is as if the earlier rows had already been applied.
    """
    slopes = trial.slopes
    gain = trial.gains[row]
    count = belief.offset_count
    for i in range(_OFFSETS):
        gain[i] = 0.0
    for j in range(0, state_index(MAX_PLANES), 3):  # A path meets few of the planes, so most slopes are zero.
        if slopes[j] or slopes[j + 1] or slopes[j + 2]:
            _add_three_rows(belief, j, slopes, gain)
    miss -= _inner(slopes, belief.offsets, count)
    for earlier in range(row):
        share = _inner(slopes, trial.gains[earlier], count) / trial.variances[earlier]
        miss -= share * trial.innovations[earlier]
        _add(gain, -share, trial.gains[earlier], count)
    trial.innovations[row] = miss
    trial.variances[row] = variance + max(_inner(slopes, gain, count), 0.0)


@kernel
def mirrored_again(belief: RoomBelief, image: Triple, second: int) -> Triple:
    """Return `image` mirrored in a path's second plane, if the path has one."""
    return image if second == NO_PLANE else mirrored(image, belief.planes[second])


@kernel
def try_path(belief: RoomBelief, echo: Echo, path: Path, error_rad: float, trial: PathTrial) -> float:
    """Return the probability density of the echo's detour and direction on that path, per metre and steradian."""
    first, second = path
    image = mirrored_again(belief, mirrored(belief.source_m, belief.planes[first]), second)
    path_m = length(image)
    distance_m = length(belief.source_m)
    towards = unit(image)
    store(trial.departure, scaled(-1.0, _fill_slopes(belief, first, second, towards, trial.slopes)))
    trial.slopes[RANGE] -= distance_m
    _compare(belief, trial, 0, echo.detour_m - path_m + distance_m, echo.error_m**2 * (1 + (second != NO_PLANE)))
    axes = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)) if belief.is_flat else tangents(unit(plus(towards, 1.0, echo.direction)))
    for row in range(1, 3):
        axis = axes[row - 1]
        across = plus(axis, -dot3(axis, towards), towards)
        _fill_slopes(belief, first, second, scaled(1 / path_m, across), trial.slopes)
        trial.slopes[STEEPNESS] = towards[2] * across[2]
        _compare(belief, trial, row, dot3(axis, plus(echo.direction, -1.0, towards)), error_rad**2)
    misfit = 0.0
    volume = (2 * math.pi) ** 3
    for row in range(3):
        misfit = misfit + trial.innovations[row] ** 2 / trial.variances[row]
        volume = volume * trial.variances[row]
    return math.exp(-0.5 * misfit) / math.sqrt(volume)


@kernel
def update_with_echo(belief: RoomBelief, echo: Echo, path: Path, trial: PathTrial) -> None:
    """Apply the Kalman update for an echo on that path.

    Echoes that arrive together merge into one between them, so a direction that strays counts less.
    """
    try_path(belief, echo, path, echo.error_rad, trial)
    misfit = (trial.innovations[1] ** 2 / trial.variances[1] + trial.innovations[2] ** 2 / trial.variances[2]) / 2
    if misfit > 1:
        try_path(belief, echo, path, echo.error_rad * math.sqrt(misfit), trial)
    for row in range(3):
        gain = trial.gains[row]
        for j in range(_OFFSETS):
            share = gain[j] / trial.variances[row]
            if share:
                belief.offsets[j] += share * trial.innovations[row]
                _add(belief.covariance[j], -share, gain, belief.offset_count)


@kernel
def apply_offsets(belief: RoomBelief) -> None:
    """Move the nominal planes by their offsets, so that the next source is linearised round better ones."""
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        offsets = belief.offsets[state_index(index) :]
        if plane.odds:
            normal = plus(
                plus(plane.normal, offsets[1], plane.sideways), offsets[2], cross(plane.sideways, plane.normal)
            )
            store(plane.normal, unit(normal))
            store(plane.sideways, unit(plus(plane.sideways, -dot3(plane.sideways, plane.normal), plane.normal)))
            plane.distance_m += offsets[0]
            at_least_m = plane.distance_m - 2 * math.sqrt(
                max(belief.covariance[state_index(index), state_index(index)], 0.0)
            )
            if at_least_m > plane.at_least_m or not plane.is_upright:
                plane.farthest_m = plane.distance_m
                plane.at_least_m = at_least_m
        offsets[0] = 0.0
        offsets[1] = 0.0
        offsets[2] = 0.0


@kernel
def normal_at_microphone(belief: RoomBelief, plane: Plane) -> Triple:
    """Return a plane's normal in the microphone's own frame. Call it after `apply_offsets`."""
    return unit(plus(plane.normal, 1.0, cross((belief.offsets[TILT], belief.offsets[TILT + 1], 0.0), plane.normal)))


@kernel
def predicted_echo(belief: RoomBelief, plane: Plane) -> tuple[Triple, float]:
    """Return the direction and the detour in metres of a plane's single bounce, as the microphone would hear them."""
    offsets = belief.offsets
    aim = unit(belief.source_m)
    normal = normal_at_microphone(belief, plane)
    (u, v) = tangents(aim)
    distance_m = length(belief.source_m) * math.exp(offsets[RANGE])
    source = scaled(distance_m, unit(plus(plus(aim, offsets[_SOURCE_ANGLES], u), offsets[_SOURCE_ANGLES + 1], v)))
    x, y, z = plus(source, 2 * (plane.distance_m - dot3(source, normal)), normal)
    return unit((x, y, z * (1 + offsets[STEEPNESS]))), length((x, y, z)) - distance_m
