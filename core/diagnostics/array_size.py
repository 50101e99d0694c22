"""How large the array is, against what was said of it. A wrong sample rate, or warm air, looks the same.

Direct sounds give a solid array's size. To a flat one a higher talker sounds like a smaller array, so they give only
its least size. The rest must come from reverberation, which is rough, and counts only far from what was said.
"""

import collections
import itertools
import math

import numpy as np

from ..constants import BIN_HZ, SPEED_OF_SOUND_M_S
from ..microphone.encoding import Array
from ..microphone.open_array import OpenArray
from ..numerics.jit import kernel
from ..numerics.records import wipe
from .array_evidence import PAIR_BANDS, Evidence, Phases

_SIZES = 1.025 ** np.arange(-48, 49)  # from a third to three times
_MOST_CAPSULES = 6
_TOP_RAD, _TOP_HZ = 18.0, 7000.0  # across the array: finer detail needs a finer grid
_DIRECTIONS = (2, 120, 600)  # for a line, a flat array and a solid one
_LAGS = 256
_FIRST_BIN = 10
_BLOCK_SHARE, _HALF_BINS = 0.4, 4.0  # of the band's bins, that onsets must fill for a block; of one of its bands
_LEAST_BLOCKS, _BLOCKS, _PATIENT_BLOCKS = 3, 12, 60  # the last, for enough reverberation
_CLEAR_GAIN, _AS_GOOD = 0.08, 0.01  # of the fit: times the share that it leaves unexplained; and outright
_FIRST_DECAY_SHARE = 4.0
_LEAST_FIT, _TINY_FIT = (0.4, 0.07), (0.15, 0.12)  # the shares of the decays that are diffuse, and that this explains
_TINY_SIZE = 0.55
_LEVEL_ROOMS, _ROUGHNESS = 1.07, 0.12  # reverberation is more level than diffuse sound, and misleads by that much


@kernel
def best_fits(correlations: np.ndarray, lags: np.ndarray, sizes: np.ndarray, fits: np.ndarray) -> None:
    """For each size, the largest sum over pairs of (pairs, lags) `correlations`, at (directions, pairs) `lags`."""
    middle = np.float32(correlations.shape[1] / 2 + 0.5)
    for s in range(len(sizes)):
        fits[s], size = -math.inf, np.float32(sizes[s])
        for g in range(len(lags)):
            total = np.float32(0)
            for pair in range(len(correlations)):
                total += correlations[pair, np.uint32(middle + size * lags[g, pair])]
            fits[s] = max(fits[s], total)


def _spread_capsules(nearness: np.ndarray) -> list[int]:
    chosen = [int(nearness.sum(axis=1).argmin())]
    while len(chosen) < min(len(nearness), _MOST_CAPSULES):
        closeness = nearness[chosen].max(axis=0)
        closeness[chosen] = math.inf
        chosen.append(int(closeness.argmin()))
    return chosen


