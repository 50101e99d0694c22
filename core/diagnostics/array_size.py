"""Measures the array's size against the stated one. A wrong sample rate, or warm air, looks the same.

Direct sounds give a solid array's size. To a flat one a higher talker sounds like a smaller array, so they give only
its least size. The rest must come from reverberation, which is rough, and counts only far from what was said.
A rate that is stated three times too high leaves too little reverberation for that. It shows in another way: all sound
seems to come from overhead, and no voice has any bass.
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
from .array_evidence import BLOCK_SHARE, HALF_WEIGHT_BINS, PAIR_BANDS, Pairs, Phases, pair_leads_s, set_up_pairs

_SIZES = 1.025 ** np.arange(-48, 49)  # The sizes that are tried run from a third to three times the stated one.
_MAX_CAPSULES = 6
_TOP_RAD = 18.0  # The band ends at this phase across the array, since finer detail needs a finer grid.
_TOP_HZ = 7000.0
_LAGS = 256
_FIRST_BIN = 10
_GLANCE_SHARE = 0.03  # This will do for a first look at sound that may be too fast.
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
MAX_LOG_SIZE = math.log(1.5)  # A larger error is a mistake in the settings, and no tolerance.
_OVERHEAD_SIZE = 0.42  # Sound within 25 degrees of a board's axis would fit a board this small.
_MIN_DEEP_SHARE = 0.025  # Speech has more of its power than this below 250 Hz.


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


def _least_size(fits: np.ndarray) -> float:
    """Return the smallest size that fits as well as any."""
    return float(_SIZES[(fits >= fits.max() * (1 - _AS_GOOD_SHARE)).argmax()])


class SizeGauge:
    """Measures an array of omnis.

    Attributes:
        size: Its estimate, over the stated size.
        seems_far_off: Whether the first sounds point to a far wrong size, although they are too few to name it.
    """

    def __init__(self, array: Array, nearness: np.ndarray, sums: Pairs) -> None:
        self.size = 1.0
        self.seems_far_off = False
        self._has_heard_from_the_side = False
        self.capsules = _spread_capsules(nearness)
        array = array.refitted(self.capsules)
        pairs = np.array([*itertools.combinations(range(len(self.capsules)), 2)])
        top_hz = min(_TOP_RAD * SPEED_OF_SOUND_M_S / (4 * np.pi * array.reach_m), _TOP_HZ)
        band_bins = max(int(top_hz / BIN_HZ / PAIR_BANDS), 1)
        self.pair_count = len(pairs)
        self._bins = PAIR_BANDS * band_bins
        self._glance_due_bins = _GLANCE_SHARE * self._bins
        self._hz = set_up_pairs(sums, np.array(self.capsules)[pairs], _FIRST_BIN, band_bins)
        delays_s = pair_leads_s(array, pairs, self._hz)[1]
        step_s = abs(delays_s).max() * _SIZES[-1] / (_LAGS / 2 - 1)
        self._lags = np.ascontiguousarray(delays_s / step_s, np.float32)
        self._to_lags = np.exp(-2j * np.pi * np.outer(self._hz, (np.arange(_LAGS) - _LAGS // 2) * step_s))
        self._is_flat = array.shape.dimensions < 3
        self._onsets = sums.onsets
        self._decays = sums.decays
        self._is_a_plane = array.shape.dimensions == 2
        self._is_a_board = self._is_a_plane and array.capsule_count > 3
        wipe(sums.onsets)
        wipe(sums.decays)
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

    def wants_a_glance(self, deep_share: float) -> bool:
        """Return whether the first sounds lack bass, so that the next review should not wait."""
        return self._is_a_plane and deep_share < _MIN_DEEP_SHARE and not self._blocks

    @property
    def is_settled(self) -> bool:
        """Whether the size is known well enough to be checked only now and then."""
        return self._block_count > (_BLOCKS if self._decays_due > self._first_due else _PATIENT_BLOCKS)

    def review(self, deep_share: float) -> bool:
        """Update `size` if enough has been heard since the last time, and return whether it was updated.

        `deep_share` is the share of all sound so far that lay where a voice has its fundamental.
        """
        onset_bins = self._onsets.counts.sum()
        if onset_bins < BLOCK_SHARE * self._bins:
            if not (self.wants_a_glance(deep_share) and onset_bins > self._glance_due_bins):
                return False
            self._glance_due_bins = 2 * onset_bins
            self.seems_far_off = _least_size(self._fits(self._onsets)) < _OVERHEAD_SIZE
            return True
        self._add_block(self._onsets)
        if (count := self._decays.counts.sum()) > self._decays_due:
            self._by_decays = self._fit_decays(self._decays) or self._by_decays
            self._decays_due = 2 * count
        fits = np.mean(self._blocks, axis=0)
        best = fits.max()
        (assumed, believed) = np.interp((self._by_decays, self.size), _SIZES, fits)
        least_size = _least_size(fits)
        is_enough = len(self._blocks) >= _MIN_BLOCKS
        is_another_size = best - assumed > best * (_AS_GOOD_SHARE + _CLEAR_GAIN * (1 - best))
        self._has_heard_from_the_side |= is_enough and least_size > _OVERHEAD_SIZE
        lacks_bass = self._is_a_plane and deep_share < _MIN_DEEP_SHARE
        is_too_fast = lacks_bass and least_size < _OVERHEAD_SIZE and not self._has_heard_from_the_side
        is_far_off = is_too_fast or (is_another_size and abs(math.log(least_size)) > MAX_LOG_SIZE)
        self.seems_far_off = bool(is_far_off and not is_enough)
        if is_enough and is_another_size:
            if self._is_flat:
                self._by_onsets = least_size
            elif believed < best * (1 - 2 * _AS_GOOD_SHARE):  # Each change loses the echoes, so it must be worth that.
                self._by_onsets = float(_SIZES[fits > best * (1 - 3 * _AS_GOOD_SHARE)].mean())
        elif not self._is_flat and assumed > believed:
            self._by_onsets = 1.0
        self.size = max(self._by_onsets, self._by_decays * self._is_flat)
        if is_enough and is_too_fast:
            self.size = least_size
        return True

    def _fits(self, onsets: Phases) -> np.ndarray:
        """Return how well each size fits the direct sounds."""
        sums = onsets.sums[: self.pair_count]
        counts = onsets.counts
        fits = np.empty(len(_SIZES))
        best_fits(
            (sums / (counts + HALF_WEIGHT_BINS) @ self._to_lags).real.astype(np.float32), self._lags, _SIZES, fits
        )
        fits /= self.pair_count * (counts / (counts + HALF_WEIGHT_BINS)).sum()
        return np.maximum.accumulate(fits) if self._is_flat else fits

    def _add_block(self, onsets: Phases) -> None:
        self._blocks.append(self._fits(onsets))
        self._block_count += 1
        self._all_onsets += onsets.sums[: self.pair_count]
        self._all_counts += onsets.counts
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
