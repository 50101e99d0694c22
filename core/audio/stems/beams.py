"""The analysed band of each stem: the MVDR beam w = N^-1 d / d^H N^-1 d.

d is the source's wave. It starts as the direct sound with its modelled echoes, and is corrected by the covariance of
the bins that the source owns. N is the covariance of the bins that other sources and steady noise own. Minimising all
the output instead would cancel a talker with their own echoes. A beam changes slowly, so its weights are worked out
anew only every few hops.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ...constants import BINS, MAX_SOURCES
from ...echoes.synthesis import synthesise
from ...echoes.workspace import Workspace
from ...microphone.response import Microphone
from ...microphone.steering import Steering, add_plane_wave, steer
from ...numerics.jit import kernel
from ...numerics.records import Bins, Record, Spectra, Spectrum, replace, wipe
from ...numerics.spectra import add_filtered, sum_powers, weigh
from ...numerics.vectors import store
from ...sources.seat import STILL
from . import covariance
from .covariance import FRAMES, MAX_ROWS, Memory, Triangle
from .cues import Cue, Cues
from .echo_gain import EchoFit, Trial, inner_product, try_echoes, weigh_echoes
from .steady_noise import SteadyNoise

_FORGETTING = 0.997  # A covariance keeps this share in each hop.
_MOVING_FORGETTING = 0.03  # A walker's loses this much more, since it describes one place.
_MODEL_FRAMES = np.float32(5)  # The modelled wave counts as much as this many frames of the source's own.
_YOUNG_HOPS = 32  # For this long, a beam still has most to learn.
_AIMING_INTERVAL_HOPS = 4
_TINY = np.float32(1e-30)
_ONE = np.float32(1)

RecentWeights = Annotated[np.ndarray, "f4", FRAMES, BINS]


class Beamformer(Record):
    """The beam of one channel."""

    id: int  # This is 0 while the channel is silent, or has only an idle beam, which takes no part in the others'.
    last_id: int  # The source that `covariance` and `echo_fit` belong to.
    gain: float
    movement: float
    has_factor: bool
    factored_hop: int
    age_hops: int  # Hops since it got its id.
    aimed_for: int  # The cue's id when `weights` were made, or 0 if they must be made again.
    steering: Steering
    nearest: int  # Its place on the treble's grid.
    wave: Spectra  # d
    weights: Spectra  # w
    wave_power: Bins  # |d|^2
    noise_gain: Bins  # 1 / d^H N^-1 d
    output: Spectrum
    claim: Bins  # The share of each bin's power that its output accounts for.
    claimed_power: float  # The recent power that it accounts for in all.
    misfit: Bins  # The power in its output that the rest of the frame shows to be no part of the source.
    smooth_power: Bins
    smooth_misfit: Bins
    weight: Bins  # Its part of the last frame's bins.
    recent_weights: RecentWeights  # Those parts over the bins' powers, for the frames in `BeamBank.memory`.
    echo_fit: EchoFit
    covariance: Triangle  # That of its own bins.
    factor: Triangle  # The Cholesky factor of N.


class BeamBank(Record):
    """All the beams, and what they share."""

    beams: Annotated[Sequence[Beamformer], MAX_SOURCES]
    count: int  # How many beams have an id.
    hops: int
    frames: int  # How many frames have been remembered.
    unlearnt_hops: int  # Hops since the covariances last changed.
    delay_scale: float  # The width of the stems' bins, over that of the analysis's.
    spectra: Spectra
    power: Bins
    unclaimed: Bins  # The share of that power that even the best beam does not account for.
    noise: SteadyNoise
    noise_weights: RecentWeights
    noise_covariance: Triangle
    scale: Bins
    ones: Spectrum
    echoes: Spectra
    scratch: Spectra
    trial: Trial
    memory: Memory
    workspace: Workspace


@kernel
def _rows(microphone: Microphone) -> int:
    return min(microphone.channels, MAX_ROWS)


@kernel
def _renew_factor(bank: BeamBank, beam: Beamformer, rows: int) -> None:
    covariance.clear(beam.factor, rows)
    covariance.add(beam.factor, bank.noise_covariance, rows)
    for i in range(MAX_SOURCES):
        rival = bank.beams[i]
        if rival.id and rival.id != beam.id:
            covariance.add(beam.factor, rival.covariance, rows)
    covariance.factorise(beam.factor, rows, bank.scale)
    beam.aimed_for *= beam.has_factor
    beam.has_factor = True
    beam.factored_hop = bank.hops


@kernel
def _open(beam: Beamformer, source_id: int, rows: int) -> None:
    """Start a beam on a source. If it is the same source as before, the beam keeps what it has learnt."""
    if source_id != beam.last_id:
        covariance.clear(beam.covariance, rows)
        wipe(beam.echo_fit)
    beam.last_id = source_id
    beam.gain = 1.0
    beam.claimed_power = 0.0
    beam.recent_weights[:] = 0
    beam.has_factor = False
    beam.factored_hop = 0
    beam.weight[:] = 1
    beam.smooth_power[:] = 0
    beam.smooth_misfit[:] = 0
    beam.age_hops = 0
    beam.aimed_for = 0


@kernel
def assign_beams(bank: BeamBank, cues: Cues, microphone: Microphone) -> None:
    """Start and end beams as cued, and renew at most one factor, since N changes slowly."""
    bank.hops = bank.hops + 1
    bank.count = 0
    stalest = -1
    for i in range(MAX_SOURCES):
        beam = bank.beams[i]
        beam.age_hops += 1
        if cues[i].is_idle:
            beam.aimed_for *= not beam.id
            beam.id = 0
            beam.has_factor = False
            continue
        if cues[i].id and cues[i].id != beam.id:
            _open(beam, cues[i].id, _rows(microphone))
        beam.id = cues[i].id
        beam.movement = cues[i].movement
        if beam.id:
            bank.count += 1
            stalest = i if stalest < 0 or beam.factored_hop < bank.beams[stalest].factored_hop else stalest
    if bank.count and (not bank.unlearnt_hops or not bank.beams[stalest].has_factor):
        _renew_factor(bank, bank.beams[stalest], _rows(microphone))


@kernel
def _model_wave(bank: BeamBank, beam: Beamformer, cue: Cue, microphone: Microphone) -> None:
    """Fill d with the direct wave, plus as much of the modelled echoes as the sound bears out."""
    store(beam.steering.direction, cue.direction)
    steer(microphone, beam.steering)
    bank.ones.re[:] = 1
    for c in range(microphone.channels):
        wipe(beam.wave[c])
    add_plane_wave(microphone, beam.steering, bank.ones, beam.wave)
    if cue.is_idle:
        return
    for k in range(cue.echoes.count):
        cue.echoes.atoms[k].delay_samples *= bank.delay_scale
    synthesise(cue.echoes, microphone, bank.workspace, bank.echoes)
    try_echoes(bank.trial, beam.wave, bank.echoes, bank.spectra, microphone.channels)
    for f in range(BINS):
        bank.scale[f] = beam.weight[f] / bank.power[f]
    weigh_echoes(beam.echo_fit, bank.trial, bank.scale)
    for c in range(microphone.channels):
        line = beam.wave[c]
        echo = bank.echoes[c]
        gain = bank.trial.gain
        for f in range(BINS):
            line.re[f] = line.re[f] + gain[f] * echo.re[f]
            line.im[f] = line.im[f] + gain[f] * echo.im[f]


@kernel
def _solve_weights(beam: Beamformer, channels: int) -> None:
    """Fill w and the noise gain from d, for the first channels."""
    for c in range(channels):
        replace(beam.weights[c], beam.wave[c])
    if beam.has_factor:
        covariance.solve(beam.factor, min(channels, MAX_ROWS), beam.weights)
    inner_product(beam.wave, beam.weights, channels, beam.output)
    for f in range(BINS):
        beam.noise_gain[f] = _ONE / (abs(beam.output.re[f]) + np.float32(1e-6))
    for c in range(channels):
        weigh(beam.weights[c], beam.noise_gain)


@kernel
def _correct_wave(bank: BeamBank, beam: Beamformer, rows: int) -> None:
    """Move d towards R w, which is how the channels go with the beam's output in the source's own bins.

    The result is scaled so that the modelled beam passes it unchanged, which keeps the source's level and timing.
    """
    _solve_weights(beam, rows)
    learnt = bank.scratch
    covariance.multiply(beam.covariance, rows, beam.weights, learnt)
    inner_product(beam.weights, learnt, rows, beam.output)
    sum_powers(beam.wave, rows, 1e-6, beam.wave_power)
    stillness = np.float32(max(1 - beam.movement / STILL, 0.0))
    for f in range(BINS):
        model_share = _MODEL_FRAMES / beam.wave_power[f]
        total = model_share + stillness * abs(beam.output.re[f])
        beam.wave_power[f] = model_share / total
        bank.scale[f] = stillness / total
    for c in range(rows):
        line = beam.wave[c]
        for f in range(BINS):
            line.re[f] = beam.wave_power[f] * line.re[f] + bank.scale[f] * learnt[c].re[f]
            line.im[f] = beam.wave_power[f] * line.im[f] + bank.scale[f] * learnt[c].im[f]


@kernel
def must_aim(bank: BeamBank, channel: int, cue: Cue) -> bool:
    """Return whether a beam's weights are due. The beams take turns."""
    beam = bank.beams[channel]
    is_young = beam.age_hops < _YOUNG_HOPS and not cue.is_idle
    return is_young or beam.aimed_for != cue.id or (bank.hops + channel) % _AIMING_INTERVAL_HOPS == 0


