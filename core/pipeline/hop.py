"""One hop of the default method. Its steps are explained in docs/method.md.

The hop is cut into stages, so that several processes can share the compiling. They take the state in an array of one,
because numba spends longer on the type of a bare record than on the hop. `Analysis` holds the three models: of the
array (`microphone`), of the `seats` and of the `room`.
"""

from collections.abc import Sequence
from typing import Any

from ..echoes import onset_echoes, onsets
from ..echoes.close_echo import CloseSearch, is_worth_seeking, seek
from ..echoes.clusters import gather_clusters
from ..echoes.confidence import Judge, judge_atoms
from ..echoes.cross_spectra import accumulate, check_freshness
from ..echoes.fading import measure_overlap
from ..echoes.following import MIN_FRAME_BINS, follow_delays, predict_delays, slow_delays
from ..echoes.gtvv import step_towards_peak
from ..echoes.metric import measure_norms
from ..echoes.onset_echoes import PeakScratch
from ..echoes.onsets import OnsetScratch
from ..echoes.pursuit import Pursuit, pursue_echoes
from ..echoes.residual import find_residual
from ..echoes.ripple import add_frame
from ..echoes.selection import select
from ..echoes.workspace import Workspace
from ..estimator import Hop
from ..input.plausibility import Plausibility, gate_bins
from ..input.weights import BinWeights, ignore_frame, weigh_bins
from ..microphone import tetrahedron
from ..microphone.flatness import is_flat
from ..microphone.learning import Learner, learn_gains, learn_omni_phase, renew_omni_filter
from ..microphone.response import Microphone, refresh
from ..microphone.steering import steer
from ..microphone.tetrahedron import Tetrahedron
from ..numerics.jit import kernel
from ..numerics.records import Record, Spectra, replace
from ..numerics.spectra import multiply
from ..numerics.vectors import store, sum_of
from ..room import decay
from ..room.decay import RoomDecay
from ..room.feedback import annotate_echoes
from ..room.schedule import is_due, schedule_next_survey
from ..room.survey import Room, forget, survey
from ..room.view import fill_view
from ..sources.beam import listen
from ..sources.channels import give_channels
from ..sources.frame import frame_direction, weigh_frame
from ..sources.identity import join_duplicates
from ..sources.motion import blend, correct, predict
from ..sources.ownership import fill_own_power, share_out
from ..sources.seat import (
    Seat,
    forgetting_factor,
    is_a_machine,
    is_active,
    is_pausing,
    is_still,
    keeps_direction,
    own_probability,
    slow_forgetting_factor,
)
from ..sources.seats import Seats, ranked
from ..sources.uncertainty import RADIUS_68, UncertaintyModel, misfit_error_rad, uncertainty_rad
from ..sources.voice import VoiceModel, judge_voice
from ..sources.waking import recognise, restart_if_broken, send_to_sleep, take_stock
from .report import Report, write_report

_MIN_AIMING_BINS = 0.01
_SETTLED_BINS = 100 * MIN_FRAME_BINS  # A faint frame hardly changes sums that hold this many bins.
_SLIGHT_SHARE = 0.2  # A frame with less of a moving source's sums than this can wait for a later pursuit.
_WALKERS_PATIENCE_HOPS = 2
_MAX_PATIENCE_HOPS = 7
_SLOW_SETTLING = 4
_STEPS_PER_SKIPPED_HOP = 64  # After each run of this many pursuits, a still source may skip one more hop.
_ECHO_DOUBT = 3.0  # The louder the echoes, the more they pull the quick estimate of the direction about.
# The room takes this share of the published uncertainty, which has a margin and covers a tilt too.
_FITTED_SHARE = 0.65
_LEARNING_INTERVAL_HOPS = 4
_MIN_ONSET_BINS = 4.0  # A frame with fewer bins of onsets adds little to the correlation, and is passed over.


class Analysis(Record):
    """All the state of the default method."""

    microphone: Microphone
    learner: Learner
    tetrahedron: Tetrahedron
    weights: BinWeights
    plausibility: Plausibility
    seats: Seats
    workspace: Workspace
    pursuit: Pursuit
    close_search: CloseSearch
    judge: Judge
    uncertainty_model: UncertaintyModel
    room: Room
    decay: RoomDecay
    onset_scratch: OnsetScratch
    peak_scratch: PeakScratch
    voice_model: VoiceModel
    report: Report
    pursuits: int
    surveyed_hop: int


Boxed = Sequence[Analysis]


