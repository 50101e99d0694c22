"""Decides which path each echo took, given a rough range: off known planes, off a new plane, or none in the room.

Every choice is a likelihood ratio against *clutter*: furniture, later bounces and mistakes, which come from anywhere.
"""

import math

from ..constants import LAST_LAG, METRES_PER_SAMPLE
from ..numerics.jit import kernel
from ..numerics.vectors import AnyVector, Triple, cross, dot3, length, plus, scaled, store, tangents, unit
from .belief import (
    MAX_PLANES,
    NO_PLANE,
    PathTrial,
    Plane,
    RoomBelief,
    mirrored,
    mirrored_again,
    reset_offset,
    state_index,
    tie_offsets,
    try_path,
    update_with_echo,
    wall_probability,
)
from .view import Echo, View

_CLUTTER_DENSITY = 0.08  # The number of stray echoes per metre of detour and per steradian.
_CLUTTER_GAIN = 0.07  # The median gain of a stray echo.
_REFLECTIVITY = 0.5  # The median gain of one bounce.
_GAIN_SPREAD = 0.75  # The standard deviation of the logarithm of either.
_DIRECTIVITY = 0.35  # The cosine's share of a mouth's pattern. The mouth is taken to face the microphone.
# The probability of finding an echo that leaves towards the microphone, after one bounce and after two.
_DETECTION = 0.7
_DOUBLE_DETECTION = 0.4
_USUAL_DISTANCE_M = 1.6
_DISTANCE_SPREAD = 0.8
_ASKEW_WALLS = 0.4  # How many walls of each kind a room is expected to have.
_SLOPING_WALLS = 0.2
_WALLS = 3.0
_BUILDING_ERROR_RAD = 0.01  # Walls are built level, upright and square to within this angle.
_FREE_ERROR_M = 10.0  # These standard errors leave a new plane free.
_FREE_ERROR_RAD = 1.0
_NEAR_RAD = 0.6  # A path that misses by more than these is not worth a trial.
_NEAR_M = 0.3
_NEAR_SHARE = 0.25
_RIVAL_COSINE = math.cos(math.radians(35))
_INSIDE_M = 0.3
_EXCEPTION_PROBABILITY = 0.05
_MAX_ODDS = 1000.0  # The odds are capped, so that a wall can still be taken away.
_MIN_ODDS = 0.02
_CLEAR_RATIO = 30.0  # No new plane could rival a known path with this likelihood ratio.
# These are the kinds of new plane. A square one is at a right angle, or parallel, to the surest upright plane.
_LEVEL, _SQUARE, _UPRIGHT, _SLOPING, _KINDS = range(5)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@kernel
def is_level(plane: Plane) -> bool:
    """Return whether the plane is a floor, a table or a ceiling."""
    return abs(plane.normal[2]) > 0.98


@kernel
def are_rivals(plane: Plane, other: Plane) -> bool:
    """Return whether two planes face so nearly the same way that a room would seldom have both."""
    return dot3(plane.normal, other.normal) > _RIVAL_COSINE


@kernel
def _directivity(belief: RoomBelief, departure: AnyVector) -> float:
    """Return the source's gain in the direction `departure`, against that towards the microphone."""
    return 1 - _DIRECTIVITY * (1 + dot3(departure, unit(belief.source_m)))


@kernel
def _detection(belief: RoomBelief, plane: Plane) -> float:
    """Return the probability that the plane's single bounce is found."""
    image = mirrored(belief.source_m, plane)
    departure = plus(scaled(-1.0, unit(image)), 2 * dot3(unit(image), plane.normal), plane.normal)
    is_in_time = length(image) - length(belief.source_m) < LAST_LAG * METRES_PER_SAMPLE
    return _DETECTION * _directivity(belief, departure) * (1.0 if is_in_time else _EXCEPTION_PROBABILITY)


@kernel
def _is_near(belief: RoomBelief, echo: Echo, path_m: float, image: Triple) -> bool:
    """Return whether an image source is close enough to the echo to be worth a trial."""
    miss = plus(image, -path_m, echo.direction)
    slack_m = _NEAR_M + _NEAR_SHARE * echo.detour_m
    is_aimed = miss[0] ** 2 + miss[1] ** 2 + (not belief.is_flat) * miss[2] ** 2 < (_NEAR_RAD * path_m) ** 2
    return is_aimed and abs(length(image) - path_m) < slack_m


