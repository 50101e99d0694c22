"""Encoding the capsules of a spherical array to Ambisonics (Rafaely, "Fundamentals of Spherical Array Processing")."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..constants import BIN_HZ, BINS, MAX_ORDER, MIN_TOP_HZ, RATE_HZ, SPEED_OF_SOUND_M_S
from ..errors import InputError, option
from ..numerics.directions import from_azimuth_elevation
from . import general
from .encoding import Encoding, highest_order
from .shape import Shape, shape_of

_WORST_CONDITION = 8.0  # The limit on the condition number of the capsules' harmonics.
_NOISE_GAIN_DB = 6.0  # A channel's self-noise may exceed a capsule's by at most this.
_SERIES_ORDER = 20


@dataclass(frozen=True)
class CapsuleArray:
    """Capsules on a sphere, facing outwards, as (azimuth, elevation) in channel order."""

    name: str
    angles_deg: tuple[tuple[float, float], ...]
    radius_m: float  # This is 0 for coincident capsules.
    rigid: bool = True
    omni_share: float = 1.0  # The capsules' pattern on an open sphere: 1 is omni and 0.5 is cardioid.
    design_order: int = MAX_ORDER

    @property
    def directions(self) -> np.ndarray:
        """Unit vectors, as (capsules, 3)."""
        return from_azimuth_elevation(*np.transpose(self.angles_deg))

    def harmonics(self, order: int) -> np.ndarray:
        """Return the N3D harmonics of the capsules' directions, as (capsules, channels)."""
        # It is imported late, so that naming a preset does not load numba.
        from ..numerics.harmonics import n3d_harmonics

        return n3d_harmonics(self.directions, order).astype(float)

    @property
    def capsule_count(self) -> int:
        """See `Array`."""
        return len(self.angles_deg)

    @property
    def shape(self) -> Shape:
        """See `Array`."""
        return shape_of(self.directions - self.directions.mean(axis=0))

    @property
    def reach_m(self) -> float:
        """See `Array`."""
        return self.radius_m

    @property
    def is_all_omni(self) -> bool:
        """See `Array`."""
        return self.rigid or self.omni_share == 1

    def refitted(self, kept: Sequence[int], size: float = 1.0) -> "CapsuleArray":
        """See `Array`."""
        return replace(self, angles_deg=tuple(self.angles_deg[i] for i in kept), radius_m=size * self.radius_m)

    def _ambisonic_order(self) -> int:
        """The highest order that the capsules give over a useful band, or 0."""
        for order in range(min(highest_order(self.capsule_count), self.design_order), 0, -1):
            if np.linalg.cond(self.harmonics(order)) < _WORST_CONDITION:
                return order if self._alias_hz(order) >= MIN_TOP_HZ else 0
        return 0

    def _alias_hz(self, order: int) -> float:
        # Aliasing starts near kr = order, and earlier for a tetrahedron, which has no spare capsule.
        alias_kr = 1.2 * order - 0.2
        return min(alias_kr * SPEED_OF_SOUND_M_S / (2 * math.pi * self.radius_m + 1e-9), RATE_HZ / 2)

    def highest_order(self) -> int:
        """The highest order that the geometry gives. Raises InputError if it can give no direction."""
        if self.capsule_count < 2:
            raise InputError(f"{self.name} has fewer than 2 capsules, and so gives no direction: list them all")
        if np.abs(self.angles_deg).max() <= 2 * math.pi:
            raise InputError(
                f"the capsules of {self.name} are all within 7 degrees of the front: use degrees, not radians"
            )
        return self._ambisonic_order() or general.effective_order(self.capsule_count)

    def plane_waves(self, directions: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """See `Array`."""
        patterns = np.polynomial.legendre.legvander(self.directions @ directions.T, _SERIES_ORDER)
        return patterns * (2 * np.arange(_SERIES_ORDER + 1) + 1) @ self.mode_strengths(_SERIES_ORDER, frequencies_hz)

    def mode_strengths(self, order: int, frequencies_hz: np.ndarray) -> np.ndarray:
        """b_n(kr), as (order + 1, frequencies): a plane wave gives a capsule the sum of b_n y_n(capsule) . y_n."""
        from scipy import special

        n = np.arange(order + 1)[:, None]
        kr = np.maximum(2 * np.pi * frequencies_hz * self.radius_m / SPEED_OF_SOUND_M_S, 1e-4)
        slope = special.spherical_jn(n, kr, derivative=True)
        if self.rigid:
            return 1j ** (n - 1) / (kr**2 * (slope - 1j * special.spherical_yn(n, kr, derivative=True)))
        return 1j**n * (self.omni_share * special.spherical_jn(n, kr) - 1j * (1 - self.omni_share) * slope)

    def encoding(self, order: int) -> Encoding:
        """Return the encoder: least squares over the capsules, then Tikhonov-regularised radial filters.

        Capsules that are too flat, uneven or far apart for that are taken as a general array.
        """
        highest = self.highest_order()
        count = len(self.angles_deg)
        if not self._ambisonic_order():
            return general.encoding(self, order)
        if order > highest:
            few = (order + 1) ** 2 > count
            why = (
                f"that needs {(order + 1) ** 2} capsules and it has {count}"
                if few
                else "its capsules are spread too unevenly"
            )
            raise InputError(f"{self.name} cannot give order {order}, because {why}: use " + option("order", highest))
        strengths = self.mode_strengths(order, np.arange(BINS) * BIN_HZ)
        most_gain = 10 ** (_NOISE_GAIN_DB / 20) * math.sqrt(count) / abs(strengths[0, 0])
        filters = strengths.conj() / (abs(strengths) ** 2 + (2 * most_gain) ** -2)
        matrix = np.linalg.pinv(self.harmonics(highest))[: (order + 1) ** 2]
        return Encoding(matrix, filters, self._alias_hz(highest), "capsules", self)
