"""Which seats are reported, in what order, and on which channel. A channel is a stem, and an object in a renderer."""

import math

from ..constants import HOP_S
from ..numerics.jit import kernel
from .seat import SETTLED_FRAMES, Seat, is_active
from .seats import Seats, is_shut_out, ranked

_HOLDER_FAVOUR = 1.5  # A talker keeps their channel unless another is this much more prominent.
_FAR_POWER_RATIO = 0.15  # A voice that is 8 dB softer than another is from further off.
_FAR_VACANCY = 1e9  # This is more than any count of silent hops.
_HOLDING_HOPS = round(20 / HOP_S)  # After this long a silence, a talker's claim to their channel has halved.


@kernel
def _standing(seat: Seat) -> float:
    presence = seat.presence
    return presence.prominence + 1e3 * is_active(seat)


@kernel
def _sort(seats: Seats) -> None:
    for rank in range(1, seats.awake):
        place = rank
        slot = seats.ranking[rank]
        while place and _standing(ranked(seats, place - 1)) < _standing(seats.known[slot]):
            seats.ranking[place] = seats.ranking[place - 1]
            place -= 1
        seats.ranking[place] = slot


@kernel
def holder_of(seats: Seats, channel: int) -> int:
    """Return the slot of the seat that has a channel, or -1."""
    for slot in range(seats.slots):
        if seats.known[slot].presence.is_known and seats.known[slot].presence.channel == channel:
            return slot
    return -1


@kernel
def _vacancy(seats: Seats, channel: int, seat: Seat) -> float:
    """Return how freely `seat` may take a channel, or 0 if it may not. Near and lasting talkers keep theirs."""
    slot = holder_of(seats, channel)
    if slot < 0:
        return math.inf
    holder = seats.known[slot].presence
    if holder.declared or (seat.presence.is_steady and holder.is_awake):
        return 0.0
    # A far sound gives way before any near talker does, even one who is silent.
    if is_active(seat) and seat.presence.usual_power * _FAR_POWER_RATIO > holder.usual_power:
        return _FAR_VACANCY + holder.quiet_hops
    holder_power = holder.usual_power * min(holder.onsets.frames / SETTLED_FRAMES, 1.0)
    nearness = seat.presence.usual_power / (_FAR_POWER_RATIO * holder_power + 1e-30)
    if is_active(seats.known[slot]):
        is_more_prominent = seat.presence.prominence > _HOLDER_FAVOUR * holder.prominence
        return (is_active(seat) and is_more_prominent and nearness > 1) / (1 + holder.prominence)
    is_near_enough = nearness * (1 + holder.quiet_hops / _HOLDING_HOPS) > 1
    return holder.quiet_hops * min(nearness, 1.0) * (is_near_enough and (is_active(seat) or not holder.is_awake))


@kernel
def _take_a_channel(seats: Seats, seat: Seat) -> None:
    """Give a seat the most vacant channel, or none.

    A steady noise looks from the last channel down, and so leaves the first to people.
    """
    best = 0
    best_vacancy = 0.0
    for i in range(seats.max_sources):
        channel = seats.max_sources - i if seat.presence.is_steady else i + 1
        vacancy = _vacancy(seats, channel, seat)
        if vacancy > best_vacancy:
            best = channel
            best_vacancy = vacancy
    slot = holder_of(seats, best)
    if best and slot >= 0:
        seats.known[slot].presence.channel = 0
        seats.known[slot].presence.is_reported = False
    seat.presence.channel = best


@kernel
def give_channels(seats: Seats) -> None:
    """Give channels and ids to the seats that are awake. An id does not wait for a channel."""
    _sort(seats)
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        presence = seat.presence
        is_wanted = not (presence.is_on_trial or is_shut_out(seats, seat))
        is_a_new_noise = presence.is_steady and presence.onsets.frames < SETTLED_FRAMES and not presence.declared
        if is_a_new_noise and holder_of(seats, seats.max_sources) < 0:  # Its start sounded like anyone's.
            presence.channel = 0
        if is_wanted and not presence.channel:
            _take_a_channel(seats, seat)
        presence.is_reported = is_wanted and presence.channel > 0
        if is_wanted and not presence.id:
            seats.last_id = seats.last_id + 1
            presence.id = seats.last_id