@kernel
def aim_beam(bank: BeamBank, beam: Beamformer, cue: Cue, microphone: Microphone) -> None:
    """Fill the beam's `wave` and `weights`, as (channels, BINS). The cue is used up."""
    _model_wave(bank, beam, cue, microphone)
    if beam.id and beam.movement < STILL:
        _correct_wave(bank, beam, _rows(microphone))
    sum_powers(beam.wave, microphone.channels, 1e-6, beam.wave_power)
    _solve_weights(beam, microphone.channels)
    beam.aimed_for = cue.id


@kernel
def hear(bank: BeamBank, beam: Beamformer, channels: int) -> None:
    """Fill the beam's `output`, w^H b, and its `claim`."""
    output = beam.output
    inner_product(beam.weights, bank.spectra, channels, output)
    claimed_power = np.float32(0)
    for f in range(BINS):
        power = beam.wave_power[f] * (output.re[f] ** 2 + output.im[f] ** 2)
        beam.claim[f] = power / bank.power[f]
        claimed_power += min(power, bank.power[f])
    beam.claimed_power += (float(claimed_power) - beam.claimed_power) / _YOUNG_HOPS


@kernel
def measure_misfit(bank: BeamBank, beam: Beamformer, channels: int) -> None:
    """Fill the beam's `misfit`, from what is left of the frame without the source's wave.

    The remainder has one dimension less than the frame, and in N's measure each is as loud as that of the output.
    """
    rest = bank.scratch
    for c in range(channels):
        replace(rest[c], bank.spectra[c])
        add_filtered(-_ONE, _ONE, beam.wave[c], beam.output, rest[c])
    if beam.has_factor:
        covariance.whiten(beam.factor, min(channels, MAX_ROWS), rest)
    sum_powers(rest, channels, 0.0, beam.misfit)
    for f in range(BINS):
        beam.misfit[f] *= beam.noise_gain[f] / np.float32(channels - 1)


