"""Which format makes the first four channels look most like real sound."""

from typing import NamedTuple

import numpy as np

from ..constants import BIN_HZ, CONVENTION_NAMES
from ..errors import option
from ..microphone.capsules import CapsuleArray
from ..microphone.encoding import Encoding, from_convention
from ..microphone.presets import TETRAHEDRON
from .finding import INVALID_UNCERTAINTY_DEG, Finding
from .first_order_fit import (
    CARDIOID_CORRELATION,
    CLEAR_COST_SAVING,
    COST_OF_A_FIT,
    COST_OF_NO_FIT,
    are_cardioids,
    correlations_of,
    fit_readings,
)
from .format_evidence import Covariances
from .wrong_gain import WrongGain, wrong_gain_in_tetrahedron

_MIN_DIRECT_SHARE = 0.15  # Without a plane wave of this share, unrelated channels would pass for N3D.
_OMNI_CORRELATION = 0.8
_WIND_BALANCE = 2.8  # Sound has a balance of 1 between the orders, and what arises in a capsule has 9.
_FUMA_BALANCE = 2.0
_NEAR_TALKER_TILT = 1.45  # A far talker tilts the balance towards the bass by less.
_LEVELLED_RANGE_DB = 0.6  # A talker in a room spreads the four levels by over 2 dB.
_GAIN_CONTROL_UNCERTAINTY_DEG = 15.0  # It pulls a direction towards the nearest diagonal.
_MIDDLE_BIN = 56
_A_FORMAT = "tetra"


class Verdict(NamedTuple):
    """The result of one look at the format.

    Attributes:
        key: The same for two verdicts that differ only in their figures. It is empty if nothing is known to fit better.
        finding: What to tell the user, if anything.
        wrong_gain: A capsule to correct, which then needs no finding.
    """

    key: str = ""
    finding: Finding | None = None
    wrong_gain: WrongGain | None = None


