"""A flat array hears a direction and its mirror image alike, and measures only the part that lies in its plane."""

import math

from ..numerics.jit import kernel
from ..numerics.records import Vector
from ..numerics.vectors import AnyVector, Triple, dot3, length, plus, scaled, unit

_IN_PLANE_STEEPNESS = 1.5  # over the mean for all directions and both axes
_SPEED_ERROR = 0.007  # four degrees Celsius
_LEAST_HEIGHT = 0.004  # in the plane itself no slope leads out of it
_LEAST_STEEPNESS = 0.12  # of elevation near the plane, so that a step there is never too long


@kernel
def is_flat(side: Vector) -> bool:
    """`side` is a microphone's `flat_side`."""
    return dot3(side, side) > 0


@kernel
def fold(side: Vector, direction: AnyVector) -> Triple:
    """`direction` at length 1, or its mirror image on the side that is reported."""
    height = dot3(direction, side)
    return unit(plus(direction, max(abs(height), _LEAST_HEIGHT) - height, side))


@kernel
def seen_part(side: Vector, change: AnyVector) -> Triple:
    """The part of a change of direction that the array measures."""
    return plus(change, -dot3(change, side), side)


@kernel
def apart_rad(side: Vector, a: AnyVector, b: AnyVector) -> float:
    """The chord between two directions, as far as the array measures it."""
    return length(seen_part(side, plus(a, -1.0, b)))


@kernel
def grazing(side: Vector, direction: Vector) -> float:
    """1 in a flat array's plane, and 0 on its axis or for any other array."""
    return 1 - abs(dot3(direction, side)) if is_flat(side) else 0.0


@kernel
def least_error_rad(side: Vector, direction: Vector) -> float:
    """What the speed of sound leaves open: near a flat array's plane, a slightly slower wave is a much lower one."""
    height = abs(dot3(direction, side))
    return math.sqrt(height * height + 2 * _SPEED_ERROR) - height if is_flat(side) else 0.0


@kernel
def turned(side: Vector, direction: Vector, step: Triple) -> Triple:
    """`direction` after a Newton step that was worked out as if the array were equally sharp all round."""
    if is_flat(side):
        height = dot3(direction, side)
        upwards = plus(side, -height, direction)
        longer = (1 + _LEAST_STEEPNESS) / (height * height + _LEAST_STEEPNESS) - 1
        step = plus(step, longer * dot3(step, upwards) / (dot3(upwards, upwards) + 1e-9), upwards)
        step = scaled(1 / _IN_PLANE_STEEPNESS, step)
    return fold(side, unit(plus(direction, 1.0, step)))