@kernel
def _likelihood_ratio(belief: RoomBelief, echo: Echo, first: int, second: int, trial: PathTrial) -> float:
    """Return the likelihood that the echo took this path, over that of its being clutter while the path went unheard.

    The path's planes are taken to exist.
    """
    density = try_path(belief, echo, (first, second), echo.error_rad, trial)
    distance_m = length(belief.source_m)
    loudness = _directivity(belief, trial.departure)
    is_single = second == NO_PLANE
    usual_gain = (
        _REFLECTIVITY * (1.0 if is_single else _REFLECTIVITY) * loudness * distance_m / (distance_m + echo.detour_m)
    )
    by_gain = math.log(echo.gain / _CLUTTER_GAIN) ** 2 - min(math.log(echo.gain / usual_gain), 0.0) ** 2
    found = loudness * (_DETECTION if is_single else _DOUBLE_DETECTION)
    clutter = _CLUTTER_DENSITY * (4 if belief.is_flat else 1)  # A disc has a quarter of a sphere's area.
    return found / (1 - found) * echo.clarity * density / clutter * math.exp(0.5 * by_gain / _GAIN_SPREAD**2)


@kernel
def _surest_upright(belief: RoomBelief) -> int:
    surest = NO_PLANE
    most = 0.0
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        if plane.odds > most and plane.is_upright:
            surest = index
            most = plane.odds
    return surest


@kernel
def _normal_for(belief: RoomBelief, kind: int, apart: Triple, surest: int) -> tuple[Triple, float]:
    """Return the normal of that kind that is nearest to `apart`, and how many such walls a room is expected to have."""
    probability = 0.0 if surest == NO_PLANE else wall_probability(belief.planes[surest])
    if kind == _LEVEL:
        return (0.0, 0.0, 1.0 if apart[2] > 0 else -1.0), 1.0
    if kind == _SLOPING:
        return unit(apart), _SLOPING_WALLS * (not belief.is_flat) * _FREE_ERROR_RAD**2 / 2
    if kind == _UPRIGHT:
        return unit((apart[0] + 1e-9, apart[1], 0.0)), (
            _ASKEW_WALLS + _WALLS * (1 - probability)
        ) * _FREE_ERROR_RAD / _ROOT_TWO_PI
    other = belief.planes[max(surest, 0)]
    along = dot3(apart, other.normal)
    across = dot3(apart, other.sideways)
    normal = scaled(along, other.normal) if abs(along) > abs(across) else scaled(across, other.sideways)
    return unit((normal[0] + 1e-9, normal[1], 0.0)), probability


@kernel
def _prior_odds(belief: RoomBelief, plane: Plane) -> float:
    """Return the odds that a plane is a wall, by its position alone.

    The foot of the perpendicular from the source to a true wall lies well inside the other walls. For a double bounce
    that is mistaken for a wall, it lies on an edge.
    """
    source = belief.source_m
    unusual = math.log(plane.distance_m / _USUAL_DISTANCE_M) / _DISTANCE_SPREAD
    odds = _FREE_ERROR_M * math.exp(-0.5 * unusual**2) / (_DISTANCE_SPREAD * plane.distance_m)
    foot = plus(source, plane.distance_m - dot3(source, plane.normal), plane.normal)
    for index in range(0 if belief.is_flat and is_level(plane) else MAX_PLANES):
        other = belief.planes[index]
        if other.odds:
            margin_m = min(_INSIDE_M, (other.distance_m - dot3(source, other.normal)) / 2)
            if dot3(foot, other.normal) > other.distance_m - margin_m or are_rivals(plane, other):
                odds *= 1 - (1 - _EXCEPTION_PROBABILITY) * wall_probability(other)
    return odds


@kernel
def _place_new_plane(belief: RoomBelief, echo: Echo, index: int, kind: int) -> float:
    """Put a plane of that kind where it gives the echo's detour. Return its odds if it had no echo, or 0."""
    plane = belief.planes[index]
    state_at = state_index(index)
    source = belief.source_m
    surest = _surest_upright(belief)
    path_m = length(source) + echo.detour_m
    normal, count = _normal_for(belief, kind, plus(scaled(path_m, echo.direction), -1.0, source), surest)
    beside_m = dot3(source, normal)
    plane.distance_m = (beside_m + math.sqrt(path_m**2 - dot3(source, source) + beside_m**2)) / 2
    store(plane.normal, normal)
    if not (count and _is_near(belief, echo, path_m, mirrored(source, plane))):
        return 0.0
    plane.is_upright = kind in (_UPRIGHT, _SQUARE)
    store(plane.sideways, cross((0.0, 0.0, 1.0), normal) if plane.is_upright else tangents(normal)[0])
    reset_offset(belief, state_at, _FREE_ERROR_M)
    reset_offset(belief, state_at + 1, _BUILDING_ERROR_RAD if kind == _LEVEL else _FREE_ERROR_RAD)
    reset_offset(belief, state_at + 2, _FREE_ERROR_RAD if kind == _SLOPING else _BUILDING_ERROR_RAD)
    if kind == _SQUARE:
        tie_offsets(belief, state_at + 1, state_index(surest) + 1, _BUILDING_ERROR_RAD)
    return count * _prior_odds(belief, plane) * (1 - _detection(belief, plane))


@kernel
def _weakest(belief: RoomBelief) -> int:
    weakest = 0
    for index in range(MAX_PLANES):
        weakest = index if belief.planes[index].odds < belief.planes[weakest].odds else weakest
    return weakest


