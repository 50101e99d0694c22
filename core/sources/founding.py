"""A stranger who keeps bringing news from one place gets a seat."""

import math
from collections.abc import Sequence

from ..constants import MAX_SEATS
from ..microphone.flatness import apart_rad, fold, stretched
from ..numerics.jit import kernel
from ..numerics.records import replace, wipe
from ..numerics.vectors import AnyVector, index_of_largest, plus, store, unit
from .attribution import hearing_of
from .places import PLACES, direction_of
from .seat import LISTED_HOPS, frames_heard, is_active, put_at
from .seats import Seats, Strangers, locate, measure_nearness, ranked, wake

_FOUNDING_NEWS = 2.5  # more than one frame can bring
_STEADY_RIVALRY = 0.5  # a steady sound has no onsets to tell it from its echoes, so a second must rival the first
_GATHERING_RAD = math.radians(15)  # news from this far round is one stranger's
SETTLED_FRAMES = 80.0  # a few seconds of speech
NEW_FRAMES = 20.0  # a syllable or two
HOME_RAD = math.radians(25)  # a user's guess of a place is this good


@kernel
def free_slot(seats: Seats) -> int:
    """Or else that of the seat with the least to lose: little heard, and long ago."""
    best, least = -1, math.inf
    for slot in range(MAX_SEATS):
        presence = seats.known[slot].presence
        if not presence.is_known:
            return slot
        worth = frames_heard(seats.known[slot]) / (presence.quiet_hops + 1)
        if worth < least and not (presence.is_awake or presence.declared):
            best, least = slot, worth
    return best


@kernel
def _declared_slot(seats: Seats, direction: AnyVector) -> int:
    """That of the nearest seat that was declared about there, and whose person has not been found there; or -1."""
    best, least_rad = -1, HOME_RAD
    for slot in range(seats.slots):
        seat, home = seats.known[slot], seats.known[slot].presence.home
        has_left = apart_rad(seats.flatness, home, seat.beam.steering.direction) > HOME_RAD and not is_active(seat)
        is_free = seat.presence.declared and (has_left or seat.presence.onsets.frames < SETTLED_FRAMES)
        if is_free and apart_rad(seats.flatness, home, direction) < least_rad:
            best, least_rad = slot, apart_rad(seats.flatness, home, direction)
    return best


@kernel
def place_seat(seats: Seats, slot: int, direction: AnyVector) -> None:
    """Put a seat at a place. If the slot's seat was not declared, this is a new one, which is asleep."""
    seat, seats.slots = seats.known[slot], max(seats.slots, slot + 1)
    if not seat.presence.declared:
        wipe(seat.presence)
        seat.presence.is_known, seat.presence.quiet_hops, seat.echoes.last_id = True, LISTED_HOPS + 1, 0
        store(seat.presence.home, direction)
    put_at(seat, direction, seats.order, seats.channels)
    locate(seats, seat)


@kernel
def carry_over(boxed: Sequence[Seats], earlier: Sequence[Seats], stretch: float) -> None:
    """Take over who is where from another model of the array, which was `stretch` times as large."""
    seats, old = boxed[0], earlier[0]
    seats.slots, seats.awake, seats.last_id, seats.hop = old.slots, old.awake, old.last_id, old.hop
    seats.keeps_beams_open = old.keeps_beams_open
    for row in range(3):
        store(seats.to_room[row], old.to_room[row])
    replace(seats.ignored, old.ignored)
    for slot in range(old.slots):
        seat, before = seats.known[slot], old.known[slot]
        replace(seat.presence, before.presence)
        seats.ranking[slot], seat.echoes.last_id = old.ranking[slot], before.echoes.last_id
        put_at(seat, stretched(seats.flatness, before.beam.steering.direction, stretch), seats.order, seats.channels)
        seat.uncertainty_rad = before.uncertainty_rad
        seat.range.distance_m, seat.range.is_sure = before.range.distance_m, before.range.is_sure
        seat.range.reported_m = before.range.reported_m
        locate(seats, seat)


@kernel
def _restart_newcomers(seats: Seats) -> None:
    """What little they have gathered is mixed with the sound of the stranger, who was not known yet."""
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if frames_heard(seat) < NEW_FRAMES:
            put_at(seat, seat.beam.steering.direction, seats.order, seats.channels)


@kernel
def has_enough_news(seats: Seats, strangers: Strangers, is_steady: bool) -> bool:
    """Whether the stranger with the most deserves a seat. Leaves `seats.nearness` round that place."""
    near, count = seats.nearness, 0.0
    peak = direction_of(seats.places, index_of_largest(strangers.counts, PLACES))
    measure_nearness(seats, peak, _GATHERING_RAD, near)
    for g in range(PLACES):
        count += near[g] * strangers.counts[g]
    return count >= _FOUNDING_NEWS + is_steady * _STEADY_RIVALRY * strangers.explained


@kernel
def seat_a_stranger(seats: Seats, strangers: Strangers, is_steady: bool) -> None:
    """The one whom `has_enough_news` found."""
    near, count, centre = seats.nearness, 0.0, (0.0, 0.0, 0.0)
    for g in range(PLACES):
        count += near[g] * strangers.counts[g]
        centre = plus(centre, near[g] * strangers.counts[g], direction_of(seats.places, g))
        strangers.counts[g] *= max(0.0, 1 - 4 * near[g])
    slot = -1 if is_steady else _declared_slot(seats, unit(centre))
    slot = free_slot(seats) if slot < 0 else slot
    if slot >= 0:
        _restart_newcomers(seats)
        place_seat(seats, slot, fold(seats.flatness, centre))
        wake(seats, slot)
        hearing = hearing_of(seats.known[slot], is_steady)
        hearing.frames, hearing.lately, hearing.chance = hearing.frames + count, count, strangers.chance
        hearing.share = 0.5 if is_steady else 0.1  # so that it is of this kind until more is known
        seats.known[slot].presence.is_steady = is_steady
        strangers.chance, strangers.explained = 0.0, strangers.explained + count