@kernel
def remember(bank: BeamBank, microphone: Microphone) -> None:
    """Share the frame out by the squares of the claims, and add each part to its beam's covariance, or the noise's.

    Neighbouring frames say much the same, so every other one will do unless a beam is young.
    """
    rows = _rows(microphone)
    newest = bank.frames % FRAMES
    is_wanted = bank.hops % 2 == 0
    noise_weights = bank.noise_weights[newest]
    for f in range(BINS):
        noise_weights[f] = (bank.noise.share[f] * bank.unclaimed[f]) ** 2
        bank.scale[f] = noise_weights[f] + _TINY
    for i in range(MAX_SOURCES):
        if bank.beams[i].id:
            is_wanted |= bank.beams[i].age_hops < _YOUNG_HOPS
            for f in range(BINS):
                bank.scale[f] += bank.beams[i].claim[f] ** 2
    bank.frames = bank.frames + is_wanted
    bank.unlearnt_hops = bank.unlearnt_hops + 1
    is_full = is_wanted and newest == FRAMES - 1
    for c in range(rows * is_wanted):
        replace(bank.memory.channels[c].frames[newest], bank.spectra[c])
    for i in range(MAX_SOURCES):
        beam = bank.beams[i]
        if beam.id:
            for f in range(BINS):
                beam.weight[f] = beam.claim[f] ** 2 / bank.scale[f]
                beam.recent_weights[newest, f] = beam.weight[f] / bank.power[f]
            if is_full:
                forgetting = np.float32((_FORGETTING - _MOVING_FORGETTING * beam.movement**2) ** bank.unlearnt_hops)
                covariance.add_outer(beam.covariance, forgetting, beam.recent_weights, bank.memory, rows)
    for f in range(BINS):
        noise_weights[f] = noise_weights[f] / bank.scale[f] / bank.power[f]
    if is_full:
        forgetting = np.float32(_FORGETTING**bank.unlearnt_hops)
        covariance.add_outer(bank.noise_covariance, forgetting, bank.noise_weights, bank.memory, rows)
        bank.unlearnt_hops = 0
