"""How well a covariance of W, Y, Z and X fits real sound, under several ways of reading the channels.

Read rightly, it has as much energy in first order as in order 0, in any room, and is close to that of a plane wave in
diffuse sound. Each other reading, such as another convention or a capsule turned over, is a 4 x 4 matrix.
"""

from typing import NamedTuple

import numpy as np

COST_OF_A_FIT = 10.0  # A reading that costs less than this fits.
COST_OF_NO_FIT = 16.0
CLEAR_COST_SAVING = 3.0
CARDIOID_CORRELATION = 0.3  # Diffuse sound gives a tetrahedron's capsules 0.67, and unrelated noise far less.

_TYPICAL_LOG_BALANCE = 0.03  # This is the mean over real microphones and rooms.
_LOG_BALANCE_SPREAD = 0.17
_SHAPE_SPREAD_NATS = 0.15  # Loud echoes take a covariance this far from a plane wave in diffuse sound.
_LOADING = 0.01  # This share of the power is added, so that sound in the open has a shape too.
_CARDIOID_POWER_RATIO = 2.9  # The channels of AmbiX differ by at least 3.
_MIN_CARDIOID_CORRELATION = 0.2


class Fit(NamedTuple):
    """The fit of each of several readings, as arrays (readings,)."""

    balance_cost: np.ndarray  # The part of the cost that is due to the balance of the orders.
    cost: np.ndarray
    direct_share: np.ndarray  # The plane wave's share of the power.


def fit_readings(matrices: np.ndarray, *covariances: np.ndarray) -> Fit:
    """Fit the (readings, 4, 4) `matrices`. Costs are the mean over `covariances`, of which onsets come first."""
    seen = matrices @ np.array(covariances)[:, None] @ matrices.transpose(0, 2, 1)
    seen /= np.trace(seen, axis1=2, axis2=3)[..., None, None] + 1e-60
    pressure = seen[..., 0, :1].clip(1e-9, 1 - 1e-9)
    intensity = seen[..., 0, 1:]
    towards = intensity / (np.linalg.norm(intensity, axis=2, keepdims=True) + 1e-12)
    waves = np.concatenate([np.ones_like(pressure), 3**0.5 * towards], axis=2) / 2
    along = np.einsum("kri,krij,krj->kr", waves, seen, waves)
    across = (1 - along) / 3
    shape = np.log((along + _LOADING) * (across + _LOADING) ** 3 / np.linalg.det(seen + _LOADING * np.eye(4)))
    log_balance = np.log((1 - pressure) / (3 * pressure))[..., 0].mean(axis=0)
    balance_cost = ((log_balance - _TYPICAL_LOG_BALANCE) / _LOG_BALANCE_SPREAD) ** 2
    return Fit(balance_cost, balance_cost + shape.mean(axis=0) / _SHAPE_SPREAD_NATS, (along - across)[0])


def correlations_of(covariance: np.ndarray) -> np.ndarray:
    """A covariance matrix, scaled to ones on its diagonal."""
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()) + 1e-60)


def are_cardioids(decays: np.ndarray) -> bool:
    """Four cardioids hear much the same of decaying sound, where the channels of B-format have nothing in common."""
    powers = decays.diagonal()
    are_level = powers.max() < _CARDIOID_POWER_RATIO * powers.min()
    return are_level and correlations_of(decays).min() > _MIN_CARDIOID_CORRELATION
