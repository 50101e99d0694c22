"""Which atoms are real echoes, and how sure that is: a logistic model on what the pursuit measured."""

import math

import numpy as np

from ..constants import HOP, RATE_HZ
from ..jit import kernel
from .atoms import FIRST_LAG, METRES_A_SAMPLE, cosine_between

MAX_REFLECTIONS = 16
# Fitted in simulated rooms by `python -m gtvv.tools.experiments.calibration`, in the order of `describe_atom`.
WEIGHTS = (
    8.78, 1.17, -0.39, -0.78, 0.13, 0.23, 0.2, -3.98, -24.09,
    -0.24, -1.02, -12.15, -2.79, 0.19, -1.46, -0.25, 3.24,
)  # fmt: skip
_SHOW, _HIDE = 0.8, 0.55  # the gap keeps a reflection from flickering
_INCUMBENT = 1.25  # so does the favour that a reported one gets over a newcomer
_DOUBT_POWER = 18  # when places are short, a sure echo goes before a louder doubtful one
_LEAST_GAIN = 0.05
_ECLIPSE_SAMPLES = 1.5
_STALE_M = 0.08  # a quarter of a millisecond
_SMOOTHING = 0.15  # a hop
_LOG_GAIN_LOSS = 0.06  # reverberation in the beam shrinks every gain by about 0.5 dB
_FADING_POWER = 1.55  # between an onset's exponential loss with delay (1) and a window's Gaussian one (2)
_RINGING_SAMPLES = 8.0  # how fast the ringing of an array, its stand or a wall dies away


@kernel
def describe_atom(atoms: np.ndarray, k: int, order: int, noise_rad: float, features: np.ndarray) -> None:
    """Write the evidence for and against atom `k` to `features`."""
    atom, shadow = atoms[k], 0.0
    for other in atoms:
        apart = abs(other["delay"] - atom["delay"])
        if other["gain"] > atom["gain"] and apart < 5 * _RINGING_SAMPLES:
            alike = math.exp(0.25 * (order + 1) ** 2 * (cosine_between(atom, other) - 1) - apart / _RINGING_SAMPLES)
            shadow = max(shadow, alike * other["gain"] / atom["gain"])
    turned = 1 - math.cos(atom["phase_rad"])
    features[0] = 1
    features[1] = math.log(atom["spread_rad"] + 0.02)
    features[2] = math.log(min(atom["snr"], 60.0))
    features[3] = math.log(atom["misfit"] + 0.05)
    features[4] = turned
    features[5] = math.log(min(atom["off_axis_rad"] * (order + 1), 2.0))
    features[6] = math.log(min(atom["gain"], 0.3))
    features[7] = math.log1p(3 * shadow)  # beside a stronger echo
    features[8] = math.log1p((FIRST_LAG / atom["delay"]) ** 4 / atom["gain"])  # beside the direct sound
    features[9] = math.log(noise_rad + 0.005)
    features[10] = 1 / math.sqrt(atom["age"] + 1)
    features[11] = 1 / order
    features[12] = features[1] / order
    features[13] = atom["delay"] / HOP
    features[14] = math.log1p((atom["width"] * (order > 1) / 0.02) ** 2)
    features[15] = turned / order
    features[16] = features[7] / order


@kernel
def _is_eclipsed(atom: np.void, atoms: np.ndarray) -> bool:
    """Four channels cannot hold two echoes at one delay: the weaker is the array's error on the stronger."""
    for other in atoms:  # noqa: SIM110 (numba has no generator expressions)
        if other["snr"] > atom["snr"] and abs(other["delay"] - atom["delay"]) < _ECLIPSE_SAMPLES:
            return True
    return False


@kernel
def _path_change_m(atom: np.void, doa: np.ndarray, then: np.ndarray, range_m: float) -> float:
    """How much longer this echo's path has become, if it is of first order, since its source was at `then`."""
    image_m = range_m + atom["delay"] * METRES_A_SAMPLE
    along_echo = echo_on_normal = step_on_normal = normal_squared = 0.0
    for axis, echo in enumerate((atom["x"], atom["y"], atom["z"])):
        normal, step = image_m * echo - range_m * doa[axis], range_m * (doa[axis] - then[axis])
        along_echo += echo * step
        echo_on_normal += echo * normal
        step_on_normal += step * normal
        normal_squared += normal * normal
    return along_echo - 2 * echo_on_normal * step_on_normal / normal_squared


@kernel
def judge(
    atoms: np.ndarray,
    order: int,
    noise_rad: float,
    freshness: float,
    doa: np.ndarray,
    then: np.ndarray,
    range_m: float,
    features: np.ndarray,
) -> None:
    """Move each atom's confidence towards the probability that it is real and still where it was heard.

    `then` is the direction that the GTVV was gathered at, and `freshness` 0 once new frames have lost its echoes.
    """
    for k in range(len(atoms)):
        atom = atoms[k]
        if atom["age"]:
            describe_atom(atoms, k, order, noise_rad, features)
            odds = 0.0
            for i in range(len(WEIGHTS)):
                odds += WEIGHTS[i] * features[i]
            current = freshness / (1 + (_path_change_m(atom, doa, then, range_m) / _STALE_M) ** 2)
            if order == 1 and _is_eclipsed(atom, atoms):
                current = 0.0
            atom["confidence"] += _SMOOTHING * (current / (1 + math.exp(-odds)) + 1e-9 - atom["confidence"])


@kernel
def select(
    atoms: np.ndarray, overlap: float, range_m: float, next_id: int, ranks: np.ndarray, rows: np.ndarray
) -> tuple[int, int]:
    """Write the atoms to report as rows of a Reflection's fields, strongest first. Returns their count and next id."""
    gains, worth = ranks[0], ranks[1]
    for k in range(len(atoms)):
        atom = atoms[k]
        gains[k] = atom["gain"] * math.exp(_LOG_GAIN_LOSS - math.log(overlap) * (atom["delay"] / HOP) ** _FADING_POWER)
        favour = _INCUMBENT if atom["shown"] else 1.0
        sure = atom["confidence"] > (_HIDE if atom["shown"] else _SHOW) and favour * gains[k] > _LEAST_GAIN
        spreading = 1 + atom["delay"] * METRES_A_SAMPLE / range_m  # undone, so that a far wall beats a double bounce
        worth[k] = gains[k] * spreading * atom["confidence"] ** _DOUBT_POWER * favour if sure else 0.0
    count = 0
    for k in range(len(atoms)):
        atom, better = atoms[k], 0
        for j in range(len(atoms)):
            better += worth[j] > worth[k] or (worth[j] == worth[k] and j < k)
        atom["shown"] = worth[k] > 0 and better < MAX_REFLECTIONS
        if not atom["shown"]:
            continue
        if not atom["id"]:
            atom["id"], next_id = next_id, next_id + 1
        at, gain = count, round(gains[k], 4)
        while at and rows[at - 1, 4] < gain:
            for i in range(rows.shape[1]):
                rows[at, i] = rows[at - 1, i]
            at -= 1
        azimuth_deg = round(math.degrees(math.atan2(atom["y"], atom["x"])), 2)
        rows[at, 0], rows[at, 1] = atom["id"], 180.0 if azimuth_deg <= -180 else azimuth_deg
        rows[at, 2] = round(math.degrees(math.atan2(atom["z"], math.hypot(atom["x"], atom["y"]))), 2)
        rows[at, 3], rows[at, 4] = round(atom["delay"] * 1000 / RATE_HZ, 4), gain
        rows[at, 5] = round(atom["confidence"], 3)
        count += 1
    return count, next_id
