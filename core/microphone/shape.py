"""Which directions an array hears alike. `flatness` has the same for kernels."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..numerics.directions import spiral_grid

_THIN_SHARE = 0.1  # An extent under this share of the largest counts for nothing.


@dataclass(frozen=True, eq=False)
class Shape:
    """A flat array reports one side of its plane. A line reports the half circle from its axis through that side."""

    side: np.ndarray = field(default_factory=lambda: np.zeros(3))  # A unit vector, or zero for a solid array.
    axis: np.ndarray = field(default_factory=lambda: np.zeros(3))  # A unit vector for a line, or else zero.

    @property
    def dimensions(self) -> int:
        """1 for a line, 2 for a flat array and 3 for any other."""
        return 3 - int(self.side.any()) - int(self.axis.any())

    @property
    def line_axis(self) -> tuple[float, ...] | None:
        """A line's axis, rounded as it is published, or None for any other array."""
        return tuple((self.axis.round(4) + 0).tolist()) if self.axis.any() else None

    def turned(self, rotation: np.ndarray) -> "Shape":
        """Return the shape after a 3 x 3 rotation."""
        return Shape(rotation @ self.side, rotation @ self.axis)

    def fold(self, directions: np.ndarray) -> np.ndarray:
        """Return the direction that is reported for each of the (..., 3) unit vectors."""
        if self.dimensions > 1:
            return directions - 2 * np.minimum(directions @ self.side, 0)[..., None] * self.side
        along = (directions @ self.axis)[..., None].clip(-1, 1)
        return along * self.axis + np.sqrt(1 - along**2) * self.side

    def grid(self, count: int) -> np.ndarray:
        """Return `count` directions, spread evenly over those that are reported. The one nearest `side` comes first."""
        if self.dimensions == 3:
            return spiral_grid(count)
        along = np.cos((np.arange(count) + 0.5) * np.pi / count)
        points = self.fold(np.outer(along, self.axis)) if self.dimensions == 1 else spiral_grid(2 * count)
        return self.fold(points[np.argsort(-points @ self.side)[:count]])


def shape_of(spans: np.ndarray, hint: np.ndarray | None = None) -> Shape:
    """Return the shape of an array whose capsules differ by the (rows, 3) vectors in `spans`.

    The reported side is that of `hint`, or else up, front or left.
    """
    _, extents, axes = np.linalg.svd(np.vstack([spans, np.zeros((3, 3))]), full_matrices=False)
    if extents[2] > _THIN_SHARE * extents[0]:
        return Shape()
    hint = np.zeros(3) if hint is None else hint
    (front, left, up) = np.eye(3)
    if extents[1] > _THIN_SHARE * extents[0]:
        leaning = next(each for each in np.array([hint, up, front, left]) @ axes[2] if abs(each) > 0.1)
        return Shape(axes[2] * math.copysign(1, leaning))
    across = (towards - (towards @ axes[0]) * axes[0] for towards in (hint * (1, 1, 0), front, left))
    side = next(each for each in across if np.linalg.norm(each) > 0.1)
    return Shape(side / np.linalg.norm(side), axes[0])