@kernel
def assign_bins(boxed: Boxed, spectra: Spectra, is_spoilt: bool) -> None:
    """Weigh the frame's bins, decide which seats sound, and share the bins among them."""
    analysis = boxed[0]
    microphone = analysis.microphone
    weights = analysis.weights
    seats = analysis.seats
    if microphone.own_rows == 4:
        multiply(spectra[0], analysis.learner.omni_filter)
    weigh_bins(weights, spectra, microphone.channels)
    if is_spoilt:
        ignore_frame(weights)
    gate_bins(analysis.plausibility, spectra, weights, microphone.norm)
    recognise(seats, spectra, weights)
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        # A seat that has been carried over to a new model of the array may be in a pause.
        if not (is_pausing(seat) and seat.beam.steering.is_steered):
            steer(microphone, seat.beam.steering)
        listen(seat.beam, spectra, weights, microphone)
    share_out(seats, weights)


@kernel
def identify(boxed: Boxed) -> int:
    """Decide which sounds are voices, and which seats are one person. Return how many seats are awake."""
    analysis = boxed[0]
    seats = analysis.seats
    power = analysis.workspace.smoothed
    someone_speaks = False
    for rank in range(seats.awake):
        someone_speaks |= is_active(ranked(seats, rank)) and ranked(seats, rank).voice.is_voice
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if is_active(seat):
            own_share = fill_own_power(seats, seat, analysis.weights, power)
            # A voice's reverberation fills a fan's beam too, so beside one only a steady seat's own onsets count.
            credit = seat.presence.onsets.chance if is_a_machine(seat) and someone_speaks else 1.0
            judge_voice(seat.voice, power, own_share**2, credit, analysis.voice_model)
        take_stock(seats, seat)
    join_duplicates(seats)
    send_to_sleep(seats)
    return seats.awake


@kernel
def _is_settled(seat: Seat) -> bool:
    return is_still(seat) and seat.gtvv.effective_bins > _SETTLED_BINS


@kernel
def _crowding(seats: Seats) -> int:
    """Return 0 for one or two talkers at once, and 1 more for each further two."""
    return max(seats.active - 1, 0) // 2


