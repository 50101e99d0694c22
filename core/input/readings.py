"""Which way of reading the first four channels makes them look most like sound.

Read rightly, their covariance has as much energy in first order as in order 0, in any room, and is close to that of a
plane wave in diffuse sound. Each other reading, such as another convention or a capsule turned over, is a 4 x 4 matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..constants import BIN_HZ
from ..microphone.capsules import CapsuleArray
from ..microphone.encoding import Encoding, from_convention
from ..microphone.likeness import WrongGain
from ..microphone.presets import TETRAHEDRON

_TYPICAL_BALANCE, _BALANCE_SPREAD = 0.03, 0.17  # of its logarithm, over real microphones and rooms
_SHAPE_SPREAD = 0.15  # of the distance from a plane wave in diffuse sound, in nats; loud echoes give this much
_LOADING = 0.01  # of the power, so that sound in the open has a shape too
_FITS, _CLEARLY_BETTER, _FITS_NOTHING = 10.0, 3.0, 16.0  # costs
_LEAST_DIRECT = 0.15  # the plane wave's share of the power, without which unrelated channels would pass for N3D
_OMNIS_ALIKE, _CARDIOIDS_ALIKE = 0.8, 0.3  # correlations; diffuse sound gives a tetrahedron's capsules 0.67
_CARDIOIDS_SPREAD, _LEAST_ALIKE = 2.9, 0.2  # of their powers, where AmbiX has at least 3; and of any two, in the treble
_UNEQUAL_DB = 3.3  # of one capsule against the rest, in decaying sound, which is nearly diffuse
_WIND_BALANCE = 2.8  # between the 1 of sound and the 9 of what arises in a capsule
_FUMA_BALANCE, _NEAR_TILT = 2.0, 1.45  # a far talker tilts the balance towards the bass by less
_LEVEL_DB = 0.6  # the range of four levels; a talker in a room gives over 2
_UNTILT = 0.25
_MIDDLE_BIN = 56
_NEAR_ALIKE = {"--format fuma": ["--format n3d"]}  # 1.8 dB apart, and a room can make up half of that
_NAMES = {"ambix": "AmbiX", "n3d": "N3D", "fuma": "FuMa"}


class Covariances(NamedTuple):
    """Of the first four channels as the analysis has them."""

    onsets: np.ndarray
    decays: np.ndarray
    bass: np.ndarray  # the lowest band of the onsets
    treble: np.ndarray  # and their highest


@dataclass(frozen=True)
class Finding:
    """`key` tells whether two findings are the same but for their figures."""

    key: str
    words: str = ""
    wrong_gain: WrongGain | None = None  # then it can be mended, and needs no words
    kind: str = "normalisation"


class _Fit(NamedTuple):
    """For each of several readings."""

    balance: np.ndarray  # the part of the cost
    cost: np.ndarray
    direct: np.ndarray


def _first_order(encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from the microphone's first channels to W, Y, Z and X, and what its filters leave of those."""
    matrix, orders, array = encoding.matrix[:4, encoding.capsule_columns], [0, 1, 1, 1], encoding.array
    matrix = matrix[:, matrix.any(axis=0)]
    if encoding.radial_filters is None or not isinstance(array, CapsuleArray):
        return matrix, np.ones(4)
    strengths = abs(array.mode_strengths(1, np.array([_MIDDLE_BIN * BIN_HZ]))[orders])
    return matrix / strengths, abs(encoding.radial_filters[orders, _MIDDLE_BIN]) * strengths[:, 0]


def _correlations(covariance: np.ndarray) -> np.ndarray:
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()) + 1e-60)


def _are_cardioids(decays: np.ndarray) -> bool:
    """Four of them hear much the same of a decay, where the channels of B-format have nothing in common."""
    powers = decays.diagonal()
    return powers.max() < _CARDIOIDS_SPREAD * powers.min() and _correlations(decays).min() > _LEAST_ALIKE


