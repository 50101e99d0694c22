"""Which path each echo took, given a rough range: off known planes, off a new one, or none that the room has.

Every choice is a likelihood ratio against *clutter*: furniture, later bounces and mistakes, which come from anywhere.
"""

import math

from ..constants import LAST_LAG, METRES_A_SAMPLE
from ..numerics.jit import kernel
from ..numerics.vectors import AnyVector, Triple, cross, dot3, length, plus, scaled, store, tangents, unit
from .belief import (
    MAX_PLANES,
    NO_PLANE,
    Belief,
    Plane,
    Trial,
    chance_of,
    mirrored,
    mirrored_again,
    place_of,
    set_free,
    take_in,
    tie,
    try_path,
)
from .view import Echo, View

_CLUTTER = 0.08  # echoes for a metre of detour and a steradian
_CLUTTER_GAIN, _REFLECTIVITY, _GAIN_SPREAD = 0.07, 0.5, 0.75  # medians, and the standard deviation of the logarithms
_DIRECTIVITY = 0.35  # the cosine's share of a mouth's pattern; it is taken to face the microphone
_DETECTION, _DOUBLE_DETECTION = 0.7, 0.4  # of an echo that leaves towards the microphone
_USUAL_DISTANCE_M, _DISTANCE_SPREAD = 1.6, 0.8
_ASKEW_WALLS, _SLOPING_WALLS, _WALLS = 0.4, 0.2, 3.0  # that a room is expected to have
_TRUE_RAD = 0.01  # how level, upright and square walls are built
_OPEN_M, _OPEN_RAD = 10.0, 1.0  # errors that leave a new plane free
_NEAR_RAD, _NEAR_M, _NEAR_SHARE = 0.6, 0.3, 0.25  # beyond these, a path is not worth a trial
_RIVAL_COSINE, _INSIDE_M, _EXCEPTIONS = math.cos(math.radians(35)), 0.3, 0.05
_MOST_ODDS, _LEAST_ODDS = 1000.0, 0.02  # the first, so that a wall can still be taken away
_CLEAR_RATIO = 30.0  # of a known path, which no new plane could rival
_LEVEL, _SQUARE, _UPRIGHT, _SLOPING, _KINDS = range(5)  # of a new plane; the second is square to the surest upright one
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@kernel
def is_level(plane: Plane) -> bool:
    """Whether it is a floor, a table or a ceiling."""
    return abs(plane.normal[2]) > 0.98


@kernel
def are_rivals(plane: Plane, other: Plane) -> bool:
    """Rooms seldom have two walls that face so nearly the same way."""
    return dot3(plane.normal, other.normal) > _RIVAL_COSINE


@kernel
def _loudness(belief: Belief, leaving: AnyVector) -> float:
    return 1 - _DIRECTIVITY * (1 + dot3(leaving, unit(belief.source)))


@kernel
def _detection(belief: Belief, plane: Plane) -> float:
    """The chance that its single bounce is found."""
    image = mirrored(belief.source, plane)
    leaving = plus(scaled(-1.0, unit(image)), 2 * dot3(unit(image), plane.normal), plane.normal)
    is_in_time = length(image) - length(belief.source) < LAST_LAG * METRES_A_SAMPLE
    return _DETECTION * _loudness(belief, leaving) * (1.0 if is_in_time else _EXCEPTIONS)


@kernel
def _is_near(belief: Belief, echo: Echo, path_m: float, image: Triple) -> bool:
    miss, slack_m = plus(image, -path_m, echo.direction), _NEAR_M + _NEAR_SHARE * echo.detour_m
    is_aimed = miss[0] ** 2 + miss[1] ** 2 + (not belief.is_flat) * miss[2] ** 2 < (_NEAR_RAD * path_m) ** 2
    return is_aimed and abs(length(image) - path_m) < slack_m


@kernel
def _ratio(belief: Belief, echo: Echo, first: int, second: int, trial: Trial) -> float:
    """That the echo took this path, if its planes exist, against its being clutter and the path unheard."""
    density, distance_m = try_path(belief, echo, (first, second), echo.error_rad, trial), length(belief.source)
    loudness, is_single = _loudness(belief, trial.leaving), second == NO_PLANE
    usual_gain = (
        _REFLECTIVITY * (1.0 if is_single else _REFLECTIVITY) * loudness * distance_m / (distance_m + echo.detour_m)
    )
    by_gain = math.log(echo.gain / _CLUTTER_GAIN) ** 2 - min(math.log(echo.gain / usual_gain), 0.0) ** 2
    found = loudness * (_DETECTION if is_single else _DOUBLE_DETECTION)
    clutter = _CLUTTER * (4 if belief.is_flat else 1)  # a disc has a quarter of a sphere's area
    return found / (1 - found) * echo.clarity * density / clutter * math.exp(0.5 * by_gain / _GAIN_SPREAD**2)


