"""Whose frame it is: a seat's, a stranger's at some place, or nobody's.

An echo has no hypothesis of its own. It is in its seat's *signature*, which is the seat's GTVV, and so the seat
explains a frame full of its echoes better than a stranger in the echo's direction does. A frame's *news* is how many
fresh bins its source holds. Reverberation and noise bring none, and so neither wake a seat nor found one.
"""

import numpy as np

from ..microphone.flatness import is_a_line, is_flat
from ..numerics.jit import kernel
from ..numerics.vectors import index_of_largest
from .places import PLACES, ByVoter, Places, Votes, density, factor
from .seat import Hearing, Seat, is_active
from .seats import Seats, Strangers, is_shut_out, ranked

# Prior odds, against any one seat.
_NOBODY_ODDS = 10.0
_STRANGER_ODDS = 5.0  # over all places
_THUMP_ODDS = 100.0  # a knock shakes a board's capsules alike, as bass from its axis would
_MAX_NOISE = 0.7  # of the bins that are not fresh: the share that a steady noise may hold
_SECOND_ODDS = 0.5  # that a seat sounds beside the frame's owner
_SECOND_SHARE = 0.25  # of the bins, if it does
_ELBOW_ROOM = np.float32(2)  # no stranger sits where a seat's spread is over 1 / this of its peak
_SIGNATURE_PRIOR_BINS = np.float32(0.3)  # of a plane wave, for bins that a seat has hardly filled
_CHANCE_NEWS, _MAX_NEWS = 0.3, 2.0  # in bins: noise brings the first, and one click is not a person
_COUNT_FORGETTING, _LATELY_FORGETTING, _SHARE_RATE = 0.99, 0.9, 0.02  # a frame
STEADY_INTERVAL_HOPS = 4
_ONE, _ZERO, _HALF = np.float32(1), np.float32(0), np.float32(0.5)
_NEVER_DENORMAL = 1e-12


@kernel
def hearing_of(seat: Seat, is_steady: bool) -> Hearing:
    """Its onsets, or its steady sound."""
    return seat.presence.steady if is_steady else seat.presence.onsets


@kernel
def _fit_to_signature(seat: Seat, votes: Votes, k: int, places: Places) -> np.float32:
    """|s^H u|^2, for the signature s at length 1."""
    f, band, real, imag, power = votes.bins[k], places.band_of[votes.bins[k]], _ZERO, _ZERO, np.float32(1e-30)
    for c in range(places.rows):
        a = seat.gtvv.cross[c].re[f] + _SIGNATURE_PRIOR_BINS * places.re[band, c, seat.place]
        b = seat.gtvv.cross[c].im[f] + _SIGNATURE_PRIOR_BINS * places.im[band, c, seat.place]
        real += a * votes.re[k, c] + b * votes.im[k, c]
        imag += a * votes.im[k, c] - b * votes.re[k, c]
        power += a * a + b * b
    return (real * real + imag * imag) / power


@kernel
def _density_of(seat: Seat, votes: Votes, k: int, places: Places) -> np.float32:
    """Half by its signature, and half by its place alone, since people shift. A sleeper is not worth a signature."""
    by_place = votes.densities[k, seat.place]
    return (
        _HALF * (by_place + density(_fit_to_signature(seat, votes, k, places))) if seat.presence.is_awake else by_place
    )


@kernel
def allow_for_noise(seats: Seats) -> None:
    """A steady noise swings, and its swings look like onsets. So a bin that is not fresh is weighed against the noise,
    and not against a sound from nowhere, lest the swings outvote a person beside it."""
    votes = seats.votes
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if seat.presence.is_steady or is_shut_out(seats, seat):
            odds = 1.0
            for k in range(votes.count):
                share = np.float32(_MAX_NOISE * seat.presence.steady.share**2) * (_ONE - votes.fresh[k])
                excess = votes.scales[k] * _density_of(seat, votes, k, seats.places) - _ONE
                votes.scales[k] /= _ONE + share * excess
                odds *= 1 + _SECOND_SHARE * votes.weights[k] * excess
            if seat.presence.is_steady and odds > _NOBODY_ODDS:  # its swings show it while a voice hides its floor
                seat.presence.quiet_hops = 0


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
def _weigh_strangers(seats: Seats, strangers: Strangers) -> float:
    """Fill `chances` with their odds, and return the sum."""
    odds, total = strangers.chances, 0.0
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
    """The fresh bins that a source with these factors holds. Any steady frame counts as one."""
    news = 0.0
    for k in range(votes.count):
        news += (_ONE - (_ONE - votes.weights[k]) / factors[k]) * votes.fresh[k]
    return min(votes.count, 1.0) if is_steady else min(max(news - _CHANCE_NEWS, 0.0), _MAX_NEWS)


@kernel
def _count_strangers(seats: Seats, strangers: Strangers, total_odds: float, is_steady: bool) -> None:
    """Turn their odds into chances, and add up their news. `owner_factors` are left as the likeliest's."""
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
    """That it sounds beside the source with these factors, against that one alone."""
    odds = _SECOND_ODDS
    for k in range(votes.count):
        odds *= 1 - _SECOND_SHARE + _SECOND_SHARE * seat.factors[k] / owner_factors[k]
    return odds


@kernel
def _odds_of_a_pair(seats: Seats, is_steady: bool) -> float:
    """Two who speak at once look much like one stranger between them."""
    odds = 0.0
    for i in range(seats.awake):
        for j in range(seats.awake):
            first, second = ranked(seats, i), ranked(seats, j)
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
    is_a_board = is_flat(seats.flatness) and not is_a_line(seats.flatness)  # people face a line squarely
    thump = is_a_board * _THUMP_ODDS * votes.bass_ratio**2 * votes.likelihoods[0]
    new = _weigh_strangers(seats, strangers)
    total, owner, owner_odds = _NOBODY_ODDS + new, -1, new
    for slot in range(seats.slots):
        seat, hearing = seats.known[slot], hearing_of(seats.known[slot], is_steady)
        if seat.presence.is_known:
            hearing.chance = _likelihood(seat, votes, seats.places)
            total += hearing.chance
            if hearing.chance > owner_odds:
                owner, owner_odds = slot, hearing.chance
    strangers.nobody, strangers.chance = _NOBODY_ODDS / total, new / total
    strangers.explained = _COUNT_FORGETTING * strangers.explained + 1 - (_NOBODY_ODDS + new) / total + _NEVER_DENORMAL
    _count_strangers(seats, strangers, total + thump + _odds_of_a_pair(seats, is_steady), is_steady)
    for k in range(votes.count if owner >= 0 else 0):
        seats.owner_factors[k] = seats.known[owner].factors[k]
    for slot in range(seats.slots):
        seat, hearing = seats.known[slot], hearing_of(seats.known[slot], is_steady)
        if seat.presence.is_known:
            hearing.sounding = hearing.chance = hearing.chance / total
            if slot != owner and not is_steady:
                odds = _odds_of_joining(seat, seats.owner_factors, votes)
                hearing.sounding += (1 - hearing.chance) * odds / (1 + odds)
            _count_frame(hearing, _news(votes, seat.factors, is_steady), is_steady)
