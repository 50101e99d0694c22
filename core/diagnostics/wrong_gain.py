"""Which capsule has a wrong gain or polarity. Each kind of array shows that in its own way.

- Omnis in free air: one capsule's level is off, and the others are level.
- Close capsules of any kind: in the bass, one is not what the others predict.
- A tetrahedron, whose cardioids are too unlike for that: correcting one makes the sound more plausible.
"""

import math
from typing import NamedTuple

import numpy as np

from ..microphone.array_model import WRONG_GAIN_DB
from .first_order_fit import (
    CARDIOID_CORRELATION,
    CLEAR_COST_SAVING,
    COST_OF_NO_FIT,
    are_cardioids,
    correlations_of,
    fit_readings,
)
from .likeness import Likeness

_NEAR_TALKER_RATIO = 3.0  # A near talker can raise one capsule by this many times the spread that it gives the others.
_NEAREST_TALKER_M = 0.08
_PREDICTED_CORRELATION = 0.9  # A capsule must follow its prediction this well for its gain to be judged.
_INVERTED_CORRELATION = -0.5
_UNEQUAL_CARDIOID_DB = 3.3  # This holds in decaying sound, which is nearly diffuse.
_DIRECT_SOUND_TILT = 0.25


class WrongGain(NamedTuple):
    """A capsule, counted from 0, that gives `gain` times what it should."""

    capsule: int
    gain: float


def trims_by_level(offsets_db: np.ndarray, reach_m: float) -> np.ndarray:
    """The gain that each omni needs, which is exactly 1 unless its level is wrong.

    Args:
        offsets_db: Each capsule's mean level against the others'.
        reach_m: The distance from the array's middle to its farthest capsule.
    """
    trims = np.ones(len(offsets_db))
    if offsets_db.max() - offsets_db.min() > WRONG_GAIN_DB:
        by_oddness = abs(offsets_db - np.median(offsets_db)).argsort()
        odd, others = np.split(by_oddness[::-1], [max(len(by_oddness) // 3, 1)])
        least_db = max(WRONG_GAIN_DB, _NEAR_TALKER_RATIO * np.ptp(offsets_db[others]))
        if len(others) < 3:  # So few capsules cannot show a near talker by their spread.
            least_db = max(least_db, 20 * math.log10(1 + 2 * reach_m / _NEAREST_TALKER_M))
        excess_db = offsets_db[odd] - np.median(offsets_db[others])
        trims[odd] = np.where(abs(excess_db) > least_db, 10 ** (-excess_db / 20), 1)
    return trims


def wrong_gain_in_bass(likeness: Likeness, heard: np.ndarray, kept: np.ndarray) -> WrongGain | None:
    """Of the `kept` capsules, the one whose correction would help most, if it follows the others.

    `heard` is the real (capsules, capsules) covariance in the bass.
    """
    precision, heard = likeness.compared(heard, kept)
    own_powers = heard.diagonal() + 1e-60
    predictors = np.eye(len(kept)) - precision / precision.diagonal()[:, None]
    products = predictors @ heard
    cross_powers = products.diagonal()
    predicted_powers = (products * predictors).sum(axis=1) + 1e-60
    worst = int((precision.diagonal() * (own_powers - cross_powers) ** 2 / own_powers).argmax())
    correlation = cross_powers[worst] / np.sqrt(own_powers[worst] * predicted_powers[worst])
    if _INVERTED_CORRELATION < correlation < _PREDICTED_CORRELATION:
        return None
    gain = np.sign(cross_powers[worst]) * np.sqrt(own_powers[worst] / predicted_powers[worst])
    return WrongGain(int(kept[worst]), float(gain))


def wrong_gain_in_tetrahedron(
    onsets: np.ndarray, decays: np.ndarray, to_ambisonics: np.ndarray, to_capsules: np.ndarray, rival_cost: float
) -> WrongGain | None:
    """Decaying sound points to the capsule, and correcting it must then fit real sound about as well as anything.

    Args:
        onsets: The 4 x 4 covariance of W, Y, Z and X in onsets.
        decays: The same in decaying sound.
        to_ambisonics: The 4 x 4 matrix from the capsules to W, Y, Z and X.
        to_capsules: The matrix back from the channels as the analysis has them.
        rival_cost: The least cost of any reading that corrects no capsule.
    """
    capsules = to_capsules @ decays @ to_capsules.T
    correlations = correlations_of(capsules)
    if abs(correlations).min() < CARDIOID_CORRELATION / 2:
        return None
    # The direct sound tilts the onsets more than the decays, and a gain tilts both alike.
    onset_powers = (to_capsules @ onsets @ to_capsules.T).diagonal()
    powers = (capsules.diagonal() + 1e-60) ** (1 + _DIRECT_SOUND_TILT) / (onset_powers + 1e-60) ** _DIRECT_SOUND_TILT
    levels_db = 10 * np.log10(powers / [np.median(np.delete(powers, capsule)) for capsule in range(4)])
    is_inverted = (correlations < 0).any()
    worst = int((correlations < 0).sum(axis=1).argmax() if is_inverted else abs(levels_db).argmax())
    gain = -1.0 if is_inverted else 10 ** (levels_db[worst] / 20)
    corrected = to_ambisonics / np.where(np.arange(4) == worst, gain, 1) @ to_capsules
    signs = np.where(np.arange(4) == worst, -1, 1)
    is_plainly_inverted = is_inverted and are_cardioids(capsules * np.outer(signs, signs))
    most_cost = COST_OF_NO_FIT if is_plainly_inverted else rival_cost + CLEAR_COST_SAVING
    is_off = is_inverted or abs(levels_db[worst]) > _UNEQUAL_CARDIOID_DB
    if is_off and fit_readings(corrected[None], onsets, decays).cost[0] < most_cost:
        return WrongGain(worst, gain)
    return None
