"""A stranger who keeps bringing news from one place gets a seat."""

import math
from collections.abc import Sequence

from ..constants import HOME_DEG, MAX_SEATS
from ..microphone.flatness import apart_rad, fold, stretched
from ..numerics.jit import kernel
from ..numerics.records import replace, wipe
from ..numerics.vectors import AnyVector, index_of_largest, plus, store, unit
from .attribution import hearing_of
from .places import PLACES, direction_of
from .seat import LEVEL_HOPS, LISTED_HOPS, NEW_FRAMES, SETTLED_FRAMES, frames_heard, is_active, put_at
from .seats import Seats, Strangers, locate, measure_nearness, ranked, wake

_FOUNDING_NEWS_BINS = 2.5  # This is more than one frame can bring.
_STEADY_RIVALRY = 0.5  # A steady sound has no onsets to tell it from its echoes, so a second must rival the first.
_GATHERING_RAD = math.radians(15)  # News from this far round is one stranger's.
HOME_RAD = math.radians(HOME_DEG)


@kernel
def free_slot(seats: Seats) -> int:
    """Return a free slot, or else that of the seat with the least to lose: one that was little heard, and long ago."""
    best = -1
    lowest_worth = math.inf
    for slot in range(MAX_SEATS):
        presence = seats.known[slot].presence
        if not presence.is_known:
            return slot
        worth = frames_heard(seats.known[slot]) / (presence.quiet_hops + 1)
        if worth < lowest_worth and not (presence.is_awake or presence.declared):
            best = slot
            lowest_worth = worth
    return best


@kernel
def _declared_slot(seats: Seats, direction: AnyVector) -> int:
    """Return the slot of the nearest seat that was declared about there and whose person is not there, or -1."""
    best = -1
    nearest_rad = HOME_RAD
    for slot in range(seats.slots):
        seat = seats.known[slot]
        home = seats.known[slot].presence.home
        has_left = apart_rad(seats.flatness, home, seat.beam.steering.direction) > HOME_RAD and not is_active(seat)
        is_free = seat.presence.declared and (has_left or seat.presence.onsets.frames < SETTLED_FRAMES)
        if is_free and apart_rad(seats.flatness, home, direction) < nearest_rad:
            best = slot
            nearest_rad = apart_rad(seats.flatness, home, direction)
    return best


@kernel
def place_seat(seats: Seats, slot: int, direction: AnyVector) -> None:
    """Put a seat at a place. If the slot's seat was not declared, this is a new one, which is asleep."""
    seat = seats.known[slot]
    seats.slots = max(seats.slots, slot + 1)
    if not seat.presence.declared:
        wipe(seat.presence)
        wipe(seat.voice)
        wipe(seat.decay.profile)
        seat.presence.is_known = True
        seat.presence.quiet_hops = LISTED_HOPS + 1
        seat.echoes.last_id = 0
        store(seat.presence.home, direction)
    store(seat.presence.trail, direction)
    put_at(seat, direction, seats.order, seats.channels)
    locate(seats, seat)


@kernel
def carry_over(boxed: Sequence[Seats], earlier: Sequence[Seats], stretch: float) -> None:
    """Take over who is where from another model of the array, which was `stretch` times as large."""
    seats = boxed[0]
    old = earlier[0]
    seats.slots = old.slots
    seats.awake = old.awake
    seats.last_id = old.last_id
    seats.hop = old.hop
    seats.keeps_beams_open = old.keeps_beams_open
    for row in range(3):
        store(seats.to_room[row], old.to_room[row])
    replace(seats.ignored, old.ignored)
    for slot in range(old.slots):
        seat = seats.known[slot]
        before = old.known[slot]
        replace(seat.presence, before.presence)
        replace(seat.voice, before.voice)
        replace(seat.decay.profile, before.decay.profile)
        for hop in range(LEVEL_HOPS):
            seat.log_levels[hop] = before.log_levels[hop]
            seat.log_beam_levels[hop] = before.log_beam_levels[hop]
        seats.ranking[slot] = old.ranking[slot]
        seat.echoes.last_id = before.echoes.last_id
        put_at(seat, stretched(seats.flatness, before.beam.steering.direction, stretch), seats.order, seats.channels)
        seat.uncertainty_rad = before.uncertainty_rad
        replace(seat.range, before.range)
        seat.range.due_step = 0  # The pursuit counts its steps from 0 again.
        seat.range.search_step = 0
        locate(seats, seat)


@kernel
def _restart_newcomers(seats: Seats) -> None:
    """Restart the newest seats.

    What little they have gathered is mixed with the sound of the stranger, who was not known yet.
    """
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if frames_heard(seat) < NEW_FRAMES:
            put_at(seat, seat.beam.steering.direction, seats.order, seats.channels)


@kernel
def has_enough_news(seats: Seats, strangers: Strangers, is_steady: bool) -> bool:
    """Return whether the stranger with the most news deserves a seat. Leave `seats.nearness` round that place."""
    near = seats.nearness
    count = 0.0
    peak = direction_of(seats.places, index_of_largest(strangers.counts, PLACES))
    measure_nearness(seats, peak, _GATHERING_RAD, near)
    for g in range(PLACES):
        count += near[g] * strangers.counts[g]
    return count >= _FOUNDING_NEWS_BINS + is_steady * _STEADY_RIVALRY * strangers.explained


@kernel
def seat_a_stranger(seats: Seats, strangers: Strangers, is_steady: bool) -> None:
    """Found a seat for the stranger whom `has_enough_news` found. It is on trial, unless it was declared."""
    near = seats.nearness
    count = 0.0
    centre = (0.0, 0.0, 0.0)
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
        hearing.frames = hearing.frames + count
        hearing.lately = count
        hearing.chance = strangers.chance
        hearing.share = 0.5 if is_steady else 0.1  # It is then of this kind until more is known.
        seats.known[slot].presence.is_steady = is_steady
        seats.known[slot].presence.is_on_trial = not seats.known[slot].presence.declared
        strangers.chance = 0.0
        strangers.explained = strangers.explained + count
