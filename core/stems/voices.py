"""The analysed band of each stem: w = N^-1 d / d^H N^-1 d, where d is the direct wave with its echoes.

N is the covariance of the bins that the other sources own. Minimising all the output instead would cancel a talker
with their own echoes.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BINS, MAX_SOURCES
from ..echoes.synthesis import synthesise
from ..echoes.workspace import Workspace
from ..microphone.response import Microphone
from ..microphone.steering import Steering, add_plane_wave, steer
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum, replace, wipe
from ..numerics.spectra import sum_powers
from ..numerics.vectors import store
from . import covariance
from .covariance import FRAMES, MOST_ROWS, Memory, Triangle
from .cues import Cue, Cues
from .echo_trust import Trial, Trust, inner_product, try_echoes, weigh_echoes

_STILL_LOSS, _MOVING_LOSS = 0.003, 0.02  # of a covariance, in a hop
_DUCKED_GAIN, _DUCKING_KEEP = 0.1, 0.7  # the second a hop
_TINY = np.float32(1e-30)


class Voice(Record):
    """The beam of one channel."""

    id: int  # 0 while the channel is silent, or has only an idle beam, which takes no part in the others'
    last_id: int  # whose `covariance` and `trust` these are
    gain: float
    has_factor: bool
    factored_hop: int
    output: Spectrum
    claim: Bins  # the share of each bin's power that its output accounts for
    weight: Bins  # its part of the last frame's bins
    recent_weights: Annotated[np.ndarray, "f4", FRAMES, BINS]  # over the power, in the ring of `Choir.memory`
    trust: Trust
    covariance: Triangle  # of its own bins
    factor: Triangle  # of its rivals'


class Choir(Record):
    """All the voices, and what they share."""

    voices: Annotated[Sequence[Voice], MAX_SOURCES]
    count: int  # of those with an id
    hops: int
    delay_scale: float  # the stems' bins over those of the analysis
    spectra: Spectra
    power: Bins
    scale: Bins
    steering: Steering
    ones: Spectrum
    wave: Spectra
    echoes: Spectra  # and then the whitened spectra
    trial: Trial
    memory: Memory
    workspace: Workspace


@kernel
def _rows(microphone: Microphone) -> int:
    return min(microphone.channels, MOST_ROWS)


@kernel
def _renew_factor(choir: Choir, voice: Voice, rows: int) -> None:
    covariance.clear(voice.factor, rows)
    for i in range(MAX_SOURCES):
        rival = choir.voices[i]
        if rival.id and rival.id != voice.id:
            covariance.add(voice.factor, rival.covariance, rows)
    covariance.factorise(voice.factor, rows, choir.scale)
    voice.has_factor, voice.factored_hop = True, choir.hops


@kernel
def seat_voices(choir: Choir, cues: Cues, microphone: Microphone) -> None:
    """Start and end voices as cued, and renew at most one factor, since N changes slowly."""
    choir.hops, choir.count, stalest = choir.hops + 1, 0, -1
    for i in range(MAX_SOURCES):
        voice = choir.voices[i]
        if cues[i].is_idle:
            voice.id, voice.has_factor = 0, False
            continue
        if cues[i].id and cues[i].id != voice.last_id:
            covariance.clear(voice.covariance, _rows(microphone))
            wipe(voice.trust)
        if cues[i].id and cues[i].id != voice.id:
            voice.last_id, voice.gain, voice.recent_weights[:] = cues[i].id, 1.0, 0
            voice.has_factor, voice.factored_hop, voice.weight[:] = False, 0, 1
        voice.id = cues[i].id
        if voice.id:
            choir.count += 1
            stalest = i if stalest < 0 or voice.factored_hop < choir.voices[stalest].factored_hop else stalest
    if choir.count == 1:
        choir.voices[stalest].has_factor = False
    elif choir.count and (choir.hops % FRAMES == 0 or not choir.voices[stalest].has_factor):
        _renew_factor(choir, choir.voices[stalest], _rows(microphone))


@kernel
def duck(choir: Choir, cues: Cues) -> None:
    """While another speaks, all that a silent person's beam holds is what leaks from that one."""
    is_anyone_active = False
    for i in range(MAX_SOURCES):
        is_anyone_active |= cues[i].id > 0 and cues[i].is_active
    for i in range(MAX_SOURCES):
        voice = choir.voices[i]
        if cues[i].is_active:
            voice.gain = 1.0
        elif is_anyone_active:
            voice.gain = max(_DUCKING_KEEP * voice.gain, _DUCKED_GAIN)
        elif cues[i].is_idle:
            voice.gain = min(max(voice.gain, _DUCKED_GAIN) / _DUCKING_KEEP, 1.0)