def _first_order(encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from the microphone's first channels to W, Y, Z and X, and the gain that its filters leave each."""
    matrix = encoding.matrix[:4, encoding.capsule_columns]
    matrix = matrix[:, matrix.any(axis=0)]
    if encoding.radial_filters is None or not isinstance(encoding.array, CapsuleArray):
        return matrix, np.ones(4)
    orders = [0, 1, 1, 1]
    strengths = abs(encoding.array.mode_strengths(1, np.array([_MIDDLE_BIN * BIN_HZ]))[orders])
    return matrix / strengths, abs(encoding.radial_filters[orders, _MIDDLE_BIN]) * strengths[:, 0]


def _are_levelled(powers: np.ndarray, decay_powers: np.ndarray) -> bool:
    """A room levels the decays, and leaves the direct sound uneven. Automatic gain controls do the opposite."""
    whole_db, decays_db = (np.ptp(10 * np.log10(each + 1e-60)) for each in (powers, decay_powers))
    return bool(whole_db < _LEVELLED_RANGE_DB and decays_db > whole_db + _LEVELLED_RANGE_DB)


def _as_option(reading: str) -> str:
    return option("array" if reading == _A_FORMAT else "format", reading)


class FormatJudge:
    """Compares the reading of the channels that is in use with the others that they could have."""

    def __init__(self, encoding: Encoding) -> None:
        self._to_ambisonics, filter_gains = _first_order(encoding)
        self._to_input = np.linalg.pinv(self._to_ambisonics) / filter_gains
        self._name = CONVENTION_NAMES.get(encoding.kind, "this array")
        self._is_raw = encoding.kind == "capsules"
        self._has_four_channels = self._to_ambisonics.shape == (4, 4) and encoding.kind != "matrix"
        a_format = _first_order(TETRAHEDRON.encoding(1))[0]
        self._to_capsules = self._to_input if self._is_raw else np.linalg.inv(a_format) / filter_gains
        others = {}
        if self._has_four_channels:
            others = {name: from_convention(name, 1).matrix for name in CONVENTION_NAMES if name != encoding.kind}
            if not self._is_raw:
                others[_A_FORMAT] = a_format
        # The reading in use comes first, and A-format last.
        self._readings = ["", *others]
        self._matrices = np.array([np.diag(1 / filter_gains), *(each @ self._to_input for each in others.values())])

    def judge(self, heard: Covariances, powers: np.ndarray) -> Verdict:
        """Judge the covariances so far. `powers` are those of the input channels, over some seconds."""
        decays = heard.decays + 0.05 * heard.onsets  # Claps in the open have no decay.
        input_decays = self._to_input @ decays @ self._to_input.T
        if self._has_four_channels and _are_levelled(powers, input_decays.diagonal()):
            cause = "each channel seems to have an automatic gain of its own, which bends directions"
            advice = f"{cause}: switch that off, or link the channels"
            return Verdict("levelled", Finding("gain control", advice, _GAIN_CONTROL_UNCERTAINTY_DEG))
        fit = fit_readings(self._matrices, heard.onsets, decays)
        if self._is_raw and self._has_four_channels:
            wrong = wrong_gain_in_tetrahedron(heard.onsets, decays, self._to_ambisonics, self._to_input, fit.cost.min())
            if wrong:
                return Verdict(f"capsule {wrong.capsule} {wrong.gain < 0}", wrong_gain=wrong)
        costs = np.where(fit.direct_share > _MIN_DIRECT_SHARE, fit.cost, np.inf)
        is_a_format = self._has_four_channels and are_cardioids(input_decays)
        if is_a_format and self._is_raw:
            return Verdict()
        # Right AmbiX never has four equal channels, but dry N3D or FuMa from the front, left and above can.
        if is_a_format and fit.cost[-1] < (COST_OF_NO_FIT if self._name == "AmbiX" else fit.cost[0] + 1):
            costs[-1] = -2 * CLEAR_COST_SAVING
        better = [i for i in costs.argsort() if costs[i] < min(COST_OF_A_FIT, fit.cost[0] - CLEAR_COST_SAVING)]
        if not better and fit.balance_cost[0] < COST_OF_NO_FIT:
            return Verdict()
        if not is_a_format and self._is_only_in_the_bass(heard):
            return Verdict()
        about_as_good = [self._readings[i] for i in better if costs[i] < costs[better[0]] + CLEAR_COST_SAVING / 2]
        key, explanation = self._explained(heard, about_as_good)
        advice = f"the input does not fit {self._name}, so directions may be wrong" + explanation
        return Verdict(key, Finding("normalisation", advice, INVALID_UNCERTAINTY_DEG))

    def _explained(self, heard: Covariances, readings: list[str]) -> tuple[str, str]:
        """The verdict's key and the end of its advice, given the readings that fit better, the best first."""
        if self._are_spaced_omnis(heard.bass):
            return "omnis", "; its channels are alike in the bass, as spaced omnis are: name the array with " + option(
                "array"
            )
        if not readings:
            cure = (
                "check " + option("array") + " and the capsules' order"
                if self._is_raw
                else "it may not be B-format at all"
            )
            return "", ", and no other reading fits: " + cure + "; check the routing too"
        best, *runners_up = readings
        if not runners_up and best == "fuma" and "n3d" in self._readings:
            runners_up = ["n3d"]  # The two are 1.8 dB apart, and a room can make up half of that.
        cure = "try " + _as_option(best)
        if self._is_raw:
            cure = "drop " + option("array") + " and " + cure
        if runners_up:
            cure += " (or else " + _as_option(runners_up[0]) + ")"
        return best, f"; it fits {CONVENTION_NAMES.get(best, 'raw A-format')}: " + cure

    def _is_only_in_the_bass(self, heard: Covariances) -> bool:
        """A wrong format is wrong at every frequency, unlike a near talker, or wind, which no two capsules share."""
        parts = (heard.bass, heard.treble, heard.onsets)
        bass, treble, whole = ((np.trace(part) / (part[0, 0] + 1e-60) - 1) / 3 for part in parts)
        capsules = correlations_of(self._to_capsules @ heard.bass @ self._to_capsules.T)
        are_unrelated = (
            not self._has_four_channels or np.median(abs(capsules[np.triu_indices(4, 1)])) < CARDIOID_CORRELATION
        )
        is_near_talker = treble < _FUMA_BALANCE and bass > _NEAR_TALKER_TILT * treble
        is_wind = bass > _WIND_BALANCE * max(treble, 1) or (min(bass, whole) > _WIND_BALANCE**1.5 and are_unrelated)
        return bool(is_near_talker or is_wind)

    def _are_spaced_omnis(self, bass: np.ndarray) -> bool:
        inputs = self._to_input @ bass @ self._to_input.T
        are_level = inputs.diagonal().max() < 2 * inputs.diagonal().min()
        return not self._is_raw and are_level and correlations_of(inputs).min() > _OMNI_CORRELATION
