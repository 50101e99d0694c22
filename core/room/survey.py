"""The room is what the kept views explain, one after another, and a new view is explained against all the others.

A place that is heard again replaces its own view, so its errors never count twice.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import TABLE_M
from ..microphone.shape import Shape
from ..numerics.jit import kernel
from ..numerics.records import Record, replace
from ..numerics.vectors import dot3, store
from .belief import MAX_PLANES, STEEPNESS, TILT, Belief, Plane, place_of, set_free
from .explanation import is_level
from .ranging import Range, Search, probability_of, refine, report, seek
from .view import View
from .walls import MAX_WALLS, SURE_ODDS, WallMap, are_the_same, publish

MAX_VIEWS = 8
_SURE = 0.8  # the probability at which a range is reported
_HELD, _HELD_WHILE_STILL = 0.55, 0.15  # and down to which it stays. With no echoes at all, any range has about 0.2
_TILT_RAD = math.radians(1.5)
_STEEPNESS_ERROR = 0.25  # over the order squared: real first-order microphones hear floors far too shallow
_DOUBTFUL_ERROR_RAD = math.radians(26)  # of an echo; over order + 1, like the width of a beam
_UNEVEN_M, _UNEVEN_LEVEL_M = 0.06, 0.01  # from one view's spot on a plane to the next's: walls have panels and doors
_HEIGHT_ERROR_M, _STATED_ODDS = 0.02, 100.0
_SAME_PLACE_COSINE, _SAME_SIDE_COSINE = math.cos(math.radians(12)), math.cos(math.radians(45))
_JUMP = 0.1  # of a refined range, after which its probability no longer holds
BEYOND_DOUBT, HEARINGS = 0.9, 2  # the probability, and how often running, for a view to contradict what was known
_LEVEL_COSINE = math.cos(math.radians(3))


class Room(Record):
    """`belief` is the result of the last survey."""

    is_possible: bool  # to survey
    is_stale: bool  # so it must be forgotten
    mic_height_m: float  # as stated, or 0
    heard_height_m: float  # 0 unless the sound contradicts that
    moves: int  # of the microphone
    doubts: int  # searches running that have contradicted the room
    blank: Belief
    views: Annotated[Sequence[View], MAX_VIEWS]  # the oldest first
    view_count: int
    others: Belief  # from the stated height and the first `others_count` views
    others_count: int
    newest: View
    replaced: View  # by the newest, which may turn out to say less; with no echoes if there is none
    belief: Belief
    search: Search
    walls: WallMap
    range: Range  # of the newest view's source: as it was known before a survey, and as it is found afterwards
    is_still: bool  # Whether that source stays in place, so that its view is worth keeping.
    must_search: bool  # Whether to try all ranges, and not just refine the known one.


def allows_a_survey(shape: Shape) -> bool:
    """Not a line, or a flat array that is tilted in the room's frame."""
    return bool(shape.dimensions == 3 or (shape.dimensions == 2 and abs(shape.side[2]) > _LEVEL_COSINE))


def set_up(room: Room, order: int, shape: Shape, mic_height_m: float) -> None:
    """A flat array cannot tell which echo is the floor's, so its height is no help."""
    blank, errors = room.blank, np.zeros(len(room.blank.offsets))
    blank.is_flat, blank.offset_count = shape.dimensions < 3, len(errors)
    room.is_possible, room.is_stale = allows_a_survey(shape), True
    room.newest.doubtful_error_rad = _DOUBTFUL_ERROR_RAD / (order + 1)
    room.mic_height_m = 0.0 if blank.is_flat else mic_height_m
    errors[TILT : TILT + 2] = _TILT_RAD
    errors[STEEPNESS] = 0.0 if blank.is_flat else _STEEPNESS_ERROR / order**2
    blank.covariance[:] = np.diag(errors**2)


@kernel
def _begin_again(room: Room) -> None:
    others, floor = room.others, room.others.planes[0]
    replace(others, room.blank)
    room.others_count = 0
    if room.mic_height_m and not room.heard_height_m:
        floor.normal[2], floor.sideways[0], floor.distance_m, floor.odds = -1.0, 1.0, room.mic_height_m, _STATED_ODDS
        floor.farthest_m = floor.distance_m
        set_free(others, place_of(0), _HEIGHT_ERROR_M)


@kernel
def forget(room: Room) -> None:
    """Drop all that was heard, as when the microphone has turned. The walls' ids are not used again."""
    room.view_count, room.doubts, room.is_stale = 0, 0, False
    for i in range(MAX_WALLS):
        room.walls.pool[i].id = 0
    _begin_again(room)
    publish(room.walls, room.blank)  # even a stated floor waits for an echo


