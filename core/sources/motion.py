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

_MAX_USEFUL_BINS = 20.0  # The bins of a loud frame share their errors.
_FRAMES_ALIKE = 3.0  # Overlapping frames are not independent measurements.
_SCATTER_RATE = 0.01  # The measurement noise is learnt at this rate a frame, since it depends on the room.
_SPEED_DRIFT_RAD_S = 0.25  # A walker who changes course changes speed by this much in a second.
_COASTING_S = 4.0  # A silent walker is taken to keep going for this long.
_OUTLIER_WEIGHT = 8.0  # A frame far from a source that sits is more likely a neighbour's than a jump.
_LEANING_RAD = math.radians(5)  # No neighbour is this near, however clean the sound.
_SETTLING_RATE = 0.03  # This applies in each frame.
_QUICK_BIAS_RAD = 0.07  # At first order, echoes pull the quick estimate this far without any movement.
_STILL_SURPRISE = 0.8  # These two are multiples of the tolerance.
_MOVING_SURPRISE = 1.5
_RISE_RATE = 0.2  # In each hop, `movement` is quick to let go of a place and slow to trust one.
_FALL_RATE = 0.03
_FIRST_ERROR_RAD = 0.15  # A new seat is as far off as the grid of places allows, and may be as fast as a walker.
_FIRST_SPEED_RAD_S = 0.3
_FIRST_SCATTER_RAD = 0.3  # This is the first guess at first order, and it counts for a few frames.
_FIRST_SCATTER_FRAMES = 5.0


class Motion(Record):
    """Both estimates of one source's direction. Variances are along one axis."""

    order: int
    long: Vector
    quick: Vector
    velocity: Vector  # This is in radians a second.
    position_variance: float
    covariance: float
    velocity_variance: float
    scatter: float  # The running sum of the effective bins times the squared innovation.
    scatter_count: float
    movement: float  # This is 0 for a still source, and 1 for one that surely moves.
    stillness: float  # This is near 1 once it has been heard in one place for some seconds.
    lag_rad: float  # How far the long estimate is behind the quick one.
    added_variance: float  # What movement adds to the error of the published direction.


@kernel
def start_at_rest(motion: Motion, direction: Vector, order: int) -> None:
    """Begin unsure of both position and speed."""
    wipe(motion)
    store(motion.quick, direction)
    store(motion.long, direction)
    motion.order = order
    motion.position_variance = _FIRST_ERROR_RAD**2
    motion.velocity_variance = _FIRST_SPEED_RAD_S**2
    motion.scatter = _FIRST_SCATTER_FRAMES * (_FIRST_SCATTER_RAD / order) ** 2
    motion.scatter_count = _FIRST_SCATTER_FRAMES


@kernel
def come_to_rest(motion: Motion, direction: Vector) -> None:
    """Stop a source for a long pause, after which it is looked for where it was."""
    store(motion.quick, direction)
    store(motion.velocity, (0.0, 0.0, 0.0))
    motion.position_variance = _FIRST_ERROR_RAD**2
    motion.velocity_variance = _FIRST_SPEED_RAD_S**2
    motion.covariance = 0.0


@kernel
def correct(motion: Motion, measured: Triple, effective_bins: float) -> None:
    """Make the Kalman update, with a direction that was measured on that many bins."""
    innovation = plus(measured, -1.0, motion.quick)
    useful = effective_bins / (1 + effective_bins / _MAX_USEFUL_BINS)
    variance = _FRAMES_ALIKE * motion.scatter / (motion.scatter_count * useful)
    vote = min(useful, 1.0)
    squared = dot3(innovation, innovation)
    motion.stillness += _SETTLING_RATE * vote * (1 - motion.stillness) - motion.movement**2 * motion.stillness
    beyond = max(squared - _LEANING_RAD**2, 0.0)
    variance += _OUTLIER_WEIGHT * (motion.stillness * beyond) ** 2 / (motion.position_variance + variance)
    noise = max(squared / 2 - motion.position_variance, squared / 8)
    motion.scatter += vote * (useful * noise - _SCATTER_RATE * motion.scatter) + 1e-9
    motion.scatter_count += vote * (1 - _SCATTER_RATE * motion.scatter_count)
    total = motion.position_variance + variance
    position_gain = motion.position_variance / total
    velocity_gain = motion.covariance / total
    store(motion.quick, plus(motion.quick, position_gain, innovation))
    store(motion.velocity, plus(motion.velocity, velocity_gain, innovation))
    motion.velocity_variance -= velocity_gain * motion.covariance
    motion.covariance *= 1 - position_gain
    motion.position_variance *= 1 - position_gain


@kernel
def predict(motion: Motion) -> None:
    """Move the quick estimate on a hop."""
    quick = motion.quick
    velocity = motion.velocity
    forgetting = 1 - HOP_S / _COASTING_S
    store(quick, unit(plus(quick, HOP_S, velocity)))
    store(velocity, scaled(forgetting, plus(velocity, -dot3(quick, velocity), quick)))
    motion.position_variance += HOP_S * (2 * motion.covariance + HOP_S * motion.velocity_variance)
    motion.covariance = forgetting * (motion.covariance + HOP_S * motion.velocity_variance)
    motion.velocity_variance = forgetting * forgetting * motion.velocity_variance + HOP_S * _SPEED_DRIFT_RAD_S**2


@kernel
def blend(motion: Motion, doubt: float, flatness: Flatness) -> Triple:
    """Return where the source is now, and update `movement`. `doubt` raises the evidence that movement needs."""
    ahead = plus(motion.quick, -1.0, motion.long)
    motion.lag_rad = length(measured_part(flatness, ahead))
    speed = length(measured_part(flatness, motion.velocity))
    tolerance = 2 * math.sqrt(motion.position_variance) + _QUICK_BIAS_RAD / motion.order
    surprise = max(motion.lag_rad / tolerance, speed / (1.5 * math.sqrt(motion.velocity_variance)))
    surprise /= 1 + doubt
    target = min(max((surprise - _STILL_SURPRISE) / (_MOVING_SURPRISE - _STILL_SURPRISE), 0.0), 1.0)
    motion.movement += (_RISE_RATE if target > motion.movement else _FALL_RATE) * (target - motion.movement) + 1e-9
    quick_share = min(1.0, 2 * motion.movement)
    unexplained = (1 - quick_share) * max(motion.lag_rad - math.sqrt(motion.position_variance), 0.0)
    motion.added_variance = quick_share * motion.position_variance + (unexplained / 2) ** 2
    return fold(flatness, plus(motion.long, quick_share, ahead))
