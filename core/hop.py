"""One hop of the default method. It reads like the table in docs/method.md."""

from collections.abc import Sequence

import numpy as np

from .constants import BINS, HOP_S
from .echoes.confidence import Judge, judge_atoms
from .echoes.cross_spectra import accumulate, check_freshness
from .echoes.fading import measure_overlap
from .echoes.gtvv import climb
from .echoes.metric import measure_norms
from .echoes.pursuit import Pursuit, pursue
from .echoes.residual import find_residual
from .echoes.selection import select
from .echoes.synthesis import synthesise
from .echoes.workspace import Workspace
from .microphone.learning import Learner, learn_gains, learn_omni_phase, turn
from .microphone.response import Microphone, correlate
from .numerics.jit import kernel
from .numerics.records import Bins, Record, Spectra
from .numerics.vectors import store
from .report import Report, write_report
from .room.ranging import Ranger, estimate_range
from .room.walls import WallMap, observe
from .sources.beam import listen
from .sources.finder import Finder, search
from .sources.life_cycle import is_pausing, review_tracks
from .sources.motion import blend, correct, predict
from .sources.ownership import share_out
from .sources.precedence import Precedence, compare_arrivals
from .sources.roster import Roster, ranked
from .sources.track import Track, is_still
from .sources.weights import BinWeights, weigh_bins

_ONE, _ZERO = np.float32(1), np.float32(0)
_STILL_MEMORY_S, _MOVING_MEMORY_S = 3.0, 0.18
_CLEAN_BIN_BONUS = np.float32(0.5)  # a bin that holds only the direct sound counts double
_SOFTENING = np.float32(0.05)  # of the division by the beam's share
_ECHO_DOUBT = 3.0  # the louder the echoes, the more they pull the quick estimate about
_TYPICAL_RANGE_M = 1.5
_TEACHING_AGE_HOPS, _SETTLING_HOPS = 8, 30
_WALL_INTERVAL_HOPS = 8
_WORST_RANGE_ERROR_FOR_WALLS = 0.1


class Analysis(Record):
    """All the state of the default method."""

    microphone: Microphone
    learner: Learner
    weights: BinWeights
    finder: Finder
    roster: Roster
    precedence: Precedence
    workspace: Workspace
    scale: Bins
    pursuit: Pursuit
    judge: Judge
    ranger: Ranger
    walls: WallMap
    report: Report


@kernel
def _gather(analysis: Analysis, track: Track, spectra: Spectra) -> None:
    """Add the track's bins to its GTVV, and correct its quick direction by this frame's own lag 0.

    Each bin is divided by its power, so no level is special and a burst leaves no mark. Lag 0 is divided by the
    beam's power instead, which makes it b / r, whose mean the echoes do not bias.
    """
    beam, gtvv, motion, microphone, space = (
        track.beam,
        track.gtvv,
        track.motion,
        analysis.microphone,
        analysis.workspace,
    )
    keep = 1 - HOP_S * (1 / _STILL_MEMORY_S + max(motion.movement**2, gtvv.staleness) / _MOVING_MEMORY_S)
    reference, scaled, mass, curvature = beam.reference, space.scaled_reference, _ZERO, _ZERO
    for f in range(BINS):
        analysis.scale[f] = track.owned[f] * analysis.weights.inverse_power[f]
        scale = analysis.scale[f] / (_ONE - _CLEAN_BIN_BONUS * min(beam.share[f], _ONE))
        scaled.re[f], scaled.im[f] = scale * reference.re[f], scale * reference.im[f]
        space.bin_mass[f] = scaled.re[f] * reference.re[f] + scaled.im[f] * reference.im[f]
        sharpen = _ONE / (beam.share[f] + _SOFTENING)
        space.probe.re[f], space.probe.im[f] = sharpen * scaled.re[f], sharpen * scaled.im[f]
        mass += space.bin_mass[f] * microphone.norm[f]
        curvature += space.bin_mass[f] * microphone.steepness[f] * sharpen
    gtvv.mass = keep * gtvv.mass + float(mass)
    check_freshness(gtvv, accumulate(gtvv, spectra, scaled, keep, microphone.channels), space.bin_mass, microphone)
    measure_overlap(gtvv.fading, reference, analysis.scale, gtvv.trust, keep)
    if mass > 0.01:
        correlate(microphone, spectra, space.probe, space.lag_zero.pull)
        space.lag_zero.curvature = float(curvature)
        correct(motion, climb(space.lag_zero, beam.steering.direction, microphone.order), float(mass))
    predict(motion)


