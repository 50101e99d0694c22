"""Seats wake when they sound, and sleep through the pauses."""

import math

from ..constants import HOP_S
from ..input.weights import BinWeights
from ..numerics.jit import kernel
from ..numerics.records import Spectra
from ..numerics.vectors import length, plus, scaled, store, unit
from .attribution import STEADY_INTERVAL_HOPS, allow_for_noise, attribute, hearing_of
from .founding import has_enough_news, seat_a_stranger
from .motion import come_to_rest, predict
from .places import PLACES, count_votes, direction_of, take_votes
from .seat import (
    LISTED_HOPS,
    NEW_FRAMES,
    SETTLED_FRAMES,
    Seat,
    frames_heard,
    is_active,
    keeps_direction,
    own_probability,
    put_at,
)
from .seats import Seats, angles_apart_rad, locate, ranked, wake
from .swing import follows

_WAKING_NEWS_BINS = 0.5  # A first frame of speech brings more.
_MIN_STEADY_SHARE = 0.25  # Frames that say nothing give any seat less.
_STEADY_MARGIN = 2.0  # A steady seat's steady share exceeds that by this many times the share of its onsets.
_COASTING_HOPS = round(3.2 / HOP_S)  # A silent walker is taken to keep going for this long.
_CLEAR_LIKELIHOOD = 300.0  # With these two, a frame's place can be told from that frame alone.
_CLEAR_NEWS_BINS = 0.5
_PROMINENCE_FORGETTING = 0.9
_STEADY_PROMINENCE = 0.01
_HALF_SURE_BINS = 15.0
_POWER_RATE = 0.01  # These three rates apply for each frame that is the seat's own.
_TRAIL_RATE = 0.015
_MOBILITY_RATE = 0.003
_SILENT_MOBILITY_FORGETTING = 1 - HOP_S / 30  # Someone who has been silent for half a minute has probably sat down.
_SWAYING_RAD = math.radians(6)  # Someone who sits strays from their trail by less than this.
_WALKING_RAD = math.radians(16)


@kernel
def _lone_talker(seats: Seats) -> int:
    """Return the slot of the only talker who is awake, or -1 if another is awake or has ever been well heard."""
    lone = -1
    for slot in range(seats.slots):
        presence = seats.known[slot].presence
        counts = presence.is_awake or presence.declared or presence.onsets.frames > SETTLED_FRAMES
        if presence.is_known and counts and not (presence.is_steady or presence.is_on_trial):
            if lone >= 0:
                return -1
            lone = slot
    return lone


@kernel
def _follow_a_swing(seats: Seats) -> None:
    votes = seats.votes
    lone = _lone_talker(seats)
    peak = 0
    news = 0.0
    for k in range(votes.count):
        news += votes.weights[k] * votes.fresh[k]
    if lone < 0 or news < _CLEAR_NEWS_BINS:
        return
    for g in range(PLACES):
        peak = g if votes.likelihoods[g] > votes.likelihoods[peak] else peak
    seat = seats.known[lone]
    heard = direction_of(seats.places, peak)
    is_clear = votes.likelihoods[peak] > _CLEAR_LIKELIHOOD
    if is_clear and follows(seats.swing, seats.flatness, seat.beam.steering.direction, heard, seats.hop):
        put_at(seat, heard, seats.order, seats.channels)
        wake(seats, lone)
        seats.new_onsets.counts[:] = 0
        for slot in range(seats.slots):
            seats.known[slot].presence.is_known &= not seats.known[slot].presence.is_on_trial


