"""Where a source is now.

Two estimates compete. The long one, from the GTVV, is exact but trails. The quick one is a constant-velocity Kalman
filter on single frames, kept as 3-vectors so that it knows no pole and no seam. The more they show movement, the
more the quick one is believed and the faster the GTVV forgets.
"""

import math

import numpy as np

from ..constants import HOP_S
from ..harmonics import dot, fill_harmonics, tangents
from ..jit import kernel

_DELTA_RAD = 0.005
_MOST_USEFUL_BINS = 20.0
_FRAMES_ALIKE = 3.0  # overlapping frames are not independent measurements
_SCATTER_RATE = 0.01  # a frame; the measurement noise is learnt, since it depends on the room
_SPEED_DRIFT_RAD_S = 0.25  # in a second: a walker who changes course
_COASTING_S = 4.0
_DRIFT_RATE = 0.3  # a frame
_JUMP_RAD = 0.3  # over the order plus one
_QUICK_BIAS_RAD = 0.07  # over the order: echoes pull the quick estimate this far without any movement
_STILL_SURPRISE, _MOVING_SURPRISE = 0.8, 1.5
_RISE, _FALL = 0.2, 0.03  # of `movement`, a hop

MOTION = np.dtype(
    [
        ("quick", "f8", (3,)),
        ("velocity", "f8", (3,)),  # radians a second
        ("drift", "f8", (3,)),  # the mean of recent innovations
        ("long", "f8", (3,)),
        ("position_variance", "f8"),  # along one axis
        ("covariance", "f8"),
        ("velocity_variance", "f8"),
        ("scatter", "f8"),  # the running sum of mass times squared innovation
        ("scatter_count", "f8"),
        ("movement", "f8"),
    ],
    align=True,
)


@kernel
def _normalise(vector: np.ndarray) -> None:
    scale = 1 / math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
    for axis in range(3):
        vector[axis] *= scale


@kernel
def _climb(direction: np.ndarray, pull: np.ndarray, curvature: float, work: np.ndarray) -> tuple[float, float, float]:
    """One Newton step from `direction` towards the peak of y . pull."""
    order = int(math.sqrt(len(pull))) - 1
    x, y, z = direction[0], direction[1], direction[2]
    peak_x, peak_y, peak_z, limit = x, y, z, 1.2 / (order + 1)
    for u in tangents(x, y, z):
        rise = 0.0
        for delta in (_DELTA_RAD, -_DELTA_RAD):
            fill_harmonics(order, x + delta * u[0], y + delta * u[1], z + delta * u[2], work)
            rise += float(dot(work, pull)) / (2 * delta)
        turn = min(max(rise / (curvature + 1e-12), -limit), limit)
        peak_x, peak_y, peak_z = peak_x + turn * u[0], peak_y + turn * u[1], peak_z + turn * u[2]
    size = math.sqrt(peak_x * peak_x + peak_y * peak_y + peak_z * peak_z)
    return peak_x / size, peak_y / size, peak_z / size


@kernel
def _correct(
    motion: np.void, beam: np.ndarray, pull: np.ndarray, mass: float, curvature: float, work: np.ndarray
) -> None:
    quick, velocity = motion["quick"], motion["velocity"]
    measured, squared = _climb(beam, pull, curvature, work), 0.0
    for axis in range(3):
        squared += (measured[axis] - quick[axis]) ** 2
    useful = mass / (1 + mass / _MOST_USEFUL_BINS)  # the bins of a loud frame share their errors
    variance = _FRAMES_ALIKE * motion["scatter"] / (motion["scatter_count"] * useful)
    drift, share, persistent = motion["drift"], _DRIFT_RATE * useful / (useful + 3), 0.0
    for axis in range(3):
        drift[axis] += share * (measured[axis] - quick[axis] - drift[axis])
        persistent += drift[axis] ** 2
    if persistent > variance + _JUMP_RAD**2 / len(pull):  # a jump, which no velocity foretold
        motion["position_variance"] = max(motion["position_variance"], persistent)
    vote = min(useful, 1.0)
    noise = max(squared / 2 - motion["position_variance"], squared / 8)
    motion["scatter"] += vote * (useful * noise - _SCATTER_RATE * motion["scatter"]) + 1e-9
    motion["scatter_count"] += vote * (1 - _SCATTER_RATE * motion["scatter_count"])
    total = motion["position_variance"] + variance
    position_gain, velocity_gain = motion["position_variance"] / total, motion["covariance"] / total
    for axis in range(3):
        innovation = measured[axis] - quick[axis]
        quick[axis] += position_gain * innovation
        velocity[axis] += velocity_gain * innovation
    motion["velocity_variance"] -= velocity_gain * motion["covariance"]
    motion["covariance"] *= 1 - position_gain
    motion["position_variance"] *= 1 - position_gain


