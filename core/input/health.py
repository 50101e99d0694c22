"""Signs that the input is not what it was taken for. The model of the array mends what it can."""

import collections
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BINS, HOP_S, RATE_HZ
from ..microphone.array_model import ArrayModel
from ..microphone.encoding import Encoding
from ..numerics.bands import BAND_BINS
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra
from ..numerics.vectors import sum_of
from . import weights
from .dead_channels import DeadChannels
from .meters import REVIEW_HOPS, ChannelMeters
from .readings import Covariances, Readings
from .weights import BinWeights, weigh_bins

_LINGER_HOPS = round(10 / HOP_S)  # a warning stands this long after its last sign
_JUDGING_HOPS, _CALM_JUDGING_HOPS = 2 * REVIEW_HOPS, 8 * REVIEW_HOPS
_FIRST_BIN, _BASS_BINS = 16, 32  # 250 Hz, above rumble, and 500 Hz
_LAST_BIN, _LAST_RAW_BIN = 160, 96  # 2.5 and 1.5 kHz: below where arrays alias
_FORGETTING = 0.99  # a frame that holds onsets
_SLOW_FORGETTING = 0.9  # a review
_CLEAR_OF_FLOOR = np.float32(10)  # times the least power, so that no noise is judged
_DECAYED = np.float32(0.25)  # of the envelope
_ENOUGH_BINS, _ENOUGH_SPREAD = 200.0, 25.0  # in all, and how many different ones: a tone shows only standing waves
_ENOUGH_HUM_REVIEWS, _AUDIBLE_HUM = 8, 2e-3  # of the mean power
_HUM_SWING = 2.0  # a voice can leave such lines in the floor, but not steady ones
_INVALID = ("normalisation", "identical", "samples")
_GAIN_CONTROL_DOUBT_DEG = 15.0  # it pulls a direction towards the nearest diagonal
_PLAINER = {"dead", "noisy", "identical", "samples", "wiring", "size"}
_INVALID_DOUBT_DEG = 60.0  # a wrong format moves a direction this far


_Covariance = Annotated[np.ndarray, "f8", 4, 4]


class _Sums(Record):
    """Running covariances of the first four channels, over sound that stands clear of the noise."""

    weights: BinWeights
    onsets: _Covariance
    decays: _Covariance
    bass: _Covariance  # of the onsets
    treble: _Covariance
    seen: Bins  # the onsets in each bin
    scale: Bins
    last_bin: int
    mean_power: float


@kernel
def _level_bands(sums: _Sums) -> bool:
    """Divide `scale` by each bin's envelope, so that no loud partial decides, and make each band count by its bins."""
    scale, power, effective_bins = sums.scale, sums.weights.power, np.float32(0)
    for first in range(_FIRST_BIN, sums.last_bin, BAND_BINS):
        count, total = np.float32(0), np.float32(1e-30)
        for f in range(first, first + BAND_BINS):
            scale[f] = scale[f] if power[f] > _CLEAR_OF_FLOOR * sums.weights.floor[f] else np.float32(0)
            count += scale[f]
            scale[f] /= sums.weights.envelope[f]
            total += scale[f] * power[f]
        for f in range(first, first + BAND_BINS):
            scale[f] *= count / total
        effective_bins += count
    return bool(effective_bins > 1)


@kernel
def _add(covariance: np.ndarray, spectra: Spectra, scale: Bins, first_bin: int, last_bin: int) -> None:
    for c in range(4):
        for d in range(c + 1):
            a, b, total = spectra[c], spectra[d], np.float32(0)
            for f in range(np.uint64(first_bin), np.uint64(last_bin)):
                total += scale[f] * (a.re[f] * b.re[f] + a.im[f] * b.im[f])
            covariance[c, d] = covariance[d, c] = _FORGETTING * covariance[c, d] + total


