"""Surveys the room: the kept views are explained one after another, and a new view is explained against all of them.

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
from .belief import MAX_PLANES, STEEPNESS, TILT, Plane, RoomBelief, reset_offset, state_index
from .explanation import is_level
from .ranging import Range, Search, probability_of, refine, report, seek, weigh_search
from .view import View
from .walls import MAX_WALLS, SURE_ODDS, WallMap, are_the_same, publish

MAX_VIEWS = 8
_LIKELY_PROBABILITY = 0.8  # A view teaches the walls if its range has this probability.
_TILT_RAD = math.radians(1.5)
# This is divided by the order squared. Real first-order microphones hear floors far too shallow.
_STEEPNESS_ERROR = 0.25
# The error of a doubtful echo. Like a beam's width, it is divided by the order plus one.
_DOUBTFUL_ERROR_RAD = math.radians(26)
_UNEVEN_M = 0.06  # Walls have panels and doors, so a plane's distance differs by this much from one view to the next.
_UNEVEN_LEVEL_M = 0.01
_HEIGHT_ERROR_M = 0.02
_STATED_ODDS = 100.0
_SAME_PLACE_COSINE = math.cos(math.radians(12))
_SAME_SIDE_COSINE = math.cos(math.radians(45))
_RANGE_JUMP_SHARE = 0.1  # If refining changes a range by this share, its probability no longer holds.
CERTAIN_PROBABILITY = 0.9  # A view overrules what was known if it has this probability, this many times running.
CONTRADICTIONS_TO_RESET = 2
_LEVEL_COSINE = math.cos(math.radians(3))


class Room(Record):
    """The kept views of the room and what follows from them. `belief` is the result of the last survey."""

    is_possible: bool  # Whether the array's shape allows a survey.
    is_stale: bool  # Whether everything must be forgotten before the next survey.
    mic_height_m: float  # The height that the user stated, or 0.
    measured_height_m: float  # The measured height if it contradicts the stated one, or else 0.
    moves: int  # How often the microphone has been found to have moved.
    contradiction_count: int  # How many searches in a row have contradicted the room.
    blank: RoomBelief
    views: Annotated[Sequence[View], MAX_VIEWS]  # The oldest comes first.
    view_count: int
    others: RoomBelief  # The belief from the stated height and the first `others_count` views.
    others_count: int
    newest: View
    # The view that the newest replaced, in case the newest says less. It has no echoes if there is none.
    replaced: View
    belief: RoomBelief
    search: Search
    walls: WallMap
    range: Range  # The range of the newest view's source. A survey reads it and updates it.
    is_still: bool  # Whether that source stays in place, so that its view is worth keeping.
    must_search: bool  # Whether to try all ranges, and not just refine the known one.


def allows_a_survey(shape: Shape) -> bool:
    """Return whether the array can survey a room. A line cannot, nor can a flat array that is tilted."""
    return bool(shape.dimensions == 3 or (shape.dimensions == 2 and abs(shape.side[2]) > _LEVEL_COSINE))


def set_up(room: Room, order: int, shape: Shape, mic_height_m: float) -> None:
    """Set the priors. A flat array cannot tell which echo is the floor's, so it ignores `mic_height_m`."""
    blank = room.blank
    errors = np.zeros(len(room.blank.offsets))
    blank.is_flat = shape.dimensions < 3
    blank.offset_count = len(errors)
    room.is_possible = allows_a_survey(shape)
    room.is_stale = True
    room.newest.doubtful_error_rad = _DOUBTFUL_ERROR_RAD / (order + 1)
    room.mic_height_m = 0.0 if blank.is_flat else mic_height_m
    errors[TILT : TILT + 2] = _TILT_RAD
    errors[STEEPNESS] = 0.0 if blank.is_flat else _STEEPNESS_ERROR / order**2
    blank.covariance[:] = np.diag(errors**2)


@kernel
def _reset_belief(room: Room) -> None:
    """Reset `room.others` to the priors and the stated floor."""
    others = room.others
    floor = room.others.planes[0]
    replace(others, room.blank)
    room.others_count = 0
    if room.mic_height_m and not room.measured_height_m:
        floor.normal[2] = -1.0
        floor.sideways[0] = 1.0
        floor.distance_m = room.mic_height_m
        floor.odds = _STATED_ODDS
        floor.farthest_m = floor.distance_m
        reset_offset(others, state_index(0), _HEIGHT_ERROR_M)


@kernel
def forget(room: Room) -> None:
    """Drop all that was heard, as when the microphone has turned. The walls' ids are not used again."""
    room.view_count = 0
    room.contradiction_count = 0
    room.is_stale = False
    for i in range(MAX_WALLS):
        room.walls.pool[i].id = 0
    _reset_belief(room)
    publish(room.walls, room.blank)  # Even a stated floor is published only once it has an echo.


