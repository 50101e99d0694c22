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
Path = tuple[int, int]  # the plane that it meets first, and the second or NO_PLANE

# The offsets: the source's log range and its two angles; the microphone's two tilts; how much too steep it hears
# every echo; and then each plane's distance and its two angles.
RANGE, _AIM, TILT, STEEPNESS, _FIRST_PLANE = 0, 1, 3, 5, 6
_OFFSETS = 4 * math.ceil((_FIRST_PLANE + 3 * MAX_PLANES) / 4)  # whole vector registers
_Offsets = Annotated[np.ndarray, "f8", _OFFSETS]


class Plane(Record):
    """The points p with `normal` . p = `distance_m`."""

    normal: Vector
    sideways: Vector  # the tangent of its first angle: its azimuth, if it is upright
    distance_m: float
    is_upright: bool
    farthest_m: float  # of the spots that have been heard on it, since panels and doors stand before a wall
    at_least_m: float  # that spot's distance, less two standard errors
    odds: float  # that it is a wall; 0 for a free place
    echo: int  # in the view last explained, its single bounce, from 1; or 0
    pairs: int  # and a bit for each plane that a double bounce went on to


class Belief(Record):
    """One plane's place is always free, for trials."""

    planes: Annotated[Sequence[Plane], MAX_PLANES]
    source: Vector  # in metres
    is_flat: bool  # the array, which is then level, and measures only the level part of a direction
    offset_count: int  # always all of them: loops of a constant count this short are unrolled, and stay scalar
    offsets: _Offsets
    covariance: Annotated[np.ndarray, "f8", _OFFSETS, _OFFSETS]


class Trial(Record):
    """An echo's three measurements against one path, made independent of each other."""

    slopes: _Offsets  # of the last of them
    gains: Annotated[np.ndarray, "f8", 3, _OFFSETS]  # the covariance times each one's slopes
    surprises: Vector
    variances: Vector
    leaving: Vector  # the direction in which the path leaves the source


@kernel
def place_of(plane: int) -> int:
    """Of the first of its offsets."""
    return _FIRST_PLANE + 3 * plane


@kernel
def chance_of(plane: Plane) -> float:
    """That it is a wall."""
    return plane.odds / (1 + plane.odds)


@kernel
def mirrored(point: AnyVector, plane: Plane) -> Triple:
    """The image of a point."""
    return plus(point, 2 * (plane.distance_m - dot3(point, plane.normal)), plane.normal)


@kernel
def set_free(belief: Belief, place: int, error: float) -> None:
    """Make an offset 0, with this standard error and no relation to the others."""
    for i in range(_OFFSETS):
        belief.covariance[place, i] = belief.covariance[i, place] = 0.0
    belief.offsets[place], belief.covariance[place, place] = 0.0, error * error


@kernel
def tie(belief: Belief, place: int, other: int, error: float) -> None:
    """Make an offset equal to another, to within `error`."""
    for i in range(_OFFSETS):
        belief.covariance[place, i] = belief.covariance[i, place] = belief.covariance[other, i]
    belief.offsets[place] = belief.offsets[other]
    belief.covariance[place, place] = belief.covariance[other, other] + error * error


@kernel
def put_source(belief: Belief, direction: Vector, error_rad: float, distance_m: float, range_error: float) -> None:
    """Begin on another source."""
    store(belief.source, scaled(distance_m, direction))
    set_free(belief, RANGE, range_error)
    for axis in range(2):
        set_free(belief, _AIM + axis, error_rad)


@kernel
def _through(belief: Belief, index: int, point: Triple, slope: Triple, slopes: _Offsets) -> Triple:
    """Given a measurement's slope by the image of `point`, add those by the plane, and return that by the point."""
    plane, place = belief.planes[index], place_of(index)
    along, gap_m = dot3(slope, plane.normal), plane.distance_m - dot3(point, plane.normal)
    by_normal = plus(scaled(2 * gap_m, slope), -2 * along, point)
    by_turn = cross(plane.normal, by_normal)
    slopes[place] += 2 * along
    slopes[place + 1] += dot3(by_normal, plane.sideways)
    slopes[place + 2] += dot3(by_turn, plane.sideways)
    slopes[TILT] += by_turn[0]
    slopes[TILT + 1] += by_turn[1]
    return plus(slope, -2 * along, plane.normal)


@kernel
def _fill_slopes(belief: Belief, first: int, second: int, slope: Triple, slopes: _Offsets) -> Triple:
    """The same along a whole path."""
    source = scaled(1.0, belief.source)
    for i in range(_OFFSETS):
        slopes[i] = 0.0
    if second != NO_PLANE:
        slope = _through(belief, second, mirrored(source, belief.planes[first]), slope, slopes)
    slope = _through(belief, first, source, slope, slopes)
    (u, v), distance_m = tangents(unit(source)), length(source)
    slopes[RANGE] = dot3(slope, source)
    slopes[_AIM], slopes[_AIM + 1] = distance_m * dot3(slope, u), distance_m * dot3(slope, v)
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
def _add_three_rows(belief: Belief, first: int, slopes: _Offsets, total: _Offsets) -> None:
    a, b, c, rows = slopes[first], slopes[first + 1], slopes[first + 2], belief.covariance[first:]
    for i in range(belief.offset_count):
        total[i] += a * rows[0, i] + b * rows[1, i] + c * rows[2, i]


