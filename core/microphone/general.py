"""Any array whose response to a plane wave is known, whether or not it could give Ambisonics.

Its channels are mixtures of the capsules that diffuse sound reaches equally and without relation, as it does N3D.
Their response is expanded in the field's harmonics, so that the pursuit works on it as on a sphere.
"""

import math

import numpy as np

from ..constants import BIN_HZ, BINS, MAX_ORDER
from ..errors import InputError, option
from ..numerics.directions import quadrature
from .encoding import Array, Encoding, channel_orders

MAX_MIXTURES = 32  # A larger array keeps only its strongest mixtures.
WIDEST_M = 1.05
_FREQUENCY_STEPS = 128  # Responses are worked out at this many frequencies.
_MIN_TOP_HZ = 500  # A ring a metre across is valid a little higher. Below this, a measured response says little.
_QUADRATURE_DEGREE = 35
_WAVES_AT_ONCE = 200_000  # All the waves of 256 capsules would take most of a gigabyte.
_MAX_UNMODELLED = 0.02  # The band ends where this share of the capsules' power is beyond the modelled orders.
_SMALL_M = 0.15  # A larger array has so few bins that more of them are worth a rougher model.
_NOISE_SHARE = 0.035  # A capsule's hiss and mismatch, over its power. It limits the gain of small differences.
_MIN_ENTRY = 0.02


def effective_order(capsules: int) -> int:
    """The Ambisonic order that has about as many channels. It sets how fine the analysis expects the beams to be."""
    return math.isqrt(min(capsules, MAX_MIXTURES) + 3) - 1


def _sampled(array: Array, rotation: np.ndarray, frequencies_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The field's transfer as (frequencies, capsules, harmonics), and the capsules' whole power in diffuse sound."""
    from ..numerics.harmonics import n3d_harmonics

    points, shares = quadrature(_QUADRATURE_DEGREE)
    directions = array.shape.fold(points @ rotation)
    harmonics = shares[:, None] * n3d_harmonics(points, MAX_ORDER)
    transfer = np.empty((len(frequencies_hz), array.capsule_count, harmonics.shape[1]), complex)
    power = np.empty(len(frequencies_hz))
    step = max(_WAVES_AT_ONCE // (array.capsule_count * len(points)), 1)
    for start in range(0, len(frequencies_hz), step):
        part = slice(start, start + step)
        waves = array.plane_waves(directions, frequencies_hz[part]).transpose(2, 0, 1)
        transfer[part] = waves @ harmonics
        power[part] = (abs(waves) ** 2 @ shares).sum(axis=1)
    return transfer, power


def field_transfer(array: Array, frequencies_hz: np.ndarray) -> np.ndarray:
    """Return the transfer from the N3D field to the capsules, as (capsules, harmonics, frequencies)."""
    return _sampled(array, np.eye(3), frequencies_hz)[0].transpose(1, 2, 0)


def _step_bins(array: Array) -> int:
    """Return the bins between two computed frequencies.

    A large array's response changes faster, over a narrower band.
    """
    return max(1, min(BINS // _FREQUENCY_STEPS, int(0.8 / (array.reach_m + 1e-9))))


def _frequencies_hz(array: Array) -> np.ndarray:
    return np.arange(_FREQUENCY_STEPS + 1) * _step_bins(array) * BIN_HZ


def _to_bins(values: np.ndarray, array: Array) -> np.ndarray:
    """Interpolate (frequencies, ...) linearly to (..., bins)."""
    step = _step_bins(array)
    below, part = np.divmod(np.minimum(np.arange(BINS), step * _FREQUENCY_STEPS - 1), step)
    values = np.moveaxis(values, 0, -1)
    return values[..., below] + (values[..., below + 1] - values[..., below]) * (part / step)


def encoding(array: Array, order: int) -> Encoding:
    """Return the mixtures and their whitening filters.

    Raises InputError if the array is too large or `order` is wrong.
    """
    if order != (own := effective_order(array.capsule_count)):
        raise InputError(
            f"{array.name} is analysed by its own response, about as finely as order {own}: drop " + option("order")
        )
    frequencies_hz = _frequencies_hz(array)
    transfer, power = _sampled(array, np.eye(3), frequencies_hz)
    power = np.maximum(power, 1e-3 * power.max())
    unmodelled = np.where(power > 2e-3 * power.max(), 1 - (abs(transfer) ** 2).sum(axis=(1, 2)) / power, 0)
    most_unmodelled = _MAX_UNMODELLED * np.clip(array.reach_m / _SMALL_M, 1, WIDEST_M / 2 / _SMALL_M) ** 2
    band = np.maximum.accumulate(unmodelled * (frequencies_hz >= _MIN_TOP_HZ)) < most_unmodelled
    if (top_hz := float(frequencies_hz[band][-1])) < _MIN_TOP_HZ:
        raise InputError(
            f"{array.name} aliases above {top_hz:.0f} Hz, which leaves too little to analyse: check its size and the "
            "unit, and that measured responses are those of one array, taken at the same time"
        )
    # The mixtures are sorted by their strength in the bass. Uneven weights separate those that symmetry makes equal,
    # which keeps T sparse.
    low = transfer[band][: band.sum() // 4] * (1 + 0.01 * np.arange(transfer.shape[2]))
    mixtures = np.linalg.eigh(np.einsum("fqh,frh->qr", low, low.conj()).real)[1].T[::-1][:MAX_MIXTURES]
    mixed = mixtures @ transfer
    strengths, axes = np.linalg.eigh(mixed @ mixed.conj().transpose(0, 2, 1))
    strengths += _NOISE_SHARE * power[:, None] / array.capsule_count
    whitening = axes / np.sqrt(strengths)[:, None] @ axes.conj().transpose(0, 2, 1)
    # A constant phase for each channel brings the differences of omnis in phase with their sum, as in Ambisonics.
    phases = np.exp(-0.5j * np.angle(((mixtures @ low) ** 2).sum(axis=(0, 2))))
    bin_matrices = _to_bins(phases[:, None] * whitening, array)
    bin_matrices[abs(bin_matrices).max(axis=2) < 1e-3 * abs(bin_matrices).max(axis=2).diagonal()[:, None]] = 0
    return Encoding(mixtures, None, top_hz, "capsules", array, None, bin_matrices)


def channel_transfer(encoding: Encoding) -> np.ndarray:
    """T as (channels, harmonics, bins), in the room's frame. Small entries and needless orders are left out."""
    assert encoding.array is not None and encoding.bin_matrices is not None
    transfer, _ = _sampled(encoding.array, encoding.to_room, _frequencies_hz(encoding.array))
    mixed = _to_bins(encoding.matrix[:, encoding.capsule_columns] @ transfer, encoding.array)
    whole = (encoding.bin_matrices.transpose(2, 0, 1) @ mixed.transpose(2, 0, 1)).transpose(1, 2, 0)
    sizes = abs(whole[..., : round(encoding.top_hz / BIN_HZ)]).max(axis=2)
    whole[sizes < _MIN_ENTRY] = 0
    order = channel_orders(MAX_ORDER)[(sizes > 5 * _MIN_ENTRY).any(axis=0)].max()
    return whole[:, : (order + 1) ** 2]