def _delays_s(array: Array, pairs: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """As (directions, pairs). A flat array is slowest in its plane, and a sphere's delays are the best single ones."""
    shape = array.shape
    grid = shape.grid(_DIRECTIONS[2])
    if shape.dimensions < 3:
        turns = np.exp(2j * np.pi * np.arange(count := _DIRECTIONS[shape.dimensions - 1]) / count)
        along = shape.axis if shape.dimensions == 1 else np.linalg.svd(shape.side[None])[2][1]
        grid = np.outer(turns.real, along) + np.outer(turns.imag, np.cross(shape.side, along))
    waves = array.plane_waves(grid, frequencies_hz)
    phases_rad = np.unwrap(np.angle(waves[pairs[:, 0]] * waves[pairs[:, 1]].conj()))
    return np.asarray((phases_rad @ frequencies_hz / (2 * np.pi * frequencies_hz @ frequencies_hz)).T)


class SizeGauge:
    """For an array of omnis. `size` is the belief."""

    def __init__(self, array: Array, nearness: np.ndarray, evidence: Evidence) -> None:
        self.size, self.capsules = 1.0, _spread_capsules(nearness)
        array, pairs = array.refitted(self.capsules), np.array([*itertools.combinations(range(len(self.capsules)), 2)])
        top_hz = min(_TOP_RAD * SPEED_OF_SOUND_M_S / (4 * np.pi * array.reach_m), _TOP_HZ)
        band_bins = max(int(top_hz / BIN_HZ / PAIR_BANDS), 1)
        evidence.pairs[: len(pairs)] = np.array(self.capsules)[pairs]
        evidence.first_bin, evidence.band_bins = _FIRST_BIN, band_bins
        self.pair_count, self._bins = len(pairs), PAIR_BANDS * band_bins
        self._hz = (_FIRST_BIN + (np.arange(PAIR_BANDS) + 0.5) * band_bins - 0.5) * BIN_HZ
        delays_s = _delays_s(array, pairs, self._hz)
        step_s = abs(delays_s).max() * _SIZES[-1] / (_LAGS / 2 - 1)
        self._lags = np.ascontiguousarray(delays_s / step_s, np.float32)
        self._to_lags = np.exp(-2j * np.pi * np.outer(self._hz, (np.arange(_LAGS) - _LAGS // 2) * step_s))
        self._is_flat, self._onsets, self._decays = array.shape.dimensions < 3, evidence.onsets, evidence.decays
        self._is_a_board = array.shape.dimensions == 2 and array.capsule_count > 3
        wipe(evidence.onsets)
        wipe(evidence.decays)
        self._blocks = collections.deque[np.ndarray](maxlen=_BLOCKS)
        self._all_onsets, self._all_counts = np.zeros((len(pairs), PAIR_BANDS), complex), np.full(PAIR_BANDS, 1e-9)
        self._by_onsets, self._by_decays = 0.0 if self._is_flat else 1.0, 1.0
        self._spans_m, self._decays_due, self._block_count = np.zeros((0, 3)), math.inf, 0
        self._first_due = _FIRST_DECAY_SHARE * self._bins
        if self._is_flat and isinstance(array, OpenArray):
            places_m = np.array([capsule.position_m for capsule in array.capsules])
            self._spans_m = places_m[pairs[:, 0]] - places_m[pairs[:, 1]]
            self._decays_due = self._first_due

    @property
    def is_settled(self) -> bool:
        """Then a glance now and then is enough."""
        return self._block_count > (_BLOCKS if self._decays_due > self._first_due else _PATIENT_BLOCKS)

    def review(self) -> bool:
        """Renew `size`, and say so, if enough has been heard since it was last renewed."""
        if self._onsets.counts.sum() < _BLOCK_SHARE * self._bins:
            return False
        self._add_block(self._onsets)
        if (count := self._decays.counts.sum()) > self._decays_due:
            self._by_decays, self._decays_due = self._fit_decays(self._decays) or self._by_decays, 2 * count
        fits = np.mean(self._blocks, axis=0)
        best, (assumed, believed) = fits.max(), np.interp((self._by_decays, self.size), _SIZES, fits)
        is_as_good = fits >= best * (1 - _AS_GOOD)
        if len(self._blocks) >= _LEAST_BLOCKS and best - assumed > best * (_AS_GOOD + _CLEAR_GAIN * (1 - best)):
            if self._is_flat:
                self._by_onsets = float(_SIZES[is_as_good.argmax()])
            elif believed < best * (1 - 2 * _AS_GOOD):  # each change costs the echoes, so it must be worth it
                self._by_onsets = float(_SIZES[fits > best * (1 - 3 * _AS_GOOD)].mean())
        elif not self._is_flat and assumed > believed:
            self._by_onsets = 1.0
        self.size = max(self._by_onsets, self._by_decays * self._is_flat)
        return True

    def _add_block(self, onsets: Phases) -> None:
        sums, counts, fits = onsets.sums[: self.pair_count], onsets.counts, np.empty(len(_SIZES))
        best_fits((sums / (counts + _HALF_BINS) @ self._to_lags).real.astype(np.float32), self._lags, _SIZES, fits)
        fits /= self.pair_count * (counts / (counts + _HALF_BINS)).sum()
        self._blocks.append(np.maximum.accumulate(fits) if self._is_flat else fits)
        self._block_count += 1
        self._all_onsets += sums
        self._all_counts += counts
        wipe(onsets)

    def _fit_decays(self, decays: Phases) -> float | None:
        """By the coherence of diffuse sound, sin(kd) / kd, beside a net flow and what is left of the direct sounds."""
        weights = np.sqrt(decays.counts / (decays.counts + PAIR_BANDS) * self._hz / self._hz[-1])

        def rows(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values * weights, complex).view(float).reshape(*values.shape[:-2], -1)

        onsets, lengths_m = self._all_onsets / self._all_counts, np.linalg.norm(self._spans_m, axis=1, keepdims=True)
        direct = np.linalg.qr(rows(np.array([onsets, onsets * self._hz])).T)[0]
        heard = rows(decays.sums[: self.pair_count] / (decays.counts + 1e-9))
        heard -= direct @ (heard @ direct)
        kd = 2 * np.pi * _SIZES[::2, None, None, None] * lengths_m * self._hz / SPEED_OF_SOUND_M_S
        diffuse = np.sin(kd) / kd
        flows = 1j * (diffuse - np.cos(kd)) / kd * (self._spans_m / lengths_m).T[..., None]
        models = rows(np.concatenate([diffuse, flows], axis=1))
        models -= models @ direct @ direct.T
        shares = np.linalg.solve(models @ models.mT + 1e-6 * np.eye(4), (models @ heard)[..., None])[..., 0]
        explained = (shares * (models @ heard)).sum(axis=1) / (heard @ heard + 1e-30)
        best = int(explained.argmax())
        size = float(_SIZES[::2][best]) / _LEVEL_ROOMS
        is_tiny = best > 0 and size < _TINY_SIZE and self._is_a_board  # then all sounds are alike, and the share is low
        least_share, least_explained = _TINY_FIT if is_tiny else _LEAST_FIT
        if shares[best, 0] < least_share or explained[best] < least_explained:
            return None
        return size if abs(math.log(size)) > _ROUGHNESS else 1.0
