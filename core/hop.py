"""One hop of the default method. It reads like the table in docs/method.md.

The hop is cut into stages, so that several processes can share the compiling. They take the state in an array of one,
because numba spends longer on the type of a bare record than on the hop.
"""

from collections.abc import Sequence

from .echoes.close_echo import CloseSearch, is_worth_seeking, seek
from .echoes.clusters import gather_clusters
from .echoes.confidence import Judge, judge_atoms
from .echoes.cross_spectra import accumulate, check_freshness
from .echoes.fading import measure_overlap
from .echoes.following import LEAST_FRAME_BINS, follow, foretell
from .echoes.gtvv import climb
from .echoes.metric import measure_norms
from .echoes.pursuit import Pursuit, pursue
from .echoes.residual import find_residual
from .echoes.ripple import add_frame
from .echoes.selection import select
from .echoes.synthesis import synthesise
from .echoes.workspace import Workspace
from .input.weights import BinWeights, weigh_bins
from .microphone import tetrahedron
from .microphone.flatness import is_flat
from .microphone.learning import Learner, learn_gains, learn_omni_phase, renew_omni_filter
from .microphone.response import Microphone, refresh
from .microphone.tetrahedron import Tetrahedron
from .numerics.jit import kernel
from .numerics.records import Record, Spectra
from .numerics.spectra import multiply
from .numerics.vectors import store
from .report import Report, write_report
from .room.ranging import Ranger, estimate_range
from .room.walls import WallMap, observe
from .sources.beam import Beam, aim, listen, note_response, note_rival
from .sources.finder import Finder, search
from .sources.frame import frame_direction, weigh_frame
from .sources.life_cycle import is_pausing, review_tracks
from .sources.motion import blend, correct, predict
from .sources.ownership import share_out
from .sources.plausibility import Plausibility, gate_bins
from .sources.precedence import Precedence, compare_arrivals
from .sources.roster import Roster, ranked
from .sources.track import Track, is_still, keeps_direction, share_kept
from .sources.uncertainty import RADIUS_68, Doubter, uncertainty_rad

_LEAST_AIMING_BINS = 0.01
_SETTLED_FRAMES = 100.0  # the sums hold this many times what a faint frame adds
_ECHO_DOUBT = 3.0  # the louder the echoes, the more they pull the quick estimate about
_TEACHING_AGE_HOPS, _SETTLING_HOPS = 8, 30
_LESSON_INTERVAL_HOPS, _WALL_INTERVAL_HOPS = 4, 8
_WORST_RANGE_ERROR_FOR_WALLS, _LEAST_RANGE_TRUST_FOR_WALLS = 0.1, 0.9


class Analysis(Record):
    """All the state of the default method."""

    microphone: Microphone
    learner: Learner
    tetrahedron: Tetrahedron
    weights: BinWeights
    plausibility: Plausibility
    finder: Finder
    roster: Roster
    precedence: Precedence
    workspace: Workspace
    pursuit: Pursuit
    close_search: CloseSearch
    judge: Judge
    doubter: Doubter
    ranger: Ranger
    walls: WallMap
    report: Report
    pursuits: int


Boxed = Sequence[Analysis]


@kernel
def _listen(analysis: Analysis, beam: Beam, rivals: int, spectra: Spectra) -> None:
    """The first `rivals` tracks are more prominent, and have listened already."""
    microphone = analysis.microphone
    aim(beam, microphone)
    for rank in range(rivals):
        rival = ranked(analysis.roster, rank)
        if not microphone.own_rows:
            note_rival(beam, rival.beam, microphone)
        elif microphone.order == 1:  # with more channels, no sum of echoes looks like one wave
            note_response(beam, rival.gtvv.cross, microphone)
    listen(beam, spectra, analysis.weights, microphone)


@kernel
def _hear(boxed: Boxed, spectra: Spectra) -> int:
    """Weigh the frame's bins, share them among the tracks, and look for a new source in the rest. Counts the tracks."""
    analysis = boxed[0]
    analysis.roster.hop += 1
    microphone, weights, finder, roster = analysis.microphone, analysis.weights, analysis.finder, analysis.roster
    if microphone.own_rows == 4:
        multiply(spectra[0], analysis.learner.omni_filter)
    weigh_bins(weights, spectra, microphone.channels)
    gate_bins(analysis.plausibility, spectra, weights, microphone.norm)
    for rank in range(roster.count):
        _listen(analysis, ranked(roster, rank).beam, rank, spectra)
    share_out(roster, weights, microphone.norm, finder.unexplained)
    search(finder, spectra, roster)
    _listen(analysis, finder.candidate, roster.count, spectra)
    return roster.count