@kernel
def _drop_view(room: Room, index: int) -> None:
    room.view_count -= 1
    for i in range(index, room.view_count):
        replace(room.views[i], room.views[i + 1])
    if index < room.others_count:
        _begin_again(room)


@kernel
def _make_way(room: Room) -> None:
    """For the newest view: drop any from the same place, or else the oldest."""
    view = room.newest
    store(view.anchor, view.direction)
    room.replaced.count = 0
    for index in range(room.view_count - 1, -1, -1):
        is_here = dot3(room.views[index].anchor, view.direction) > _SAME_PLACE_COSINE
        if is_here:
            store(view.anchor, room.views[index].anchor)
        if is_here or (index == 0 and room.view_count == MAX_VIEWS):
            replace(room.replaced, room.views[index])
            _drop_view(room, index)


@kernel
def _recall(room: Room) -> None:
    """Bring `others` up to all the views that are kept."""
    others = room.others
    for index in range(room.others_count, room.view_count):
        refine(room.search, others, room.views[index], room.views[index].distance_m)
        for k in range(MAX_PLANES):
            plane = others.planes[k]
            others.covariance[place_of(k), place_of(k)] += (_UNEVEN_LEVEL_M if is_level(plane) else _UNEVEN_M) ** 2
            plane.odds *= not (others.is_flat and is_level(plane))  # it may be either floor or ceiling
    room.others_count = room.view_count


@kernel
def _contradicts(plane: Plane, known: Belief) -> bool:
    """Whether the room has a wall on that side, and none there."""
    has_another = False
    for k in range(MAX_PLANES):
        other = known.planes[k]
        if other.odds > SURE_ODDS and are_the_same(plane.normal, plane.distance_m, other.normal, other.distance_m):
            return False
        has_another |= other.odds > SURE_ODDS and dot3(plane.normal, other.normal) > _SAME_SIDE_COSINE
    return has_another


@kernel
def _check(room: Room) -> None:
    """Hear the newest view by itself. If it is sure of another floor or other walls, what was known is wrong."""
    alone, contradictions, height_m = room.belief, 0, room.heard_height_m
    if probability_of(room.search, seek(room.search, room.blank, alone, room.newest)) < BEYOND_DOUBT:
        return
    most_odds = SURE_ODDS
    for k in range(MAX_PLANES):
        plane = alone.planes[k]
        contradictions += plane.odds > _STATED_ODDS and _contradicts(plane, room.others)
        is_floor = is_level(plane) and plane.normal[2] < 0 and plane.distance_m > min(TABLE_M, room.mic_height_m / 2)
        if room.mic_height_m and is_floor and plane.odds > most_odds:
            is_right = are_the_same(plane.normal, plane.distance_m, plane.normal, room.mic_height_m)
            most_odds, height_m = plane.odds, 0.0 if is_right else plane.distance_m
    has_moved, has_new_height = contradictions > 1, (height_m > 0) != (room.heard_height_m > 0)
    room.doubts = room.doubts + 1 if has_moved or has_new_height else 0
    if room.doubts >= HEARINGS:
        room.heard_height_m, room.moves = height_m, room.moves + has_moved
        if has_moved:
            room.view_count = room.replaced.count = 0
        room.doubts = 0
        _begin_again(room)
        _recall(room)
        publish(room.walls, room.others)


@kernel
def survey(rooms: Sequence[Room]) -> None:
    """Explain the view `room.newest` by walls and a range, and update `room.range` and the map of walls.

    Lengths are in metres, in the room's frame. `belief` has the Kalman filter on the image sources. The room comes in
    an array of one, so that speech and impulse responses share this kernel, which is the slowest to compile.
    """
    room = rooms[0]
    found = room.range
    is_still = room.is_still
    must_search = room.must_search
    belief, view = room.belief, room.newest
    if is_still:
        _make_way(room)
    _recall(room)
    if is_still and must_search and (room.view_count or room.mic_height_m):
        _check(room)
    if not must_search:
        replace(belief, room.others)
        view.distance_m = refine(room.search, belief, view, found.distance_m)
    is_held = found.is_sure and found.probability <= _SURE
    if must_search or not abs(view.distance_m / found.distance_m - 1) < _JUMP:
        view.distance_m = seek(room.search, room.others, belief, view)
        found.probability = probability_of(room.search, view.distance_m)
        is_held = found.is_sure and probability_of(room.search, found.distance_m) > (
            _HELD_WHILE_STILL if is_still else _HELD
        )
    is_likely = found.probability > _SURE
    found.is_sure = is_likely or is_held
    if is_likely or not is_held:
        found.distance_m = view.distance_m
    report(found, is_still)
    if is_still and (is_likely or room.replaced.count):
        replace(room.views[room.view_count], view if is_likely else room.replaced)
        room.view_count += 1
    if is_still and is_likely:
        publish(room.walls, belief)
