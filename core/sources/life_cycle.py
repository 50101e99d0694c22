"""When tracks come and go. Each change of state has one test:

    GONE            -> ON_TRIAL   `_is_new_source`; with its old id if `_could_be_back`
    ON_TRIAL        -> SOUNDING   `_has_passed_trial`
    SOUNDING       <-> PAUSED     `is_pausing`
    any in use     <-> ECHO       `_repeats_another`
    any in use      -> GONE       `_has_expired`, or `_are_one` with an older track

SOUNDING and PAUSED tracks are reported, as far as `max_sources` allows, if `_could_be_sound` and not ignored.
"""

import math

from ..constants import HOP_S
from ..numerics.jit import kernel
from ..numerics.vectors import angle_rad, length
from .beam import Beam
from .channels import give_channels
from .finder import Finder, start_afresh
from .precedence import Precedence, forget_slot, pair_of
from .roster import MERGE_SHARE, Roster, engage, move, ranked, release
from .track import State, Track, is_still, start, take_evidence
from .zones import is_ignored

_HOLD_HOPS = round(1.38 / HOP_S)  # after the last onset: longer than a pause between phrases
_STEADY_HOLD_HOPS = _HOLD_HOPS // 2  # steady evidence is slower to fade
_RESUME_HOPS = round(2.0 / HOP_S)  # a source that returns this soon, to where it could have got, is the same one
_SOUNDING_HOPS = 28  # longer than a gap between syllables
_ECHO_TAIL_HOPS = 8  # an echo outlasts its source by no more than its delay and a window
_ALIVE_MARGIN = 0.7  # under the 1 that a birth needs, so that a faint source does not flicker
_BIRTH_DOMINANCE_BINS, _ALIVE_DOMINANCE_BINS, _SUCCESSOR_DOMINANCE_BINS = 1.0, 0.5, 0.3
_TRIAL_HOPS, _TRIAL_BINS = 8, 15.0  # what a newcomer must gather before it can be cleared of being an echo
_TRIAL_BANDWIDTH_BINS, _MOST_NARROWNESS = 30.0, 3.0
_LEAD_KEEP = 0.99  # a hop
_PASSING_SHARE = 0.3  # of the resolution: two sources that are both sounding can pass each other this close
_FAINT_LEAD, _NO_LEAD = 0.02, 0.05  # leads that chance gives
_ADMITTED_MISFIT, _KEPT_MISFIT, _TONE_BINS = 0.22, 0.35, 12.0
_LOUD_GAIN = 0.5  # of an echo that can pass for a source
_PROMINENCE_KEEP = 0.8  # about a syllable
_STEADY_PROMINENCE = 0.01  # steady bins are many, and a talker matters more than a fan
_INCUMBENT = 1.5  # the favour that a reported source gets when there are more than may be reported


@kernel
def _caution(roster: Roster) -> float:
    """With few channels, chance alone dominates some bins."""
    return 1 + 24 / (roster.order + 1) ** 4


@kernel
def _strongest(roster: Roster) -> tuple[float, float]:
    """The highest strength among the tracks, of onsets and of steady sound."""
    onsets = steady = 0.0
    for rank in range(roster.count):
        beam = ranked(roster, rank).beam
        onsets, steady = max(onsets, beam.onsets.strength), max(steady, beam.steady.strength)
    return onsets, steady


@kernel
def _stray_bins(strength: float) -> float:
    """The bins that the echoes of a source of this strength dominate by luck."""
    return min(0.01 * strength, 2.0)


@kernel
def _is_new_source(roster: Roster, candidate: Beam, top_onsets: float, top_steady: float) -> bool:
    """The first source need only beat diffuse sound. Any other could be an echo, so must dominate or take over."""
    onsets, steady = candidate.onsets, candidate.steady
    if not roster.count:
        return onsets.margin > 1 or steady.margin > 1
    takes_over = onsets.margin > 1 and onsets.strength > 2 * top_onsets
    beside_others = _caution(roster) * (_BIRTH_DOMINANCE_BINS + _stray_bins(top_onsets))
    needed = _SUCCESSOR_DOMINANCE_BINS if takes_over else beside_others
    return onsets.dominance > needed or (steady.margin > 1 and steady.strength > 2 * top_steady)


@kernel
def _could_be_back(roster: Roster, track: Track, candidate: Beam) -> bool:
    hops_left = track.life.resumable_until_hop - roster.hop
    if not track.life.id or hops_left <= 0:
        return False
    walked_rad = length(track.motion.velocity) * (_RESUME_HOPS - hops_left + _HOLD_HOPS) * HOP_S
    apart_rad = angle_rad(track.beam.steering.direction, candidate.steering.direction)
    return apart_rad < MERGE_SHARE * roster.resolution_rad + walked_rad