@kernel
def _can_rest(track: Track, frame_mass: float) -> bool:
    """A faint frame joins the sums, but changes them too little to explain them anew. Only a pause allows two such."""
    is_settled = is_still(track) and track.gtvv.mass > _SETTLED_FRAMES * LEAST_FRAME_BINS
    return frame_mass < LEAST_FRAME_BINS and (is_pausing(track) or (is_settled and not track.is_resting))


@kernel
def _gather(boxed: Boxed, rank: int, spectra: Spectra, with_pursuit: bool) -> bool:
    """Move a track's echoes on, add its bins to its GTVV, and correct its quick direction. Says if to explain it."""
    analysis, track = boxed[0], ranked(boxed[0].roster, rank)
    beam, gtvv, microphone, space = track.beam, track.gtvv, analysis.microphone, analysis.workspace
    if analysis.roster.count > 1 and is_pausing(track):
        track.owned[:] = 0  # or its rivals' sound would draw it towards them
    weigh_frame(beam, track.owned, analysis.weights, space)
    track.is_resting = _can_rest(track, space.frame_mass)
    if with_pursuit:
        foretell(gtvv, track.echoes)
    if with_pursuit and not track.is_resting:
        synthesise(track.echoes, microphone, space, gtvv.model)
        follow(gtvv, track.echoes, microphone, beam.steering, spectra, space)
    keep = share_kept(track)
    gtvv.mass = keep * gtvv.mass + space.frame_mass
    product = accumulate(gtvv, spectra, space.scaled_reference, keep, microphone.channels)
    check_freshness(gtvv, product, space.bin_mass, beam.steering.norm)
    measure_overlap(gtvv.fading, beam.reference, space.scale, gtvv.trust, keep)
    add_frame(gtvv.ripple, beam.reference, track.owned, keep, space.ripple)
    if space.frame_mass > _LEAST_AIMING_BINS:
        correct(track.motion, frame_direction(track, microphone, spectra, space), space.frame_mass)
    predict(track.motion)
    return with_pursuit and not track.is_resting and gtvv.mass > 1e-3


@kernel
def _subtract_model(boxed: Boxed, rank: int) -> None:
    """Take the model out of the track's GTVV, and see what is left of the direct sound."""
    analysis, track = boxed[0], ranked(boxed[0].roster, rank)
    gtvv, echoes, steering, microphone = track.gtvv, track.echoes, track.beam.steering, analysis.microphone
    space = analysis.workspace
    find_residual(gtvv, microphone, steering, space)
    store(track.motion.long, climb(space.lag_zero, steering.direction, microphone))
    if not is_flat(microphone.flat_side) and is_worth_seeking(echoes.close, gtvv.direct_misfit, echoes.steps):
        seek(analysis.close_search, echoes.close, microphone, steering.direction, space)


@kernel
def _explain(boxed: Boxed, rank: int) -> None:
    """Improve the track's echoes by what the model left."""
    analysis, track = boxed[0], ranked(boxed[0].roster, rank)
    measure_norms(analysis.pursuit.metric, track.gtvv, analysis.microphone)
    pursue(track.echoes, analysis.workspace.transform.signals, track.beam.steering, analysis.pursuit)
    gather_clusters(track.echoes, analysis.microphone.order, analysis.pursuit.metric)


@kernel
def _assess(boxed: Boxed, rank: int) -> None:
    """Say how sure the direction is, which echoes are real, and how far away the source is."""
    analysis, track = boxed[0], ranked(boxed[0].roster, rank)
    echoes, ranger, source, atom = (
        track.echoes,
        analysis.ranger,
        analysis.doubter.features[0],
        analysis.judge.features[0],
    )
    track.uncertainty_rad = uncertainty_rad(track, analysis.microphone, analysis.doubter)
    atom.noise, atom.direct_misfit, atom.spill = source.noise, source.direct_misfit, source.spill
    atom.staleness, atom.lag, atom.sway = source.staleness, source.lag, source.sway
    atom.mass, atom.treble = source.mass, source.treble
    atom.ripple_share, atom.atoms = track.gtvv.ripple_share, echoes.count
    judge_atoms(echoes, analysis.pursuit.metric, analysis.judge)
    select(echoes, track.gtvv.fading)
    store(ranger.direction, track.beam.steering.direction)
    ranger.direction_error_rad = track.uncertainty_rad / RADIUS_68
    ranger.floor_m = ranger.mic_height_m or analysis.walls.floor_m
    if ranger.is_possible:
        estimate_range(ranger, echoes, track.range)