@kernel
def _gather(boxed: Sequence[_Sums], spectra: Spectra) -> None:
    sums = boxed[0]
    found, scale = sums.weights, sums.scale
    weigh_bins(found, spectra, 4)
    sums.mean_power = _FORGETTING * sums.mean_power + (1 - _FORGETTING) * float(sum_of(found.power)) + 1e-30
    for f in range(BINS):
        scale[f] = found.onset[f]
    if _level_bands(sums):
        _add(sums.onsets, spectra, scale, _FIRST_BIN, sums.last_bin)
        _add(sums.bass, spectra, scale, _FIRST_BIN, _BASS_BINS)
        _add(sums.treble, spectra, scale, sums.last_bin // 2, sums.last_bin)
        for f in range(_FIRST_BIN, sums.last_bin):
            sums.seen[f] = _FORGETTING * sums.seen[f] + scale[f] * found.power[f] + 1e-12
    for f in range(BINS):
        scale[f] = found.power[f] < _DECAYED * found.envelope[f]
    if _level_bands(sums):
        _add(sums.decays, spectra, scale, _FIRST_BIN, sums.last_bin)


def _least_identical(encoding: Encoding, channels: int) -> int:
    """A panned sound can make two or three Ambisonic channels equal, or two coincident capsules."""
    return 2 if encoding.array and encoding.array.reach_m else max(3, channels // 2 + 1)


class InputHealth:
    """`model` is that of a raw array."""

    def __init__(self, encoding: Encoding, columns: np.ndarray, model: ArrayModel | None) -> None:
        self.columns, self._model = columns, model
        self.meters = ChannelMeters(columns, _least_identical(encoding, len(columns)))
        self._dead = None if model else DeadChannels(encoding, columns)
        self._warnings: dict[str, str] = {}
        self._is_invalid = self._was_dead = False
        self._slow_power = np.zeros(len(columns))
        self._boxed = _Sums.array(1)
        weights.set_up(self._boxed[0].weights, RATE_HZ / 2)
        self._boxed["last_bin"] = _LAST_RAW_BIN if encoding.array else _LAST_BIN
        self._hum, self._mean_power, self._seen = (
            self._boxed["weights"]["hum"],
            self._boxed["mean_power"],
            self._boxed["seen"][0],
        )
        self._covariances = Covariances(*(self._boxed[name][0] for name in Covariances._fields))
        self._raised_at_hop: dict[str, int] = {}
        self._hops = self._non_finite = self._next_judging_hop = 0
        self._hum_powers = collections.deque([0.0] * _ENOUGH_HUM_REVIEWS, _ENOUGH_HUM_REVIEWS)
        self.use(encoding)

    @property
    def warnings(self) -> dict[str, str]:
        """By kind: the faults that stand, and the signs of the last ten seconds."""
        standing = self._model.findings if self._model else {"dead": self._dead.words} if self._dead else {}
        return self._warnings | {kind: words for kind, words in standing.items() if words}

    @property
    def doubt_deg(self) -> float:
        """The least uncertainty that the input allows."""
        if self._is_invalid or (self._model and self._model.is_invalid):
            return _INVALID_DOUBT_DEG
        own_deg = _GAIN_CONTROL_DOUBT_DEG if "gain control" in self._warnings else 0.0
        channels = self._model or self._dead
        return max(own_deg, channels.doubt_deg) if channels else own_deg

    def has_recovered(self) -> bool:
        """True once, when channels that were named as dead are back."""
        was_dead, self._was_dead = self._was_dead, bool(self._dead and self._dead.words)
        return was_dead and not self._was_dead

    def use(self, encoding: Encoding) -> None:
        """Judge the reading afresh."""
        self._readings = Readings(encoding) if encoding.is_ambisonic else None
        self._last_verdict: str | None = None
        self._forget()
        self._warnings.pop("normalisation", None)

    def _forget(self) -> None:
        for sums in (*self._covariances, self._seen):
            sums.fill(0)

    def meter(self, buffer: np.ndarray, start: int, stop: int, non_finite_so_far: int) -> None:
        """Take in a hop as it came from the input."""
        self.meters.add(buffer, start, stop)
        self._hops += 1
        if non_finite_so_far > self._non_finite:
            self._non_finite = non_finite_so_far
            self._raise("non-finite", "the input has NaN or infinite samples, which count as zero")
        if self._hops % REVIEW_HOPS == 0:
            self._review()
        elif self._hops % REVIEW_HOPS == REVIEW_HOPS // 2 and self._hops >= self._next_judging_hop:
            self._judge_reading()

    def weigh(self, spectra: Spectra) -> None:
        """Take in every other frame."""
        _gather(self._boxed, spectra)

    def _raise(self, kind: str, message: str) -> None:
        self._warnings[kind], self._raised_at_hop[kind] = message, self._hops
        self._is_invalid |= kind in _INVALID

    def _review(self) -> None:
        for finding in self.meters.review():
            self._raise(*finding)
        self._slow_power = _SLOW_FORGETTING * self._slow_power + self.meters.power + 1e-30
        if self._dead:
            self._dead.review(self.meters.power)
        self._hum_powers.append(float(self._hum["power"][0]))
        least, most = min(self._hum_powers), max(self._hum_powers)
        if least > max(_AUDIBLE_HUM * self._mean_power[0], most / _HUM_SWING):
            cure = "look for a ground loop, or a power supply near the cables"
            self._raise(
                "hum",
                f"there is mains hum at {self._hum['mains_hz'][0]:.0f} Hz, which is not taken for a source: {cure}",
            )
        for kind in [kind for kind in self._warnings if self._hops - self._raised_at_hop[kind] > _LINGER_HOPS]:
            del self._warnings[kind]
        if not self.meters.is_silent:
            self._warnings.pop("silence", None)
        self._is_invalid = any(kind in _INVALID for kind in self._warnings)

    def _judge_reading(self) -> None:
        """A finding counts once it has been made twice running, and no plainer fault explains it."""
        if not self._readings:
            return
        if (self._dead and self._dead.doubt_deg) or not _PLAINER.isdisjoint(self.warnings):
            self._forget()
        total = float(self._seen.sum())
        if total < _ENOUGH_BINS or total**2 < _ENOUGH_SPREAD * float(self._seen @ self._seen):
            return
        finding = self._readings.judge(self._covariances, self._slow_power)
        verdict = finding.key if finding else ""
        is_confirmed, self._last_verdict = verdict == self._last_verdict, verdict
        self._next_judging_hop = self._hops + (_CALM_JUDGING_HOPS if is_confirmed else _JUDGING_HOPS)
        if is_confirmed and finding and finding.wrong_gain and self._model:
            self._model.mend(finding.wrong_gain)
        elif is_confirmed and finding:
            self._raise(finding.kind, finding.words)