@kernel
def _has_passed_trial(roster: Roster, track: Track, is_alone: bool) -> bool:
    """The few partials of one vowel cannot show that it repeats another track, so a narrow sound must last longer."""
    life = track.life
    narrowness = min(max(_TRIAL_BANDWIDTH_BINS / track.gtvv.bandwidth_bins, 1.0), _MOST_NARROWNESS)
    has_gathered = life.age_hops > _TRIAL_HOPS and track.gtvv.mass > _caution(roster) * narrowness * _TRIAL_BINS
    return life.id > 0 or (life.age_hops > 0 and is_alone) or has_gathered


@kernel
def _could_be_sound(roster: Roster, track: Track) -> bool:
    """Noise in one capsule has a response that no direction gives. So has a tone among its standing waves."""
    most = _KEPT_MISFIT if track.life.is_reported else _ADMITTED_MISFIT
    is_tested = roster.tests_onsets or (roster.tests_steady and track.life.steady_bins > track.life.onset_bins)
    return not is_tested or track.gtvv.direct_misfit < most or track.gtvv.bandwidth_bins < _TONE_BINS


@kernel
def is_pausing(track: Track) -> bool:
    """Whether it has been silent for longer than between syllables."""
    return track.life.quiet_hops > _SOUNDING_HOPS and not track.life.is_steady


@kernel
def _stands_on_a_loud_echo(roster: Roster, rank: int) -> bool:
    direction = ranked(roster, rank).beam.steering.direction
    for other in range(roster.count):
        rival = ranked(roster, other)
        for i in range(rival.echoes.shown_count if other != rank and rival.life.is_reported else 0):
            echo = rival.echoes.atoms[rival.echoes.shown[i]]
            near = angle_rad(echo.direction, direction) < MERGE_SHARE * roster.resolution_rad
            if near and echo.full_gain >= _LOUD_GAIN:
                return True
    return False


@kernel
def _repeats_another(roster: Roster, rank: int, precedence: Precedence) -> bool:
    slot, life, lead = roster.ranking[rank], ranked(roster, rank).life, 0.0
    tail_hops = _ECHO_TAIL_HOPS if life.is_reported else _SOUNDING_HOPS  # a newcomer gets no benefit of the doubt
    for i in range(roster.count):
        other = roster.ranking[i]
        ahead, behind = pair_of(precedence, slot, other).lead, pair_of(precedence, other, slot).lead
        if roster.tracks[other].life.quiet_hops < life.quiet_hops + tail_hops and ahead >= behind:
            lead = max(lead, ahead)
    if not life.id:  # a lead comes and goes with the speech, and an echo must not slip in between
        lead = life.lead = max(lead, _LEAD_KEEP * life.lead)
    clear_lead = 0.06 + 0.06 / roster.order if life.is_reported else _NO_LEAD  # wide beams make leads noisier
    return lead > clear_lead or (lead > _FAINT_LEAD and _stands_on_a_loud_echo(roster, rank))


@kernel
def _has_expired(track: Track) -> bool:
    """Or has lost its numbers, which must never outlast a hop."""
    return track.life.quiet_hops > _HOLD_HOPS or not math.isfinite(length(track.beam.steering.direction))


@kernel
def _are_one(roster: Roster, a: Track, b: Track) -> bool:
    both_sound = max(a.life.quiet_hops, b.life.quiet_hops) < _SOUNDING_HOPS
    share = _PASSING_SHARE if a.life.is_reported and b.life.is_reported and both_sound else MERGE_SHARE
    return angle_rad(a.beam.steering.direction, b.beam.steering.direction) < share * roster.resolution_rad


