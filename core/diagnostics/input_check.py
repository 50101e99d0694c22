"""Runs the checks on an input, and holds what they have found."""

import collections

import numpy as np

from ..constants import HOP_S
from ..microphone.encoding import Encoding
from ..numerics.records import Spectra
from .array_check import ArrayCheck
from .dead_channels import DeadChannels
from .finding import Finding, SecondSign
from .format_evidence import FormatEvidence
from .formats import FormatJudge
from .samples import REVIEW_HOPS, ChannelMeters

_LINGER_HOPS = round(10 / HOP_S)  # A finding stands this long after its last sign.
_FORMAT_INTERVAL_HOPS = 2 * REVIEW_HOPS
_SETTLED_FORMAT_INTERVAL_HOPS = 8 * REVIEW_HOPS
_POWER_FORGETTING_PER_REVIEW = 0.9
_HUM_REVIEWS = 8
_AUDIBLE_HUM_SHARE = 2e-3  # This is a share of the mean power.
_STEADY_HUM_RATIO = 2.0  # A voice can leave such lines in the noise floor, but not steady ones.
#: Any of these would make the channels look like a wrong format, and explains it better.
_PLAINER_KINDS = {"dead", "noisy", "identical", "samples", "wiring", "size"}


def _least_identical_channels(encoding: Encoding, channels: int) -> int:
    """A panned sound can make two or three Ambisonic channels equal, or two coincident capsules."""
    return 2 if encoding.array and encoding.array.reach_m else max(3, channels // 2 + 1)


class InputCheck:
    """Watches for signs that the input is not what it was taken for.

    Args:
        encoding: What the input is taken for.
        columns: The input's columns that are listened to.
        array_check: The check of the capsules, if the input is raw. It corrects what it can.
    """

    def __init__(self, encoding: Encoding, columns: np.ndarray, array_check: ArrayCheck | None) -> None:
        self.meters = ChannelMeters(columns, _least_identical_channels(encoding, len(columns)))
        self._array_check = array_check
        self._dead_channels = None if array_check else DeadChannels(encoding, columns)
        self._channel_check = array_check or self._dead_channels
        self._evidence = FormatEvidence(is_raw=bool(encoding.array))
        self._format_sign = SecondSign()
        self._recent: dict[str, Finding] = {}  # These are keyed by their kind.
        self._last_sign_hop: dict[str, int] = {}
        self._recent_uncertainty_deg = 0.0
        self._had_dead_channels = False
        self._powers = np.zeros(len(columns))
        self._hum_powers = collections.deque([0.0] * _HUM_REVIEWS, _HUM_REVIEWS)
        self._hops = 0
        self._non_finite_samples = 0
        self._next_format_hop = 0
        self.use(encoding)

    @property
    def findings(self) -> list[Finding]:
        """The signs of the last ten seconds, and the faults of channels that still stand."""
        assert self._channel_check
        return [*self._recent.values(), *self._channel_check.findings]

    @property
    def least_uncertainty_deg(self) -> float:
        """No direction can be surer than this, with the input as it is."""
        assert self._channel_check
        return max(self._recent_uncertainty_deg, self._channel_check.least_uncertainty_deg)

    def has_recovered(self) -> bool:
        """True once, when Ambisonic channels that were named as dead are back."""
        had_dead_channels = self._had_dead_channels
        self._had_dead_channels = bool(self._dead_channels and self._dead_channels.findings)
        return had_dead_channels and not self._had_dead_channels

    def use(self, encoding: Encoding) -> None:
        """Judge the format afresh, under a new encoding."""
        self._format_judge = FormatJudge(encoding) if encoding.is_ambisonic else None
        self._format_sign.forget()
        self._evidence.forget()
        self._recent.pop("normalisation", None)

    def take_hop(self, buffer: np.ndarray, start: int, stop: int, non_finite_samples: int) -> None:
        """Take in a hop as it came from the input, which is `buffer[:, start:stop]`, and the count of NaNs so far."""
        self.meters.add(buffer, start, stop)
        self._hops += 1
        if non_finite_samples > self._non_finite_samples:
            self._non_finite_samples = non_finite_samples
            self._note(Finding("non-finite", "the input has NaN or infinite samples, which count as zero"))
        # The two jobs take turns, so that no hop has both.
        if self._hops % REVIEW_HOPS == 0:
            self._review()
        elif self._hops % REVIEW_HOPS == REVIEW_HOPS // 2 and self._hops >= self._next_format_hop:
            self._judge_format()

    def take_spectra(self, spectra: Spectra) -> None:
        """Take in a frame's spectra. Every other frame is enough."""
        self._evidence.add(spectra)

    def _note(self, finding: Finding) -> None:
        self._recent[finding.kind] = finding
        self._last_sign_hop[finding.kind] = self._hops
        self._recent_uncertainty_deg = max(self._recent_uncertainty_deg, finding.least_uncertainty_deg)

    def _review(self) -> None:
        for finding in self.meters.review():
            self._note(finding)
        self._powers = _POWER_FORGETTING_PER_REVIEW * self._powers + self.meters.power + 1e-30
        if self._dead_channels:
            self._dead_channels.review(self.meters.power)
        self._review_hum()
        for kind in list(self._recent):
            is_over = kind == "silence" and not self.meters.is_silent
            if is_over or self._hops - self._last_sign_hop[kind] > _LINGER_HOPS:
                del self._recent[kind]
        self._recent_uncertainty_deg = max((each.least_uncertainty_deg for each in self._recent.values()), default=0.0)

    def _review_hum(self) -> None:
        hum = self._evidence.hum
        self._hum_powers.append(float(hum["power"][0]))
        audible_power = _AUDIBLE_HUM_SHARE * self._evidence.mean_power[0]
        if min(self._hum_powers) > max(audible_power, max(self._hum_powers) / _STEADY_HUM_RATIO):
            cause = f"there is mains hum at {hum['mains_hz'][0]:.0f} Hz, which is not taken for a source"
            self._note(Finding("hum", f"{cause}: look for a ground loop, or a power supply near the cables"))

    def _judge_format(self) -> None:
        if not self._format_judge:
            return
        may_have_dead_channels = self._dead_channels and self._dead_channels.least_uncertainty_deg
        if may_have_dead_channels or any(finding.kind in _PLAINER_KINDS for finding in self.findings):
            self._evidence.forget()
        if not self._evidence.is_enough:
            return
        verdict = self._format_judge.judge(self._evidence.covariances, self._powers)
        is_confirmed = self._format_sign.confirms(verdict.key)
        self._next_format_hop = self._hops + (_SETTLED_FORMAT_INTERVAL_HOPS if is_confirmed else _FORMAT_INTERVAL_HOPS)
        if is_confirmed and verdict.wrong_gain and self._array_check:
            self._array_check.correct(verdict.wrong_gain)
        elif is_confirmed and verdict.finding:
            self._note(verdict.finding)