@kernel
def _path_probability(belief: RoomBelief, first: int, second: int) -> float:
    """Return the probability that a path exists, or 0 if it already has an echo.

    The order of two planes that are square to each other does not matter, so only one order counts.
    """
    plane = belief.planes[first]
    if second == NO_PLANE:
        return wall_probability(plane) * (not plane.echo_number)
    other = belief.planes[second]
    cosine = dot3(plane.normal, belief.planes[second].normal)
    is_open = (
        cosine < _RIVAL_COSINE and (first < second or abs(cosine) > 0.2) and not plane.double_bounce_bits >> second & 1
    )
    return wall_probability(plane) * wall_probability(other) * is_open


@kernel
def _best_known_path(belief: RoomBelief, echo: Echo, trial: PathTrial) -> tuple[float, int, int]:
    """Return the likelihood ratio and the two planes of the best path off known planes."""
    best = (0.0, NO_PLANE, NO_PLANE)
    path_m = length(belief.source_m) + echo.detour_m
    for first in range(MAX_PLANES):
        if not belief.planes[first].odds:
            continue
        image = mirrored(belief.source_m, belief.planes[first])
        for second in range(NO_PLANE, MAX_PLANES):
            if second != NO_PLANE and not belief.planes[second].odds:
                continue
            if _is_near(belief, echo, path_m, mirrored_again(belief, image, second)):
                probability = _path_probability(belief, first, second)
                ratio = (
                    probability * _likelihood_ratio(belief, echo, first, second, trial)
                    if probability > _MIN_ODDS
                    else 0.0
                )
                if ratio > best[0]:
                    best = (ratio, first, second)
    return best


@kernel
def _best_new_plane(belief: RoomBelief, echo: Echo, free: int, trial: PathTrial, rival: float) -> tuple[float, int]:
    """Return the likelihood ratio and the kind of the best new plane.

    Kinds that cannot come near `rival` are not tried.
    """
    best = (0.0, _SLOPING)
    for kind in range(_KINDS if rival < _CLEAR_RATIO else 0):
        odds = _place_new_plane(belief, echo, free, kind) if kind != _SLOPING or max(best[0], rival) < 1 else 0.0
        ratio = odds * _likelihood_ratio(belief, echo, free, NO_PLANE, trial) if odds else 0.0
        if ratio > best[0]:
            best = (ratio, kind)
    return best


@kernel
def _explain_echo(belief: RoomBelief, view: View, index: int, trial: PathTrial) -> float:
    """Update the belief by the echo's likeliest path. Return the likelihood ratio summed over all that were tried."""
    echo = view.echoes[index]
    free = _weakest(belief)
    belief.planes[free].odds = 0.0
    known, first, second = _best_known_path(belief, echo, trial)
    new, kind = _best_new_plane(belief, echo, free, trial, known)
    echo.support = known + new
    echo.is_double = second != NO_PLANE and known > max(new, 1.0)
    if known > max(new, 1.0):
        plane = belief.planes[first]
        if second == NO_PLANE:
            plane.odds = plane.odds * (1 + known / wall_probability(plane) / (1 + new))
            plane.echo_number = index + 1
        else:
            plane.double_bounce_bits |= 1 << second
            for each in (first, second):
                parent = belief.planes[each]
                share = math.sqrt(1 + known / (1 + new))
                parent.odds *= share
                if parent.echo_number:
                    view.echoes[parent.echo_number - 1].support *= share
    elif new > max(known, _MIN_ODDS):
        # A doubtful plane is left free, so that it does not bend the others.
        kind = kind if new > 1 else _UPRIGHT if belief.is_flat else _SLOPING
        if not _place_new_plane(belief, echo, free, kind):
            return 1 + known + new
        plane = belief.planes[free]
        first = free
        second = NO_PLANE
        plane.odds = new / (1 + known)
        plane.echo_number = index + 1
        plane.double_bounce_bits = 0
        plane.at_least_m = -math.inf
    else:
        return 1 + known + new
    update_with_echo(belief, echo, (first, second), trial)
    return 1 + known + new


@kernel
def explain(belief: RoomBelief, view: View, trial: PathTrial) -> float:
    """Update `belief` with the echoes of one view of its source.

    Returns the log likelihood ratio of the view against clutter alone.
    """
    evidence = 0.0
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        plane.echo_number = 0
        plane.double_bounce_bits = 0
        if plane.odds:
            is_behind = dot3(belief.source_m, plane.normal) > plane.distance_m + _INSIDE_M
            unheard = _EXCEPTION_PROBABILITY if is_behind else 1 - _detection(belief, plane)
            evidence += math.log(1 - wall_probability(plane) * (1 - unheard))
            plane.odds *= unheard
    for index in range(view.count):
        evidence += math.log(_explain_echo(belief, view, index, trial))
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        plane.odds = min(plane.odds, _MAX_ODDS) * (plane.odds > _MIN_ODDS and plane.distance_m > 0)
    return evidence
