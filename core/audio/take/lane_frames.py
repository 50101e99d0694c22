"""Sums and filters over chosen frames of one lane of a take.

`frames` is always an array of lanes, as (frames, channels), and `chosen` lists some of its rows. Results for each frame
are arrays of (chosen, WIDTH).
"""

from typing import Any

import numpy as np

from ...numerics.jit import kernel
from ...numerics.lanes import (
    GROUP,
    WIDTH,
    Lanes,
    add_power,
    factorise,
    new_lanes,
    scale,
    subtract_product,
    whiten,
)
from ...numerics.records import replace, wipe
from ..regression import add_covariance

_ONE = np.float32(1)


def _as_complex(lanes: Any) -> np.ndarray:
    return np.asarray(lanes["re"] + 1j * lanes["im"])


@kernel
def _sum_products(frames: np.ndarray, chosen: np.ndarray, gains: np.ndarray, group: np.ndarray, total: Lanes) -> None:
    channels = frames.shape[1]
    for first in range(0, len(chosen), GROUP):
        for place in range(GROUP):
            for c in range(channels):
                if first + place < len(chosen):
                    scale(group[c, place], frames[chosen[first + place], c], gains[first + place])
                else:
                    wipe(group[c, place])
        add_covariance(total, _ONE, group, channels)


class Covariance:
    """The weighted sum of z z^H over chosen frames z, with `loading` times its mean diagonal added to the diagonal."""

    def __init__(self, frames: np.ndarray, chosen: np.ndarray, weights: np.ndarray, loading: float = 0.0) -> None:
        channels = frames.shape[1]
        self._channels = channels
        self._triangle = new_lanes(channels * (channels + 1) // 2)
        _sum_products(frames, chosen, np.sqrt(weights, dtype=np.float32), new_lanes(channels, GROUP), self._triangle)
        self._diagonal = np.cumsum(np.arange(1, channels + 1)) - 1
        # With a mean diagonal of 1, whitened frames stay within the range of float32.
        mean_power = self._triangle["re"][self._diagonal].mean(axis=0) + 1e-25
        self._triangle["re"] /= mean_power
        self._triangle["im"] /= mean_power
        self._loading = np.full(WIDTH, loading + 1e-6, np.float32)
        self.factor = np.zeros_like(self._triangle)
        factorise(self._triangle, channels, self._loading, self.factor)

    def matrices(self) -> np.ndarray:
        """Return it as complex (WIDTH, channels, channels), scaled to a mean diagonal of 1 before the loading."""
        matrices = np.zeros((WIDTH, self._channels, self._channels), complex)
        rows, columns = np.tril_indices(self._channels)
        entries = _as_complex(self._triangle).T
        matrices[:, columns, rows] = entries.conj()
        matrices[:, rows, columns] = entries
        return matrices + self._loading[:, None, None] * np.eye(self._channels)

    def log_determinant(self) -> np.ndarray:
        """Return the logarithm of the determinant of `matrices`, for each bin."""
        return np.asarray(-2 * np.log(self.factor["re"][self._diagonal]).sum(axis=0))

    def whitened_powers(self, frames: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Return z^H R^-1 z for each chosen frame z, where R is `matrices`."""
        powers = np.full((len(chosen), WIDTH), 1e-30, np.float32)
        _add_whitened_powers(frames, chosen, self.factor, new_lanes(self._channels), powers)
        return powers


@kernel
def _add_whitened_powers(frames: np.ndarray, chosen: np.ndarray, factor: Lanes, row: Lanes, powers: np.ndarray) -> None:
    for n in range(len(chosen)):
        for c in range(len(row)):
            replace(row[c], frames[chosen[n], c])
        whiten(factor, len(row), row)
        for c in range(len(row)):
            add_power(powers[n], row[c])


@kernel
def whiten_frames(frames: np.ndarray, factor: Lanes) -> None:
    """Multiply every frame by the inverse of a Cholesky factor, in place."""
    for n in range(len(frames)):
        whiten(factor, frames.shape[1], frames[n])


def powers_of(frames: np.ndarray) -> np.ndarray:
    """Return the power of every frame, summed over the channels. It is never zero."""
    parts = frames.view(np.float32).reshape(len(frames), -1, WIDTH)
    return np.asarray(np.einsum("ncf,ncf->nf", parts, parts) + np.float32(1e-25))


@kernel
def _subtract_beam(frames: np.ndarray, chosen: np.ndarray, weights: Lanes, out: Lanes) -> None:
    for n in range(len(chosen)):
        for c in range(len(weights)):
            subtract_product(out[n], frames[chosen[n], c], weights[c], -_ONE)


def beamed(frames: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return w^H z for each chosen frame z, where `weights` is w, as (WIDTH, channels)."""
    negated = new_lanes(frames.shape[1])
    negated["re"] = -weights.real.T
    negated["im"] = -weights.imag.T
    out = new_lanes(len(chosen))
    _subtract_beam(frames, chosen, negated, out)
    return _as_complex(out)


@kernel
def _subtract_correlation(frames: np.ndarray, chosen: np.ndarray, signal: Lanes, total: Lanes) -> None:
    for n in range(len(chosen)):
        for c in range(len(total)):
            subtract_product(total[c], frames[chosen[n], c], signal[n], -_ONE)


def correlation(frames: np.ndarray, chosen: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Return the sum of z s* over the chosen frames z and a complex `signal` s, as (WIDTH, channels)."""
    lanes = new_lanes(len(chosen))
    lanes["re"] = signal.real
    lanes["im"] = signal.imag
    total = new_lanes(frames.shape[1])
    _subtract_correlation(frames, chosen, lanes, total)
    return -_as_complex(total).T.astype(complex)
