"""The distance to a source, from echoes off a level floor and ceiling.

Such an echo keeps the source's azimuth and its horizontal distance, so d cos(phi0) = (d + c tau) cos(phi1).
"""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import METRES_A_SAMPLE
from ..echoes.atoms import MAX_ATOMS, Atom, Echoes
from ..fitted import network
from ..fitted.network import Network, evaluate
from ..microphone.shape import Shape
from ..numerics.jit import kernel
from ..numerics.records import Record, Vector
from ..numerics.vectors import hypot, store
from .corners import Corners, consult_corners

_LEAST_ERROR_RAD = 0.005  # a slight tilt of the microphone
_LEAST_CONFIDENCE = 0.1
_NEAREST_M, _FARTHEST_M = 0.2, 30.0
_SMOOTHING = 0.1  # of `trust`, a hop
_LEVEL_COSINE = math.cos(math.radians(3))
# Without the height, only directions vouch for a range. They err together, most of all at first order.
_SURE_WITH_HEIGHT, _SURE, _SURE_AT_FIRST_ORDER = 0.82, 0.96, 0.99
_SAME_RANGE = 0.15  # relative
_USUAL_PACE, _MOST_DEVIATION = 0.015, 0.5  # a hop, and in the logarithm


class Range(Record):
    """A source's distance."""

    distance_m: float  # 0 if unknown
    error: float  # relative, and infinite if unknown
    trust: float  # the probability that it is within 25%
    is_sure: bool  # enough to be reported
    usual_log_distance: float  # of late
    unsteadiness: float  # the mean deviation from that
    estimates: int


class Features(Record):
    """What the trust in a range depends on. Sizes are logarithms."""

    low_order: float
    is_flat: float
    direction_error: float
    error: float
    distance: float
    height: float  # of the source over the microphone, in metres
    rivals: float  # the share of the votes that disagree
    votes: float  # the effective number that agree
    corners: float  # how many agree
    corner_share: float  # of the precision
    corner_shift: float  # how far they moved it
    unsteadiness: float
    deviation: float  # from the usual distance
    # Of the weightiest vote that agrees:
    confidence: float
    gain: float
    delay: float
    sideways: float
    is_from_below: float
    uses_height: float
    disagreement: float
    earlier_echo: float  # the loudest that comes before it, from the same side


class _Vote(Record):
    log_distance: float
    error: float
    weight: float
    atom: int
    sideways: float  # in standard errors
    uses_height: bool
    disagreement: float  # between the two elevations, given the height, in standard errors


class Ranger(Record):
    """What is known beforehand, and each echo's vote."""

    order: int
    mic_height_m: float  # 0 if unknown
    is_flat: bool  # and level, so that an echo from below seems to come from above, at the same cos(phi1)
    is_possible: bool  # not for a flat array that is tilted
    least_trust: float  # of a range that is reported
    floor_m: float  # how far below the floor is, if given or found; else 0
    direction: Vector  # of the source
    direction_error_rad: float  # along one axis
    votes: Annotated[Sequence[_Vote], MAX_ATOMS]
    corners: Corners
    network: Network
    features: Annotated[Sequence[Features], 1]


def set_up(ranger: Ranger, order: int, shape: Shape, mic_height_m: float) -> None:
    """A flat array cannot tell which echo is the floor's, so its height is no help."""
    network.set_up(ranger.network, "range", Features)
    ranger.order, ranger.is_flat = order, shape.dimensions < 3
    ranger.is_possible = not ranger.is_flat or (shape.dimensions == 2 and abs(shape.side[2]) > _LEVEL_COSINE)
    ranger.mic_height_m = 0.0 if ranger.is_flat else mic_height_m
    ranger.least_trust = _SURE_WITH_HEIGHT if ranger.mic_height_m else _SURE if order > 1 else _SURE_AT_FIRST_ORDER


@kernel
def _from_elevations(ranger: Ranger, atom: Atom, echo_rad: float, vote: _Vote) -> None:
    doa, echo = ranger.direction, atom.whole_direction
    level, echo_level = hypot(doa[0], doa[1]) + 1e-9, hypot(echo[0], echo[1]) + 1e-9
    stretch = level / echo_level - 1
    if stretch > 0.02:
        error = hypot(echo_rad * echo[2] / echo_level, ranger.direction_error_rad * doa[2] / level)
        vote.log_distance, vote.error = (
            math.log(atom.delay * METRES_A_SAMPLE / stretch),
            error * (stretch + 1) / stretch,
        )


