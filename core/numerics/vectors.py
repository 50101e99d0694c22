"""Vectors of three, inside kernels. They come in as arrays or tuples, and go out as tuples."""

import math

import numpy as np

from .jit import kernel

Triple = tuple[float, float, float]
AnyVector = Triple | np.ndarray


@kernel
def dot3(a: AnyVector, b: AnyVector) -> float:
    """The inner product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: AnyVector, b: AnyVector) -> Triple:
    """The vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def plus(a: AnyVector, scale: float, b: AnyVector) -> Triple:
    """a + scale b."""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@kernel
def scaled(scale: float, a: AnyVector) -> Triple:
    """scale a."""
    return scale * a[0], scale * a[1], scale * a[2]


@kernel
def rotate(matrix: np.ndarray, a: AnyVector) -> Triple:
    """Return `a` multiplied by a 3 x 3 matrix."""
    return dot3(matrix[0], a), dot3(matrix[1], a), dot3(matrix[2], a)


@kernel
def rotate_back(matrix: np.ndarray, a: AnyVector) -> Triple:
    """Return `a` multiplied by the transpose of a 3 x 3 matrix."""
    return plus(plus(scaled(a[0], matrix[0]), a[1], matrix[1]), a[2], matrix[2])


@kernel
def length(a: AnyVector) -> float:
    """The Euclidean norm."""
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@kernel
def unit(a: AnyVector) -> Triple:
    """`a` at length 1."""
    return scaled(1 / length(a), a)


@kernel
def store(target: np.ndarray, a: AnyVector) -> None:
    """Copy `a` into `target`."""
    target[0] = a[0]
    target[1] = a[1]
    target[2] = a[2]


@kernel
def angle_rad(a: AnyVector, b: AnyVector) -> float:
    """The angle between two unit vectors."""
    return math.acos(min(max(dot3(a, b), -1.0), 1.0))


@kernel
def tangents(a: AnyVector) -> tuple[Triple, Triple]:
    """Two unit vectors at right angles to each other and to the unit vector `a`, poles included."""
    x = a[0]
    y = a[1]
    z = a[2]
    sign = 1.0 if z >= 0 else -1.0
    scale = -1.0 / (sign + z)
    mixed = x * y * scale
    return (1.0 + sign * x * x * scale, sign * mixed, -sign * x), (mixed, sign + y * y * scale, -y)


@kernel
def sum_of(values: np.ndarray) -> np.float32:
    """Return the sum of a float32 vector. It compiles faster than NumPy's."""
    total = np.float32(0)
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def hypot(a: float, b: float) -> float:
    """Return sqrt(a^2 + b^2), without the C library's slow care for overflow."""
    return math.sqrt(a * a + b * b)


@kernel
def index_of_largest(values: np.ndarray, count: int) -> int:
    """Return the index of the largest of the first `count` float32 values, none of which may be negative.

    Such values sort like their bits, and comparing bits vectorises.
    """
    bits = values.view(np.int32)
    largest = np.int32(0)
    place = 0
    for i in range(count):
        largest = max(largest, bits[i])
    while place < count - 1 and bits[place] != largest:
        place += 1
    return place
