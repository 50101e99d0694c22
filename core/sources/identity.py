"""One voice is one person: decides whether a seat is really another that is already known.

A seat can be another's in two ways. It is an *echo* if the two sound at once and their levels rise and fall together.
It is the other person, *moved*, if they could have got there, have the same pitch, and no longer sound where they were.
Each way has its log odds. A new seat is not published until they say that it is somebody new, or time runs out.
"""

import math

import numpy as np

from ..constants import HOP_S, SAME_PLACE_DEG
from ..microphone.flatness import apart_rad
from ..numerics.jit import kernel
from ..numerics.vectors import Triple, scaled, store
from .seat import (
    LEVEL_HOPS,
    NEW_FRAMES,
    SETTLED_FRAMES,
    Seat,
    frames_heard,
    is_a_machine,
    is_active,
    keeps_direction,
    put_at,
)
from .seats import Seats, angles_apart_rad, locate, ranked, wake
from .signatures import are_one_response, comes_first, leakage
from .voice import log_odds_of_one_speaker

SAME_PLACE_RAD = math.radians(SAME_PLACE_DEG)
_PASSING_HOPS = round(6 / HOP_S)  # The slowest walker has passed a seat by then.
_CHECK_INTERVAL_HOPS = 4

_TRIAL_HOPS = 20  # A new seat that may be a known person is held back for a third of a second at most.
_SURE_LOG_ODDS = 3.0  # These odds decide a trial at its start. The bar then falls to the next.
_LAST_LOG_ODDS = 0.8
_CLEARING_LOG_ODDS = 0.6  # These odds against both ways end a trial early.

_MIN_COMPARED_HOPS = 8
_FULL_COMPARED_HOPS = 24
_EVEN_CORRELATION = 0.42  # One voice has about 0.7, and two people have about 0.
_SHARED_CORRELATION = 0.3  # Whole beams share the room's reverberation, which adds about this much.
_ALIKE_LOG_RATIO = math.log(5)  # Two beams within 7 dB of each other are about as loud.
_MAX_LEAKAGE = 0.15  # Beams that share more of their power than this are in step for any two people.
_MAX_ECHO_LOG_ODDS = 20.0
_ECHO_LOG_ODDS = 2.0  # A seat that has never sounded by itself is an echo at these odds.
_LOG_ODDS_PER_OWN_FRAME = 0.15  # Each frame in which a seat sounds by itself raises the bar for joining it.
_ALONE_LOG_ODDS = -0.4  # A check adds this if no senior seat sounds.

_NEW_PERSON_ODDS = 0.3  # A turn is a new person's with these odds, against one known person's.
_GOING_ON_ODDS = 5.0  # Someone who has only just sounded is this much likelier to go on.
_GOING_ON_S = 0.4
_PEOPLE_AREA_RAD2 = math.radians(360) * math.radians(60)  # New people may be anywhere in this belt.
_POSTURE_PROBABILITY = 0.15  # Someone stands up, sits down or leans.
_LEANING_RAD = math.radians(7)
_RISING_RAD = math.radians(20)
_SETTING_OFF_PROBABILITY = 0.004  # Someone who has been still starts to walk.
_STEP_RAD = math.radians(15)  # A walker's direction may be this far out at once.
_WALKING_RAD_S = math.radians(25)
_LONGEST_WALK_S = 4.0
_LOG_ODDS_PER_RIVAL_BIN = 0.5  # Each fresh bin that is heard at the old place counts this much against a move.


@kernel
def _recent_mean(levels: np.ndarray, hop: int, hops: int) -> float:
    total = 0.0
    for back in range(hops):
        total += levels[(hop - back) % LEVEL_HOPS]
    return total / hops


@kernel
def _recent_peak(levels: np.ndarray, hop: int, hops: int) -> float:
    peak = -math.inf
    for back in range(hops):
        peak = max(peak, levels[(hop - back) % LEVEL_HOPS])
    return peak


@kernel
def _correlation(one: np.ndarray, other: np.ndarray, hop: int, hops: int) -> float:
    """Return the mean of two correlations over the last hops: of two rings of levels, and of the steps in them."""
    one_mean = _recent_mean(one, hop, hops)
    other_mean = _recent_mean(other, hop, hops)
    correlation = 0.0
    for uses_steps in (False, True):
        product = 0.0
        one_square = 1e-9
        other_square = 1e-9
        for back in range(hops - 1):
            now = (hop - back) % LEVEL_HOPS
            before = (hop - back - 1) % LEVEL_HOPS
            a = one[now] - (one[before] if uses_steps else one_mean)
            b = other[now] - (other[before] if uses_steps else other_mean)
            product += a * b
            one_square += a * a
            other_square += b * b
        correlation += 0.5 * product / math.sqrt(one_square * other_square)
    return correlation