@kernel
def _from_height(ranger: Ranger, atom: Atom, echo_rad: float, vote: _Vote) -> None:
    """A floor echo and a known height h give (d + c tau)^2 = d^2 + 4 h (h + d sin(phi0)).

    That fixes the echo's elevation too, so the measured one corrects the source's, and tests the whole.
    """
    height_m, detour_m, doa_rad = ranger.mic_height_m, atom.delay * METRES_A_SAMPLE, ranger.direction_error_rad
    rise, tilt_rad = ranger.direction[2], math.asin(min(max(atom.whole_direction[2], -1.0), 1.0))
    divisor = 2 * detour_m - 4 * height_m * rise
    if not (detour_m < 2 * height_m and divisor > 0.01):
        return
    level = math.sqrt(max(1 - rise * rise, 1e-6))
    range_m, growth = (4 * height_m**2 - detour_m**2) / divisor, 4 * height_m * level / divisor  # d ln(d) / d phi0
    expected = max(-(2 * height_m + range_m * rise) / (range_m + detour_m), -0.999)
    slope = -range_m * (growth * (rise + expected) + level) / ((range_m + detour_m) * math.sqrt(1 - expected**2))
    variance, off_rad = echo_rad**2 + (slope * doa_rad) ** 2, tilt_rad - math.asin(expected)
    if abs(off_rad) < 3 * math.sqrt(variance) + 0.03:
        error = hypot(growth * doa_rad * echo_rad / math.sqrt(variance), 0.01)
        if error < vote.error:
            vote.log_distance = math.log(range_m) + growth * slope * doa_rad**2 / variance * off_rad
            vote.error, vote.uses_height, vote.disagreement = error, True, abs(off_rad) / math.sqrt(variance)


@kernel
def _is_possible(ranger: Ranger, vote: _Vote) -> bool:
    range_m = math.exp(vote.log_distance)
    is_under_floor = ranger.floor_m > 0 and range_m * ranger.direction[2] < -ranger.floor_m
    return vote.error < 0.5 and _NEAREST_M < range_m < _FARTHEST_M and not is_under_floor


@kernel
def _gather_votes(ranger: Ranger, echoes: Echoes) -> int:
    doa, doa_rad = ranger.direction, ranger.direction_error_rad
    count, level = 0, hypot(doa[0], doa[1]) + 1e-9
    spread_share = 0.5 + 1 / ranger.order**2  # a wide beam biases elevations by more than their noise
    for k in range(echoes.count):
        atom, vote = echoes.atoms[k], ranger.votes[count]
        x, y, z = atom.whole_direction[0], atom.whole_direction[1], atom.whole_direction[2]
        echo_rad = hypot(spread_share * atom.spread_rad, doa_rad + _LEAST_ERROR_RAD)
        vote.sideways = abs(y * doa[0] - x * doa[1]) / (level * 2 * hypot(echo_rad, doa_rad))
        if atom.is_part or atom.confidence < _LEAST_CONFIDENCE or x * doa[0] + y * doa[1] <= 0 or vote.sideways > 3:
            continue
        vote.atom, vote.error, vote.uses_height, vote.disagreement = k, math.inf, False, 0.0
        _from_elevations(ranger, atom, echo_rad, vote)
        if ranger.mic_height_m > 0 and z < 0:
            _from_height(ranger, atom, echo_rad, vote)
        if _is_possible(ranger, vote):
            # Late echoes in this plane have often met a wall as well, so the early ones are believed first.
            belief = atom.confidence * math.exp(-0.5 * vote.sideways**2) * atom.whole_gain / (atom.delay + 30)
            vote.weight = belief / (vote.error + 0.1)
            count += 1
    return count


@kernel
def _agree(a: _Vote, b: _Vote) -> bool:
    return abs(a.log_distance - b.log_distance) < 2 * hypot(a.error, b.error)