@kernel
def _follow(
    state: np.ndarray, beam: np.ndarray, pull: np.ndarray, mass: float, curvature: float, work: np.ndarray
) -> None:
    motion = state[0]
    quick, velocity = motion["quick"], motion["velocity"]
    if mass > 0.01:
        _correct(motion, beam, pull, mass, curvature, work)
    for axis in range(3):
        quick[axis] += HOP_S * velocity[axis]
    _normalise(quick)
    outward = quick[0] * velocity[0] + quick[1] * velocity[1] + quick[2] * velocity[2]
    keep = 1 - HOP_S / _COASTING_S
    for axis in range(3):
        velocity[axis] = keep * (velocity[axis] - outward * quick[axis])
    motion["position_variance"] += HOP_S * (2 * motion["covariance"] + HOP_S * motion["velocity_variance"])
    motion["covariance"] = keep * (motion["covariance"] + HOP_S * motion["velocity_variance"])
    motion["velocity_variance"] = keep * keep * motion["velocity_variance"] + HOP_S * _SPEED_DRIFT_RAD_S**2


@kernel
def _anchor(state: np.ndarray, beam: np.ndarray, pull: np.ndarray, curvature: float, work: np.ndarray) -> None:
    long = state[0]["long"]
    long[0], long[1], long[2] = _climb(beam, pull, curvature, work)


@kernel
def _steer(state: np.ndarray, order: int, doubt: float, beam: np.ndarray) -> tuple[float, float, float]:
    motion = state[0]
    quick, long, velocity = motion["quick"], motion["long"], motion["velocity"]
    lag = math.sqrt((quick[0] - long[0]) ** 2 + (quick[1] - long[1]) ** 2 + (quick[2] - long[2]) ** 2)
    speed = math.sqrt(velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2)
    tolerance = 2 * math.sqrt(motion["position_variance"]) + _QUICK_BIAS_RAD / order
    surprise = max(lag / tolerance, speed / (1.5 * math.sqrt(motion["velocity_variance"])))
    surprise /= 1 + doubt
    target = min(max((surprise - _STILL_SURPRISE) / (_MOVING_SURPRISE - _STILL_SURPRISE), 0.0), 1.0)
    motion["movement"] += (_RISE if target > motion["movement"] else _FALL) * (target - motion["movement"]) + 1e-9
    blend = min(1.0, 2 * motion["movement"])
    for axis in range(3):
        beam[axis] = long[axis] + blend * (quick[axis] - long[axis])
    _normalise(beam)
    unexplained = (1 - blend) * max(lag - math.sqrt(motion["position_variance"]), 0.0)
    return motion["movement"], lag, blend * motion["position_variance"] + (unexplained / 2) ** 2


class Motion:
    """`movement` is 0 for a still source and 1 for one that surely moves."""

    def __init__(self, order: int) -> None:
        self.movement = self.lag_rad = self.quick_variance = 0.0
        self._state = np.zeros(1, MOTION)
        self.long = self._state["long"][0]
        self._work = np.zeros((order + 1) ** 2, np.float32)
        self._order = order

    @property
    def speed_rad_s(self) -> float:
        """The quick estimate's angular speed."""
        return math.hypot(*self._state["velocity"][0])

    def start(self, direction: np.ndarray) -> None:
        """Begin at rest, unsure of both position and speed."""
        self.movement = self.lag_rad = 0.0
        self._state[0] = (direction, 0, 0, direction, 0.15**2, 0, 0.3**2, 5 * (0.3 / self._order) ** 2, 5, 0)

    def follow(self, beam: np.ndarray, pull: np.ndarray, mass: float, curvature: float) -> None:
        """Correct the quick estimate by a frame of `mass` bins, and move it on a hop."""
        _follow(self._state, beam, pull, mass, curvature, self._work)

    def anchor(self, beam: np.ndarray, pull: np.ndarray, curvature: float) -> None:
        """Set the long estimate from lag 0 of the GTVV."""
        _anchor(self._state, beam, pull, curvature, self._work)

    def steer(self, beam: np.ndarray, doubt: float) -> None:
        """Point `beam` where the source is now. `doubt` raises the evidence needed for movement."""
        self.movement, self.lag_rad, self.quick_variance = _steer(self._state, self._order, doubt, beam)
