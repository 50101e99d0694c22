"""Where a source is now.

Two estimates compete. The long one, from the GTVV, is exact but trails. The quick one is a constant-velocity Kalman
filter on single frames, kept as 3-vectors so that it knows no pole and no seam. The more they show movement, the
more the quick one is believed and the faster the GTVV forgets.
"""

import math

from ..constants import HOP_S
from ..microphone.flatness import Flatness, fold, measured_part
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector, wipe
from ..numerics.vectors import Triple, dot3, length, plus, scaled, store, unit

_MAX_USEFUL_BINS = 20.0  # the bins of a loud frame share their errors
_FRAMES_ALIKE = 3.0  # overlapping frames are not independent measurements
_SCATTER_RATE = 0.01  # a frame; the measurement noise is learnt, since it depends on the room
_SPEED_DRIFT_RAD_S = 0.25  # in a second: a walker who changes course
_COASTING_S = 4.0  # how long a silent walker is taken to keep going
_OUTLIER_WEIGHT = 8.0  # a frame far from a source that sits is a neighbour's sooner than a jump
_LEANING_RAD = math.radians(5)  # no neighbour is that near, however clean the sound
_SETTLING_RATE = 0.03  # a frame
_QUICK_BIAS_RAD = 0.07  # over the order: echoes pull the quick estimate this far without any movement
_STILL_SURPRISE, _MOVING_SURPRISE = 0.8, 1.5  # in tolerances
_RISE, _FALL = 0.2, 0.03  # of `movement`, a hop: quick to let go of a place, slow to trust one
_FIRST_ERROR_RAD, _FIRST_SPEED_RAD_S = 0.15, 0.3  # of the grid of places, and of a walker
_FIRST_SCATTER_RAD, _FIRST_SCATTER_FRAMES = 0.3, 5.0  # over the order, and how long that guess counts


class Motion(Record):
    """Variances are along one axis."""

    order: int
    long: Vector
    quick: Vector
    velocity: Vector  # radians a second
    position_variance: float
    covariance: float
    velocity_variance: float
    scatter: float  # the running sum of effective bins times squared innovation
    scatter_count: float
    movement: float  # 0 for a still source and 1 for one that surely moves
    stillness: float  # near 1 once it has been heard in one place for some seconds
    lag_rad: float  # of the long estimate behind the quick one
    added_variance: float  # what movement adds to the error of the published direction


@kernel
def start_at_rest(motion: Motion, direction: Vector, order: int) -> None:
    """Begin unsure of both position and speed."""
    wipe(motion)
    store(motion.quick, direction)
    store(motion.long, direction)
    motion.order = order
    motion.position_variance, motion.velocity_variance = _FIRST_ERROR_RAD**2, _FIRST_SPEED_RAD_S**2
    motion.scatter = _FIRST_SCATTER_FRAMES * (_FIRST_SCATTER_RAD / order) ** 2
    motion.scatter_count = _FIRST_SCATTER_FRAMES


@kernel
def come_to_rest(motion: Motion, direction: Vector) -> None:
    """For a long pause, after which the source is looked for where it was."""
    store(motion.quick, direction)
    store(motion.velocity, (0.0, 0.0, 0.0))
    motion.position_variance, motion.velocity_variance = _FIRST_ERROR_RAD**2, _FIRST_SPEED_RAD_S**2
    motion.covariance = 0.0


@kernel
def correct(motion: Motion, measured: Triple, effective_bins: float) -> None:
    """The Kalman update, by a direction measured on that many bins."""
    innovation = plus(measured, -1.0, motion.quick)
    useful = effective_bins / (1 + effective_bins / _MAX_USEFUL_BINS)
    variance = _FRAMES_ALIKE * motion.scatter / (motion.scatter_count * useful)
    vote, squared = min(useful, 1.0), dot3(innovation, innovation)
    motion.stillness += _SETTLING_RATE * vote * (1 - motion.stillness) - motion.movement**2 * motion.stillness
    beyond = max(squared - _LEANING_RAD**2, 0.0)
    variance += _OUTLIER_WEIGHT * (motion.stillness * beyond) ** 2 / (motion.position_variance + variance)
    noise = max(squared / 2 - motion.position_variance, squared / 8)
    motion.scatter += vote * (useful * noise - _SCATTER_RATE * motion.scatter) + 1e-9
    motion.scatter_count += vote * (1 - _SCATTER_RATE * motion.scatter_count)
    total = motion.position_variance + variance
    position_gain, velocity_gain = motion.position_variance / total, motion.covariance / total
    store(motion.quick, plus(motion.quick, position_gain, innovation))
    store(motion.velocity, plus(motion.velocity, velocity_gain, innovation))
    motion.velocity_variance -= velocity_gain * motion.covariance
    motion.covariance *= 1 - position_gain
    motion.position_variance *= 1 - position_gain


@kernel
def predict(motion: Motion) -> None:
    """Move the quick estimate on a hop."""
    quick, velocity, forgetting = motion.quick, motion.velocity, 1 - HOP_S / _COASTING_S
    store(quick, unit(plus(quick, HOP_S, velocity)))
    store(velocity, scaled(forgetting, plus(velocity, -dot3(quick, velocity), quick)))
    motion.position_variance += HOP_S * (2 * motion.covariance + HOP_S * motion.velocity_variance)
    motion.covariance = forgetting * (motion.covariance + HOP_S * motion.velocity_variance)
    motion.velocity_variance = forgetting * forgetting * motion.velocity_variance + HOP_S * _SPEED_DRIFT_RAD_S**2


@kernel
def blend(motion: Motion, doubt: float, flatness: Flatness) -> Triple:
    """Where the source is now. `doubt` raises the evidence needed for movement."""
    ahead = plus(motion.quick, -1.0, motion.long)
    motion.lag_rad, speed = length(measured_part(flatness, ahead)), length(measured_part(flatness, motion.velocity))
    tolerance = 2 * math.sqrt(motion.position_variance) + _QUICK_BIAS_RAD / motion.order
    surprise = max(motion.lag_rad / tolerance, speed / (1.5 * math.sqrt(motion.velocity_variance)))
    surprise /= 1 + doubt
    target = min(max((surprise - _STILL_SURPRISE) / (_MOVING_SURPRISE - _STILL_SURPRISE), 0.0), 1.0)
    motion.movement += (_RISE if target > motion.movement else _FALL) * (target - motion.movement) + 1e-9
    quick_share = min(1.0, 2 * motion.movement)
    unexplained = (1 - quick_share) * max(motion.lag_rad - math.sqrt(motion.position_variance), 0.0)
    motion.added_variance = quick_share * motion.position_variance + (unexplained / 2) ** 2
    return fold(flatness, plus(motion.long, quick_share, ahead))
