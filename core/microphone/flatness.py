"""What flat and linear arrays can measure of a direction.

A flat array hears a direction and its mirror image alike, and measures only the part that lies in its plane. A line
measures only the part along its axis.
"""

import math

from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import AnyVector, Triple, dot3, length, plus, scaled, unit
from .shape import Shape

_IN_PLANE_STEEPNESS = 1.5  # How much sharper the array is in those directions than on average.
_ALONG_AXIS_STEEPNESS = 3.0
STATED_SIZE_ERROR = 0.007  # Four degrees Celsius change the speed of sound by this share.
LEARNT_SIZE_ERROR = 0.04
_MIN_HEIGHT = 0.004  # Directions are kept off the plane, because no slope leads out of it.
_MIN_STEEPNESS = 0.12  # This floor on the slope by elevation keeps a step near the plane from being too long.


class Flatness(Record):
    """A `Shape`, for kernels."""

    side: Vector
    axis: Vector
    size_error: float


def as_shape(flatness: Flatness) -> Shape:
    """Return the record as a `Shape`, for code outside kernels."""
    return Shape(flatness.side, flatness.axis)


@kernel
def is_flat(flatness: Flatness) -> bool:
    """Return whether the array is flat. A line counts as flat."""
    return dot3(flatness.side, flatness.side) > 0


@kernel
def is_a_line(flatness: Flatness) -> bool:
    """Return whether the capsules lie on a line. A pair counts as a line."""
    return dot3(flatness.axis, flatness.axis) > 0


@kernel
def fold(flatness: Flatness, direction: AnyVector) -> Triple:
    """Return `direction` as a unit vector, moved to the side that the array reports."""
    side = flatness.side
    height = dot3(direction, flatness.side)
    if is_a_line(flatness):
        along = dot3(unit(direction), flatness.axis)
        return unit(plus(scaled(along, flatness.axis), math.sqrt(max(1 - along * along, _MIN_HEIGHT**2)), side))
    return unit(plus(direction, max(abs(height), _MIN_HEIGHT) - height, side))


@kernel
def measured_part(flatness: Flatness, change: AnyVector) -> Triple:
    """The part of a change between reported directions that the array measures."""
    return plus(change, -dot3(change, flatness.side), flatness.side)


@kernel
def apart_rad(flatness: Flatness, a: AnyVector, b: AnyVector) -> float:
    """The chord between two directions, as far as the array measures it."""
    return length(measured_part(flatness, plus(a, -1.0, b)))


@kernel
def stretched(flatness: Flatness, direction: AnyVector, factor: float) -> Triple:
    """Return the direction that is reported for the same sound once the array's size is divided by `factor`."""
    seen = scaled(factor if is_flat(flatness) else 1.0, measured_part(flatness, fold(flatness, direction)))
    return fold(flatness, plus(seen, math.sqrt(max(1 - dot3(seen, seen), 0.0)), flatness.side))


@kernel
def grazing(flatness: Flatness, direction: Vector) -> float:
    """Return 1 in a flat array's plane or along a line, and 0 square to those or for any other array."""
    return 1 - abs(dot3(direction, flatness.side)) if is_flat(flatness) else 0.0


@kernel
def least_error_rad(flatness: Flatness, direction: Vector) -> float:
    """Return the error that an uncertain size causes.

    Near a flat array's plane, a slightly slower wave is much lower.
    """
    height = abs(dot3(direction, flatness.side))
    return math.sqrt(height * height + 2 * flatness.size_error) - height if is_flat(flatness) else 0.0


@kernel
def turned(flatness: Flatness, direction: Vector, step: Triple) -> Triple:
    """`direction` after a Newton step that was worked out as if the array were equally sharp all round."""
    if is_flat(flatness):
        height = dot3(direction, flatness.side)
        upwards = plus(flatness.side, -height, direction)
        longer = (1 + _MIN_STEEPNESS) / (height * height + _MIN_STEEPNESS) - 1
        step = plus(step, longer * dot3(step, upwards) / (dot3(upwards, upwards) + 1e-9), upwards)
        step = scaled(1 / (_ALONG_AXIS_STEEPNESS if is_a_line(flatness) else _IN_PLANE_STEEPNESS), step)
    return fold(flatness, unit(plus(direction, 1.0, step)))
