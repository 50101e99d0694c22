"""Decides whether each raw capsule is healthy, noisy or dead, and how its level compares with the others'.

Capsules hear one sound about equally loud. One that is far louder or softer than the rest is healthy if its phase still
follows its neighbour's: then its gain is off, or a source nearly touches it. If not, it hisses, crackles or is dead.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, HOP_S
from ..microphone.condition import FRAME_HOPS, TINY_POWER, TREBLE, VOICE, Condition, Fault, is_suspect
from ..numerics.jit import kernel
from ..numerics.records import Record, Spectra, Spectrum

_FRAME_S = FRAME_HOPS * HOP_S
_LOW_BIN, _MIDDLE_BIN, _HIGH_BIN = (round(hz / BIN_HZ) for hz in (250, 3500, 6750))
_ALIKE_DB = 4.0  # These are differences from the median level. A cardioid that faces a source gains 9.5 dB.
_ODD_DB = 12.0
_SILENT_DB = 40.0
_APART_BINS = 3  # Bins that are nearer than this share their samples.
_MIN_COHERENCE = 0.22  # Unrelated noise passes this in one frame of a thousand.
_LOUD_TO_FLOOR_RATIO = 30.0
_FLOOR_GROWTH_PER_FRAME = 1.03
_NOISE_FORGETTING = 0.97  # With these three, one knock is not a fault, and two clicks a second are.
_NOISE_GAP_FRAMES = 4
_NOISY_COUNT = 2.5
_DEAD_FRAMES = 6
_FIRST_PROBATION_FRAMES = round(2 / _FRAME_S)
_LONGEST_PROBATION_FRAMES = round(60 / _FRAME_S)
_LEVEL_RATE = 0.1  # These two apply each frame.
_LOUDNESS_FORGETTING = 0.92
_LEFT_ALONE_DB = 1.5  # Rooms make levels differ by less than this.
_LEVELLED_DB = 3.0
_MAX_LEVELLED_DB = 30.0


class Ensemble(Record):
    """What the capsules hear together."""

    medians: Annotated[np.ndarray, "f8", 2]  # The medians of the capsules' `powers`.
    floor: float  # The floor and the loudness are those of the voice's band.
    loudness: float
    is_loud: bool
    is_levelled: bool  # Omnis in free air are levelled, as any difference would swamp those that give a direction.
    is_playing: bool  # Whether a loudspeaker plays so near that wrong gains and a wrong size would be learnt.
    has_fault_changed: bool  # Whether a fault has come or gone.


@kernel
def _measure(capsule: Condition, line: Spectrum) -> None:
    voice = np.float32(0)
    for f in range(_LOW_BIN, _MIDDLE_BIN):
        voice += line.re[f] ** 2 + line.im[f] ** 2
    capsule.powers[VOICE] = voice + TINY_POWER


@kernel
def _median(capsules: Sequence[Condition], band: int) -> float:
    """Return the median power of the capsules that give any signal."""
    zeros = 0
    for i in range(len(capsules)):
        zeros += capsules[i].powers[band] <= TINY_POWER
    for i in range(len(capsules)):
        softer = 0
        power = capsules[i].powers[band]
        for j in range(len(capsules)):
            softer += capsules[j].powers[band] < power or (capsules[j].powers[band] == power and j < i)
        if softer == (len(capsules) + zeros) // 2:
            return float(power)
    return TINY_POWER


@kernel
def _coherence(one: Spectrum, other: Spectrum, first_bin: int, last_bin: int) -> float:
    """Return how evenly the phase between two capsules turns from bin to bin, as any delay makes it."""
    total = 0j
    for f in range(first_bin, last_bin):
        g = f + _APART_BINS
        here = complex(one.re[f], one.im[f]) * complex(other.re[f], -other.im[f])
        turn = here * complex(one.re[g], -one.im[g]) * complex(other.re[g], other.im[g])
        total += turn * (1 / (math.hypot(turn.real, turn.imag) + TINY_POWER))
    return abs(total) / (last_bin - first_bin)


@kernel
def _follows(one: Spectrum, other: Spectrum) -> bool:
    low = _coherence(one, other, _LOW_BIN, _MIDDLE_BIN)
    return low > _MIN_COHERENCE or _coherence(one, other, _MIDDLE_BIN, _HIGH_BIN) > _MIN_COHERENCE


@kernel
def _level(capsule: Condition, ensemble: Ensemble, level_db: float) -> None:
    share = 0.0 if ensemble.is_playing else min(ensemble.medians[VOICE] / ensemble.loudness, 1.0)
    capsule.offset_weight += share * (1 - _LEVEL_RATE * capsule.offset_weight)
    level_db = min(max(level_db, -_MAX_LEVELLED_DB), _MAX_LEVELLED_DB)
    capsule.offset_db += share / (capsule.offset_weight + 0.25) * (level_db - capsule.offset_db)


@kernel
def _wanted_gain(capsule: Condition, ensemble: Ensemble) -> float:
    if not ensemble.is_levelled:
        return capsule.trim
    part = min(max((abs(capsule.offset_db) - _LEFT_ALONE_DB) / (_LEVELLED_DB - _LEFT_ALONE_DB), 0.0), 1.0)
    return math.copysign(10 ** (-part * capsule.offset_db / 20), capsule.trim)


@kernel
def _diagnose(capsule: Condition, ensemble: Ensemble, is_deaf: bool, is_noisy: bool) -> None:
    counts = is_noisy and (capsule.counted_frames >= _NOISE_GAP_FRAMES or not is_suspect(capsule))
    capsule.noise_count = _NOISE_FORGETTING * capsule.noise_count + counts + TINY_POWER
    capsule.counted_frames = 1 if counts else capsule.counted_frames + 1
    capsule.calm_frames = 0 if is_deaf or is_noisy else capsule.calm_frames + 1
    if is_deaf or ensemble.is_loud:
        capsule.deaf_frames = min(max(capsule.deaf_frames + (1 if is_deaf else -2), 0), 2 * _DEAD_FRAMES)
        is_swamped = is_noisy and capsule.powers[VOICE] > 2 * ensemble.medians[VOICE]
        capsule.swamped += _LEVEL_RATE * (is_swamped - capsule.swamped) + TINY_POWER
    fault = capsule.fault
    if is_deaf and capsule.deaf_frames >= _DEAD_FRAMES:
        fault = Fault.DEAD.value
    elif counts and capsule.noise_count > _NOISY_COUNT:
        fault = Fault.NOISY.value
    elif fault and not capsule.deaf_frames and capsule.calm_frames > capsule.probation_frames:
        fault = Fault.NONE.value
    if fault and not capsule.fault:
        capsule.probation_frames = min(
            max(2 * capsule.probation_frames, _FIRST_PROBATION_FRAMES), _LONGEST_PROBATION_FRAMES
        )
    ensemble.has_fault_changed |= fault != capsule.fault
    capsule.fault = fault


@kernel
def _judge(capsule: Condition, ensemble: Ensemble, line: Spectrum, neighbour: Spectrum) -> bool:
    """Update a capsule's condition, and return whether its frame is useless.

    It must be odd before and after its gain.
    """
    voice_db = 10 * math.log10(capsule.powers[VOICE] / ensemble.medians[VOICE])
    treble_db = 10 * math.log10(capsule.powers[TREBLE] / ensemble.medians[TREBLE])
    gain_db = 20 * math.log10(abs(capsule.wanted_gain))
    is_low = voice_db + max(gain_db, 0.0) < -_ODD_DB and (ensemble.is_loud or voice_db < -_SILENT_DB)
    is_high = treble_db + min(gain_db, 0.0) > (_ODD_DB / 2 if is_suspect(capsule) else _ODD_DB)
    is_alike = abs(voice_db) < _ALIKE_DB
    follows = (is_low or is_high or (ensemble.is_levelled and not is_alike)) and _follows(line, neighbour)
    is_deaf = is_low and not follows
    is_noisy = is_high and not follows
    capsule.is_silent = is_deaf and voice_db < -_SILENT_DB
    _diagnose(capsule, ensemble, is_deaf, is_noisy)
    if ensemble.is_levelled and not is_noisy and (follows or (is_alike and ensemble.is_loud)):
        _level(capsule, ensemble, voice_db)
    capsule.wanted_gain = _wanted_gain(capsule, ensemble)
    return is_noisy or capsule.is_silent or (is_deaf and 2 * capsule.deaf_frames >= _DEAD_FRAMES)


@kernel
def examine(capsules: Sequence[Condition], ensemble: Ensemble, spectra: Spectra) -> bool:
    """Take in the spectra of a frame, and say if a capsule that is in use has spoilt it."""
    for i in range(len(capsules)):
        _measure(capsules[i], spectra[i])
    ensemble.medians[VOICE] = _median(capsules, VOICE)
    ensemble.medians[TREBLE] = _median(capsules, TREBLE)
    median = float(ensemble.medians[VOICE])
    is_spoilt = False
    ensemble.is_loud = False
    if median > TINY_POWER:
        ensemble.floor = min(_FLOOR_GROWTH_PER_FRAME * ensemble.floor, median) if ensemble.floor else median
        ensemble.loudness += (1 - _LOUDNESS_FORGETTING) * (median - ensemble.loudness)
        ensemble.is_loud = median > _LOUD_TO_FLOOR_RATIO * ensemble.floor
        for i in range(len(capsules)):
            is_spoilt |= (
                _judge(capsules[i], ensemble, spectra[i], spectra[capsules[i].neighbour]) and capsules[i].is_used
            )
    return is_spoilt
