"""Seats wake when they sound, and sleep through the pauses."""

import math

from ..constants import HOP_S
from ..input.weights import BinWeights
from ..numerics.jit import kernel
from ..numerics.records import Spectra
from ..numerics.vectors import length, store
from .attribution import STEADY_INTERVAL_HOPS, allow_for_noise, attribute, hearing_of
from .doubles import is_a_double
from .founding import SETTLED_FRAMES, has_enough_news, seat_a_stranger
from .motion import come_to_rest, predict
from .places import PLACES, count_votes, direction_of, take_votes
from .seat import LISTED_HOPS, Seat, is_active, keeps_direction, put_at
from .seats import Seats, locate, ranked, wake
from .swing import follows

_WAKING_NEWS = 0.5  # a first frame of speech brings more
_MIN_STEADY_SHARE = 0.25  # frames that say nothing give any seat less
_STEADY_MARGIN = 2.0  # a steady seat's steady share exceeds that by this many times the share of its onsets
_COASTING_HOPS = round(3.2 / HOP_S)  # a silent walker is taken to keep going this long
_CLEAR_LIKELIHOOD, _CLEAR_NEWS = 300.0, 0.5  # of a frame whose place can be told from it alone
_PROMINENCE_FORGETTING, _STEADY_PROMINENCE = 0.9, 0.01
_HALF_SURE_BINS = 15.0


@kernel
def _lone_talker(seats: Seats) -> int:
    """The slot of the only talker who is awake, unless another has ever been well heard; or -1."""
    lone = -1
    for slot in range(seats.slots):
        presence = seats.known[slot].presence
        counts = presence.is_awake or presence.declared or presence.onsets.frames > SETTLED_FRAMES
        if presence.is_known and counts and not presence.is_steady:
            if lone >= 0:
                return -1
            lone = slot
    return lone


@kernel
def _follow_a_swing(seats: Seats) -> None:
    votes, lone, peak, news = seats.votes, _lone_talker(seats), 0, 0.0
    for k in range(votes.count):
        news += votes.weights[k] * votes.fresh[k]
    if lone < 0 or news < _CLEAR_NEWS:
        return
    for g in range(PLACES):
        peak = g if votes.likelihoods[g] > votes.likelihoods[peak] else peak
    seat, heard = seats.known[lone], direction_of(seats.places, peak)
    is_clear = votes.likelihoods[peak] > _CLEAR_LIKELIHOOD
    if is_clear and follows(seats.swing, seats.flatness, seat.beam.steering.direction, heard, seats.hop):
        put_at(seat, heard, seats.order, seats.channels)
        wake(seats, lone)
        seats.new_onsets.counts[:] = 0


@kernel
def _hear(seats: Seats, spectra: Spectra, weights: BinWeights, is_steady: bool) -> None:
    strangers = seats.new_steady if is_steady else seats.new_onsets
    take_votes(seats.votes, seats.places, spectra, weights, is_steady)
    if not is_steady:
        allow_for_noise(seats)
    count_votes(seats.votes)
    attribute(seats, strangers, is_steady)
    for slot in range(seats.slots):
        seat, hearing = seats.known[slot], hearing_of(seats.known[slot], is_steady)
        sounds = seat.presence.is_known and hearing.sounding > 0.5 and (seat.presence.is_steady or not is_steady)
        if sounds and (is_active(seat) or hearing.lately > _WAKING_NEWS):
            wake(seats, slot)
    if not is_steady:
        _follow_a_swing(seats)
    is_due, swing = has_enough_news(seats, strangers, is_steady), seats.swing
    if not is_steady:
        swing.has_a_rival = is_due and seats.hop <= swing.until_hop and not swing.is_under_way
    if is_due and seats.hop > swing.until_hop:
        seat_a_stranger(seats, strangers, is_steady)


@kernel
def _coast(seats: Seats, seat: Seat) -> None:
    direction = seat.beam.steering.direction
    predict(seat.motion)
    store(direction, seat.motion.quick)
    seat.motion.added_variance = seat.motion.position_variance
    if seat.presence.quiet_hops == _COASTING_HOPS:
        come_to_rest(seat.motion, direction)
    locate(seats, seat)


@kernel
def _send_to_sleep(seats: Seats) -> None:
    awake = 0
    for rank in range(seats.awake):
        seat, presence = ranked(seats, rank), ranked(seats, rank).presence
        if not math.isfinite(length(seat.beam.steering.direction)):
            put_at(seat, presence.home, seats.order, seats.channels)
        presence.is_known = not is_a_double(seats, seat)
        presence.is_awake = presence.is_known and presence.quiet_hops <= LISTED_HOPS
        if presence.is_awake:
            seats.ranking[awake] = seats.ranking[rank]
            awake += 1
        else:
            presence.is_reported = False
            if keeps_direction(seat):
                come_to_rest(seat.motion, seat.beam.steering.direction)
        locate(seats, seat)
    seats.awake = awake


@kernel
def _rate(seat: Seat) -> None:
    presence = seat.presence
    presence.awake_hops += 1
    own = presence.onsets.chance + _STEADY_PROMINENCE * presence.steady.chance
    presence.prominence = _PROMINENCE_FORGETTING * presence.prominence + own
    time_left = min(1.0, 2 * (LISTED_HOPS - presence.quiet_hops + 1) / LISTED_HOPS)
    presence.confidence = time_left * (1 + seat.gtvv.effective_bins / (seat.gtvv.effective_bins + _HALF_SURE_BINS)) / 2


@kernel
def recognise(seats: Seats, spectra: Spectra, weights: BinWeights) -> None:
    """Take in a frame, as (channels, BINS): say which seats sound, and found one for a stranger who keeps coming back.

    `places` has the likelihoods, and `attribution` the posterior.
    """
    seats.hop += 1
    for slot in range(seats.slots):
        seat, presence = seats.known[slot], seats.known[slot].presence
        presence.quiet_hops += 1
        if not (presence.is_awake or keeps_direction(seat)) and presence.quiet_hops <= _COASTING_HOPS:
            _coast(seats, seat)
        if is_active(seat) or not presence.is_steady:  # a fan that has stopped is still a fan
            least = 0.0 if presence.is_steady else _MIN_STEADY_SHARE  # a voice can mask a fan for a while
            presence.is_steady = presence.steady.share > least + _STEADY_MARGIN * presence.onsets.share
    for is_steady in (False, True):
        if not is_steady or seats.hop % STEADY_INTERVAL_HOPS == 0:
            _hear(seats, spectra, weights, is_steady)
    _send_to_sleep(seats)
    for rank in range(seats.awake):
        _rate(ranked(seats, rank))
