"""The analysed band of each stem: w = N^-1 d / d^H N^-1 d, where d is the direct wave with its echoes.

N is the covariance of the bins that the other sources own. Minimising all the output instead would cancel a talker
with their own echoes. A beam changes slowly, so its weights are worked out anew only every few hops.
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
from ...numerics.spectra import sum_powers, weigh
from ...numerics.vectors import store
from . import covariance
from .covariance import FRAMES, MAX_ROWS, Memory, Triangle
from .cues import Cue, Cues
from .echo_gain import EchoFit, Trial, inner_product, try_echoes, weigh_echoes

_FORGETTING = 0.997  # of a covariance, in a hop
_DUCKED_GAIN = 0.1  # the second a hop
_DUCKING_FORGETTING = 0.7
_YOUNG_HOPS = 32  # in which a beam still has most to learn
_AIMING_INTERVAL_HOPS = 4
_TINY = np.float32(1e-30)


class Beamformer(Record):
    """The beam of one channel."""

    id: int  # 0 while the channel is silent, or has only an idle beam, which takes no part in the others'
    last_id: int  # whose `covariance` and `echo_fit` these are
    gain: float
    has_factor: bool
    factored_hop: int
    age_hops: int  # of its id
    aimed_for: int  # the cue's id when `weights` were made, or 0 if they must be made again
    steering: Steering
    nearest: int  # place on the treble's grid
    weights: Spectra  # w
    wave_power: Bins  # |d|^2
    output: Spectrum
    claim: Bins  # the share of each bin's power that its output accounts for
    weight: Bins  # its part of the last frame's bins
    recent_weights: Annotated[np.ndarray, "f4", FRAMES, BINS]  # over the power, in the ring of `BeamBank.memory`
    echo_fit: EchoFit
    covariance: Triangle  # of its own bins
    factor: Triangle  # of its rivals'


class BeamBank(Record):
    """All the beams, and what they share."""

    beams: Annotated[Sequence[Beamformer], MAX_SOURCES]
    count: int  # of those with an id
    hops: int
    frames: int  # that have been remembered
    unlearnt_hops: int  # since the covariances last changed
    delay_scale: float  # the stems' bins over those of the analysis
    spectra: Spectra
    power: Bins
    scale: Bins
    ones: Spectrum
    wave: Spectra
    echoes: Spectra
    trial: Trial
    memory: Memory
    workspace: Workspace


@kernel
def _rows(microphone: Microphone) -> int:
    return min(microphone.channels, MAX_ROWS)


@kernel
def _renew_factor(bank: BeamBank, beam: Beamformer, rows: int) -> None:
    covariance.clear(beam.factor, rows)
    for i in range(MAX_SOURCES):
        rival = bank.beams[i]
        if rival.id and rival.id != beam.id:
            covariance.add(beam.factor, rival.covariance, rows)
    covariance.factorise(beam.factor, rows, bank.scale)
    beam.aimed_for *= beam.has_factor
    beam.has_factor = True
    beam.factored_hop = bank.hops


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
        if cues[i].id and cues[i].id != beam.last_id:
            covariance.clear(beam.covariance, _rows(microphone))
            wipe(beam.echo_fit)
        if cues[i].id and cues[i].id != beam.id:
            beam.last_id = cues[i].id
            beam.gain = 1.0
            beam.recent_weights[:] = 0
            beam.has_factor = False
            beam.factored_hop = 0
            beam.weight[:] = 1
            beam.age_hops = 0
            beam.aimed_for = 0
        beam.id = cues[i].id
        if beam.id:
            bank.count += 1
            stalest = i if stalest < 0 or beam.factored_hop < bank.beams[stalest].factored_hop else stalest
    if bank.count == 1:
        bank.beams[stalest].aimed_for *= not bank.beams[stalest].has_factor
        bank.beams[stalest].has_factor = False
    elif bank.count and (not bank.unlearnt_hops or not bank.beams[stalest].has_factor):
        _renew_factor(bank, bank.beams[stalest], _rows(microphone))


@kernel
def duck(bank: BeamBank, cues: Cues) -> None:
    """While another speaks, all that a silent person's beam holds is what leaks from that one."""
    is_anyone_active = False
    for i in range(MAX_SOURCES):
        is_anyone_active |= cues[i].id > 0 and cues[i].is_active
    for i in range(MAX_SOURCES):
        beam = bank.beams[i]
        if cues[i].is_active:
            beam.gain = 1.0
        elif is_anyone_active:
            beam.gain = max(_DUCKING_FORGETTING * beam.gain, _DUCKED_GAIN)
        elif cues[i].is_idle:
            beam.gain = min(max(beam.gain, _DUCKED_GAIN) / _DUCKING_FORGETTING, 1.0)