@kernel
def _surest_upright(belief: Belief) -> int:
    surest, most = NO_PLANE, 0.0
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        if plane.odds > most and plane.is_upright:
            surest, most = index, plane.odds
    return surest


@kernel
def _normal_for(belief: Belief, kind: int, apart: Triple, surest: int) -> tuple[Triple, float]:
    """The normal of that kind that is nearest to `apart`, and how many such walls a room is expected to have."""
    chance = 0.0 if surest == NO_PLANE else chance_of(belief.planes[surest])
    if kind == _LEVEL:
        return (0.0, 0.0, 1.0 if apart[2] > 0 else -1.0), 1.0
    if kind == _SLOPING:
        return unit(apart), _SLOPING_WALLS * (not belief.is_flat) * _OPEN_RAD**2 / 2
    if kind == _UPRIGHT:
        return unit((apart[0] + 1e-9, apart[1], 0.0)), (_ASKEW_WALLS + _WALLS * (1 - chance)) * _OPEN_RAD / _ROOT_TWO_PI
    other = belief.planes[max(surest, 0)]
    along, across = dot3(apart, other.normal), dot3(apart, other.sideways)
    normal = scaled(along, other.normal) if abs(along) > abs(across) else scaled(across, other.sideways)
    return unit((normal[0] + 1e-9, normal[1], 0.0)), chance


@kernel
def _prior_odds(belief: Belief, plane: Plane) -> float:
    """The foot of the perpendicular on a true wall lies well inside the others. A double bounce's lies on an edge."""
    source, unusual = belief.source, math.log(plane.distance_m / _USUAL_DISTANCE_M) / _DISTANCE_SPREAD
    odds = _OPEN_M * math.exp(-0.5 * unusual**2) / (_DISTANCE_SPREAD * plane.distance_m)
    foot = plus(source, plane.distance_m - dot3(source, plane.normal), plane.normal)
    for index in range(0 if belief.is_flat and is_level(plane) else MAX_PLANES):
        other = belief.planes[index]
        if other.odds:
            margin_m = min(_INSIDE_M, (other.distance_m - dot3(source, other.normal)) / 2)
            if dot3(foot, other.normal) > other.distance_m - margin_m or are_rivals(plane, other):
                odds *= 1 - (1 - _EXCEPTIONS) * chance_of(other)
    return odds


@kernel
def _lay_plane(belief: Belief, echo: Echo, index: int, kind: int) -> float:
    """Put a plane of that kind where the echo's detour wants it. Returns its odds if it were unheard, or 0."""
    plane, place, source, surest = belief.planes[index], place_of(index), belief.source, _surest_upright(belief)
    path_m = length(source) + echo.detour_m
    normal, count = _normal_for(belief, kind, plus(scaled(path_m, echo.direction), -1.0, source), surest)
    beside_m = dot3(source, normal)
    plane.distance_m = (beside_m + math.sqrt(path_m**2 - dot3(source, source) + beside_m**2)) / 2
    store(plane.normal, normal)
    if not (count and _is_near(belief, echo, path_m, mirrored(source, plane))):
        return 0.0
    plane.is_upright = kind in (_UPRIGHT, _SQUARE)
    store(plane.sideways, cross((0.0, 0.0, 1.0), normal) if plane.is_upright else tangents(normal)[0])
    set_free(belief, place, _OPEN_M)
    set_free(belief, place + 1, _TRUE_RAD if kind == _LEVEL else _OPEN_RAD)
    set_free(belief, place + 2, _OPEN_RAD if kind == _SLOPING else _TRUE_RAD)
    if kind == _SQUARE:
        tie(belief, place + 1, place_of(surest) + 1, _TRUE_RAD)
    return count * _prior_odds(belief, plane) * (1 - _detection(belief, plane))


@kernel
def _weakest(belief: Belief) -> int:
    weakest = 0
    for index in range(MAX_PLANES):
        weakest = index if belief.planes[index].odds < belief.planes[weakest].odds else weakest
    return weakest


