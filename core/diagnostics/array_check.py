"""Watches the raw capsules of an array for their health, gain, timing, order and spacing, and corrects its model."""

import logging
import math
from typing import cast

import numpy as np

from ..microphone.array_model import WRONG_GAIN_DB, ArrayModel
from ..microphone.condition import Fault
from ..microphone.open_array import OpenArray
from ..numerics.records import Spectrum
from . import array_advice
from .array_delays import DelayGauge
from .array_evidence import MAX_PAIRS, Evidence, take_frame
from .array_size import MAX_LOG_SIZE, SizeGauge
from .finding import INVALID_UNCERTAINTY_DEG, Finding, SecondSign
from .likeness import Likeness
from .wrong_gain import WrongGain, trims_by_level, wrong_gain_in_bass

log = logging.getLogger(__name__)

_REVIEW_FRAMES = 4
_SETTLED_SIZE_INTERVAL_FRAMES = 128
_SETTLED_DELAY_BLOCKS = 6
_SETTLED_DELAY_DOUBT = 0.05
_SETTLED_DELAY_INTERVAL_FRAMES = 48
_BASS_INTERVAL_FRAMES = 3  # Only sound that stands clear of the noise counts towards these two.
_SETTLED_BASS_INTERVAL_FRAMES = 16
_PLANE_WAVE_SPREAD_DB = 3.0  # With levels further apart, a wave is too curved for its direction to be exact.
_UNCERTAINTY_DEG_PER_DB = 2.0
_MIN_LOG_SIZE_STEP = 0.03
_LOG_SIZE_STEP_WORTH_A_NOTE = 0.1
_SHIFT_FRAMES = 16  # A driver shifts its channels only as it is opened.


