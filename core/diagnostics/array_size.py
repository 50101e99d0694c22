"""Measures the array's size against the stated one. A wrong sample rate, or warm air, looks the same.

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

_SIZES = 1.025 ** np.arange(-48, 49)  # The sizes that are tried run from a third to three times the stated one.
_MAX_CAPSULES = 6
_TOP_RAD = 18.0  # The band ends at this phase across the array, since finer detail needs a finer grid.
_TOP_HZ = 7000.0
_DIRECTIONS = (2, 120, 600)  # The directions that are tried for a line, a flat array and a solid one.
_LAGS = 256
_FIRST_BIN = 10
_BLOCK_SHARE = 0.4  # Onsets must fill this share of the band's bins to make a block.
_HALF_WEIGHT_BINS = 4.0  # A band with this many bins counts half.
_MIN_BLOCKS = 3
_BLOCKS = 12
_PATIENT_BLOCKS = 60  # This many blocks are waited for if there has been too little reverberation.
_CLEAR_GAIN = 0.08  # Another size must gain this share of what the fit leaves unexplained.
_AS_GOOD_SHARE = 0.01  # Fits within this share of the best are as good.
_FIRST_DECAY_SHARE = 4.0
_MIN_FIT = (0.4, 0.07)  # The least share of the decays that is diffuse, and the least that the fit explains.
_TINY_FIT = (0.15, 0.12)
_TINY_SIZE = 0.55
_HORIZONTAL_BIAS = (
    1.07  # Reverberation is more horizontal than diffuse sound, which makes an array seem this much larger.
)
_DECAY_LOG_ERROR = 0.12


@kernel
def best_fits(correlations: np.ndarray, lags: np.ndarray, sizes: np.ndarray, fits: np.ndarray) -> None:
    """For each size, the largest sum over pairs of (pairs, lags) `correlations`, at (directions, pairs) `lags`."""
    middle = np.float32(correlations.shape[1] / 2 + 0.5)
    for s in range(len(sizes)):
        fits[s] = -math.inf
        size = np.float32(sizes[s])
        for g in range(len(lags)):
            total = np.float32(0)
            for pair in range(len(correlations)):
                total += correlations[pair, np.uint32(middle + size * lags[g, pair])]
            fits[s] = max(fits[s], total)


def _spread_capsules(nearness: np.ndarray) -> list[int]:
    chosen = [int(nearness.sum(axis=1).argmin())]
    while len(chosen) < min(len(nearness), _MAX_CAPSULES):
        closeness = nearness[chosen].max(axis=0)
        closeness[chosen] = math.inf
        chosen.append(int(closeness.argmin()))
    return chosen


def _delays_s(array: Array, pairs: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """Return the delays as (directions, pairs). A flat array's are taken in its plane, where they are longest."""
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
    """Measures an array of omnis. `size` is its estimate, over the stated size."""

    def __init__(self, array: Array, nearness: np.ndarray, evidence: Evidence) -> None:
        self.size = 1.0
        self.capsules = _spread_capsules(nearness)
        array = array.refitted(self.capsules)
        pairs = np.array([*itertools.combinations(range(len(self.capsules)), 2)])
        top_hz = min(_TOP_RAD * SPEED_OF_SOUND_M_S / (4 * np.pi * array.reach_m), _TOP_HZ)
        band_bins = max(int(top_hz / BIN_HZ / PAIR_BANDS), 1)
        evidence.pairs[: len(pairs)] = np.array(self.capsules)[pairs]
        evidence.first_bin = _FIRST_BIN
        evidence.band_bins = band_bins
        self.pair_count = len(pairs)
        self._bins = PAIR_BANDS * band_bins
        self._hz = (_FIRST_BIN + (np.arange(PAIR_BANDS) + 0.5) * band_bins - 0.5) * BIN_HZ
        delays_s = _delays_s(array, pairs, self._hz)
        step_s = abs(delays_s).max() * _SIZES[-1] / (_LAGS / 2 - 1)
        self._lags = np.ascontiguousarray(delays_s / step_s, np.float32)
        self._to_lags = np.exp(-2j * np.pi * np.outer(self._hz, (np.arange(_LAGS) - _LAGS // 2) * step_s))
        self._is_flat = array.shape.dimensions < 3
        self._onsets = evidence.onsets
        self._decays = evidence.decays
        self._is_a_board = array.shape.dimensions == 2 and array.capsule_count > 3
        wipe(evidence.onsets)
        wipe(evidence.decays)
        self._blocks = collections.deque[np.ndarray](maxlen=_BLOCKS)
        self._all_onsets = np.zeros((len(pairs), PAIR_BANDS), complex)
        self._all_counts = np.full(PAIR_BANDS, 1e-9)
        self._by_onsets = 0.0 if self._is_flat else 1.0
        self._by_decays = 1.0
        self._spans_m = np.zeros((0, 3))
        self._decays_due = math.inf
        self._block_count = 0
        self._first_due = _FIRST_DECAY_SHARE * self._bins
        if self._is_flat and isinstance(array, OpenArray):
            places_m = np.array([capsule.position_m for capsule in array.capsules])
            self._spans_m = places_m[pairs[:, 0]] - places_m[pairs[:, 1]]
            self._decays_due = self._first_due

    @property
    def is_settled(self) -> bool:
        """Whether the size is known well enough to be checked only now and then."""
        return self._block_count > (_BLOCKS if self._decays_due > self._first_due else _PATIENT_BLOCKS)

    def review(self) -> bool:
        """Update `size` if enough has been heard since the last time, and return whether it was updated."""
        if self._onsets.counts.sum() < _BLOCK_SHARE * self._bins:
            return False
        self._add_block(self._onsets)
        if (count := self._decays.counts.sum()) > self._decays_due:
            self._by_decays = self._fit_decays(self._decays) or self._by_decays
            self._decays_due = 2 * count
        fits = np.mean(self._blocks, axis=0)
        best = fits.max()
        (assumed, believed) = np.interp((self._by_decays, self.size), _SIZES, fits)
        is_as_good = fits >= best * (1 - _AS_GOOD_SHARE)
        if len(self._blocks) >= _MIN_BLOCKS and best - assumed > best * (_AS_GOOD_SHARE + _CLEAR_GAIN * (1 - best)):
            if self._is_flat:
                self._by_onsets = float(_SIZES[is_as_good.argmax()])
            elif believed < best * (1 - 2 * _AS_GOOD_SHARE):  # Each change loses the echoes, so it must be worth that.
                self._by_onsets = float(_SIZES[fits > best * (1 - 3 * _AS_GOOD_SHARE)].mean())
        elif not self._is_flat and assumed > believed:
            self._by_onsets = 1.0
        self.size = max(self._by_onsets, self._by_decays * self._is_flat)
        return True

    def _add_block(self, onsets: Phases) -> None:
        sums = onsets.sums[: self.pair_count]
        counts = onsets.counts
        fits = np.empty(len(_SIZES))
        best_fits(
            (sums / (counts + _HALF_WEIGHT_BINS) @ self._to_lags).real.astype(np.float32), self._lags, _SIZES, fits
        )
        fits /= self.pair_count * (counts / (counts + _HALF_WEIGHT_BINS)).sum()
        self._blocks.append(np.maximum.accumulate(fits) if self._is_flat else fits)
        self._block_count += 1
        self._all_onsets += sums
        self._all_counts += counts
        wipe(onsets)

    def _fit_decays(self, decays: Phases) -> float | None:
        """Return the size that fits the decays, or None.

        The model is the coherence of diffuse sound, sin(kd) / kd, with a net flow and what is left of the direct
        sounds.
        """
        weights = np.sqrt(decays.counts / (decays.counts + PAIR_BANDS) * self._hz / self._hz[-1])

        def rows(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values * weights, complex).view(float).reshape(*values.shape[:-2], -1)

        onsets = self._all_onsets / self._all_counts
        lengths_m = np.linalg.norm(self._spans_m, axis=1, keepdims=True)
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
        size = float(_SIZES[::2][best]) / _HORIZONTAL_BIAS
        # To a tiny array all sounds are alike, so the diffuse share is low.
        is_tiny = best > 0 and size < _TINY_SIZE and self._is_a_board
        least_share, least_explained = _TINY_FIT if is_tiny else _MIN_FIT
        if shares[best, 0] < least_share or explained[best] < least_explained:
            return None
        return size if abs(math.log(size)) > _DECAY_LOG_ERROR else 1.0
