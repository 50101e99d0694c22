"""Whose frame it is: a seat's, a stranger's at some place, or nobody's.

An echo has no hypothesis of its own. It is in its seat's *signature*, which is the seat's GTVV, and so the seat
explains a frame full of its echoes better than a stranger in the echo's direction does. A frame's *news* is how many
fresh bins its source holds. Reverberation and noise bring none, and so neither wake a seat nor found one.
"""

import math

import numpy as np

from ..microphone.flatness import is_a_line, is_flat
from ..numerics.jit import kernel
from ..numerics.vectors import index_of_largest
from .places import PLACES, ByVoter, Places, Votes, density, factor
from .seat import SETTLED_FRAMES, Hearing, Seat, is_a_machine, is_active
from .seats import Seats, Strangers, angles_apart_rad, is_shut_out, ranked

# Each of these odds is a prior, against any one seat.
_NOBODY_ODDS = 10.0
_STRANGER_ODDS = 5.0  # These are for all places together.
_THUMP_ODDS = 100.0  # A knock shakes a board's capsules alike, as bass from its axis would.
_MAX_NOISE_SHARE = 0.7  # A steady noise may hold this share of the bins that are not fresh.
_SECOND_ODDS = 0.5  # These are the odds that a seat sounds beside the frame's owner.
_SECOND_SHARE = 0.25  # If it does, it holds this share of the bins.
_ELBOW_ROOM = np.float32(2)  # No stranger sits where a seat's spread is over half its peak.
# A plane wave with this weight stands in for bins that a seat has hardly filled.
_SIGNATURE_PRIOR_BINS = np.float32(0.3)
_CHANCE_NEWS_BINS = 0.3  # Noise brings this many fresh bins.
_MAX_NEWS_BINS = 2.0  # A frame counts for this many at most, since one click is not a person.
_COUNT_FORGETTING = 0.99  # These three apply in each frame.
_LATELY_FORGETTING = 0.9
_SHARE_RATE = 0.02
STEADY_INTERVAL_HOPS = 4
_PASSING_RAD = math.radians(22)  # A walker who is this close to a seat hides it.
_ONE = np.float32(1)
_ZERO = np.float32(0)
_HALF = np.float32(0.5)
_NEVER_DENORMAL = 1e-12


@kernel
def hearing_of(seat: Seat, is_steady: bool) -> Hearing:
    """Return what a seat's steady sound has said of it, or else what its onsets have."""
    return seat.presence.steady if is_steady else seat.presence.onsets


@kernel
def _fit_to_signature(seat: Seat, votes: Votes, k: int, places: Places) -> np.float32:
    """Return how well voter `k` fits the seat's signature, from 0 to 1. That is |s^H u|^2, with both at length 1."""
    f = votes.bins[k]
    band = places.band_of[votes.bins[k]]
    real = _ZERO
    imag = _ZERO
    power = np.float32(1e-30)
    for c in range(places.rows):
        a = seat.gtvv.cross[c].re[f] + _SIGNATURE_PRIOR_BINS * places.re[band, c, seat.place]
        b = seat.gtvv.cross[c].im[f] + _SIGNATURE_PRIOR_BINS * places.im[band, c, seat.place]
        real += a * votes.re[k, c] + b * votes.im[k, c]
        imag += a * votes.im[k, c] - b * votes.re[k, c]
        power += a * a + b * b
    return (real * real + imag * imag) / power


@kernel
def _density_of(seat: Seat, votes: Votes, k: int, places: Places) -> np.float32:
    """Return a voter's density for a seat: half by its signature, and half by its place alone, since people shift.

    A sleeping seat is judged by its place, which costs next to nothing.
    """
    by_place = votes.densities[k, seat.place]
    return (
        _HALF * (by_place + density(_fit_to_signature(seat, votes, k, places))) if seat.presence.is_awake else by_place
    )


@kernel
def allow_for_noise(seats: Seats) -> None:
    """Weigh the bins that are not fresh against any steady noise, and not against a sound from nowhere.

    A noise's level swings, and its swings look like onsets, which would outvote a person beside it. So such a
    bin is less likely to be held by the frame's source, too.
    """
    votes = seats.votes
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if seat.presence.is_steady or is_shut_out(seats, seat):
            for k in range(votes.count):
                share = np.float32(_MAX_NOISE_SHARE * seat.presence.steady.share**2) * (_ONE - votes.fresh[k])
                excess = votes.scales[k] * _density_of(seat, votes, k, seats.places) - _ONE
                votes.scales[k] /= _ONE + share * excess
                votes.weights[k] *= _ONE - share


@kernel
def _likelihood(seat: Seat, votes: Votes, places: Places) -> float:
    by_place = 0.0
    by_signature = np.float64(1)  # Without the JIT, a plain 1.0 would become float32, and overflow.
    for g in range(PLACES):
        by_place += seat.spread[g] * votes.likelihoods[g]
    for k in range(votes.count):
        seat.factors[k] = factor(votes, k, _density_of(seat, votes, k, places))
        by_signature *= seat.factors[k]
    return (by_place + by_signature) / 2


@kernel
def _is_behind_a_walker(seats: Seats, seat: Seat) -> bool:
    """Return whether a silent or steady seat has a talker passing it, whose sound it must not take for its own."""
    for rank in range(0 if is_active(seat) and not is_a_machine(seat) else seats.awake):
        other = ranked(seats, rank)
        may_be_walking = other.presence.mobility > 0.5 or other.presence.onsets.frames < SETTLED_FRAMES
        if is_active(other) and other.presence.id and may_be_walking and not other.presence.is_steady:
            sideways_rad, _ = angles_apart_rad(seats, seat.beam.steering.direction, other.beam.steering.direction)
            if abs(sideways_rad) < _PASSING_RAD:
                return True
    return False


