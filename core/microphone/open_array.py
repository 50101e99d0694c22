"""Capsules anywhere in free air, as on a flat board."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..constants import SPEED_OF_SOUND_M_S
from ..errors import InputError
from . import general
from .encoding import Encoding
from .shape import Shape, shape_of

Point = tuple[float, float, float]
FARTHEST_M = 1.0  # No capsule may be further from the origin.
_MIN_APART_M = 0.002  # No capsule is smaller than this.
_PATTERN_M = 0.03  # At 2 kHz, a figure of eight tells as much about direction as this much spacing.


@dataclass(frozen=True)
class Capsule:
    """One capsule. x is front, y is left and z is up."""

    position_m: Point
    omni_share: float = 1.0  # Its pattern: 1 is omni and 0.5 is cardioid.
    facing: Point = (0.0, 0.0, 0.0)  # A unit vector. For an omni it only hints at a flat array's open side.


@dataclass(frozen=True)
class OpenArray:
    """Capsules in channel order. Directions are those seen from their middle."""

    name: str
    capsules: tuple[Capsule, ...]
    columns: tuple[int, ...] = ()  # The device's channels, from 0, that are capsules, if it has others too.
    device_channels: int = 0
    loop_back: tuple[int, ...] = ()  # The device's channels, from 0, that carry what it plays.

    @property
    def capsule_count(self) -> int:
        """See `Array`."""
        return len(self.capsules)

    @functools.cached_property
    def _offsets_m(self) -> np.ndarray:
        positions_m = np.array([capsule.position_m for capsule in self.capsules], float)
        return positions_m - positions_m.mean(axis=0)

    @functools.cached_property
    def _lobes(self) -> np.ndarray:
        return np.array([(1 - capsule.omni_share) * np.array(capsule.facing) for capsule in self.capsules])

    @property
    def is_all_omni(self) -> bool:
        """See `Array`."""
        return all(capsule.omni_share == 1 for capsule in self.capsules)

    @property
    def reach_m(self) -> float:
        """See `Array`."""
        return float(np.linalg.norm(self._offsets_m, axis=1).max())

    @functools.cached_property
    def shape(self) -> Shape:
        """See `Array`."""
        spans = np.vstack([self._offsets_m, _PATTERN_M * (self._lobes - self._lobes.mean(axis=0))])
        return shape_of(spans, np.mean([capsule.facing for capsule in self.capsules], axis=0))

    def refitted(self, kept: Sequence[int], size: float = 1.0) -> "OpenArray":
        """See `Array`."""
        places_m = size * np.array([capsule.position_m for capsule in self.capsules])
        return OpenArray(self.name, tuple(replace(self.capsules[i], position_m=tuple(places_m[i])) for i in kept))

    def plane_waves(self, directions: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """See `Array`."""
        patterns = np.array([[capsule.omni_share] for capsule in self.capsules]) + self._lobes @ directions.T
        leads_s = self._offsets_m @ directions.T / SPEED_OF_SOUND_M_S
        return patterns[..., None] * np.exp(2j * np.pi * leads_s[..., None] * frequencies_hz)

    def highest_order(self) -> int:
        """See `Array`."""
        return general.effective_order(self.capsule_count)

    def check_spacing(self) -> None:
        """Raises InputError if the capsules are too few, too close or too far apart."""
        if self.capsule_count < 2:
            raise InputError(f"{self.name} has fewer than 2 capsules, and so gives no direction: list them all")
        places_m = np.hstack([self._offsets_m, _PATTERN_M * self._lobes])
        if (size_m := np.ptp(places_m, axis=0).max()) < _MIN_APART_M:
            raise InputError(
                f"all the capsules of {self.name} lie within {size_m * 1000:.2g} mm of each other: "
                "if those figures are metres, give them in millimetres, or write x_m, y_m and z_m"
            )
        apart_m = np.linalg.norm(places_m - places_m[:, None], axis=2) + np.eye(self.capsule_count)
        if self.reach_m > general.WIDEST_M / 3**0.5 or np.ptp(self._offsets_m, axis=0).max() > general.WIDEST_M:
            raise InputError(f"{self.name} is over a metre across: check the unit, or list only its inner capsules")
        if apart_m.min() < _MIN_APART_M:
            first, second = np.argwhere(apart_m < _MIN_APART_M)[0] + 1
            raise InputError(f"capsules {first} and {second} of {self.name} are at one point: check their signs")

    def encoding(self, order: int) -> Encoding:
        """See `Array`."""
        self.check_spacing()
        return general.encoding(self, order)