@kernel
def _chance_of_path(belief: Belief, first: int, second: int) -> float:
    """0 once it has an echo. The order of two planes that are square to each other does not matter."""
    plane = belief.planes[first]
    if second == NO_PLANE:
        return chance_of(plane) * (not plane.echo)
    other, cosine = belief.planes[second], dot3(plane.normal, belief.planes[second].normal)
    is_open = cosine < _RIVAL_COSINE and (first < second or abs(cosine) > 0.2) and not plane.pairs >> second & 1
    return chance_of(plane) * chance_of(other) * is_open


@kernel
def _best_known_path(belief: Belief, echo: Echo, trial: Trial) -> tuple[float, int, int]:
    """Its ratio and its planes."""
    best, path_m = (0.0, NO_PLANE, NO_PLANE), length(belief.source) + echo.detour_m
    for first in range(MAX_PLANES):
        if not belief.planes[first].odds:
            continue
        image = mirrored(belief.source, belief.planes[first])
        for second in range(NO_PLANE, MAX_PLANES):
            if second != NO_PLANE and not belief.planes[second].odds:
                continue
            if _is_near(belief, echo, path_m, mirrored_again(belief, image, second)):
                chance = _chance_of_path(belief, first, second)
                ratio = chance * _ratio(belief, echo, first, second, trial) if chance > _LEAST_ODDS else 0.0
                if ratio > best[0]:
                    best = (ratio, first, second)
    return best


@kernel
def _best_new_plane(belief: Belief, echo: Echo, free: int, trial: Trial, rival: float) -> tuple[float, int]:
    """Its ratio and its kind. Those that could not come near the `rival` ratio are spared a trial."""
    best = (0.0, _SLOPING)
    for kind in range(_KINDS if rival < _CLEAR_RATIO else 0):
        odds = _lay_plane(belief, echo, free, kind) if kind != _SLOPING or max(best[0], rival) < 1 else 0.0
        ratio = odds * _ratio(belief, echo, free, NO_PLANE, trial) if odds else 0.0
        if ratio > best[0]:
            best = (ratio, kind)
    return best


@kernel
def _explain_echo(belief: Belief, view: View, index: int, trial: Trial) -> float:
    """Take it in by its likeliest path, and return the ratio over all that were weighed."""
    echo, free = view.echoes[index], _weakest(belief)
    belief.planes[free].odds = 0.0
    known, first, second = _best_known_path(belief, echo, trial)
    new, kind = _best_new_plane(belief, echo, free, trial, known)
    echo.support, echo.is_double = known + new, second != NO_PLANE and known > max(new, 1.0)
    if known > max(new, 1.0):
        plane = belief.planes[first]
        if second == NO_PLANE:
            plane.odds, plane.echo = plane.odds * (1 + known / chance_of(plane) / (1 + new)), index + 1
        else:
            plane.pairs |= 1 << second
            for each in (first, second):
                parent, share = belief.planes[each], math.sqrt(1 + known / (1 + new))
                parent.odds *= share
                if parent.echo:
                    view.echoes[parent.echo - 1].support *= share
    elif new > max(known, _LEAST_ODDS):
        kind = kind if new > 1 else _UPRIGHT if belief.is_flat else _SLOPING  # a doubtful plane must not bend the rest
        if not _lay_plane(belief, echo, free, kind):
            return 1 + known + new
        plane, first, second = belief.planes[free], free, NO_PLANE
        plane.odds, plane.echo, plane.pairs, plane.at_least_m = new / (1 + known), index + 1, 0, -math.inf
    else:
        return 1 + known + new
    take_in(belief, echo, (first, second), trial)
    return 1 + known + new


@kernel
def explain(belief: Belief, view: View, trial: Trial) -> float:
    """Take in the view of the source in `belief`, and return the log likelihood ratio against clutter alone."""
    evidence = 0.0
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        plane.echo = plane.pairs = 0
        if plane.odds:
            is_behind = dot3(belief.source, plane.normal) > plane.distance_m + _INSIDE_M
            unheard = _EXCEPTIONS if is_behind else 1 - _detection(belief, plane)
            evidence += math.log(1 - chance_of(plane) * (1 - unheard))
            plane.odds *= unheard
    for index in range(view.count):
        evidence += math.log(_explain_echo(belief, view, index, trial))
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        plane.odds = min(plane.odds, _MOST_ODDS) * (plane.odds > _LEAST_ODDS and plane.distance_m > 0)
    return evidence