@kernel
def _weigh_strangers(seats: Seats, strangers: Strangers) -> float:
    """Fill `strangers.chances` with the prior odds at each place, and return the posterior odds of all places."""
    odds = strangers.chances
    total = 0.0
    for g in range(PLACES):
        odds[g] = _STRANGER_ODDS / PLACES
    for slot in range(seats.slots):
        seat = seats.known[slot]
        scale = np.float32(seat.presence.is_known) * _ELBOW_ROOM / seat.spread[seat.place]
        for g in range(PLACES):
            odds[g] *= max(_ZERO, _ONE - scale * seat.spread[g])
    for g in range(PLACES):
        total += odds[g] * seats.votes.likelihoods[g]
    return total


@kernel
def _news(votes: Votes, factors: ByVoter, is_steady: bool) -> float:
    """Return the count of the fresh bins that a source with these factors holds. Any steady frame counts as one."""
    news = 0.0
    for k in range(votes.count):
        news += (_ONE - (_ONE - votes.weights[k]) / factors[k]) * votes.fresh[k]
    return min(votes.count, 1.0) if is_steady else min(max(news - _CHANCE_NEWS_BINS, 0.0), _MAX_NEWS_BINS)


@kernel
def _count_strangers(seats: Seats, strangers: Strangers, total_odds: float, is_steady: bool) -> None:
    """Turn the strangers' odds into chances, and add up their news.

    Leave the likeliest's factors in `owner_factors`.
    """
    votes = seats.votes
    for g in range(PLACES):
        strangers.chances[g] *= votes.likelihoods[g] / total_odds
    peak = index_of_largest(strangers.chances, PLACES)
    for k in range(votes.count):
        seats.owner_factors[k] = factor(votes, k, votes.densities[k, peak])
    news = _news(votes, seats.owner_factors, is_steady)
    for g in range(PLACES):
        strangers.counts[g] = _COUNT_FORGETTING * strangers.counts[g] + news * strangers.chances[g] + _NEVER_DENORMAL


@kernel
def _odds_of_joining(seat: Seat, owner_factors: ByVoter, votes: Votes) -> float:
    """Return the odds that a seat sounds beside the source with these factors, against that source's sounding alone."""
    odds = _SECOND_ODDS
    for k in range(votes.count):
        odds *= 1 - _SECOND_SHARE + _SECOND_SHARE * seat.factors[k] / owner_factors[k]
    return odds


@kernel
def _odds_of_a_pair(seats: Seats, is_steady: bool) -> float:
    """Return the odds that two seats sound at once, which looks much like one stranger between them."""
    odds = 0.0
    for i in range(seats.awake):
        for j in range(seats.awake):
            first = ranked(seats, i)
            second = ranked(seats, j)
            if i != j and is_active(first) and is_active(second):
                odds += hearing_of(first, is_steady).chance * _odds_of_joining(second, first.factors, seats.votes)
    return odds


@kernel
def _count_frame(hearing: Hearing, news: float, is_steady: bool) -> None:
    rate = _SHARE_RATE * (STEADY_INTERVAL_HOPS if is_steady else 1)
    hearing.frames += hearing.chance
    hearing.share += rate * (news * hearing.chance - hearing.share) + _NEVER_DENORMAL
    hearing.lately = _LATELY_FORGETTING * hearing.lately + news * hearing.sounding + _NEVER_DENORMAL


@kernel
def attribute(seats: Seats, strangers: Strangers, is_steady: bool) -> None:
    """Give each seat, and a stranger at each place, the chance that the frame in `seats.votes` is theirs."""
    votes = seats.votes
    is_a_board = is_flat(seats.flatness) and not is_a_line(seats.flatness)  # People face a line squarely.
    thump_odds = is_a_board * _THUMP_ODDS * votes.bass_ratio**2 * votes.likelihoods[0]
    stranger_odds = _weigh_strangers(seats, strangers)
    total_odds = _NOBODY_ODDS + stranger_odds
    owner = -1
    owner_odds = stranger_odds
    for slot in range(seats.slots):
        seat = seats.known[slot]
        hearing = hearing_of(seats.known[slot], is_steady)
        if seat.presence.is_known:
            is_hidden = not (is_steady and is_active(seat)) and _is_behind_a_walker(seats, seat)
            hearing.chance = _likelihood(seat, votes, seats.places) * (not is_hidden)
            total_odds += hearing.chance
            if hearing.chance > owner_odds:
                owner = slot
                owner_odds = hearing.chance
    strangers.nobody = _NOBODY_ODDS / total_odds
    strangers.chance = stranger_odds / total_odds
    strangers.explained = (
        _COUNT_FORGETTING * strangers.explained + 1 - (_NOBODY_ODDS + stranger_odds) / total_odds + _NEVER_DENORMAL
    )
    _count_strangers(seats, strangers, total_odds + thump_odds + _odds_of_a_pair(seats, is_steady), is_steady)
    for k in range(votes.count if owner >= 0 else 0):
        seats.owner_factors[k] = seats.known[owner].factors[k]
    for slot in range(seats.slots):
        seat = seats.known[slot]
        hearing = hearing_of(seats.known[slot], is_steady)
        if seat.presence.is_known:
            hearing.chance = hearing.chance / total_odds
            hearing.sounding = hearing.chance
            if slot != owner and not is_steady and hearing.chance:
                odds = _odds_of_joining(seat, seats.owner_factors, votes)
                hearing.sounding += (1 - hearing.chance) * odds / (1 + odds)
            _count_frame(hearing, _news(votes, seat.factors, is_steady), is_steady)