@kernel
def _hear(seats: Seats, spectra: Spectra, weights: BinWeights, is_steady: bool) -> None:
    strangers = seats.new_steady if is_steady else seats.new_onsets
    take_votes(seats.votes, seats.places, spectra, weights, is_steady)
    if not is_steady:
        allow_for_noise(seats)
    count_votes(seats.votes)
    attribute(seats, strangers, is_steady)
    for slot in range(seats.slots):
        seat = seats.known[slot]
        hearing = hearing_of(seats.known[slot], is_steady)
        sounds = seat.presence.is_known and hearing.sounding > 0.5 and (seat.presence.is_steady or not is_steady)
        if sounds and (is_active(seat) or hearing.lately > _WAKING_NEWS_BINS):
            wake(seats, slot)
    if not is_steady:
        _follow_a_swing(seats)
    if has_enough_news(seats, strangers, is_steady):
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
def send_to_sleep(seats: Seats) -> None:
    """Take the seats that have been silent for long, or are no longer known, out of the ranking."""
    awake = 0
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        presence = ranked(seats, rank).presence
        presence.is_awake = presence.is_known and presence.quiet_hops <= LISTED_HOPS
        if presence.is_awake:
            seats.ranking[awake] = seats.ranking[rank]
            awake += 1
        else:
            presence.is_reported = False
            store(seat.loud_echo, (0.0, 0.0, 0.0))
            if keeps_direction(seat):
                come_to_rest(seat.motion, seat.beam.steering.direction)
        locate(seats, seat)
    seats.awake = awake


@kernel
def restart_if_broken(seats: Seats, seat: Seat) -> None:
    """Start a seat's analysis again where it last was, if a NaN or an infinity has got into it.

    All seats share one posterior, so by the next hop it would have spread to every one of them, for good.
    """
    gtvv = seat.gtvv
    total = length(seat.beam.steering.direction) + gtvv.effective_bins + gtvv.match + seat.echoes.mean_square_rate
    if not abs(total) < math.inf:  # numba tests `isfinite` as x - x, which the fast arithmetic folds to 0.
        put_at(seat, seat.presence.trail, seats.order, seats.channels)
        locate(seats, seat)


@kernel
def _follow_trail(seats: Seats, seat: Seat) -> None:
    """Update a seat's mobility by how far it has moved sideways in its last few seconds of sound.

    A jump to a new place does not count, or one wrong join would make each later turn there look like a move.
    """
    presence = seat.presence
    direction = seat.beam.steering.direction
    is_finding_its_place = presence.placed_frames < NEW_FRAMES
    presence.placed_frames += presence.onsets.chance
    rate = 1.0 if is_finding_its_place else _TRAIL_RATE * presence.onsets.chance
    store(presence.trail, unit(plus(scaled(1 - rate, presence.trail), rate, direction)))
    travel_rad = abs(angles_apart_rad(seats, presence.trail, direction)[0])
    mobility = min(max((travel_rad - _SWAYING_RAD) / (_WALKING_RAD - _SWAYING_RAD), 0.0), 1.0)
    presence.mobility = max(mobility, presence.mobility * (1 - _MOBILITY_RATE * presence.onsets.chance))


@kernel
def take_stock(seats: Seats, seat: Seat) -> None:
    """Bring an awake seat's counts, prominence and confidence up to this hop."""
    presence = seat.presence
    presence.awake_hops += 1
    presence.active_hops = presence.active_hops + 1 if is_active(seat) else 0
    presence.own_frames += own_probability(seat) * (not presence.is_in_step)
    power_rate = own_probability(seat) * max(_POWER_RATE, 1 / (frames_heard(seat) + 1))
    presence.usual_power += power_rate * (seat.mean_square - presence.usual_power)
    _follow_trail(seats, seat)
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
        seat = seats.known[slot]
        presence = seats.known[slot].presence
        presence.quiet_hops += 1
        presence.age_hops += 1
        presence.mobility *= _SILENT_MOBILITY_FORGETTING
        if not (presence.is_awake or keeps_direction(seat)) and presence.quiet_hops <= _COASTING_HOPS:
            _coast(seats, seat)
        if is_active(seat) or not presence.is_steady:  # A fan that has stopped is still a fan.
            min_share = 0.0 if presence.is_steady else _MIN_STEADY_SHARE  # A voice can mask a fan for a while.
            presence.is_steady = presence.steady.share > min_share + _STEADY_MARGIN * presence.onsets.share
    for is_steady in (False, True):
        if not is_steady or seats.hop % STEADY_INTERVAL_HOPS == 0:
            _hear(seats, spectra, weights, is_steady)
