"""Any array whose response to a plane wave is known, whether or not it could give Ambisonics.

Its channels are mixtures of the capsules that diffuse sound reaches equally and without relation, as it does N3D.
Their response is expanded in the field's harmonics, so that the pursuit works on it as on a sphere.
"""

import math
from typing import Protocol

import numpy as np

from ..constants import BIN_HZ, BINS, LEAST_TOP_HZ, MAX_ORDER
from ..errors import InputError
from .encoding import Encoding, channel_orders

MOST_CHANNELS = 32  # a larger array keeps its strongest mixtures
_STEP_BINS = 4  # responses are worked out at every fourth bin
_FREQUENCIES_HZ = np.arange(0, BINS + 1, _STEP_BINS) * BIN_HZ
_QUADRATURE_DEGREE = 35
_MOST_UNMODELLED = 0.02  # of the capsules' power, at the top of the band
_NOISE_SHARE = 0.035  # of a capsule's power: its hiss and mismatch, which bound the gain of small differences
_LEAST_ENTRY = 0.02
_THIN = 0.1  # an extent under this share of the largest counts for nothing


class Array(Protocol):
    """What must be known of an array."""

    @property
    def name(self) -> str:
        """For people."""

    @property
    def capsule_count(self) -> int:
        """Its raw channels."""

    @property
    def flat_side(self) -> np.ndarray | None:
        """If it cannot tell one side from the other, the unit vector to the side that is reported."""

    def plane_waves(self, directions: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """Each capsule's response, as (capsules, directions, frequencies)."""


def flat_side_of(name: str, spans: np.ndarray, hint: np.ndarray | None = None) -> np.ndarray | None:
    """From the (rows, 3) ways in which capsules differ. Raises InputError if they all lie along one line."""
    _, extents, axes = np.linalg.svd(np.vstack([spans, np.zeros((3, 3))]), full_matrices=False)
    if extents[1] <= _THIN * extents[0]:
        raise InputError(
            f"the capsules of {name} lie on a straight line, which hears all directions round that line alike: "
            "use an array with at least three capsules that form a triangle"
        )
    if extents[2] > _THIN * extents[0]:
        return None
    leanings = (float(axes[2] @ towards) for towards in (np.zeros(3) if hint is None else hint, *np.eye(3)[[2, 0, 1]]))
    return axes[2] * math.copysign(1, next(leaning for leaning in leanings if abs(leaning) > 0.1))


def folded(directions: np.ndarray, side: np.ndarray | None) -> np.ndarray:
    """`directions`, with those on the other side of a flat array mirrored."""
    return directions if side is None else directions - 2 * np.minimum(directions @ side, 0)[..., None] * side


def effective_order(capsules: int) -> int:
    """The Ambisonic order that has about as many channels. It sets how fine the analysis expects the beams to be."""
    return math.isqrt(min(capsules, MOST_CHANNELS) + 3) - 1


def _sampled(array: Array, rotation: np.ndarray, frequencies_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The field's transfer as (frequencies, capsules, harmonics), and the capsules' whole power in diffuse sound."""
    from scipy.integrate import lebedev_rule

    from ..numerics.harmonics import n3d_harmonics

    points, weights = lebedev_rule(_QUADRATURE_DEGREE)
    waves = array.plane_waves(folded(points.T @ rotation, array.flat_side), frequencies_hz).transpose(2, 0, 1)
    shares = weights / weights.sum()
    return waves @ (shares[:, None] * n3d_harmonics(points.T, MAX_ORDER)), (abs(waves) ** 2 @ shares).sum(axis=1)


def field_transfer(array: Array, frequencies_hz: np.ndarray) -> np.ndarray:
    """From the N3D field to the capsules, as (capsules, harmonics, frequencies)."""
    return _sampled(array, np.eye(3), frequencies_hz)[0].transpose(1, 2, 0)


def _to_bins(values: np.ndarray) -> np.ndarray:
    """(frequencies, ...) to (..., bins), by straight lines."""
    below, part = np.divmod(np.arange(BINS), _STEP_BINS)
    values = np.moveaxis(values, 0, -1)
    return values[..., below] + (values[..., below + 1] - values[..., below]) * (part / _STEP_BINS)


def encoding(array: Array, order: int) -> Encoding:
    """Raises InputError if the array is too large, or `order` is not its own."""
    if order != (own := effective_order(array.capsule_count)):
        raise InputError(f"{array.name} is analysed by its own response, about as finely as order {own}: drop --order")
    transfer, power = _sampled(array, np.eye(3), _FREQUENCIES_HZ)
    power = np.maximum(power, 1e-3 * power.max())
    unmodelled = np.where(power > 2e-3 * power.max(), 1 - (abs(transfer) ** 2).sum(axis=(1, 2)) / power, 0)
    band = np.maximum.accumulate(unmodelled * (_FREQUENCIES_HZ > LEAST_TOP_HZ / 3)) < _MOST_UNMODELLED
    if (top_hz := float(_FREQUENCIES_HZ[band][-1])) < LEAST_TOP_HZ:
        raise InputError(
            f"{array.name} is so large that it aliases above {top_hz:.0f} Hz, which leaves too little to analyse: "
            "check its size and the unit, or use only the capsules within 20 cm of its middle"
        )
    # Mixtures by their strength in the bass. Uneven weights part those that symmetry makes equal, and keep T sparse.
    low = transfer[band][: band.sum() // 4] * (1 + 0.01 * np.arange(transfer.shape[2]))
    mixtures = np.linalg.eigh(np.einsum("fqh,frh->qr", low, low.conj()).real)[1].T[::-1][:MOST_CHANNELS]
    mixed = mixtures @ transfer
    strengths, axes = np.linalg.eigh(mixed @ mixed.conj().transpose(0, 2, 1))
    strengths += _NOISE_SHARE * power[:, None] / array.capsule_count
    whitening = axes / np.sqrt(strengths)[:, None] @ axes.conj().transpose(0, 2, 1)
    # A constant turn of each channel brings the differences of omnis in phase with their sum, as in Ambisonics.
    turns = np.exp(-0.5j * np.angle(((mixtures @ low) ** 2).sum(axis=(0, 2))))
    bin_matrices = _to_bins(turns[:, None] * whitening)
    bin_matrices[abs(bin_matrices).max(axis=2) < 1e-3 * abs(bin_matrices).max(axis=2).diagonal()[:, None]] = 0
    return Encoding(mixtures, None, top_hz, "capsules", array, None, bin_matrices)


def channel_transfer(encoding: Encoding) -> np.ndarray:
    """T as (channels, harmonics, bins), in the room's frame. Small entries and needless orders are left out."""
    assert encoding.array is not None and encoding.bin_matrices is not None
    transfer, _ = _sampled(encoding.array, encoding.to_room, _FREQUENCIES_HZ)
    mixtures = encoding.matrix[:, encoding.capsule_columns]
    whole = (encoding.bin_matrices.transpose(2, 0, 1) @ _to_bins(mixtures @ transfer).transpose(2, 0, 1)).transpose(
        1, 2, 0
    )
    sizes = abs(whole[..., : round(encoding.top_hz / BIN_HZ)]).max(axis=2)
    whole[sizes < _LEAST_ENTRY] = 0
    order = channel_orders(MAX_ORDER)[(sizes > 5 * _LEAST_ENTRY).any(axis=0)].max()
    return whole[:, : (order + 1) ** 2]
