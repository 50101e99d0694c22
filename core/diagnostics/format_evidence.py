"""Running covariances of the first four channels, by which their format is judged, and the hum in their noise floor."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from ..constants import BINS, RATE_HZ
from ..input import weights
from ..input.weights import BinWeights, weigh_bins
from ..numerics.bands import BAND_BINS
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra
from ..numerics.vectors import sum_of

_FIRST_BIN = 16  # This is 250 Hz, which is above rumble.
_BASS_END_BIN = 32  # This is 500 Hz.
_END_BIN = 160  # This is 2.5 kHz.
_RAW_END_BIN = 96  # This is 1.5 kHz, which is below where arrays alias.
_FORGETTING_PER_FRAME = 0.99
_CLEAR_OF_FLOOR_RATIO = np.float32(10)  # Noise says nothing of the format, so it is left out.
_DECAYED_SHARE = np.float32(0.25)  # A bin has decayed once it is under this share of its envelope.
_ENOUGH_BINS = 200.0
_ENOUGH_DIFFERENT_BINS = 25.0  # A tone shows only the room's standing waves.

_Covariance = Annotated[np.ndarray, "f8", 4, 4]


class Covariances(NamedTuple):
    """The 4 x 4 covariances of the first four channels, as the analysis has them."""

    onsets: np.ndarray
    decays: np.ndarray
    bass: np.ndarray  # The lowest band of the onsets.
    treble: np.ndarray  # The highest band of the onsets.


class _Sums(Record):
    weights: BinWeights
    onsets: _Covariance
    decays: _Covariance
    bass: _Covariance
    treble: _Covariance
    onset_counts: Bins  # How much each bin has added to `onsets`.
    scale: Bins  # Each bin's weight in the sum that is being added.
    end_bin: int
    mean_power: float


@kernel
def _level_bands(sums: _Sums) -> bool:
    """Divide `scale` by each bin's envelope, so that no loud partial decides, and make each band count by its bins.

    Returns whether anything is left to add.
    """
    scale = sums.scale
    power = sums.weights.power
    effective_bins = np.float32(0)
    for first in range(_FIRST_BIN, sums.end_bin, BAND_BINS):
        count = np.float32(0)
        total = np.float32(1e-30)
        for f in range(first, first + BAND_BINS):
            scale[f] = scale[f] if power[f] > _CLEAR_OF_FLOOR_RATIO * sums.weights.floor[f] else np.float32(0)
            count += scale[f]
            scale[f] /= sums.weights.envelope[f]
            total += scale[f] * power[f]
        for f in range(first, first + BAND_BINS):
            scale[f] *= count / total
        effective_bins += count
    return bool(effective_bins > 1)


@kernel
def _add_to(covariance: np.ndarray, spectra: Spectra, scale: Bins, first_bin: int, end_bin: int) -> None:
    for c in range(4):
        for d in range(c + 1):
            one = spectra[c]
            other = spectra[d]
            total = np.float32(0)
            for f in range(np.uint64(first_bin), np.uint64(end_bin)):
                total += scale[f] * (one.re[f] * other.re[f] + one.im[f] * other.im[f])
            covariance[d, c] = _FORGETTING_PER_FRAME * covariance[c, d] + total
            covariance[c, d] = covariance[d, c]


@kernel
def add_spectra(boxed: Sequence[_Sums], spectra: Spectra) -> None:
    """Add a frame's onsets and its decaying bins to their covariances."""
    sums = boxed[0]
    bins = sums.weights
    scale = sums.scale
    weigh_bins(bins, spectra, 4)
    power = float(sum_of(bins.power))
    sums.mean_power = _FORGETTING_PER_FRAME * sums.mean_power + (1 - _FORGETTING_PER_FRAME) * power + 1e-30
    for f in range(BINS):
        scale[f] = bins.onset[f]
    if _level_bands(sums):
        _add_to(sums.onsets, spectra, scale, _FIRST_BIN, sums.end_bin)
        _add_to(sums.bass, spectra, scale, _FIRST_BIN, _BASS_END_BIN)
        _add_to(sums.treble, spectra, scale, sums.end_bin // 2, sums.end_bin)
        for f in range(_FIRST_BIN, sums.end_bin):
            sums.onset_counts[f] = _FORGETTING_PER_FRAME * sums.onset_counts[f] + scale[f] * bins.power[f] + 1e-12
    for f in range(BINS):
        scale[f] = bins.power[f] < _DECAYED_SHARE * bins.envelope[f]
    if _level_bands(sums):
        _add_to(sums.decays, spectra, scale, _FIRST_BIN, sums.end_bin)


class FormatEvidence:
    """The sums, with views of them for Python. `is_raw` is for the capsules of an array."""

    def __init__(self, is_raw: bool) -> None:
        self._boxed = _Sums.array(1)
        weights.set_up(self._boxed[0].weights, RATE_HZ / 2)
        self._boxed["end_bin"] = _RAW_END_BIN if is_raw else _END_BIN
        self._onset_counts = self._boxed["onset_counts"][0]
        self.covariances = Covariances(*(self._boxed[name][0] for name in Covariances._fields))
        #: These two are arrays of one, which follow the sums.
        self.hum = self._boxed["weights"]["hum"]
        self.mean_power = self._boxed["mean_power"]

    @property
    def is_enough(self) -> bool:
        """Whether there has been enough clear sound, at enough frequencies, to judge the format by."""
        total = float(self._onset_counts.sum())
        squares = float(self._onset_counts @ self._onset_counts)
        return not (total < _ENOUGH_BINS or total**2 < _ENOUGH_DIFFERENT_BINS * squares)

    def add(self, spectra: Spectra) -> None:
        """Take in a frame."""
        add_spectra(self._boxed, spectra)

    def forget(self) -> None:
        """Empty the covariances."""
        for sums in (*self.covariances, self._onset_counts):
            sums.fill(0)