@kernel
def _pursuit_interval_hops(seats: Seats, seat: Seat, frame_bins: float) -> int:
    """Return how many hops a seat may wait between two pursuits.

    The more its sums hold, and the more talkers share a frame, the less one frame changes them. But the atoms take many
    steps to settle, and at first order far more.
    """
    settled_bins = _SETTLED_BINS * (_SLOW_SETTLING if seats.order == 1 else 1)
    earned_hops = min(int(seat.gtvv.effective_bins / settled_bins), 1 + seat.echoes.steps // _STEPS_PER_SKIPPED_HOP)
    if is_still(seat):
        return max(min(earned_hops, _MAX_PATIENCE_HOPS), _crowding(seats))
    is_slight = frame_bins < _SLIGHT_SHARE * seat.gtvv.effective_bins
    return max(_WALKERS_PATIENCE_HOPS * is_slight, _crowding(seats))


@kernel
def _can_rest(seat: Seat, frame_bins: float) -> bool:
    """Return whether a frame is too faint to be worth a pursuit. Only a pause allows two such frames in a row."""
    return frame_bins < MIN_FRAME_BINS and (not is_active(seat) or (_is_settled(seat) and not seat.is_resting))


@kernel
def update_gtvv(boxed: Boxed, rank: int, spectra: Spectra, with_pursuit: bool) -> bool:
    """Move a seat's echoes on, add its bins to its GTVV, and correct its quick direction.

    Returns whether its echoes are due for a pursuit.
    """
    analysis = boxed[0]
    seat = ranked(boxed[0].seats, rank)
    beam = seat.beam
    gtvv = seat.gtvv
    microphone = analysis.microphone
    workspace = analysis.workspace
    if with_pursuit:
        predict_delays(gtvv, seat.echoes)
    # A seat that a join has just woken has no beam yet, if it slept while the array was refitted.
    if is_pausing(seat) or not beam.steering.is_steered:
        predict(seat.motion)
        gtvv.is_modelled = False  # The microphone's model changes during the pause.
        return False
    weigh_frame(beam, seat.owned, analysis.weights, workspace)
    seat.is_resting = _can_rest(seat, workspace.frame_bins)
    if workspace.frame_bins < MIN_FRAME_BINS and _crowding(analysis.seats) and keeps_direction(seat):
        slow_delays(seat.echoes)
    if with_pursuit and not seat.is_resting:
        follow_delays(gtvv, seat.echoes, microphone, beam.steering, spectra, workspace)
    forgetting = forgetting_factor(seat)
    gtvv.effective_bins = forgetting * gtvv.effective_bins + workspace.frame_bins
    product = accumulate(gtvv, spectra, workspace.scaled_reference, forgetting, microphone.channels)
    check_freshness(gtvv, product, workspace.bin_counts, beam.steering.norm)
    measure_overlap(gtvv.fading, beam.reference, workspace.scale, gtvv.fit_weights, forgetting)
    add_frame(gtvv.ripple, beam.reference, seat.owned, forgetting, workspace.ripple)
    aiming_bins = workspace.frame_bins * own_probability(seat)
    if aiming_bins > _MIN_AIMING_BINS:
        correct(seat.motion, frame_direction(seat, microphone, spectra, workspace), aiming_bins)
    predict(seat.motion)
    must_pursue = (
        with_pursuit
        and not seat.is_resting
        and seat.waited_hops >= _pursuit_interval_hops(analysis.seats, seat, workspace.frame_bins)
    )
    seat.waited_hops = 0 if must_pursue else seat.waited_hops + 1
    return must_pursue and gtvv.effective_bins > 1e-3


@kernel
def subtract_model(boxed: Boxed, rank: int) -> None:
    """Take the model out of the seat's GTVV, and see what is left of the direct sound."""
    analysis = boxed[0]
    seat = ranked(boxed[0].seats, rank)
    gtvv = seat.gtvv
    echoes = seat.echoes
    steering = seat.beam.steering
    microphone = analysis.microphone
    workspace = analysis.workspace
    find_residual(gtvv, microphone, steering, workspace)
    store(seat.motion.long, step_towards_peak(workspace.lag_zero, steering.direction, microphone))
    if not is_flat(microphone.flatness) and is_worth_seeking(echoes.close, gtvv.direct_misfit, echoes.steps):
        seek(analysis.close_search, echoes.close, microphone, steering.direction, workspace)


@kernel
def improve_echoes(boxed: Boxed, rank: int) -> None:
    """Improve the seat's echoes by what the model left."""
    analysis = boxed[0]
    seat = ranked(boxed[0].seats, rank)
    measure_norms(analysis.pursuit.metric, seat.gtvv, analysis.microphone)
    pursue_echoes(seat.echoes, analysis.workspace.transform.signals, seat.beam.steering, analysis.pursuit)
    gather_clusters(seat.echoes, analysis.microphone.order, analysis.pursuit.metric)
    seat.gtvv.is_modelled = False


@kernel
def assess_source(boxed: Boxed, rank: int) -> bool:
    """Work out the direction's uncertainty and which echoes are real. Return whether the seat is due for a survey."""
    analysis = boxed[0]
    seat = ranked(boxed[0].seats, rank)
    echoes = seat.echoes
    source = analysis.uncertainty_model.features[0]
    atom = analysis.judge.features[0]
    seat.uncertainty_rad = uncertainty_rad(seat, analysis.microphone, analysis.uncertainty_model)
    seat.misfit_error_rad = misfit_error_rad(seat, analysis.microphone)
    atom.noise = source.noise
    atom.direct_misfit = source.direct_misfit
    atom.aliasing = source.aliasing
    atom.staleness = source.staleness
    atom.lag = source.lag
    atom.sway = source.sway
    atom.effective_bins = source.effective_bins
    atom.treble = source.treble
    atom.ripple_share = seat.gtvv.ripple_share
    atom.atoms = echoes.count
    judge_atoms(echoes, analysis.pursuit.metric, analysis.judge)
    select(echoes, seat.gtvv.fading)
    # There is at most one survey a hop, so that no hop takes long.
    is_first = analysis.surveyed_hop < analysis.seats.hop
    is_wanted = analysis.room.is_possible and not seat.presence.is_on_trial
    return is_first and is_wanted and is_due(seat.range, echoes.steps)


@kernel
def prepare_survey(boxed: Boxed, rank: int) -> None:
    """Hand the room a seat's direction, echoes and range."""
    analysis = boxed[0]
    seat = ranked(analysis.seats, rank)
    room = analysis.room
    error_rad = _FITTED_SHARE * seat.uncertainty_rad / RADIUS_68
    fill_view(room.newest, seat.beam.steering.direction, error_rad, seat.echoes, analysis.seats.to_room)
    replace(room.range, seat.range)
    room.is_still = is_still(seat)
    room.must_search = seat.echoes.steps >= seat.range.search_step


@kernel
def apply_survey(boxed: Boxed, rank: int) -> None:
    """Give the seat the range that the survey found, and tell its echoes what the room makes of them."""
    analysis = boxed[0]
    seat = ranked(analysis.seats, rank)
    room = analysis.room
    replace(seat.range, room.range)
    annotate_echoes(room, seat.range, seat.echoes, analysis.seats.to_room)
    schedule_next_survey(room, seat.range, seat.echoes.steps, is_still(seat))
    analysis.surveyed_hop = analysis.seats.hop


@kernel
def _correlate_onsets(analysis: Analysis, seat: Seat, spectra: Spectra) -> None:
    """Add the frame to a seat's correlation if it has onsets, and at first order look for echoes there."""
    sums = seat.onset_sums
    found = seat.onset_echoes
    beam = seat.beam
    channels = analysis.microphone.channels
    workspace = analysis.workspace
    if sum_of(seat.owned) > _MIN_ONSET_BINS:
        onsets.add_frame(
            sums, beam.reference, beam.steering, spectra, channels, analysis.weights, analysis.onset_scratch, workspace
        )
        found.waited_frames += 1
    if analysis.microphone.own_rows == onset_echoes.CHANNELS:
        direction = beam.steering.direction
        onset_echoes.renew(found, sums, seat.echoes, direction, analysis.peak_scratch, workspace.transform)
    else:
        found.count = 0


@kernel
def hear_whole_room(boxed: Boxed, spectra: Spectra) -> None:
    """Relate the frame to each source's onsets: for its early response, and for the room's decay."""
    analysis = boxed[0]
    seats = analysis.seats
    if seats.awake:
        decay.take_frame(analysis.decay, spectra[0], analysis.weights.smoothed)
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        forgetting = slow_forgetting_factor(seat)
        seat.onset_sums.kept_share *= forgetting
        seat.decay.kept_share *= forgetting
        if not keeps_direction(seat) or seat.presence.is_steady:
            seat.onset_echoes.count = 0
            if seat.decay.hops:
                decay.interrupt(seat.decay)
            continue
        decay.add_onsets(analysis.decay, seat.decay, seat.beam.reference, seat.owned, seat.voice.is_voice)
        if is_active(seat):
            _correlate_onsets(analysis, seat, spectra)


@kernel
def _learn_microphone(analysis: Analysis, seat: Seat) -> None:
    learner = analysis.learner
    microphone = analysis.microphone
    direct = seat.gtvv.direct
    steering = seat.beam.steering
    if not microphone.own_rows:
        return
    learn_gains(learner, microphone, direct, steering)
    if microphone.order == 1:
        learn_omni_phase(learner, microphone, direct, steering)
    if analysis.tetrahedron.is_used:
        tetrahedron.learn(analysis.tetrahedron, microphone, direct, steering)
    if microphone.order == 1:
        renew_omni_filter(learner, analysis.tetrahedron.radial_correction)
        for rank in range(analysis.seats.awake):
            multiply(ranked(analysis.seats, rank).gtvv.cross[0], learner.omni_step)
    refresh(microphone)


@kernel
def _can_calibrate(seat: Seat) -> bool:
    """Return whether the microphone can be learnt from a seat.

    In a pause, one measurement would be learnt many times.
    """
    return seat.presence.is_reported and is_active(seat) and keeps_direction(seat)


@kernel
def steer_beams(boxed: Boxed, with_pursuit: bool) -> None:
    """Aim each beam again, and learn the microphone's response from the most prominent source."""
    analysis = boxed[0]
    seats = boxed[0].seats
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        doubt = _ECHO_DOUBT * seat.gtvv.cross_term_share
        store(seat.beam.steering.direction, blend(seat.motion, doubt, analysis.microphone.flatness))
        restart_if_broken(seats, seat)
    analysis.pursuits += with_pursuit
    is_time_to_learn = with_pursuit and analysis.pursuits % _LEARNING_INTERVAL_HOPS == 0
    if is_time_to_learn and seats.awake and _can_calibrate(ranked(seats, 0)):
        _learn_microphone(analysis, ranked(seats, 0))


@kernel
def fill_report(boxed: Boxed, least_uncertainty_deg: float) -> None:
    """Choose the seats to report, and fill the report."""
    analysis = boxed[0]
    seats = boxed[0].seats
    analysis.report.least_uncertainty_deg = least_uncertainty_deg
    give_channels(seats)
    if analysis.room.is_stale or (seats.swing.is_under_way and seats.hop <= seats.swing.until_hop):
        forget(analysis.room)
    analysis.report.counts.rt60_ms = round(1000 * analysis.decay.rt60_s)
    write_report(analysis.report, seats, analysis.room)


# The slowest to compile comes first.
STAGES = (
    survey,
    improve_echoes,
    update_gtvv,
    subtract_model,
    fill_report,
    assign_bins,
    assess_source,
    identify,
    hear_whole_room,
    steer_beams,
    apply_survey,
    prepare_survey,
)


def run_hop(boxed: Any, spectra: Spectra, hop: Hop) -> None:
    """Take in a frame, as (channels, BINS) of N3D at 16 kHz, which may be changed; and fill the report."""
    assign_bins(boxed, spectra, hop.is_spoilt)
    for rank in range(identify(boxed)):
        if update_gtvv(boxed, rank, spectra, hop.pursue):
            subtract_model(boxed, rank)
            improve_echoes(boxed, rank)
            if assess_source(boxed, rank):
                prepare_survey(boxed, rank)
                survey(boxed["room"])
                apply_survey(boxed, rank)
    hear_whole_room(boxed, spectra)
    steer_beams(boxed, hop.pursue)
    fill_report(boxed, hop.least_uncertainty_deg)