def _are_levelled(powers: np.ndarray, decay_powers: np.ndarray) -> bool:
    """A room levels the decays, and leaves the direct sound uneven. Gain controls do the opposite."""
    whole_db, decays_db = (np.ptp(10 * np.log10(each + 1e-60)) for each in (powers, decay_powers))
    return bool(whole_db < _LEVEL_DB and decays_db > whole_db + _LEVEL_DB)


def _fit(matrices: np.ndarray, *covariances: np.ndarray) -> _Fit:
    """The mean over `covariances`, for each of the (readings, 4, 4) `matrices`."""
    seen = matrices @ np.array(covariances)[:, None] @ matrices.transpose(0, 2, 1)
    seen /= np.trace(seen, axis1=2, axis2=3)[..., None, None] + 1e-60
    pressure, flow = seen[..., 0, :1].clip(1e-9, 1 - 1e-9), seen[..., 0, 1:]
    towards = flow / (np.linalg.norm(flow, axis=2, keepdims=True) + 1e-12)
    waves = np.concatenate([np.ones_like(pressure), 3**0.5 * towards], axis=2) / 2
    along = np.einsum("kri,krij,krj->kr", waves, seen, waves)
    across = (1 - along) / 3
    shape = np.log((along + _LOADING) * (across + _LOADING) ** 3 / np.linalg.det(seen + _LOADING * np.eye(4)))
    balance = ((np.log((1 - pressure) / (3 * pressure))[..., 0].mean(axis=0) - _TYPICAL_BALANCE) / _BALANCE_SPREAD) ** 2
    return _Fit(balance, balance + shape.mean(axis=0) / _SHAPE_SPREAD, (along - across)[0])