@kernel
def _explain(analysis: Analysis, track: Track) -> None:
    """Take the model out of the track's GTVV, improve it, and say what it shows."""
    gtvv, echoes, steering, microphone = track.gtvv, track.echoes, track.beam.steering, analysis.microphone
    space, judge = analysis.workspace, analysis.judge
    synthesise(echoes, microphone, space, gtvv.model)
    find_residual(gtvv, microphone, steering, space)
    store(track.motion.long, climb(space.lag_zero, steering.direction, microphone.order))
    measure_norms(analysis.pursuit.metric, gtvv, microphone)
    pursue(echoes, space.transform.signals, steering, analysis.pursuit)
    judge.freshness, judge.range_m = 1 - gtvv.staleness, track.range.distance_m or _TYPICAL_RANGE_M
    store(judge.direction_now, steering.direction)
    store(judge.direction_then, track.motion.long)
    judge_atoms(echoes, judge)
    select(echoes, gtvv.fading, judge.range_m)
    estimate_range(analysis.ranger, echoes, steering.direction, track.range)


@kernel
def _learn_microphone(analysis: Analysis, teacher: Track) -> None:
    learn_gains(analysis.learner, analysis.microphone, teacher.gtvv.direct, teacher.beam.steering)
    if analysis.microphone.order == 1:
        learn_omni_phase(analysis.learner, teacher.gtvv.direct, teacher.beam.steering)
        for rank in range(analysis.roster.count):
            turn(ranked(analysis.roster, rank).gtvv.cross[0], analysis.learner.omni_step_rad)


@kernel
def _shows_walls(track: Track) -> bool:
    life = track.life
    is_settled = life.is_reported and life.confidence > 0.5 and life.age_hops > _SETTLING_HOPS
    return is_settled and is_still(track) and track.range.error < _WORST_RANGE_ERROR_FOR_WALLS


@kernel
def hop(boxed: Sequence[Analysis], spectra: Spectra, with_pursuit: bool) -> None:
    """Take in a frame, which may be changed, and fill the report.

    The state comes in an array of one, because numba spends longer on the type of a bare record than on the hop.
    """
    analysis = boxed[0]
    microphone, weights, finder, roster = analysis.microphone, analysis.weights, analysis.finder, analysis.roster
    roster.hop += 1
    if microphone.order == 1:
        turn(spectra[0], analysis.learner.omni_phase_rad)
    weigh_bins(weights, spectra, microphone.channels)
    for rank in range(roster.count):
        listen(ranked(roster, rank).beam, spectra, weights, microphone)
    share_out(roster, weights, microphone.norm, finder.unexplained)
    search(finder, spectra, roster)
    listen(finder.candidate, spectra, weights, microphone)
    for rank in range(roster.count):
        track = ranked(roster, rank)
        if roster.count > 1 and is_pausing(track):
            track.owned[:] = 0  # or its rivals' sound would draw it towards them
        _gather(analysis, track, spectra)
        if with_pursuit and track.gtvv.mass > 1e-3:
            _explain(analysis, track)
        doubt = _ECHO_DOUBT * track.gtvv.cross_term_share * (1 - 0.4 * track.gtvv.staleness)
        store(track.beam.steering.direction, blend(track.motion, doubt))
        if with_pursuit and is_still(track) and track.life.is_reported and track.life.age_hops >= _TEACHING_AGE_HOPS:
            _learn_microphone(analysis, track)
    compare_arrivals(analysis.precedence, roster, analysis.workspace.transform)
    review_tracks(roster, finder, analysis.precedence)
    for rank in range(roster.count):
        track = ranked(roster, rank)
        if (roster.hop + roster.ranking[rank]) % _WALL_INTERVAL_HOPS == 0 and _shows_walls(track):
            observe(analysis.walls, track.echoes, track.beam.steering.direction, track.range)
    write_report(analysis.report, roster, analysis.walls)