@kernel
def _level_correlation(seats: Seats, one: Seat, other: Seat, hops: int) -> float:
    """Return how closely two seats' levels have risen and fallen together over the last hops.

    An echo as loud as its source takes turns with it in owning each harmonic, which hides their likeness. So if their
    beams are about as loud, and hardly hear each other's places, the whole beams are compared too.
    """
    hop = seats.hop
    correlation = _correlation(one.log_levels, other.log_levels, hop, hops)
    log_ratio = _recent_peak(one.log_beam_levels, hop, hops) - _recent_peak(other.log_beam_levels, hop, hops)
    if abs(log_ratio) > _ALIKE_LOG_RATIO or leakage(seats.places, one, other) > _MAX_LEAKAGE:
        return correlation
    return max(correlation, _correlation(one.log_beam_levels, other.log_beam_levels, hop, hops) - _SHARED_CORRELATION)


@kernel
def _is_senior(one: Seat, other: Seat) -> bool:
    """Return whether `one` is the one to keep, if the two are one person."""
    if not one.presence.is_known or other.presence.declared:
        return False
    return one.presence.declared > 0 or one.presence.own_frames > other.presence.own_frames


@kernel
def _share_a_place(seats: Seats, one: Seat, other: Seat) -> bool:
    return apart_rad(seats.flatness, one.beam.steering.direction, other.beam.steering.direction) < SAME_PLACE_RAD


@kernel
def _echo_evidence(seats: Seats, seat: Seat, senior: Seat, correlation: float, hops: int) -> float:
    """Return what one check adds to the log odds that a seat is a senior's echo, given their levels over `hops`."""
    # A few clean echoes show in the signatures long before they show in the levels.
    if frames_heard(seat) < SETTLED_FRAMES and are_one_response(seats.places, seat, senior):
        return _MAX_ECHO_LOG_ODDS
    if hops < _MIN_COMPARED_HOPS:
        return 0.0
    return (correlation - _EVEN_CORRELATION) * min(hops / _FULL_COMPARED_HOPS, 1.0)


@kernel
def _weigh_echo(seats: Seats, seat: Seat) -> int:
    """Update the odds that a seat is an echo. Return the slot of the senior that it follows most closely, or -1."""
    best = -1
    best_correlation = -1.0
    best_hops = 0
    for rank in range(seats.awake):
        other = ranked(seats, rank)
        if is_active(other) and not other.presence.is_steady and _is_senior(other, seat):
            hops = min(seat.presence.active_hops, other.presence.awake_hops, LEVEL_HOPS)
            correlation = _level_correlation(seats, seat, other, hops) if hops >= _MIN_COMPARED_HOPS else 0.0
            if correlation > best_correlation:
                best = seats.ranking[rank]
                best_correlation = correlation
                best_hops = hops
    presence = seat.presence
    presence.is_in_step = best >= 0 and (best_correlation > _EVEN_CORRELATION or best_hops < _MIN_COMPARED_HOPS)
    evidence = _ALONE_LOG_ODDS
    if best >= 0:
        evidence = _echo_evidence(seats, seat, seats.known[best], best_correlation, best_hops)
    presence.echo_log_odds = min(max(presence.echo_log_odds + evidence, -_ECHO_LOG_ODDS), _MAX_ECHO_LOG_ODDS)
    return best


@kernel
def _bell(offset_rad: float, spread_rad: float) -> float:
    return math.exp(-0.5 * (offset_rad / spread_rad) ** 2) / (math.sqrt(2 * math.pi) * spread_rad)


@kernel
def _log_odds_of_a_move(seats: Seats, known: Seat, new: Seat) -> float:
    """Return the log odds that a new seat is a known person who has moved, against its being somebody new."""
    sideways_rad, upwards_rad = angles_apart_rad(seats, known.beam.steering.direction, new.presence.home)
    silent_s = max(known.presence.quiet_hops - new.presence.age_hops, 0) * HOP_S
    walking = _SETTING_OFF_PROBABILITY + known.presence.mobility
    reach_rad = _STEP_RAD + _WALKING_RAD_S * min(silent_s, _LONGEST_WALK_S)
    density = _POSTURE_PROBABILITY * _bell(sideways_rad, _LEANING_RAD) + walking * _bell(sideways_rad, reach_rad)
    density *= _bell(upwards_rad, _RISING_RAD)
    going_on = 1 + _GOING_ON_ODDS * math.exp(-silent_s / _GOING_ON_S)
    log_odds = math.log(going_on * density * _PEOPLE_AREA_RAD2 / _NEW_PERSON_ODDS + 1e-9)
    # Whoever has moved is no longer heard where they were, unless that is the same sound again.
    rival_bins = known.presence.onsets.lately * (not new.presence.is_in_step)
    return log_odds + log_odds_of_one_speaker(known.voice, new.voice) - _LOG_ODDS_PER_RIVAL_BIN * rival_bins


