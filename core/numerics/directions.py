"""Unit vectors (x front, y left, z up) and their angles."""

import math

import numpy as np
from numpy.typing import ArrayLike


def from_azimuth_elevation(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray:
    """Unit vectors, as (..., 3)."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def unit_vector(azimuth_deg: float, elevation_deg: float) -> tuple[float, float, float]:
    """Return the unit vector of one direction, without NumPy's cost for each call."""
    azimuth = math.radians(azimuth_deg)
    elevation = math.radians(elevation_deg)
    return math.cos(azimuth) * math.cos(elevation), math.sin(azimuth) * math.cos(elevation), math.sin(elevation)


def to_azimuth_elevation(x: float, y: float, z: float) -> tuple[float, float]:
    """Angles in degrees as they are published: to two decimals, with the azimuth in (-180, 180]."""
    azimuth_deg = round(math.degrees(math.atan2(y, x)), 2)
    elevation_deg = round(math.degrees(math.atan2(z, math.hypot(x, y))), 2)
    return (180.0 if azimuth_deg <= -180 else azimuth_deg), elevation_deg


def angle_between_deg(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The angle between unit vectors, along their last axis."""
    return np.degrees(np.arccos(np.clip((a * b).sum(axis=-1), -1.0, 1.0)))


def spiral_grid(count: int) -> np.ndarray:
    """`count` nearly even directions on a golden-angle spiral, as (count, 3)."""
    steps = np.arange(count) + 0.5
    return from_azimuth_elevation(steps * 180 * (3 - math.sqrt(5)), np.degrees(np.arcsin(2 * steps / count - 1)))


def quadrature(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return unit vectors as (points, 3), and weights that give the mean of any polynomial up to an odd `degree`.

    It is Gauss's rule in the height, on rings. SciPy's Lebedev rule has fewer points, but takes 0.1 s to import.
    """
    heights, weights = np.polynomial.legendre.leggauss((degree + 1) // 2)
    rings = np.sqrt(1 - heights**2)[:, None] * np.exp(2j * np.pi * np.arange(degree + 1) / (degree + 1))
    points = np.column_stack([rings.real.ravel(), rings.imag.ravel(), np.repeat(heights, degree + 1)])
    return points, np.repeat(weights, degree + 1) / (2 * (degree + 1))
