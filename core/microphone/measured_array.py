"""An array known by its impulse responses to sounds from many directions."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..constants import MAX_ORDER
from ..errors import InputError
from ..numerics.directions import spiral_grid
from . import general
from .encoding import Encoding, channel_orders
from .shape import Shape, shape_of

# Only this stretch round the direct sound is used. What comes later is the room that it was measured in.
_BEFORE_S = 0.0015
_AFTER_S = 0.0025
_WIDEST_GAP_DEG = 35.0
_BASS_HZ = 400.0
_SMOOTHING = 1e-6  # This regularises the fit between the measured directions.
_LOWEST_OF_UPPER_HALF = -0.2  # This is the sine of an elevation.


@dataclass(frozen=True, eq=False)
class MeasuredArray:
    """`responses` is (directions, capsules, samples). Positions serve only to tell its shape and size."""

    name: str
    directions: np.ndarray
    responses: np.ndarray
    rate_hz: float
    positions_m: np.ndarray

    @property
    def capsule_count(self) -> int:
        """See `Array`."""
        return self.responses.shape[1]

    @functools.cached_property
    def shape(self) -> Shape:
        """See `Array`. If only the upper half was measured, only that is known."""
        offsets_m = self.positions_m - self.positions_m.mean(axis=0)
        shape = shape_of(offsets_m, self.directions.mean(axis=0)) if offsets_m.any() else Shape()
        is_half = shape.dimensions == 3 and self.directions[:, 2].min() > _LOWEST_OF_UPPER_HALF
        return Shape(np.array([0.0, 0.0, 1.0])) if is_half else shape

    @property
    def reach_m(self) -> float:
        """See `Array`."""
        return float(np.linalg.norm(self.positions_m - self.positions_m.mean(axis=0), axis=1).max())

    @functools.cached_property
    def is_all_omni(self) -> bool:
        """See `Array`."""
        bass = abs(self._spectra(np.array([_BASS_HZ])))
        return bool((bass.max(axis=0) < 2 * bass.min(axis=0)).all())

    def refitted(self, kept: Sequence[int], size: float = 1.0) -> "MeasuredArray":
        """See `Array`."""
        responses = self.responses[:, kept]
        positions_m = size * self.positions_m[kept]
        return replace(self, responses=responses, rate_hz=self.rate_hz / size, positions_m=positions_m)

    def _spectra(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """Return the responses as (directions, capsules, frequencies), with each direction's mean arrival at time 0."""
        sharp = self.responses.astype(float) ** 4
        times_s = np.arange(self.responses.shape[2]) / self.rate_hz
        peaks_s = times_s[sharp.argmax(axis=2)]
        sharp *= abs(times_s - peaks_s[..., None]) < _BEFORE_S / 6
        arrivals_s = (sharp @ times_s / (sharp.sum(axis=2) + 1e-300)).mean(axis=1, keepdims=True)
        since_s = times_s - arrivals_s
        gates = np.clip(4 * np.minimum(1 + since_s / _BEFORE_S, 1 - since_s / _AFTER_S), 0, 1)
        used = gates.any(axis=0)
        spectra = (self.responses * gates[:, None])[..., used] @ np.exp(
            -2j * np.pi * np.outer(times_s[used], frequencies_hz)
        )
        return spectra * np.exp(2j * np.pi * arrivals_s * frequencies_hz)[:, None] * (frequencies_hz < self.rate_hz / 2)

    def plane_waves(self, directions: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """See `Array`. What the harmonics cannot fit is passed on as the nearest measurement has it."""
        from ..numerics.harmonics import n3d_harmonics

        known = self.directions
        spectra = self._spectra(frequencies_hz)
        side = self.shape.side
        if side.any():
            near = known @ side > -1e-3
            known = np.vstack([known[near], Shape(-side).fold(known[near])])
            spectra = np.tile(spectra[near], (2, 1, 1))
        orders = channel_orders(MAX_ORDER)
        harmonics = n3d_harmonics(known, MAX_ORDER).astype(float)
        roughness = _SMOOTHING * len(known) * np.diag((orders * (orders + 1)) ** 2)
        rows = spectra.reshape(len(known), -1)
        nearest = (directions @ known.T).argmax(axis=1)
        fit = np.linalg.solve(harmonics.T @ harmonics + roughness, harmonics.T @ rows)
        waves = (n3d_harmonics(directions, MAX_ORDER) - harmonics[nearest]) @ fit + rows[nearest]
        return waves.reshape(len(directions), self.capsule_count, -1).transpose(1, 0, 2)

    def highest_order(self) -> int:
        """See `Array`."""
        return general.effective_order(self.capsule_count)

    def encoding(self, order: int) -> Encoding:
        """See `Array`. Raises InputError if too few directions were measured."""
        if self.capsule_count < 3:
            raise InputError(
                f"{self.name} has {self.capsule_count} receivers, as a head's responses do: "
                "use those of an array of at least 3 capsules"
            )
        nearest = (self.shape.fold(spiral_grid(500)) @ self.directions.T).max(axis=1)
        if (gap_deg := np.degrees(np.arccos(nearest.min()))) > _WIDEST_GAP_DEG:
            raise InputError(
                f"{self.name} has no measurement within {gap_deg:.0f} degrees of some directions: measure all round "
                f"to within {_WIDEST_GAP_DEG:.0f}, at least over the upper half, or list the capsules in a .toml file"
            )
        return general.encoding(self, order)