@kernel
def _find_wave(bank: BeamBank, beam: Beamformer, cue: Cue, microphone: Microphone) -> None:
    """d = a + gain M."""
    store(beam.steering.direction, cue.direction)
    steer(microphone, beam.steering)
    bank.ones.re[:] = 1
    for c in range(microphone.channels):
        wipe(bank.wave[c])
    add_plane_wave(microphone, beam.steering, bank.ones, bank.wave)
    if cue.is_idle:
        return
    for k in range(cue.echoes.count):
        cue.echoes.atoms[k].delay_samples *= bank.delay_scale
    synthesise(cue.echoes, microphone, bank.workspace, bank.echoes)
    try_echoes(bank.trial, bank.wave, bank.echoes, bank.spectra, microphone.channels)
    for f in range(BINS):
        bank.scale[f] = beam.weight[f] / bank.power[f]
    weigh_echoes(beam.echo_fit, bank.trial, bank.scale)
    for c in range(microphone.channels):
        line = bank.wave[c]
        echo = bank.echoes[c]
        gain = bank.trial.gain
        for f in range(BINS):
            line.re[f] = line.re[f] + gain[f] * echo.re[f]
            line.im[f] = line.im[f] + gain[f] * echo.im[f]


@kernel
def must_aim(bank: BeamBank, channel: int, cue: Cue) -> bool:
    """The beams take turns."""
    beam = bank.beams[channel]
    is_young = beam.age_hops < _YOUNG_HOPS and not cue.is_idle
    return is_young or beam.aimed_for != cue.id or (bank.hops + channel) % _AIMING_INTERVAL_HOPS == 0


@kernel
def aim_beam(bank: BeamBank, beam: Beamformer, cue: Cue, microphone: Microphone) -> None:
    """Fill the beam's `weights`, as (channels, BINS). The cue is used up."""
    _find_wave(bank, beam, cue, microphone)
    sum_powers(bank.wave, microphone.channels, 1e-6, beam.wave_power)
    for c in range(microphone.channels):
        replace(beam.weights[c], bank.wave[c])
    if beam.has_factor:
        covariance.solve(beam.factor, _rows(microphone), beam.weights)
    inner_product(bank.wave, beam.weights, microphone.channels, beam.output)
    for f in range(BINS):
        bank.scale[f] = np.float32(1) / (abs(beam.output.re[f]) + np.float32(1e-6))
    for c in range(microphone.channels):
        weigh(beam.weights[c], bank.scale)
    beam.aimed_for = cue.id


@kernel
def hear(bank: BeamBank, beam: Beamformer, channels: int) -> None:
    """Fill the beam's `output`, w^H b, and its `claim`."""
    output = beam.output
    inner_product(beam.weights, bank.spectra, channels, output)
    for f in range(BINS):
        beam.claim[f] = beam.wave_power[f] * (output.re[f] ** 2 + output.im[f] ** 2) / bank.power[f]


@kernel
def remember(bank: BeamBank, microphone: Microphone) -> None:
    """Share the frame out by the squares of the claims, and add each part to its beam's covariance.

    Neighbouring frames say much the same, so every other one will do unless a beam is young.
    """
    newest = bank.frames % FRAMES
    is_wanted = bank.hops % 2 == 0
    bank.scale[:] = _TINY
    for i in range(MAX_SOURCES):
        if bank.beams[i].id:
            is_wanted |= bank.beams[i].age_hops < _YOUNG_HOPS
            for f in range(BINS):
                bank.scale[f] += bank.beams[i].claim[f] ** 2
    bank.frames = bank.frames + is_wanted
    bank.unlearnt_hops = bank.unlearnt_hops + 1
    for c in range(_rows(microphone) * is_wanted):
        replace(bank.memory.channels[c].frames[newest], bank.spectra[c])
    for i in range(MAX_SOURCES):
        beam = bank.beams[i]
        if beam.id:
            for f in range(BINS):
                beam.weight[f] = beam.claim[f] ** 2 / bank.scale[f]
                beam.recent_weights[newest, f] = beam.weight[f] / bank.power[f]
            if is_wanted and newest == FRAMES - 1:  # just before a factor is renewed
                forgetting = np.float32(_FORGETTING**bank.unlearnt_hops)
                covariance.add_outer(beam.covariance, forgetting, beam.recent_weights, bank.memory, _rows(microphone))
    bank.unlearnt_hops *= not (is_wanted and newest == FRAMES - 1)