@kernel
def _likeliest_mover(seats: Seats, seat: Seat) -> tuple[int, float]:
    """Return the slot of the known person who is likeliest to have moved to a seat, or -1, and the log odds."""
    best = -1
    best_log_odds = -math.inf
    for slot in range(seats.slots):
        known = seats.known[slot]
        if known.presence.id and _is_senior(known, seat) and not is_a_machine(known):
            log_odds = _log_odds_of_a_move(seats, known, seat)
            if log_odds > best_log_odds:
                best = slot
                best_log_odds = log_odds
    return best, best_log_odds


@kernel
def _join(seats: Seats, slot: int, junior: Seat, has_moved: bool) -> None:
    """Make the seat in `slot` stand for `junior` too. It goes to the junior's place if it `has_moved`."""
    senior = seats.known[slot]
    if has_moved:
        put_at(senior, junior.beam.steering.direction, seats.order, seats.channels)
        senior.presence.onsets.chance = junior.presence.onsets.chance
        wake(seats, slot)
        senior.presence.active_hops = max(senior.presence.active_hops, junior.presence.active_hops)
    if junior.presence.id:
        senior.presence.joined_id = junior.presence.id
    junior.presence.is_known = False
    locate(seats, senior)


@kernel
def _join_as_echo(seats: Seats, slot: int, junior: Seat) -> None:
    """Join two seats of one voice. The one that the sound reaches first is the direct sound, and the other its echo."""
    senior = seats.known[slot]
    junior_is_direct = comes_first(seats.places, junior, senior)
    echo: Triple = scaled(1.0, (senior if junior_is_direct else junior).beam.steering.direction)
    _join(seats, slot, junior, junior_is_direct)
    store(senior.loud_echo, echo)


@kernel
def _senior_in_same_place(seats: Seats, seat: Seat) -> int:
    """Return the slot of a senior seat whose place this one has shared for longer than it takes to pass, or -1."""
    presence = seat.presence
    for slot in range(seats.slots):
        other = seats.known[slot]
        if _is_senior(other, seat) and _share_a_place(seats, seat, other):
            presence.shared_hops += is_active(seat) and keeps_direction(seat)
            passing_hops = _PASSING_HOPS * min(max(frames_heard(seat) - NEW_FRAMES, 0.0) / (4 * SETTLED_FRAMES), 1.0)
            return slot if presence.shared_hops >= passing_hops else -1
    presence.shared_hops = 0
    return -1


@kernel
def _try_seat(seats: Seats, seat: Seat) -> None:
    """Join a seat that sounds to the person whom it belongs to, or end its trial if it is somebody new."""
    presence = seat.presence
    leader = _weigh_echo(seats, seat)
    mover = -1
    move_log_odds = -math.inf
    if frames_heard(seat) < SETTLED_FRAMES:
        mover, move_log_odds = _likeliest_mover(seats, seat)
    time_left = max(1 - presence.age_hops / _TRIAL_HOPS, 0.0)
    bar = _LAST_LOG_ODDS + time_left * (_SURE_LOG_ODDS - _LAST_LOG_ODDS)
    if move_log_odds > bar + _LOG_ODDS_PER_OWN_FRAME * max(presence.own_frames - NEW_FRAMES, 0.0):
        _join(seats, mover, seat, True)
    elif leader >= 0 and presence.echo_log_odds > _ECHO_LOG_ODDS + _LOG_ODDS_PER_OWN_FRAME * presence.own_frames:
        _join_as_echo(seats, leader, seat)
    else:
        may_be_an_echo = leader >= 0 and presence.echo_log_odds > -_CLEARING_LOG_ODDS
        may_have_moved = move_log_odds > -_CLEARING_LOG_ODDS and time_left > 0
        presence.is_on_trial &= may_be_an_echo or may_have_moved or seats.hop <= seats.swing.until_hop


@kernel
def join_duplicates(seats: Seats) -> None:
    """Join each seat that is another's echo, or another who has moved, to that other. It is then no longer known."""
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        seat.log_levels[seats.hop % LEVEL_HOPS] = math.log(seat.mean_square + 1e-30)
        seat.log_beam_levels[seats.hop % LEVEL_HOPS] = math.log(seat.beam_mean_square + 1e-30)
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        presence = seat.presence
        twin = _senior_in_same_place(seats, seat)
        if twin >= 0:
            _join(seats, twin, seat, False)
        elif presence.is_steady or presence.declared:
            presence.is_on_trial = False
        elif is_active(seat) and (presence.age_hops - 1) % _CHECK_INTERVAL_HOPS == 0:
            _try_seat(seats, seat)