@kernel
def _learn_microphone(analysis: Analysis, teacher: Track) -> None:
    learner, microphone, direct, steering = (
        analysis.learner,
        analysis.microphone,
        teacher.gtvv.direct,
        teacher.beam.steering,
    )
    if not microphone.own_rows:
        return
    learn_gains(learner, microphone, direct, steering)
    if microphone.order == 1:
        learn_omni_phase(learner, microphone, direct, steering)
    if analysis.tetrahedron.is_used:
        tetrahedron.learn(analysis.tetrahedron, microphone, direct, steering)
    if microphone.order == 1:
        renew_omni_filter(learner, analysis.tetrahedron.radial_correction)
        for rank in range(analysis.roster.count):
            multiply(ranked(analysis.roster, rank).gtvv.cross[0], learner.omni_step)
    refresh(microphone)


@kernel
def _can_teach(track: Track) -> bool:
    """In a pause its direct sound is not measured anew, and one lesson would be learnt many times over."""
    is_fresh = track.life.is_reported and not is_pausing(track)
    return is_fresh and track.life.age_hops >= _TEACHING_AGE_HOPS and keeps_direction(track)


@kernel
def _shows_walls(track: Track) -> bool:
    life = track.life
    is_settled = life.is_reported and life.confidence > 0.5 and life.age_hops > _SETTLING_HOPS
    return (
        is_settled
        and is_still(track)
        and track.range.error < _WORST_RANGE_ERROR_FOR_WALLS
        and track.range.trust > _LEAST_RANGE_TRUST_FOR_WALLS
    )


@kernel
def _steer(boxed: Boxed, with_pursuit: bool) -> None:
    """Aim each beam anew, and let the most prominent source teach the microphone's response."""
    analysis, roster = boxed[0], boxed[0].roster
    for rank in range(roster.count):
        track = ranked(roster, rank)
        doubt = _ECHO_DOUBT * track.gtvv.cross_term_share * (1 - 0.4 * track.gtvv.staleness)
        store(track.beam.steering.direction, blend(track.motion, doubt, analysis.microphone.flat_side))
    analysis.pursuits += with_pursuit
    is_due = with_pursuit and analysis.pursuits % _LESSON_INTERVAL_HOPS == 0
    if is_due and roster.count and _can_teach(ranked(roster, 0)):
        _learn_microphone(analysis, ranked(roster, 0))


@kernel
def _conclude(boxed: Boxed, least_uncertainty_deg: float) -> None:
    """Begin and end tracks, map the walls and fill the report."""
    analysis, roster = boxed[0], boxed[0].roster
    analysis.report.least_uncertainty_deg = least_uncertainty_deg
    compare_arrivals(analysis.precedence, roster, analysis.workspace.transform)
    review_tracks(roster, analysis.finder, analysis.precedence)
    for rank in range(roster.count):
        track = ranked(roster, rank)
        if (roster.hop + roster.ranking[rank]) % _WALL_INTERVAL_HOPS == 0 and _shows_walls(track):
            observe(analysis.walls, track.echoes, track.beam.steering.direction, track.range)
    write_report(analysis.report, roster, analysis.walls)


STAGES = (_explain, _gather, _subtract_model, _conclude, _hear, _assess, _steer)  # the slowest to compile comes first


def run_hop(boxed: Boxed, spectra: Spectra, with_pursuit: bool, least_uncertainty_deg: float) -> None:
    """Take in a frame, which may be changed, and fill the report."""
    for rank in range(_hear(boxed, spectra)):
        if _gather(boxed, rank, spectra, with_pursuit):
            _subtract_model(boxed, rank)
            _explain(boxed, rank)
            _assess(boxed, rank)
    _steer(boxed, with_pursuit)
    _conclude(boxed, least_uncertainty_deg)