@kernel
def _find_wave(choir: Choir, voice: Voice, cue: Cue, microphone: Microphone) -> None:
    """d = a + trust M."""
    store(choir.steering.direction, cue.direction)
    steer(microphone, choir.steering)
    choir.ones.re[:] = 1
    for c in range(microphone.channels):
        wipe(choir.wave[c])
    add_plane_wave(microphone, choir.steering, choir.ones, choir.wave)
    if cue.is_idle:
        return
    for k in range(cue.echoes.count):
        cue.echoes.atoms[k].delay *= choir.delay_scale
    synthesise(cue.echoes, microphone, choir.workspace, choir.echoes)
    try_echoes(choir.trial, choir.wave, choir.echoes, choir.spectra, microphone.channels)
    for f in range(BINS):
        choir.scale[f] = voice.weight[f] / choir.power[f]
    weigh_echoes(voice.trust, choir.trial, choir.scale)
    for c in range(microphone.channels):
        line, echo, gain = choir.wave[c], choir.echoes[c], choir.trial.gain
        for f in range(BINS):
            line.re[f], line.im[f] = line.re[f] + gain[f] * echo.re[f], line.im[f] + gain[f] * echo.im[f]


@kernel
def hear(choir: Choir, voice: Voice, cue: Cue, microphone: Microphone) -> None:
    """Fill the voice's `output` and `claim`. The cue is used up."""
    channels, heard, output = microphone.channels, choir.echoes, voice.output
    _find_wave(choir, voice, cue, microphone)
    sum_powers(choir.wave, channels, 1e-6, voice.claim)
    for c in range(channels):
        replace(heard[c], choir.spectra[c])
    if voice.has_factor:
        covariance.whiten(voice.factor, _rows(microphone), choir.wave, heard)
    inner_product(choir.wave, heard, channels, output)
    sum_powers(choir.wave, channels, 1e-6, choir.scale)
    for f in range(BINS):
        real, imag = output.re[f] / choir.scale[f], output.im[f] / choir.scale[f]
        output.re[f], output.im[f] = real, imag
        voice.claim[f] *= (real * real + imag * imag) / choir.power[f]


@kernel
def remember(choir: Choir, cues: Cues, microphone: Microphone) -> None:
    """Share the frame out by the squares of the claims, and add each part to its voice's covariance."""
    newest = choir.hops % FRAMES
    for c in range(_rows(microphone)):
        replace(choir.memory.channels[c].frames[newest], choir.spectra[c])
    for i in range(MAX_SOURCES):
        voice = choir.voices[i]
        if voice.id:
            choir.scale[:] = _TINY
            for j in range(MAX_SOURCES):
                if choir.voices[j].id:
                    for f in range(BINS):
                        choir.scale[f] += choir.voices[j].claim[f] ** 2
            for f in range(BINS):
                voice.weight[f] = voice.claim[f] ** 2 / choir.scale[f]
                voice.recent_weights[newest, f] = voice.weight[f] / choir.power[f]
            if newest == FRAMES - 1:  # just before a factor is renewed, or a newcomer would be shut out late
                keep = np.float32((1 - _STILL_LOSS - _MOVING_LOSS * cues[i].movement ** 2) ** FRAMES)
                covariance.add_outer(voice.covariance, keep, voice.recent_weights, choir.memory, _rows(microphone))