class ArrayCheck:
    """Finds what is wrong with an array, and has its model make up for it where that can be done.

    Args:
        model: The array's model.
        columns: Each capsule's column in the input. They are changed in place after a driver's shift.
        rate_hz: The input's rate, as it was stated.
    """

    def __init__(self, model: ArrayModel, columns: np.ndarray, rate_hz: int) -> None:
        self.findings: list[Finding] = []
        self._model = model
        self._array = model.stated_array
        self._capsules = model.capsules
        self._columns = columns
        self._rate_hz = rate_hz
        numbers = np.array(model.stated_encoding.numbers or range(1, len(columns) + 1))
        self._names = array_advice.CapsuleNames(numbers, columns)
        self._likeness = Likeness(self._array)
        self._are_open_omnis = isinstance(self._array, OpenArray) and self._array.is_all_omni

        self._boxed = Evidence.array(1)
        self._evidence = cast(Evidence, self._boxed[0])
        self._evidence.bass_bins[:] = self._likeness.bins
        self._evidence.ensemble.is_levelled = self._are_open_omnis
        self._spectra = Spectrum.array(len(columns))
        self._bass_covariance = np.zeros((len(columns), len(columns)))
        # These views are quicker to read than the record's fields.
        self._is_playing = self._boxed["ensemble"]["is_playing"]
        self._has_fault_changed = self._boxed["ensemble"]["has_fault_changed"]
        self._bass_count = self._boxed["bass_count"]

        self._size_gauge = self._new_size_gauge()
        self._delay_gauge = None
        if len(columns) <= MAX_PAIRS + 1 and self._array.reach_m > 0:
            sums = self._evidence.delay_pairs
            self._delay_gauge = DelayGauge(self._array, self._likeness.nearness, columns, rate_hz, sums)
            sums.count = self._delay_gauge.pair_count
        self._next_delay_frame = 0
        self._logged_size = 1.0
        self._level_sign = SecondSign()
        self._bass_sign = SecondSign()
        self._better_sequences: list[np.ndarray] = []
        self._columns_before_shift: np.ndarray | None = None
        self._curvature_uncertainty_deg = 0.0
        self._is_invalid = False
        self._frames = 0
        self._opened_at_frame = 0
        self._next_size_frame = 0
        self._begin_with_kept_capsules()

    @property
    def least_uncertainty_deg(self) -> float:
        """What the faults leave open, or else levels that differ, as from a near talker or from gain controls."""
        if self._is_invalid:
            return INVALID_UNCERTAINTY_DEG
        return max(self._curvature_uncertainty_deg, self._delay_gauge.uncertainty_deg if self._delay_gauge else 0.0)

    def note_reopening(self) -> None:
        """The stream has begun again after a break, so its driver may have shifted the channels."""
        self._opened_at_frame = self._frames

    def take_frame(self, input_channels: int, is_playing: bool = False) -> bool:
        """Take in the capsules' newest frame, and return whether a failing capsule has spoilt it.

        While the device's own loudspeaker `is_playing`, only the capsules' health is judged.
        """
        self._is_playing[0] = is_playing
        is_spoilt = take_frame(self._boxed, self._capsules, self._spectra, self._bass_covariance)
        self._frames += 1
        has_just_opened = self._frames - self._opened_at_frame < _SHIFT_FRAMES
        if has_just_opened and (is_spoilt or self._columns_before_shift is not None):
            self._try_a_shift(input_channels)
        if self._has_fault_changed[0] or (is_spoilt and self._capsules["fault"].any()):
            self._has_fault_changed[0] = False
            usable = self._model.usable_capsules()
            if len(usable) > 1 and not np.array_equal(usable, self._model.kept):
                self._refit(usable, self._model.size)
            self._renew_findings()
        elif self._frames % _REVIEW_FRAMES == 0:
            if self._are_open_omnis and self._frames % (2 * _REVIEW_FRAMES) == 0:
                self._review_levels()
            if self._delay_gauge and self._frames >= self._next_delay_frame:
                self._review_delays(self._delay_gauge)
            if self._bass_count[0] > self._bass_due_at_count:
                self._review_bass()
            if self._size_gauge and self._frames >= self._next_size_frame:
                self._review_size(self._size_gauge)
        elif self._size_gauge and self._size_gauge.wants_a_glance(self._evidence.deep_share):
            self._review_size(self._size_gauge)
        return is_spoilt

    def correct(self, wrong: WrongGain) -> None:
        """Correct a capsule's gain or polarity from now on."""
        self._model.correct_gain(wrong.capsule, wrong.gain)
        size = self._model.size
        if wrong.gain < 0:  # An inverted capsule has misled the gauges.
            self._forget_delay_evidence()
            self._size_gauge = self._new_size_gauge()
            size = self._size_gauge.size if self._size_gauge else size
        self._refit(self._model.kept, size)
        self._renew_findings()

    def _new_size_gauge(self) -> SizeGauge | None:
        has_size = self._array.is_all_omni and self._array.reach_m > 0
        if not has_size:
            return None
        gauge = SizeGauge(self._array, self._likeness.nearness, self._evidence.size_pairs)
        self._evidence.size_pairs.count = gauge.pair_count
        return gauge

    def _refit(self, kept: np.ndarray, size: float) -> None:
        if self._model.refit(kept, size):
            self._begin_with_kept_capsules()

    def _begin_with_kept_capsules(self) -> None:
        kept = self._model.kept
        self._capsules["neighbour"] = kept[self._likeness.nearness[:, kept].argmax(axis=1)]
        self._bass_covariance.fill(0)
        self._wait_for_bass(_BASS_INTERVAL_FRAMES)

    def _wait_for_bass(self, frames: int) -> None:
        first_bin, end_bin = self._likeness.bins
        self._bass_due_at_count = self._bass_count[0] + frames * (end_bin - first_bin)

    def _try_a_shift(self, input_channels: int) -> None:
        """If the silent capsules are where a shift would put the device's spare channels, see if it leaves none."""
        is_silent = self._capsules["is_silent"]
        array = self._array
        if self._columns_before_shift is not None:
            if is_silent.any():
                self._columns[:] = self._columns_before_shift
                self._opened_at_frame = -_SHIFT_FRAMES
            else:
                log.info(
                    "the driver has shifted the channels, so the capsules are read from %s", self._names.as_inputs()
                )
                self._begin_with_kept_capsules()
                self._forget_delay_evidence()
            self._columns_before_shift = None
        elif is_silent.any() and isinstance(array, OpenArray) and input_channels == array.device_channels:
            if tuple(self._model.stated_encoding.capsule_columns) != array.columns:
                return
            for shift in range(input_channels):
                shifted = (np.array(array.columns) + shift) % input_channels
                if np.array_equal(is_silent, ~np.isin(self._columns, shifted)):
                    self._columns_before_shift = self._columns.copy()
                    self._columns[:] = shifted
                    break

    def _review_levels(self) -> None:
        """Open omnis are levelled all the time anyway, so their trim serves only to tell the user."""
        kept = self._model.kept
        offsets_db = self._capsules["offset_db"][kept]
        trims = trims_by_level(offsets_db, self._array.reach_m)
        spread_db = float(np.ptp(offsets_db + 20 * np.log10(trims)))
        self._curvature_uncertainty_deg = _UNCERTAINTY_DEG_PER_DB * max(spread_db - _PLANE_WAVE_SPREAD_DB, 0.0)
        is_wrong = trims != 1
        was_wrong = any(finding.kind == "capsule" for finding in self.findings)
        if self._level_sign.confirms(is_wrong.tolist()) and (is_wrong.any() or was_wrong):
            self._capsules["trim"][kept] = np.copysign(trims, self._capsules["trim"][kept])
            self._renew_findings()

    def _review_bass(self) -> None:
        gains = self._capsules["wanted_gain"]
        heard = self._bass_covariance * np.outer(gains, gains)
        wrong = wrong_gain_in_bass(self._likeness, heard, self._model.kept)
        if wrong and wrong.gain > 0 and (self._are_open_omnis or abs(20 * math.log10(wrong.gain)) < WRONG_GAIN_DB):
            wrong = None
        sequences = [] if wrong else self._likeness.better_sequences(heard, self._model.kept)
        is_confirmed = self._bass_sign.confirms((wrong.capsule, wrong.gain < 0) if wrong else bool(sequences))
        self._wait_for_bass(_SETTLED_BASS_INTERVAL_FRAMES if is_confirmed and not wrong else _BASS_INTERVAL_FRAMES)
        if is_confirmed and wrong:
            self._bass_sign.forget()
            self.correct(wrong)
        elif is_confirmed and bool(sequences) != bool(self._better_sequences):
            self._better_sequences = sequences
            self._size_gauge = self._new_size_gauge()
            self._renew_findings()

    def _forget_delay_evidence(self) -> None:
        if self._delay_gauge:
            self._delay_gauge.forget()

    def _review_delays(self, gauge: DelayGauge) -> None:
        can_measure = not self._capsules["fault"].any()
        self._evidence.delay_pairs.count = gauge.pair_count * can_measure
        if not (can_measure and gauge.review()):
            return
        if gauge.blocks > _SETTLED_DELAY_BLOCKS and gauge.doubt < _SETTLED_DELAY_DOUBT and not gauge.uncertainty_deg:
            self._evidence.delay_pairs.count = 0
            self._next_delay_frame = self._frames + _SETTLED_DELAY_INTERVAL_FRAMES
        if not np.array_equal(gauge.delays_samples, self._model.delays_samples):
            self._model.delays_samples = gauge.delays_samples
            # The other checks have been misled until now.
            self._size_gauge = self._new_size_gauge()
            self._better_sequences = []
            self._bass_sign.forget()
            self._refit(self._model.kept, 1.0)
            self._renew_findings()

    def _review_size(self, gauge: SizeGauge) -> None:
        is_timing_in_doubt = self._delay_gauge and self._delay_gauge.uncertainty_deg
        is_wiring_in_doubt = self._better_sequences or self._bass_sign.last or is_timing_in_doubt
        # A curved wave crosses a solid array sooner than a plane one, which would pass for a smaller size.
        is_wave_curved = self._curvature_uncertainty_deg and self._array.shape.dimensions == 3
        can_measure = self._capsules["is_used"][gauge.capsules].all() and not (is_wiring_in_doubt or is_wave_curved)
        self._evidence.size_pairs.count = gauge.pair_count if can_measure else 0
        if not (can_measure and gauge.review(self._evidence.deep_share)):
            return
        if gauge.is_settled:
            self._evidence.size_pairs.count = 0
            self._next_size_frame = self._frames + _SETTLED_SIZE_INTERVAL_FRAMES
        is_a_tolerance = abs(math.log(gauge.size)) < MAX_LOG_SIZE
        if is_a_tolerance and abs(math.log(gauge.size / self._model.size)) > _MIN_LOG_SIZE_STEP:
            if self._logged_size == 1 or abs(math.log(gauge.size / self._logged_size)) > _LOG_SIZE_STEP_WORTH_A_NOTE:
                self._logged_size = gauge.size
                log.info("%s", array_advice.learnt_size(gauge.size))
            self._refit(self._model.kept, gauge.size)
        self._renew_findings()

    def _renew_findings(self) -> None:
        findings = array_advice.capsule_findings(self._names, self._capsules)
        if self._model.delays_samples.any():
            findings.append(array_advice.late_channels(self._names, self._model.delays_samples))
        if self._better_sequences:
            findings.append(array_advice.wrong_sequence(self._names, self._better_sequences))
        elif self._size_gauge and abs(math.log(self._size_gauge.size)) >= MAX_LOG_SIZE:
            findings.append(array_advice.wrong_size(self._size_gauge.size, self._rate_hz))
        self.findings = findings
        uses_a_dead_capsule = ((self._capsules["fault"] == Fault.DEAD) & self._capsules["is_used"]).any()
        has_invalid_finding = any(finding.least_uncertainty_deg for finding in findings)
        is_size_in_doubt = self._size_gauge and self._size_gauge.seems_far_off
        self._is_invalid = bool(
            self._model.is_crippled or uses_a_dead_capsule or has_invalid_finding or is_size_in_doubt
        )