class Readings:
    """The reading in use, and the others that the same channels could have."""

    def __init__(self, encoding: Encoding) -> None:
        own, kept = _first_order(encoding)
        self._name, self._is_raw = _NAMES.get(encoding.kind, "this array"), encoding.kind == "capsules"
        self._own, self._to_input = own, np.linalg.pinv(own) / kept
        self._has_four = own.shape == (4, 4) and encoding.kind != "matrix"
        others = {f"--format {name}": from_convention(name, 1).matrix for name in _NAMES if name != encoding.kind}
        a_format = _first_order(TETRAHEDRON.encoding(1))[0]
        self._to_capsules = self._to_input if self._is_raw else np.linalg.inv(a_format) / kept
        others = (others | ({} if self._is_raw else {"--array tetra": a_format})) if self._has_four else {}
        self._flags = ["", *others]
        self._matrices = np.array([np.diag(1 / kept), *(matrix @ self._to_input for matrix in others.values())])

    def judge(self, heard: Covariances, powers: np.ndarray) -> Finding | None:
        """None if the reading in use is as good as any. `powers` are those of the inputs, over some seconds."""
        decays = heard.decays + 0.05 * heard.onsets  # claps in the open have no decay
        if self._has_four and _are_levelled(powers, (self._to_input @ decays @ self._to_input.T).diagonal()):
            words = "each channel seems to have an automatic gain of its own, which bends directions"
            return Finding("levelled", f"{words}: switch that off, or link the channels", kind="gain control")
        fit = _fit(self._matrices, heard.onsets, decays)
        if self._is_raw and self._has_four and (finding := self._wrong_capsule(heard.onsets, decays, fit.cost[0])):
            return finding
        costs = np.where(fit.direct > _LEAST_DIRECT, fit.cost, np.inf)
        are_cardioids = self._has_four and _are_cardioids(self._to_input @ decays @ self._to_input.T)
        if are_cardioids and self._is_raw:
            return None
        # Right AmbiX never has four equal channels, but dry N3D or FuMa from the front, left and above can.
        if are_cardioids and fit.cost[-1] < (_FITS_NOTHING if self._name == "AmbiX" else fit.cost[0] + 1):
            costs[-1] = -2 * _CLEARLY_BETTER
        fitting = [i for i in costs.argsort() if costs[i] < min(_FITS, fit.cost[0] - _CLEARLY_BETTER)]
        if (not fitting and fit.balance[0] < _FITS_NOTHING) or (not are_cardioids and self._is_in_the_bass(heard)):
            return None
        opening = f"the input does not fit {self._name}, so directions may be wrong"
        if self._are_spaced_omnis(heard.bass):
            words = "its channels are alike in the bass, as spaced omnis are: name the array with --array"
            return Finding("omnis", f"{opening}; {words}")
        if not fitting:
            cure = "check --array and the capsules' order" if self._is_raw else "it may be no B-format at all"
            return Finding("", f"{opening}, and no other reading fits: {cure}; check the routing too")
        best, *close = (self._flags[i] for i in fitting if costs[i] < costs[fitting[0]] + _CLEARLY_BETTER / 2)
        close = close or [flag for flag in _NEAR_ALIKE.get(best, ()) if flag in self._flags]
        name = _NAMES.get(best.split()[1], "raw A-format")
        cure = f"{'drop --array and ' * self._is_raw}try {best}" + "".join(f" (or else {flag})" for flag in close[:1])
        return Finding(best, f"{opening}; it fits {name}: {cure}")

    def _wrong_capsule(self, onsets: np.ndarray, decays: np.ndarray, own_cost: float) -> Finding | None:
        """Decaying sound points to the capsule, and mending it must then fit better."""
        capsules = self._to_input @ decays @ self._to_input.T
        correlations, direct = _correlations(capsules), (self._to_input @ onsets @ self._to_input.T).diagonal()
        # The direct sound tilts the onsets more than the decays, and a gain tilts both alike.
        powers = (capsules.diagonal() + 1e-60) ** (1 + _UNTILT) / (direct + 1e-60) ** _UNTILT
        if abs(correlations).min() < _CARDIOIDS_ALIKE / 2:
            return None
        levels_db = 10 * np.log10(powers / [np.median(np.delete(powers, capsule)) for capsule in range(4)])
        is_inverted = (correlations < 0).any()
        worst = int((correlations < 0).sum(axis=1).argmax() if is_inverted else abs(levels_db).argmax())
        gain = -1.0 if is_inverted else 10 ** (levels_db[worst] / 20)
        mended = self._own / np.where(np.arange(4) == worst, gain, 1) @ self._to_input
        cost = _fit(np.array([mended, *self._matrices[1:]]), onsets, decays).cost
        signs = np.where(np.arange(4) == worst, -1, 1)
        is_plain = is_inverted and _are_cardioids(capsules * np.outer(signs, signs))
        most_cost = _FITS_NOTHING if is_plain else min(own_cost, *cost[1:]) + _CLEARLY_BETTER
        if (is_inverted or abs(levels_db[worst]) > _UNEQUAL_DB) and cost[0] < most_cost:
            return Finding(f"{worst} {is_inverted}", wrong_gain=WrongGain(worst, gain))
        return None

    def _is_in_the_bass(self, heard: Covariances) -> bool:
        """A wrong format is wrong at every frequency, unlike a near talker or wind, which no two capsules share."""
        parts = (heard.bass, heard.treble, heard.onsets)
        bass, treble, whole = ((np.trace(part) / (part[0, 0] + 1e-60) - 1) / 3 for part in parts)
        capsules = _correlations(self._to_capsules @ heard.bass @ self._to_capsules.T)
        are_unrelated = not self._has_four or np.median(abs(capsules[np.triu_indices(4, 1)])) < _CARDIOIDS_ALIKE
        is_near = treble < _FUMA_BALANCE and bass > _NEAR_TILT * treble
        return bool(
            is_near
            or bass > _WIND_BALANCE * max(treble, 1)
            or (min(bass, whole) > _WIND_BALANCE**1.5 and are_unrelated)
        )

    def _are_spaced_omnis(self, bass: np.ndarray) -> bool:
        raw = self._to_input @ bass @ self._to_input.T
        is_level = raw.diagonal().max() < 2 * raw.diagonal().min()
        return not self._is_raw and is_level and _correlations(raw).min() > _OMNIS_ALIKE
