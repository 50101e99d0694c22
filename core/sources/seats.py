"""All the seats that are remembered, and which of them are awake."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import MAX_SEATS
from ..microphone.flatness import Flatness
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Rotation
from ..numerics.vectors import AnyVector, index_of_largest, length, sum_of
from .places import PLACES, ByPlace, ByVoter, Places, Votes
from .seat import Seat, keeps_direction
from .swing import Swing
from .zones import Zones, is_ignored

_SPREAD_RAD = math.radians(5)  # of the frames of a talker who sits
_LOW_ORDER_SPREAD_RAD = math.radians(2)  # and this over the order, since wide beams let echoes pull
_FIRST_GUESS_RAD = math.radians(15)  # how far off a new seat may be put
_ONE = np.float32(1)


class Strangers(Record):
    """The frames of one kind that no seat explains."""

    counts: ByPlace  # their news, fading
    chances: ByPlace  # that the last frame was a stranger's there
    chance: float  # their sum
    nobody: float  # the chance that it came from nowhere in particular
    explained: float  # the fading count of the frames that seats do explain


class Seats(Record):
    """A slot is a place in `known`."""

    known: Annotated[Sequence[Seat], MAX_SEATS]
    slots: int  # that have ever been used
    ranking: Annotated[np.ndarray, "i8", MAX_SEATS]  # the slots of those that are awake, the most prominent first
    awake: int
    active: int  # those of them that sound now
    max_sources: int
    last_id: int
    hop: int
    order: int
    channels: int
    flatness: Flatness
    to_room: Rotation  # from the frame of the analysis, if the microphone has turned since its start
    keeps_beams_open: bool  # those of declared seats, in the stems
    ignored: Zones
    swing: Swing
    places: Places
    votes: Votes
    new_onsets: Strangers
    new_steady: Strangers
    owner_factors: ByVoter  # of the likeliest source of the last frame
    nearness: ByPlace
    claims: Bins


@kernel
def ranked(seats: Seats, rank: int) -> Seat:
    """The seat at a place in the ranking."""
    return seats.known[seats.ranking[rank]]


@kernel
def is_shut_out(seats: Seats, seat: Seat) -> bool:
    """Whether it lies in a place that is ignored, or may, since it is new and has no measured direction yet."""
    reach_rad = _FIRST_GUESS_RAD if not seat.presence.id and seat.uncertainty_rad > 3 * _FIRST_GUESS_RAD else 0.0
    return is_ignored(seats.ignored, seats.flatness, seats.to_room, seat.beam.steering.direction, reach_rad)


@kernel
def measure_nearness(seats: Seats, direction: AnyVector, spread_rad: float, nearness: ByPlace) -> int:
    """Fill in a bell with long tails round `direction`, and return its peak. A flat array judges only its plane."""
    grid, side, scale = seats.places.directions, seats.flatness.side, np.float32(1 / (16 * spread_rad**2))
    x, y, z = np.float32(direction[0]), np.float32(direction[1]), np.float32(direction[2])
    up_x, up_y, up_z = np.float32(side[0]), np.float32(side[1]), np.float32(side[2])
    for g in range(PLACES):
        dx, dy, dz = grid[0, g] - x, grid[1, g] - y, grid[2, g] - z
        square = dx * dx + dy * dy + dz * dz - np.float32(0.9) * (dx * up_x + dy * up_y + dz * up_z) ** 2
        nearness[g] = _ONE / (_ONE + scale * square) ** 8
    return index_of_largest(nearness, PLACES)


@kernel
def locate(seats: Seats, seat: Seat) -> None:
    """Renew a seat's `place` and `spread` from its direction."""
    motion, still_rad = seat.motion, _SPREAD_RAD + _LOW_ORDER_SPREAD_RAD / seats.order
    spread_rad = math.sqrt(still_rad**2 + motion.position_variance * motion.movement)
    seat.place = measure_nearness(seats, seat.beam.steering.direction, spread_rad, seat.spread)
    if length(seat.loud_echo) and keeps_direction(seat):
        seat.place = measure_nearness(seats, seat.loud_echo, spread_rad, seats.nearness)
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
        presence.is_awake, presence.awake_hops, presence.prominence = True, 0, 0.0
        seats.ranking[seats.awake] = slot
        seats.awake += 1
