"""All the seats that are remembered, and which of them are awake."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import MAX_SEATS
from ..microphone.flatness import Flatness, is_a_line
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Rotation
from ..numerics.vectors import AnyVector, index_of_largest, length, rotate, sum_of
from .places import PLACES, ByPlace, ByVoter, Places, Votes
from .seat import Seat, keeps_direction
from .swing import Swing
from .zones import Zones, is_ignored

_SPREAD_RAD = math.radians(5)  # The frames of a talker who sits spread by this much.
_LOW_ORDER_SPREAD_RAD = math.radians(2)  # This is added at first order, where wide beams let echoes pull.
_FIRST_GUESS_RAD = math.radians(15)  # A new seat may be put this far off.
_ONE = np.float32(1)


class Strangers(Record):
    """The frames of one kind that no seat explains."""

    counts: ByPlace  # The fading sum of their news at each place.
    chances: ByPlace  # The probability that the last frame was a stranger's at each place.
    chance: float  # The sum of those.
    nobody: float  # The probability that it came from nowhere in particular.
    explained: float  # The fading count of the frames that seats do explain.


class Seats(Record):
    """The seats, and the working memory that they share. A slot is an index into `known`."""

    known: Annotated[Sequence[Seat], MAX_SEATS]
    slots: int  # How many slots have ever been used.
    ranking: Annotated[np.ndarray, "i8", MAX_SEATS]  # The slots of the seats that are awake, the most prominent first.
    awake: int
    active: int  # How many of those sound now.
    max_sources: int
    last_id: int
    hop: int
    order: int
    channels: int
    flatness: Flatness
    # This turns the frame of the analysis into the room's, if the microphone has turned since the start.
    to_room: Rotation
    keeps_beams_open: bool  # Whether the stems keep a beam on each declared seat.
    ignored: Zones
    swing: Swing
    places: Places
    votes: Votes
    new_onsets: Strangers
    new_steady: Strangers
    owner_factors: ByVoter  # The factors of the likeliest source of the last frame.
    nearness: ByPlace
    claims: Bins


@kernel
def ranked(seats: Seats, rank: int) -> Seat:
    """Return the seat at a place in the ranking."""
    return seats.known[seats.ranking[rank]]


@kernel
def is_shut_out(seats: Seats, seat: Seat) -> bool:
    """Return whether a seat lies in an ignored place, or may, since it is new and has no measured direction yet."""
    reach_rad = _FIRST_GUESS_RAD if not seat.presence.id and seat.uncertainty_rad > 3 * _FIRST_GUESS_RAD else 0.0
    return is_ignored(seats.ignored, seats.flatness, seats.to_room, seat.beam.steering.direction, reach_rad)


@kernel
def measure_nearness(seats: Seats, direction: AnyVector, spread_rad: float, nearness: ByPlace) -> int:
    """Fill in a bell with long tails round `direction`, and return its peak. A flat array judges only its plane."""
    grid = seats.places.directions
    side = seats.flatness.side
    scale = np.float32(1 / (16 * spread_rad**2))
    x = np.float32(direction[0])
    y = np.float32(direction[1])
    z = np.float32(direction[2])
    up_x = np.float32(side[0])
    up_y = np.float32(side[1])
    up_z = np.float32(side[2])
    for g in range(PLACES):
        dx = grid[0, g] - x
        dy = grid[1, g] - y
        dz = grid[2, g] - z
        square = dx * dx + dy * dy + dz * dz - np.float32(0.9) * (dx * up_x + dy * up_y + dz * up_z) ** 2
        nearness[g] = _ONE / (_ONE + scale * square) ** 8
    return index_of_largest(nearness, PLACES)


@kernel
def locate(seats: Seats, seat: Seat) -> None:
    """Renew a seat's `place` and `spread` from its direction."""
    motion = seat.motion
    still_rad = _SPREAD_RAD + _LOW_ORDER_SPREAD_RAD / seats.order
    spread_rad = math.sqrt(still_rad**2 + motion.position_variance * motion.movement)
    seat.place = measure_nearness(seats, seat.beam.steering.direction, spread_rad, seat.spread)
    if length(seat.loud_echo) and keeps_direction(seat):
        measure_nearness(seats, seat.loud_echo, spread_rad, seats.nearness)
        for g in range(PLACES):
            seat.spread[g] += seats.nearness[g]
    scale = _ONE / sum_of(seat.spread)
    for g in range(PLACES):
        seat.spread[g] *= scale


@kernel
def wake(seats: Seats, slot: int) -> None:
    """Take note that a seat sounds now."""
    presence = seats.known[slot].presence
    presence.quiet_hops = 0
    if not presence.is_awake:
        presence.is_awake = True
        presence.awake_hops = 0
        presence.prominence = 0.0
        seats.ranking[seats.awake] = slot
        seats.awake += 1


@kernel
def angles_apart_rad(seats: Seats, one: AnyVector, other: AnyVector) -> tuple[float, float]:
    """Return how far two directions are apart in the room: sideways, and up or down."""
    x, y, z = rotate(seats.to_room, one)
    other_x, other_y, other_z = rotate(seats.to_room, other)
    azimuth_rad = math.atan2(x * other_y - y * other_x, x * other_x + y * other_y)
    level_share = math.sqrt(max(1 - z * z, 1 - other_z * other_z, 0.0))
    elevation_rad = math.asin(min(max(z, -1.0), 1.0)) - math.asin(min(max(other_z, -1.0), 1.0))
    return azimuth_rad * level_share, 0.0 if is_a_line(seats.flatness) else elevation_rad