@kernel
def _note_activity(roster: Roster, track: Track, top_onsets: float, top_steady: float) -> None:
    """The strongest track need only beat diffuse sound. Any other could be hearing its echo, so must dominate."""
    life, onsets, steady = track.life, track.beam.onsets, track.beam.steady
    life.age_hops += 1
    life.quiet_hops += 1
    life.is_steady = steady.margin > _ALIVE_MARGIN and steady.strength >= top_steady
    leads = onsets.margin > _ALIVE_MARGIN and onsets.strength >= top_onsets
    dominates = onsets.dominance > _caution(roster) * (_ALIVE_DOMINANCE_BINS + _stray_bins(top_onsets))
    if (leads and track.beam.strength_is_fresh) or (dominates and track.beam.dominance_is_fresh):
        life.quiet_hops = 0
    elif life.is_steady:
        life.quiet_hops = min(life.quiet_hops, _HOLD_HOPS - _STEADY_HOLD_HOPS)
    strength = max(onsets.strength, 0.0) + _STEADY_PROMINENCE * max(steady.strength, 0.0)
    life.prominence = _PROMINENCE_KEEP * life.prominence + strength
    time_left = min(1.0, (_HOLD_HOPS - life.quiet_hops + 1) / _STEADY_HOLD_HOPS)
    life.confidence = time_left * (0.5 + 0.5 * track.gtvv.mass / (track.gtvv.mass + _TRIAL_BINS))


@kernel
def _retire(roster: Roster) -> None:
    rank = 0
    while rank < roster.count:
        if _has_expired(ranked(roster, rank)):
            ranked(roster, rank).life.resumable_until_hop = roster.hop + _RESUME_HOPS
            release(roster, rank)
        else:
            rank += 1
    rank, other = 0, 1
    while rank < roster.count - 1:
        if other >= roster.count:
            rank, other = rank + 1, rank + 2
        elif _are_one(roster, ranked(roster, rank), ranked(roster, other)):
            first, second = ranked(roster, rank).life.id or math.inf, ranked(roster, other).life.id or math.inf
            release(roster, rank if first >= second else other)
            other = rank + 1
        else:
            other += 1


@kernel
def _admit(roster: Roster, finder: Finder, precedence: Precedence) -> None:
    """A source that is back keeps its id, and its echoes too unless it was moving."""
    rank = roster.count
    while rank < roster.capacity and not _could_be_back(roster, ranked(roster, rank), finder.candidate):
        rank += 1
    is_back = rank < roster.capacity
    rank = rank if is_back else roster.count
    track = ranked(roster, rank)
    if is_back and is_still(track):
        take_evidence(track, finder.candidate, roster.order)
    else:
        ids = (track.life.id, track.life.channel, track.echoes.last_id) if is_back else (0, 0, 0)
        start(track, finder.candidate, roster.order, roster.channels)
        track.life.id, track.life.channel, track.echoes.last_id = ids
    forget_slot(precedence, roster.ranking[rank])
    start_afresh(finder)
    engage(roster, rank)


@kernel
def _standing(track: Track, favour: float) -> float:
    return track.life.prominence * (favour if track.life.is_reported else 1.0)


@kernel
def _sort(roster: Roster, favour: float) -> None:
    for rank in range(1, roster.count):
        place, standing = rank, _standing(ranked(roster, rank), favour)
        while place and _standing(ranked(roster, place - 1), favour) < standing:
            place -= 1
        move(roster, rank, place)


@kernel
def _set_states(roster: Roster) -> None:
    originals, places = 0, roster.max_sources
    for rank in range(roster.count):
        originals += not ranked(roster, rank).life.repeats_another
    _sort(roster, _INCUMBENT)
    for rank in range(roster.count):
        track = ranked(roster, rank)
        life = track.life
        if life.repeats_another:
            life.state = State.ECHO.value
        elif not _has_passed_trial(roster, track, originals == 1):
            life.state = State.ON_TRIAL.value
        else:
            life.state = State.PAUSED.value if is_pausing(track) else State.SOUNDING.value
        is_wanted = places > 0 and not is_ignored(roster.ignored, track.beam.steering.direction)
        life.is_reported = (
            is_wanted and _could_be_sound(roster, track) and life.state in (State.SOUNDING.value, State.PAUSED.value)
        )
        places -= life.is_reported
    give_channels(roster)
    _sort(roster, 1.0)


@kernel
def review_tracks(roster: Roster, finder: Finder, precedence: Precedence) -> None:
    """After a hop's signal path: end tracks, admit the candidate, and choose those to report."""
    top_onsets, top_steady = _strongest(roster)
    for rank in range(roster.count):
        _note_activity(roster, ranked(roster, rank), top_onsets, top_steady)
        ranked(roster, rank).life.repeats_another = _repeats_another(roster, rank, precedence)
    _retire(roster)
    if roster.count < roster.capacity and _is_new_source(roster, finder.candidate, top_onsets, top_steady):
        _admit(roster, finder, precedence)
    _set_states(roster)


@kernel
def end_all(roster: Roster, finder: Finder) -> None:
    """Drop every track for good."""
    while roster.count:
        release(roster, 0)
    roster.hop += _RESUME_HOPS
    start_afresh(finder)