@kernel
def _describe(ranger: Ranger, echoes: Echoes, count: int, winner: _Vote, result: Range) -> None:
    features, main = ranger.features[0], winner
    support = squares = total = earlier = 0.0
    for i in range(count):
        vote = ranger.votes[i]
        total += vote.weight
        if _agree(vote, winner):
            support, squares = support + vote.weight, squares + vote.weight**2
            main = vote if vote.weight > main.weight else main
    atom = echoes.atoms[main.atom]
    for k in range(echoes.count):
        other = echoes.atoms[k]
        if other.delay < atom.delay and (other.direction[2] - ranger.direction[2]) * atom.direction[2] > 0:
            earlier = max(earlier, other.gain * other.confidence)
    features.low_order, features.direction_error = 1 / ranger.order, math.log(ranger.direction_error_rad)
    features.is_flat = ranger.is_flat
    features.error, features.distance = math.log(result.error), math.log(result.distance_m)
    features.height = result.distance_m * ranger.direction[2]
    features.rivals, features.votes = 1 - support / total, support * support / squares
    features.confidence = math.log((atom.confidence + 0.01) / (1.01 - atom.confidence))
    features.gain, features.delay = math.log(atom.whole_gain), math.log(atom.delay)
    features.sideways, features.is_from_below = main.sideways, atom.direction[2] < 0
    features.uses_height, features.disagreement = main.uses_height, main.disagreement
    features.earlier_echo = math.log1p(3 * earlier / atom.whole_gain)


@kernel
def _note_steadiness(result: Range, features: Features) -> None:
    """An echo that another one disturbs gives a range that changes with the voice's spectrum."""
    result.estimates += 1
    pace, log_distance = max(1 / result.estimates, _USUAL_PACE), math.log(result.distance_m)
    result.usual_log_distance += pace * (log_distance - result.usual_log_distance)
    deviation = abs(log_distance - result.usual_log_distance)
    result.unsteadiness += pace * (min(deviation, _MOST_DEVIATION) - result.unsteadiness)
    features.unsteadiness, features.deviation = math.log(result.unsteadiness + 0.01), math.log(deviation + 0.01)


@kernel
def _refine_by_corners(ranger: Ranger, echoes: Echoes, result: Range) -> None:
    corners, features = ranger.corners, ranger.features[0]
    store(corners.direction, ranger.direction)
    corners.direction_error_rad, corners.is_flat = ranger.direction_error_rad, ranger.is_flat
    corners.distance_m, corners.error = result.distance_m, result.error
    consult_corners(corners, echoes)
    precision = result.error**-2 + corners.precision
    result.distance_m *= math.exp(corners.pull / precision)
    result.error = precision**-0.5
    features.corners, features.corner_share = math.log1p(corners.count), corners.precision / precision
    features.corner_shift = abs(corners.pull) / precision


@kernel
def estimate_range(ranger: Ranger, echoes: Echoes, result: Range) -> None:
    """The weighted mean of the votes that agree with the best supported one, and how far to trust it."""
    count, best_support, winner, before_m = _gather_votes(ranger, echoes), 0.0, 0, result.distance_m
    result.distance_m, result.error = 0.0, math.inf
    for i in range(count):
        support = total = precision = 0.0
        for j in range(count):
            other = ranger.votes[j]
            if _agree(ranger.votes[i], other):
                support += other.weight
                total += other.log_distance * other.weight / other.error
                precision += other.weight / other.error
        if support > best_support * 1.0001:
            winner, best_support = i, support
            result.distance_m, result.error = math.exp(total / precision), support / precision
    if not result.distance_m:
        result.trust, result.is_sure = 0.0, False
        return
    _refine_by_corners(ranger, echoes, result)
    _describe(ranger, echoes, count, ranger.votes[winner], result)
    _note_steadiness(result, ranger.features[0])
    trust = 1 / (1 + math.exp(-evaluate(ranger.network, ranger.features)))  # type: ignore[arg-type]
    is_same = abs(result.distance_m - before_m) < _SAME_RANGE * before_m
    result.trust += (_SMOOTHING if is_same else 1.0) * (trust - result.trust)
    result.is_sure = result.trust > ranger.least_trust
