"""How input channels become N3D Ambisonics."""

from dataclasses import dataclass

import numpy as np

from .constants import RATE_HZ


@dataclass(frozen=True, eq=False)
class Encoding:
    """A mixing matrix, then optionally a filter for each order."""

    matrix: np.ndarray  # (Ambisonic channels, input channels)
    radial_filters: np.ndarray | None = None  # complex, (order + 1, BINS)
    top_hz: float = RATE_HZ / 2  # above this the channels are not to be trusted


def channel_orders(order: int) -> np.ndarray:
    """The order that each ACN channel belongs to."""
    return np.sqrt(np.arange((order + 1) ** 2)).astype(np.int64)


def ambix_to_n3d(order: int) -> np.ndarray:
    """The matrix from ACN/SN3D to ACN/N3D."""
    return np.diag(np.sqrt(2.0 * channel_orders(order) + 1))