@kernel
def _drop_view(room: Room, index: int) -> None:
    room.view_count -= 1
    for i in range(index, room.view_count):
        replace(room.views[i], room.views[i + 1])
    if index < room.others_count:
        _reset_belief(room)


@kernel
def _make_space(room: Room) -> None:
    """Make space for the newest view: drop any view from the same place, or else the oldest if they are full."""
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
def _replay_views(room: Room) -> None:
    """Update `room.others` with the kept views that it does not include yet."""
    others = room.others
    for index in range(room.others_count, room.view_count):
        refine(room.search, others, room.views[index], room.views[index].distance_m)
        for k in range(MAX_PLANES):
            plane = others.planes[k]
            others.covariance[state_index(k), state_index(k)] += (
                _UNEVEN_LEVEL_M if is_level(plane) else _UNEVEN_M
            ) ** 2
            # To a flat array, it may be either the floor or the ceiling.
            plane.odds *= not (others.is_flat and is_level(plane))
    room.others_count = room.view_count


@kernel
def _contradicts(plane: Plane, known: RoomBelief) -> bool:
    """Return whether the known room has a wall on that side, but none at this plane."""
    has_another = False
    for k in range(MAX_PLANES):
        other = known.planes[k]
        if other.odds > SURE_ODDS and are_the_same(plane.normal, plane.distance_m, other.normal, other.distance_m):
            return False
        has_another |= other.odds > SURE_ODDS and dot3(plane.normal, other.normal) > _SAME_SIDE_COSINE
    return has_another


@kernel
def _check_for_change(room: Room) -> None:
    """Explain the newest view by itself. If it is sure of another floor or other walls, what was known is wrong."""
    alone = room.belief
    contradictions = 0
    height_m = room.measured_height_m
    if probability_of(room.search, seek(room.search, room.blank, alone, room.newest)) < CERTAIN_PROBABILITY:
        return
    most_odds = SURE_ODDS
    for k in range(MAX_PLANES):
        plane = alone.planes[k]
        contradictions += plane.odds > _STATED_ODDS and _contradicts(plane, room.others)
        is_floor = is_level(plane) and plane.normal[2] < 0 and plane.distance_m > min(TABLE_M, room.mic_height_m / 2)
        if room.mic_height_m and is_floor and plane.odds > most_odds:
            is_right = are_the_same(plane.normal, plane.distance_m, plane.normal, room.mic_height_m)
            most_odds = plane.odds
            height_m = 0.0 if is_right else plane.distance_m
    has_moved = contradictions > 1
    has_new_height = (height_m > 0) != (room.measured_height_m > 0)
    room.contradiction_count = room.contradiction_count + 1 if has_moved or has_new_height else 0
    if room.contradiction_count >= CONTRADICTIONS_TO_RESET:
        room.measured_height_m = height_m
        room.moves = room.moves + has_moved
        if has_moved:
            room.view_count = 0
            room.replaced.count = 0
        room.contradiction_count = 0
        _reset_belief(room)
        _replay_views(room)
        publish(room.walls, room.others)


@kernel
def survey(rooms: Sequence[Room]) -> None:
    """Explain the view `room.newest` by walls and a range, and update `room.range` and the map of walls.

    Lengths are in metres, in the room's frame. `belief` has the Kalman filter on the image sources. The room comes in
    an array of one, so that speech and impulse responses share this kernel, which is the slowest to compile.
    """
    room = rooms[0]
    source_range = room.range
    is_still = room.is_still
    must_search = room.must_search
    belief = room.belief
    view = room.newest
    if is_still:
        _make_space(room)
    _replay_views(room)
    if is_still and must_search and (room.view_count or room.mic_height_m):
        _check_for_change(room)
    if not must_search:
        replace(belief, room.others)
        view.distance_m = refine(room.search, belief, view, source_range.distance_m)
    # A range that is not reported can wait for its next search.
    if must_search or (
        source_range.is_sure and not abs(view.distance_m / source_range.distance_m - 1) < _RANGE_JUMP_SHARE
    ):
        view.distance_m = seek(room.search, room.others, belief, view)
        weigh_search(source_range, room.search, view.distance_m, is_still)
    if source_range.is_borne_out or not source_range.is_sure:
        source_range.distance_m = view.distance_m
    report(source_range, is_still)
    is_likely = source_range.probability > _LIKELY_PROBABILITY
    if is_still and (is_likely or room.replaced.count):
        replace(room.views[room.view_count], view if is_likely else room.replaced)
        room.view_count += 1
    if is_still and is_likely:
        publish(room.walls, belief)
