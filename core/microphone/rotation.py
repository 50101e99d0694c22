"""Turning a microphone's frame into the room's."""

import dataclasses
import math

import numpy as np

from ..numerics.directions import spiral_grid
from ..numerics.harmonics import n3d_harmonics
from .encoding import Encoding, highest_order

Orientation = tuple[float, float, float]  # Yaw, pitch and roll, in degrees.

MOUNTS: dict[str, Orientation] = {
    "upright": (0, 0, 0),
    "inverted": (0, 0, 180),  # It hangs, with its front mark still forwards.
    "endfire": (0, -90, 0),  # It is tipped forwards: its top points ahead and its front mark at the floor.
}


def orientation_matrix(yaw_deg: float, pitch_deg: float, roll_deg: float) -> np.ndarray:
    """Return the rotation from a microphone's axes to the room's.

    The microphone is turned left, then tilted up, and then rolled right side down.
    """
    matrix = np.eye(3)
    for (a, b), angle_deg in (((0, 1), yaw_deg), ((0, 2), pitch_deg), ((1, 2), roll_deg)):
        turn = np.eye(3)
        turn[b, b] = math.cos(math.radians(angle_deg))
        turn[a, a] = turn[b, b]
        turn[b, a] = math.sin(math.radians(angle_deg))
        turn[a, b] = -turn[b, a]
        matrix = matrix @ turn
    return matrix


def rotated(encoding: Encoding, rotation: np.ndarray) -> Encoding:
    """`encoding` followed by a 3 x 3 rotation. The sound field itself is turned, so that floors are level."""
    encoding = dataclasses.replace(encoding, rotation=rotation @ encoding.to_room)
    if not encoding.is_ambisonic:  # A general array's response is turned instead.
        return encoding
    order = highest_order(len(encoding.matrix))
    grid = spiral_grid(200)
    before, after = (n3d_harmonics(points, order).astype(float) for points in (grid, grid @ rotation.T))
    mixing = np.linalg.lstsq(before, after)[0].T
    mixing[abs(mixing) < 1e-6] = 0
    return dataclasses.replace(encoding, matrix=mixing @ encoding.matrix)
