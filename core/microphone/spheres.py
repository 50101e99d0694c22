"""The aliasing of a spherical array.

With Y the capsules' harmonics and b_n(f) the mode strengths, an encoder that is right for the orders it gives lets
harmonic h of order m into channel c of order n with the gain (pinv(Y) Y_field)[c, h] b_m / b_n.
"""

import numpy as np

from ..constants import BIN_HZ, BINS, MAX_ORDER
from ..numerics.harmonics import n3d_harmonics
from .capsules import CapsuleArray
from .encoding import channel_orders
from .response import Microphone

_EXTRA_ORDERS = 2
_WIDE_M = 0.016  # A tetrahedron is analysed up to 8 kHz, where order 4 matters beyond this radius.
_MAX_UNMODELLED = 0.05  # The band ends where this share of the capsules' power is beyond the modelled orders.
_MIN_MIXING = 0.06  # Smaller entries are left out, which makes a symmetrical array's aliasing sparse.
_MAX_RATIO = 4.0  # The ratios need a limit, because an open sphere's b_n passes through zero.


def field_order_of(array: CapsuleArray) -> int:
    """The highest order whose aliasing is modelled."""
    is_wide_tetrahedron = array.capsule_count == 4 and array.radius_m > _WIDE_M
    return min(array.highest_order() + _EXTRA_ORDERS + is_wide_tetrahedron, MAX_ORDER)


def modelled_top_hz(array: CapsuleArray) -> float:
    """Return the frequency above which the orders that are not modelled carry too much power."""
    frequencies_hz = np.arange(BINS + 1) * BIN_HZ
    beyond = 2 * MAX_ORDER
    powers = abs(array.mode_strengths(beyond, frequencies_hz)) ** 2 * (2 * np.arange(beyond + 1)[:, None] + 1)
    unmodelled = powers[field_order_of(array) + 1 :].sum(axis=0) / powers.sum(axis=0)
    return float(frequencies_hz[np.maximum.accumulate(unmodelled) < _MAX_UNMODELLED][-1])


def mode_ratios(strengths: np.ndarray, order: int) -> np.ndarray:
    """b_m / b_n as (order + 1, orders m, frequencies), held within bounds."""
    ratios = strengths / strengths[: order + 1, None]
    return ratios / np.maximum(abs(ratios) / _MAX_RATIO, 1)


def capsule_harmonics(array: CapsuleArray, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """pinv(Y) and Y_field, in the room's frame."""
    field = n3d_harmonics(array.directions @ rotation.T, field_order_of(array)).astype(float)
    return np.linalg.pinv(field[:, : (array.highest_order() + 1) ** 2]), field


def add_aliasing(microphone: Microphone, mixing: np.ndarray, wanted: np.ndarray, ratios: np.ndarray) -> None:
    """Give `microphone` a term for each `wanted` entry of `mixing`, and a filter for each pair of orders."""
    microphone.field_order = ratios.shape[1] - 1
    orders = channel_orders(microphone.field_order)
    (channels, harmonics) = np.nonzero(wanted)
    pairs, indices = np.unique(np.column_stack([orders[channels], orders[harmonics]]), axis=0, return_inverse=True)
    microphone.term_count = len(channels)
    microphone.filter_count = len(pairs)
    terms = np.asarray(microphone.terms[: len(channels)])
    filters = np.asarray(microphone.filters[: len(pairs)])
    gains = mixing[wanted]
    terms["channel"] = channels
    terms["harmonic"] = harmonics
    terms["filter"] = indices.ravel()
    terms["gain"] = gains
    filters["channel_order"], filters["field_order"] = pairs.T
    filters["weight"] = np.bincount(indices.ravel(), gains**2)
    responses = ratios[pairs[:, 0], pairs[:, 1]]
    filters["response"]["re"] = responses.real
    filters["response"]["im"] = responses.imag


def aliasing_mixing(array: CapsuleArray, rotation: np.ndarray, channels: int) -> np.ndarray:
    """pinv(Y) Y_field without its identity and its small entries, as (channels, harmonics)."""
    encoder, field = capsule_harmonics(array, rotation)
    mixing = (encoder @ field - np.eye(len(encoder), field.shape[1]))[:channels]
    return np.where(abs(mixing) > _MIN_MIXING, mixing, 0)


def set_up(microphone: Microphone, array: CapsuleArray, rotation: np.ndarray) -> None:
    """Add the aliasing of `array`, turned by `rotation`, to an ideal microphone."""
    mixing = aliasing_mixing(array, rotation, microphone.channels)
    strengths = array.mode_strengths(field_order_of(array), np.arange(BINS) * BIN_HZ)
    add_aliasing(microphone, mixing, mixing != 0, mode_ratios(strengths, microphone.order))