@kernel
def _compare(belief: Belief, trial: Trial, row: int, miss: float, variance: float) -> None:
    """For a measurement that lies `miss` from the nominal geometry's, as if the earlier rows had been taken in."""
    slopes, gain, count = trial.slopes, trial.gains[row], belief.offset_count
    for i in range(_OFFSETS):
        gain[i] = 0.0
    for j in range(0, place_of(MAX_PLANES), 3):  # a path meets few of the planes
        if slopes[j] or slopes[j + 1] or slopes[j + 2]:
            _add_three_rows(belief, j, slopes, gain)
    miss -= _inner(slopes, belief.offsets, count)
    for earlier in range(row):
        share = _inner(slopes, trial.gains[earlier], count) / trial.variances[earlier]
        miss -= share * trial.surprises[earlier]
        _add(gain, -share, trial.gains[earlier], count)
    trial.surprises[row], trial.variances[row] = miss, variance + max(_inner(slopes, gain, count), 0.0)


@kernel
def mirrored_again(belief: Belief, image: Triple, second: int) -> Triple:
    """In a path's second plane, if it has one."""
    return image if second == NO_PLANE else mirrored(image, belief.planes[second])


@kernel
def try_path(belief: Belief, echo: Echo, path: Path, error_rad: float, trial: Trial) -> float:
    """The density of the echo's detour and direction if it took that path, for a metre and a steradian."""
    first, second = path
    image = mirrored_again(belief, mirrored(belief.source, belief.planes[first]), second)
    path_m, distance_m, towards = length(image), length(belief.source), unit(image)
    store(trial.leaving, scaled(-1.0, _fill_slopes(belief, first, second, towards, trial.slopes)))
    trial.slopes[RANGE] -= distance_m
    _compare(belief, trial, 0, echo.detour_m - path_m + distance_m, echo.error_m**2 * (1 + (second != NO_PLANE)))
    axes = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)) if belief.is_flat else tangents(unit(plus(towards, 1.0, echo.direction)))
    for row in range(1, 3):
        axis = axes[row - 1]
        across = plus(axis, -dot3(axis, towards), towards)
        _fill_slopes(belief, first, second, scaled(1 / path_m, across), trial.slopes)
        trial.slopes[STEEPNESS] = towards[2] * across[2]
        _compare(belief, trial, row, dot3(axis, plus(echo.direction, -1.0, towards)), error_rad**2)
    misfit, volume = 0.0, (2 * math.pi) ** 3
    for row in range(3):
        misfit, volume = misfit + trial.surprises[row] ** 2 / trial.variances[row], volume * trial.variances[row]
    return math.exp(-0.5 * misfit) / math.sqrt(volume)


@kernel
def take_in(belief: Belief, echo: Echo, path: Path, trial: Trial) -> None:
    """The Kalman update. Echoes that arrive together merge into one between them, so a stray direction counts less."""
    try_path(belief, echo, path, echo.error_rad, trial)
    misfit = (trial.surprises[1] ** 2 / trial.variances[1] + trial.surprises[2] ** 2 / trial.variances[2]) / 2
    if misfit > 1:
        try_path(belief, echo, path, echo.error_rad * math.sqrt(misfit), trial)
    for row in range(3):
        gain = trial.gains[row]
        for j in range(_OFFSETS):
            share = gain[j] / trial.variances[row]
            if share:
                belief.offsets[j] += share * trial.surprises[row]
                _add(belief.covariance[j], -share, gain, belief.offset_count)


@kernel
def settle(belief: Belief) -> None:
    """Move the nominal planes by their own offsets, so that the next source is linearised round better ones."""
    for index in range(MAX_PLANES):
        plane, offsets = belief.planes[index], belief.offsets[place_of(index) :]
        if plane.odds:
            normal = plus(
                plus(plane.normal, offsets[1], plane.sideways), offsets[2], cross(plane.sideways, plane.normal)
            )
            store(plane.normal, unit(normal))
            store(plane.sideways, unit(plus(plane.sideways, -dot3(plane.sideways, plane.normal), plane.normal)))
            plane.distance_m += offsets[0]
            at_least_m = plane.distance_m - 2 * math.sqrt(max(belief.covariance[place_of(index), place_of(index)], 0.0))
            if at_least_m > plane.at_least_m or not plane.is_upright:
                plane.farthest_m, plane.at_least_m = plane.distance_m, at_least_m
        offsets[0] = offsets[1] = offsets[2] = 0.0


@kernel
def heard_normal(belief: Belief, plane: Plane) -> Triple:
    """A settled plane's, in the microphone's own frame."""
    return unit(plus(plane.normal, 1.0, cross((belief.offsets[TILT], belief.offsets[TILT + 1], 0.0), plane.normal)))


@kernel
def heard_image(belief: Belief, plane: Plane) -> tuple[Triple, float]:
    """The direction and the detour of a settled plane's single bounce, as the microphone would hear them."""
    offsets, aim, normal = belief.offsets, unit(belief.source), heard_normal(belief, plane)
    (u, v), distance_m = tangents(aim), length(belief.source) * math.exp(offsets[RANGE])
    source = scaled(distance_m, unit(plus(plus(aim, offsets[_AIM], u), offsets[_AIM + 1], v)))
    x, y, z = plus(source, 2 * (plane.distance_m - dot3(source, normal)), normal)
    return unit((x, y, z * (1 + offsets[STEEPNESS]))), length((x, y, z)) - distance_m
